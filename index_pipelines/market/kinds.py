"""The kinds of corporate action, grouped by what they do to a holding."""

from enum import IntEnum


class Action(IntEnum):
    """What an event does. Within a day, events apply in this order across all securities."""

    ORDINARY_DIVIDEND = 0
    SPECIAL_DIVIDEND = 1
    SPIN_OFF = 2
    RIGHTS = 3
    BUYBACK = 4
    SPLIT = 5
    MERGER = 6
    REMOVAL = 7
    REDENOMINATION = 8
    NONE = 9


ACTIONS = {
    "cash_dividend": Action.ORDINARY_DIVIDEND,
    "optional_dividend": Action.ORDINARY_DIVIDEND,
    "capital_return_in_lieu": Action.ORDINARY_DIVIDEND,
    "special_dividend": Action.SPECIAL_DIVIDEND,
    "capital_return": Action.SPECIAL_DIVIDEND,
    "split": Action.SPLIT,
    "consolidation": Action.SPLIT,
    "stock_dividend": Action.SPLIT,
    "bonus": Action.SPLIT,
    "rights_issue": Action.RIGHTS,
    "buyback": Action.BUYBACK,
    "spin_off": Action.SPIN_OFF,
    "merger": Action.MERGER,
    "takeover": Action.MERGER,
    "acquisition": Action.MERGER,
    "partial_acquisition": Action.NONE,
    "delisting": Action.REMOVAL,
    "listing_change": Action.REMOVAL,
    "bankruptcy": Action.REMOVAL,
    "suspension": Action.REMOVAL,
    "resumption": Action.NONE,
    "redenomination": Action.REDENOMINATION,
    "share_conversion": Action.NONE,
    "capital_write_up": Action.NONE,
    "capital_write_off": Action.NONE,
    "no_par_value": Action.NONE,
    "identifier_change": Action.NONE,
}

RENAMES = "identifier_change"
INELIGIBLE = "ineligible"
"""The kind of exit that no file states: a member has stopped meeting a screen that is tested every day."""
UNTAXED_KINDS = ("capital_return", "capital_return_in_lieu")
EXTRA_SHARE_KINDS = ("stock_dividend", "bonus")
FINAL_EXIT_KINDS = ("merger", "takeover", "acquisition", "delisting", "bankruptcy")

# The suffix on the id of an event that was read from a column of a price history. The user's own event replaces it.
FROM_PRICES = ":from-prices"


def kinds_of(*actions: Action) -> list[str]:
    """Returns the kinds of event that have one of these actions."""
    return [kind for kind, action in ACTIONS.items() if action in actions]
