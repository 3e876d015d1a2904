"""Names the rule that kept a security out at a review. The `universe` table stores that name beside the reason.

Code tests the name, and never the reason, which is a sentence for people. A screen, a cap or a bound is named by its
place in the rulebook, as in `screens.liquidity` or `caps.country`.
"""

from enum import StrEnum


class CommonRule(StrEnum):
    """The rules that any index can have. They are stored, so a value must never change."""

    EXIT = "exit"
    PARENT = "parent"
    OVERRIDE = "override"
    RECENT_CLOSE = "recent_close"
    COVERAGE = "coverage"
    SELECTION = "selection"
    WEIGHTING = "weighting"


def screen_rule(name: str) -> str:
    """Returns the name that is stored for a rejection by one of a rulebook's screens."""
    return f"screens.{name}"
