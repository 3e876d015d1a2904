"""What must hold of a strategy index's levels and workings."""

from collections.abc import Iterator

import numpy as np

from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.indices.workings import arrays_of, changes_in
from index_pipelines.kinds.checks import SCHEMA_CHECK, TOLERANCE, Check, Tables
from index_pipelines.market.arrays import DAY, as_days, columns_of


def _covers_underlying(feed: Feed, tables: Tables) -> Iterator[str]:
    levels = tables["levels"]
    for variant in feed.rulebook.variants if len(levels) else ():
        days = as_days(levels["date"])[levels["variant"].to_numpy() == variant]
        for name in feed.rulebook.follows:
            due = feed.closes(name, variant if feed.rulebook.has_returns else "price").days
            due = due[(due >= max(feed.since, feed.base_date)) & (due <= (days[-1] if len(days) else feed.since))]
            for day in np.setdiff1d(due, days, assume_unique=True):
                yield f"there is no {variant} level on {day}"


def _worked_out(feed: Feed, tables: Tables) -> Iterator[str]:
    lines, levels = arrays_of(tables["workings"]), columns_of(tables["levels"])
    change, decimals = np.sum(list(changes_in(lines).values()), axis=0), feed.rulebook.rounding.level
    slack = TOLERANCE if decimals is None else 10.0**-decimals
    for variant in feed.rulebook.variants:
        own, days = lines["variant"] == variant, levels["date"][levels["variant"] == variant]
        day, level = days.searchsorted(lines["date"][own]), levels["level"][levels["variant"] == variant]
        first = np.unique(day, return_index=True)[1]
        start, split, points = (lines[name][own][first] for name in ("start_level", "split", "dividends"))
        growth = 1 + np.bincount(day, change[own], len(days))
        result = start * growth * np.where(split > 0, split, 1.0) + np.where(points > 0, points, 0.0)
        for at in np.flatnonzero(~(abs(result - level) <= TOLERANCE * start + slack * np.maximum(growth, 1))):
            yield f"the workings of {days[at].astype(DAY)} give {result[at]:.10g}, not the {variant} level"


STRATEGY_CHECKS = [
    SCHEMA_CHECK,
    Check("no_missing_day", "Each date of the underlying has a level.", _covers_underlying),
    Check("worked_out", "The workings give each level.", _worked_out),
]
