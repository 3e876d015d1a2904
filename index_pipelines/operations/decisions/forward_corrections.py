"""The adjustments that lead from results left standing back to the correct ones."""

import datetime as dt
import itertools
from collections.abc import Mapping, Sequence

import pandas as pd

from index_pipelines.publication.holdings import holdings_at
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.warehouse.reader import Reader


def with_correction_rows(
    reader: Reader,
    rulebook: Rulebook,
    levels: pd.DataFrame,
    adjustments: pd.DataFrame,
    opening_shares: Mapping[str, pd.Series],
    frozen: Sequence[dt.date],
) -> pd.DataFrame:
    """The adjustments, with `correction` rows at the start of each first day after some frozen ones."""
    days, standing, rows = sorted(set(levels["date"].dt.date)), set(frozen), []
    for last, day in itertools.pairwise(days):
        if last in standing and day not in standing:
            for variant in rulebook.variants:
                own = adjustments[(adjustments["variant"] == variant) & (adjustments["date"] <= pd.Timestamp(last))]
                own = own[own["shares_after"] != own["shares_before"]]
                correct = own.groupby("security_id")["shares_after"].last().combine_first(opening_shares[variant])
                shares = pd.DataFrame(
                    {"shares_before": holdings_at(reader, rulebook.id, variant, last), "shares_after": correct}
                ).fillna(0.0)
                changed = shares[
                    (shares["shares_after"] - shares["shares_before"]).abs() > 1e-12 * shares["shares_before"]
                ]
                before, after = (
                    _divisor(table, last, variant, rulebook.currency)
                    for table in (reader.results("levels", rulebook.id, last, last), levels)
                )
                common = {
                    "date": pd.Timestamp(day),
                    "variant": variant,
                    "kind": "correction",
                    "cash": 0.0,
                    "divisor_before": before,
                }
                rows += [
                    common | {"security_id": name, "divisor_after": before, **row}
                    for name, row in changed.to_dict("index").items()
                ]
                rows += [common | {"divisor_after": after}] * (before != after)
    if not rows:
        return adjustments
    joined = pd.concat([pd.DataFrame(rows), adjustments], ignore_index=True)
    return joined.assign(sequence=joined.groupby(["date", "variant"]).cumcount() + 1)


def _divisor(levels: pd.DataFrame, day: dt.date, variant: str, currency: str) -> float:
    own = (levels["date"] == pd.Timestamp(day)) & (levels["variant"] == variant) & (levels["currency"] == currency)
    return float(levels["divisor"][own].sum())
