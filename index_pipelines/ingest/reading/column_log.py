"""Records what each column of a file was read as, so that none is passed over without a word."""

from dataclasses import dataclass, field


@dataclass
class ColumnLog:
    """The columns of one sheet as the file has them, by their place from 0.

    Every sheet that is made from that sheet shares this log, and the layout that reads a column notes it here.
    """

    labels: list[str]
    """The name of each column for a notice: its header, or "" if it has none."""
    uses: dict[int, list[str]] = field(default_factory=dict)
    """What each column was read as, such as `close`. A column that was left out with its own notice has no uses."""

    def note(self, place: int, use: str | None) -> None:
        """Records that a column was read as `use`, or with None that the user knows that it is left out."""
        uses = self.uses.setdefault(place, [])
        if use and use not in uses:
            uses.append(use)

    def label(self, place: int) -> str:
        """Returns a column's header, or else its number."""
        return self.labels[place] or f"column {place + 1} (no header)"
