"""An index at a glance."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from index_pipelines.analytics.statistics import turnovers
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.store.queries.holdings import members_at
from index_pipelines.store.reader import Reader


@dataclass(frozen=True)
class Summary:
    """The last close of an index's first variant."""

    index_id: str
    variant: str
    date: dt.date
    level: float
    change: float | None
    since_start: float | None
    members: int | None
    exceptions: int
    exceptions_today: int
    next_review: dt.date | None
    currency: str


@dataclass(frozen=True)
class ReviewSummary:
    """What one review decided. `turnover` is one-way, and unknown until the review has taken effect."""

    implementation_date: dt.date
    top_weights: list[tuple[str, float]]
    joiners: list[str]
    leavers: list[str]
    turnover: float | None
    is_first: bool

    @property
    def turnover_text(self) -> str:
        if self.is_first:
            return "none at the first review"
        return "known once in effect" if self.turnover is None else f"{self.turnover:.2%}"


def summarise(reader: Reader, rulebook: AnyRulebook) -> Summary | None:
    """None for an index that has no levels."""
    index_id, variant = rulebook.id, rulebook.variants[0]
    # A strategy index has one currency, and its market value runs on through a reverse split.
    value, own = ("level", rulebook.currency) if isinstance(rulebook, Rulebook) else ("market_value", None)
    columns = f"max(date), any_value(currency), arg_max(level, date), arg_max({value}, date, 2), arg_min({value}, date)"
    source = "levels WHERE {own} AND variant = ? AND currency = coalesce(?, currency) GROUP BY ALL"
    if not (found := reader.own_rows(index_id, columns, source, variant, own)):
        return None
    [(date, currency, level, (last, *before), first)] = found
    counts = dict(reader.own_rows(index_id, "date, count(*)", "exceptions WHERE {own} GROUP BY ALL"))
    coming = "calendar WHERE {own} AND implementation_date > ? GROUP BY ALL"
    return Summary(
        index_id,
        variant,
        date,
        level,
        last / before[0] - 1 if before and before[0] and rulebook.has_returns else None,
        last / first - 1 if rulebook.has_returns else None,
        len(members_at(reader, index_id, date)) or None if own else None,
        sum(counts.values()),
        counts.get(date, 0),
        reader.own_value(index_id, "min(implementation_date)", coming, date),
        currency,
    )


def latest_exceptions(reader: Reader, index_id: str) -> list[tuple[Any, ...]]:
    """The date, security, kind and detail of the last few."""
    order = "ORDER BY date DESC, security_id DESC, kind DESC, detail DESC"
    source = f"exceptions WHERE {{own}} QUALIFY row_number() OVER (PARTITION BY index_id {order}) <= 10 {order}"
    return reader.own_rows(index_id, "date, security_id, kind, detail", source)


def summarise_review(reader: Reader, rulebook: Rulebook, day: dt.date = dt.date.max) -> ReviewSummary | None:
    """The latest review with weights, up to an implementation date. Its changes are against the review before."""
    index_id = rulebook.id
    source = "weights WHERE {own} AND implementation_date <= ? GROUP BY ALL ORDER BY 2 DESC"
    dates = [date for (date,) in reader.own_rows(index_id, "implementation_date", source, day)[:2]]
    if not dates:
        return None
    source = "weights WHERE {own} AND implementation_date = ? ORDER BY 3 DESC, 2"
    now, before = (
        dict(reader.own_rows(index_id, "security_id, weight", source, date)) for date in (dates[0], dates[-1])
    )
    own, since = f"variant = '{rulebook.variants[0]}'", dates[0] - dt.timedelta(days=7)
    trades = reader.results("adjustments", index_id, since, where=f"{own} AND kind = 'review'")
    levels = reader.results("levels", index_id, since, where=f"{own} AND currency = '{rulebook.currency}'")
    traded = turnovers(reader.results("calendar", index_id, dates[0], dates[0]), trades, levels)
    is_first = len(dates) == 1
    turnover = float(traded.iloc[0]) if len(traded) and not is_first else None
    joiners, leavers = sorted(now.keys() - before), sorted(before.keys() - now)
    return ReviewSummary(dates[0], list(now.items())[:10], joiners, leavers, turnover, is_first)
