"""An index at a glance: its last close, and its latest review.

The `run`, `demo` and `status` commands print these summaries, and Dagster shows them as metadata.
"""

import datetime as dt
from dataclasses import dataclass

from index_pipelines.analytics.statistics import turnovers
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.queries.holdings import members_at
from index_pipelines.store.queries.levels import exception_counts, last_close
from index_pipelines.store.queries.reviews import (
    in_one_review_only,
    largest_weights,
    next_review,
    review_trades,
    weighted_reviews,
)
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
    decimals: int
    """The decimal places to which the level is published."""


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


def summarise(reader: Reader, rulebook: IndexRules) -> Summary | None:
    """Describes an index's last close, or returns None if the index has no levels."""
    index_id = rulebook.id
    variant = rulebook.variants[0]
    close = last_close(reader, index_id, variant, rulebook.currency, rulebook.growth_column)
    if not close:
        return None
    last, *before = close.latest_values
    counts = exception_counts(reader, index_id)
    return Summary(
        index_id,
        variant,
        close.date,
        close.level,
        change=last / before[0] - 1 if before and before[0] and rulebook.has_returns else None,
        since_start=last / close.first_value - 1 if rulebook.has_returns else None,
        members=len(members_at(reader, index_id, close.date)) or None,
        exceptions=sum(counts.values()),
        exceptions_today=counts.get(close.date, 0),
        next_review=next_review(reader, index_id, close.date),
        currency=close.currency,
        decimals=rulebook.decimals_shown,
    )


def summarise_review(reader: Reader, rulebook: IndexRules) -> ReviewSummary | None:
    """Describes the latest review that has weights, against the one before. Returns None if there is none."""
    index_id = rulebook.id
    variant = rulebook.variants[0]
    # These are the latest review's date and the one before.
    dates = weighted_reviews(reader, index_id)[:2]
    if not dates:
        return None
    since = dates[0] - dt.timedelta(days=7)
    trades = review_trades(reader, index_id, variant, since)
    levels = reader.results("levels", index_id, since)
    traded = turnovers(
        reader.results("calendar", index_id, dates[0], dates[0]),
        trades,
        levels[(levels["variant"] == variant) & (levels["currency"] == rulebook.currency)],
    )
    is_first = len(dates) == 1
    turnover = float(traded.iloc[0]) if len(traded) and not is_first else None
    movers = [] if is_first else in_one_review_only(reader, index_id, *dates)
    joiners = [security_id for security_id, review in movers if review == dates[0]]
    leavers = [security_id for security_id, review in movers if review != dates[0]]
    top_weights = largest_weights(reader, index_id, dates[0], 10)
    return ReviewSummary(dates[0], top_weights, joiners, leavers, turnover, is_first)
