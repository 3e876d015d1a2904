"""The `Need` class, with which a rule declares an input that it reads."""

from dataclasses import dataclass
from typing import Literal

Reach = Literal[
    "adjusted_closes", "exit_price", "kept_exit", "first_close_off_exchange", "first_float", "first_row", "renaming"
]
"""The ways in which a row can change results that are dated before it. `store/queries/late_rows.py` explains each."""

EVERY_EVENT = "corporate_actions.amount"
"""The column that a rule declares if any event can matter to it, even an ordinary dividend of a non-member."""


@dataclass(frozen=True)
class Need:
    """One input column that a rule reads.

    Needs decide from which date a run resumes, what `rulebook show` lists, and which indices a load makes due.
    """

    column: str
    """The column, written as `table.column`."""
    rule: str | None = None
    """The rule that cannot do without the column, or None if the column is optional.

    In a formula's term it is "" until `Term.needs_for` fills in the rule.
    """
    window: str | None = None
    """The calendar period before its data date for which the rule reads closes, such as `3 months`."""
    sessions: int = 0
    """How many calculation days before its data date the rule reads closes."""
    months: int = 0
    """How many calendar months further back the rule reads, as under a `lag`."""
    beyond_members: bool = False
    """Whether a member's value depends on other securities' rows."""
    remembers: bool = False
    """Whether the rule depends on every earlier review, and not only on the last."""
    ahead: bool = False
    """Whether the rule reads rows dated after its data date.

    A review can read up to its effective date, and the levels into the next month.
    """
    reach: Reach | None = None
    """A way in which a row of the column can change results that are dated before the row."""

    @property
    def table(self) -> str:
        return self.column.partition(".")[0]
