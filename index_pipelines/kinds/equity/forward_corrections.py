"""Builds the rows that correct an error going forward, when the correction policy does not restate it.

The wrong days keep their published results, and the next day is calculated correctly. The `correction` adjustments made
here bridge the two, so that a client who follows the adjustments arrives at the correct index shares and divisor.
`proposed.py` adds these rows to the outcome after the gate has decided.
"""

import datetime as dt
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import pandas as pd

from index_pipelines.indices.equity.levels.holdings_table import holdings_rows_on
from index_pipelines.indices.equity.review.reviews import Tables
from index_pipelines.market.arrays import as_day
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.queries.holdings import holdings_at
from index_pipelines.store.queries.segments import segment_members_at, segments_at
from index_pipelines.store.reader import Reader


def with_correction_rows(reader: Reader, rulebook: Rulebook, correct: Tables, frozen: Sequence[dt.date]) -> Tables:
    """Returns the `adjustments` and `holdings` to store, where the days in `frozen` keep their published results.

    The first day after the frozen days starts with `correction` adjustments, and states every holding afresh.
    """
    days = sorted(set(correct["levels"]["date"].dt.date))
    frozen_days = set(frozen)
    adjustments = correct["adjustments"]
    holdings = correct["holdings"]
    corrections: list[dict[Hashable, Any]] = []
    family: Tables = {name: correct[name] for name in ("segments", "segment_members") if name in correct}
    for previous_day, day in itertools.pairwise(days):
        if previous_day in frozen_days and day not in frozen_days:
            if family:
                family = _family_stated_afresh(reader, rulebook, correct, family, previous_day, day)
            published = holdings_at(reader, rulebook.id, previous_day)
            corrections += _corrections(reader, rulebook, correct, published, previous_day, day)
            # Every published holding goes to zero, unless the correct holdings have a row for it.
            sold = published[["variant", "security_id"]].assign(index_shares=0.0, capping_factor=0.0)
            day_rows = pd.concat([sold, holdings_rows_on(correct["holdings"], as_day(day), rulebook.variants)])
            day_rows = day_rows.drop_duplicates(["variant", "security_id"], keep="last").assign(date=pd.Timestamp(day))
            holdings = pd.concat([holdings[holdings["date"] != pd.Timestamp(day)], day_rows], ignore_index=True)
    if corrections:
        adjustments = pd.concat([pd.DataFrame(corrections), adjustments], ignore_index=True)
        adjustments["sequence"] = adjustments.groupby(["date", "variant"]).cumcount() + 1
    return {"adjustments": adjustments, "holdings": holdings} | family


def _family_stated_afresh(
    reader: Reader, rulebook: Rulebook, correct: Tables, family: Tables, last: dt.date, day: dt.date
) -> Tables:
    """Returns a family's `segments` and `segment_members`, with every member of every segment stated afresh on `day`.

    `last` is the frozen day before it. A segment that should have started on a frozen day starts on `day`.
    """
    first_day = correct["levels"]["date"].min().date()
    changes = correct["segment_members"]
    # Every published member leaves, unless a later one of these tables has a row for it.
    states = [segment_members_at(reader, rulebook.id, last, None).assign(factor=0.0)]
    if first_day > rulebook.base_date:
        states.append(segment_members_at(reader, rulebook.id, first_day, None))
    states.append(changes[changes["date"] <= pd.Timestamp(day)])
    day_rows = pd.concat(states).drop_duplicates(["segment_id", "security_id"], keep="last")
    is_of_today = day_rows["date"] == pd.Timestamp(day)
    prices_of_today = {name: day_rows[name].where(is_of_today) for name in ("price", "fx_rate")}
    day_rows = day_rows.assign(date=pd.Timestamp(day), **prices_of_today)
    segments = family["segments"]
    is_published = segments["segment_id"].isin(segments_at(reader, rulebook.id, last, None)["segment_id"])
    starts_unseen = ~is_published & (segments["date"] < pd.Timestamp(day))
    rows = family["segment_members"]
    return {
        "segments": segments.assign(date=segments["date"].mask(starts_unseen, pd.Timestamp(day))),
        "segment_members": pd.concat([rows[rows["date"] != pd.Timestamp(day)], day_rows], ignore_index=True),
    }


def _corrections(
    reader: Reader, rulebook: Rulebook, correct: Tables, published: pd.DataFrame, last: dt.date, day: dt.date
) -> Iterator[dict[Hashable, Any]]:
    """Lists the adjustments from the shares and divisor that were published on the `last` day to the correct ones."""
    published_levels = reader.results("levels", rulebook.id, last, last)
    for variant in rulebook.variants:
        holdings = {
            "shares_before": published[published["variant"] == variant],
            "shares_after": holdings_rows_on(correct["holdings"], as_day(last), [variant]),
        }
        by_security = {side: rows.set_index("security_id")["index_shares"] for side, rows in holdings.items()}
        shares = pd.DataFrame(by_security).fillna(0.0).sort_index()
        changed = shares[(shares["shares_after"] - shares["shares_before"]).abs() > 1e-12 * shares["shares_before"]]
        before = _divisor(published_levels, last, variant, rulebook.currency)
        after = _divisor(correct["levels"], last, variant, rulebook.currency)
        common = {
            "date": pd.Timestamp(day),
            "variant": variant,
            "kind": "correction",
            "cash": 0.0,
            "divisor_before": before,
        }
        for security_id, row in changed.to_dict("index").items():
            yield common | {"security_id": security_id, "divisor_after": before, **row}
        if before != after:
            yield common | {"divisor_after": after}


def _divisor(levels: pd.DataFrame, day: dt.date, variant: str, currency: str) -> float:
    is_match = (levels["date"] == pd.Timestamp(day)) & (levels["variant"] == variant) & (levels["currency"] == currency)
    return float(levels["divisor"][is_match].sum())
