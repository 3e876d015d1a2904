"""The rows that lead from results left standing back to the correct ones."""

import datetime as dt
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import pandas as pd

from index_pipelines.indices.equity.levels.holdings_table import standing_on
from index_pipelines.indices.equity.review.reviews import Tables
from index_pipelines.market.arrays import as_day
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.queries.holdings import holdings_at
from index_pipelines.store.reader import Reader


def with_correction_rows(reader: Reader, rulebook: Rulebook, correct: Tables, frozen: Sequence[dt.date]) -> Tables:
    """Gives the `adjustments` and `holdings` to store, where the days in `frozen` keep their published results.

    The first day after those starts with `correction` adjustments, and states every line of the holdings afresh.
    """
    days, standing = sorted(set(correct["levels"]["date"].dt.date)), set(frozen)
    adjustments, holdings, corrections = correct["adjustments"], correct["holdings"], list[dict[Hashable, Any]]()
    for last, day in itertools.pairwise(days):
        if last in standing and day not in standing:
            published = holdings_at(reader, rulebook.id, last)
            corrections += _corrections(reader, rulebook, correct, published, last, day)
            sold = published[["variant", "security_id"]].assign(index_shares=0.0, capping_factor=0.0)
            lines = pd.concat([sold, standing_on(correct["holdings"], as_day(day), rulebook.variants)])
            lines = lines.drop_duplicates(["variant", "security_id"], keep="last").assign(date=pd.Timestamp(day))
            holdings = pd.concat([holdings[holdings["date"] != pd.Timestamp(day)], lines], ignore_index=True)
    if corrections:
        adjustments = pd.concat([pd.DataFrame(corrections), adjustments], ignore_index=True)
        adjustments["sequence"] = adjustments.groupby(["date", "variant"]).cumcount() + 1
    return {"adjustments": adjustments, "holdings": holdings}


def _corrections(
    reader: Reader, rulebook: Rulebook, correct: Tables, published: pd.DataFrame, last: dt.date, day: dt.date
) -> Iterator[dict[Hashable, Any]]:
    """Lists the adjustments from the shares and divisor that were published on the `last` day to the correct ones."""
    levels = reader.results("levels", rulebook.id, last, last), correct["levels"]
    for variant in rulebook.variants:
        lines = {
            "shares_before": published[published["variant"] == variant],
            "shares_after": standing_on(correct["holdings"], as_day(last), [variant]),
        }
        by_security = {side: rows.set_index("security_id")["index_shares"] for side, rows in lines.items()}
        shares = pd.DataFrame(by_security).fillna(0.0).sort_index()
        changed = shares[(shares["shares_after"] - shares["shares_before"]).abs() > 1e-12 * shares["shares_before"]]
        before, after = (_divisor(table, last, variant, rulebook.currency) for table in levels)
        common = {
            "date": pd.Timestamp(day),
            "variant": variant,
            "kind": "correction",
            "cash": 0.0,
            "divisor_before": before,
        }
        for name, row in changed.to_dict("index").items():
            yield common | {"security_id": name, "divisor_after": before, **row}
        if before != after:
            yield common | {"divisor_after": after}


def _divisor(levels: pd.DataFrame, day: dt.date, variant: str, currency: str) -> float:
    own = (levels["date"] == pd.Timestamp(day)) & (levels["variant"] == variant) & (levels["currency"] == currency)
    return float(levels["divisor"][own].sum())
