"""The terms that each kind of corporate action must state."""

from collections.abc import Callable

import pandas as pd
import pandera.pandas as pa

from index_pipelines.market.kinds import RENAMES, Action, kinds_of
from index_pipelines.store.schemas.columns import row_rule

_DIVIDENDS = kinds_of(Action.ORDINARY_DIVIDEND, Action.SPECIAL_DIVIDEND)
_MERGERS = kinds_of(Action.MERGER)
_WITH_RATIO = kinds_of(Action.SPLIT, Action.RIGHTS, Action.BUYBACK, Action.SPIN_OFF, Action.REDENOMINATION)


def _rule_for_kinds(kinds: list[str], column: str, error: str, holds: Callable[[pd.DataFrame], pd.Series]) -> pa.Check:
    """Returns a row check that applies only to some kinds of event."""
    # A cancellation needs only the key of the event that it withdraws.
    return row_rule(
        column, error, lambda rows: holds(rows) | ~rows["kind"].isin(kinds) | (rows["status"] == "cancelled")
    )


def _required_for_kinds(kinds: list[str], column: str, error: str) -> pa.Check:
    """Returns a check that some kinds of event have a value in a column."""
    return _rule_for_kinds(kinds, column, error, lambda rows: rows[column].notna())


_RATIO_ADVICE = "Give new_shares and old_shares: N new for every O held."

TERMS = [
    _required_for_kinds(_DIVIDENDS, "amount", "A dividend or capital return needs its gross amount per share."),
    _required_for_kinds(_WITH_RATIO, "new_shares", f"This kind of event needs a ratio. {_RATIO_ADVICE}"),
    _required_for_kinds(_WITH_RATIO, "old_shares", f"This kind of event needs a ratio. {_RATIO_ADVICE}"),
    _required_for_kinds(["rights_issue", "buyback"], "price", "A rights issue or buy-back needs its price per share."),
    _required_for_kinds([RENAMES], "other_security_id", "A change of identifier needs the new id."),
    _required_for_kinds(["redenomination"], "currency", "A redenomination needs the new quote currency."),
    _rule_for_kinds(
        ["buyback"],
        "new_shares",
        "A buy-back takes fewer shares than are held: new_shares must be below old_shares.",
        lambda rows: ~(rows["new_shares"] >= rows["old_shares"]),
    ),
    _rule_for_kinds(
        ["consolidation"],
        "new_shares",
        "A consolidation leaves fewer shares: for 1-for-10, new_shares is 1 and old_shares is 10.",
        lambda rows: ~(rows["new_shares"] > rows["old_shares"]),
    ),
    _rule_for_kinds(
        ["spin_off"],
        "other_price",
        "A spin-off needs other_price, or an other_security_id whose previous close gives it.",
        lambda rows: rows["other_price"].notna() | rows["other_security_id"].notna(),
    ),
    _rule_for_kinds(
        _MERGERS,
        "old_shares",
        f"Half of the exchange ratio is missing. {_RATIO_ADVICE}",
        lambda rows: rows["new_shares"].isna() == rows["old_shares"].isna(),
    ),
    _rule_for_kinds(
        _MERGERS,
        "amount",
        "A merger needs an exchange ratio, a cash amount or a price. Without terms, load a delisting.",
        lambda rows: rows[["new_shares", "amount", "price"]].notna().any(axis="columns"),
    ),
    _rule_for_kinds(
        [*_MERGERS, "spin_off", RENAMES],
        "other_security_id",
        "The other security must differ from security_id.",
        lambda rows: rows["other_security_id"] != rows["security_id"],
    ),
]
