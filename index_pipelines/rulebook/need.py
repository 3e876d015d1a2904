"""How a rule declares what it reads."""

from dataclasses import dataclass
from typing import Literal

Reach = Literal[
    "adjusted_closes", "exit_price", "kept_exit", "first_close_off_exchange", "first_float", "first_row", "renaming"
]

EVERY_EVENT = "corporate_actions.amount"
"""The column that a rule declares if even an ordinary dividend of a name that is no member can matter to it."""


@dataclass(frozen=True)
class Need:
    """One input column that a rule reads. Resuming, `rulebook show` and the choice of indices to run follow it."""

    column: str
    """As `table.column`."""
    rule: str | None = None
    """The rule that cannot do without it. None if it is only read where it is there."""
    window: str | None = None
    """How far back from its data date it reads closes, such as `3 months`."""
    sessions: int = 0
    """The same, in calculation days."""
    months: int = 0
    """Calendar months further back."""
    beyond_members: bool = False
    """Whether a member's value depends on other securities' rows."""
    remembers: bool = False
    """Whether it depends on every earlier review, and not only on the last."""
    ahead: bool = False
    """Whether it reads rows after its data date: a review up to its effective date, levels into the next month."""
    reach: Reach | None = None
    """A way in which a row can change results from before its own date."""

    @property
    def table(self) -> str:
        return self.column.partition(".")[0]
