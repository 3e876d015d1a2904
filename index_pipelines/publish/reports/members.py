"""What a factsheet shows of an index's members and reviews, as values for the template.

`factsheet.py` calls this for an index that holds securities. Only the last year is read, however long the history.
"""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.analytics.statistics import turnovers
from index_pipelines.indices.equity.levels.holdings_table import holdings_rows_on
from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.indices.equity.review.dates import scheduled_reviews
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import as_day
from index_pipelines.market.renaming import as_then_known
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.inputs import MARGIN, Inputs
from index_pipelines.store.queries.holdings import holdings_at
from index_pipelines.store.queries.reviews import review_members, review_trades
from index_pipelines.store.warehouse import Warehouse

_MOST_MEMBERS = 10
_MOST_GROUPS = 10


def members_shown(
    warehouse: Warehouse, inputs: Inputs, history: History, rulebook: Rulebook, today: dt.date
) -> dict[str, Any]:
    """Returns the count of members at a close, the largest members, and the weights by country and industry.

    For a segment, `rulebook` is its family's.
    """
    if history.family:
        holdings = holdings_rows_on(history.table("holdings"), as_day(today), rulebook.variants).sort_values(
            "security_id"
        )
    else:
        with warehouse.reading() as reader:
            holdings = holdings_at(reader, rulebook.id, today)
    holdings = holdings[(holdings["variant"] == rulebook.variants[0]) & (holdings["index_shares"] > 0)]
    day = as_day(today)
    market = inputs.market(day - MARGIN)
    members = market.securities.positions(holdings["security_id"])
    grid = PriceGrid(index_market_of(rulebook.on(today), market, day), np.array([day]), members)
    values = holdings["index_shares"].to_numpy() * grid.value[0, grid.columns(members)]
    weights = values / values.sum()
    largest = np.argsort(-weights, kind="stable")[:_MOST_MEMBERS]
    top = pd.DataFrame({"security_id": market.securities.ids[members[largest]]})
    ids = as_then_known(top, market.identifiers, today)["security_id"]
    return {
        "member_count": len(members),
        "top": list(zip(ids, market.securities.fact("name", members[largest], day), weights[largest], strict=True)),
        "groups": {
            name: _weights_by_group(market.securities.fact(name, members, day).tolist(), weights.tolist())
            for name in ("country", "industry")
        },
    }


def reviews_shown(
    warehouse: Warehouse, history: History, rulebook: Rulebook, levels: pd.DataFrame, today: dt.date
) -> dict[str, Any]:
    """Returns the last review, the last year's turnover and the next review. `levels` has the first variant's rows."""
    year_ago = today - dt.timedelta(days=365)
    with warehouse.reading() as reader:
        reviews = review_members(reader, rulebook.id, today)
        if history.family:
            # A segment's members at a review are known only once that review has taken effect.
            weights = history.table("weights")
            days = history.table("calendar")["implementation_date"]
            days = days[(days < pd.Timestamp(today)) | (days == days.min())]
            reviews = [
                (day.date(), list(weights["security_id"][weights["implementation_date"] == day]))
                for day in days[:-3:-1]
            ]
            trades = history.adjustments(rulebook.variants[0])
        else:
            trades = review_trades(reader, rulebook.id, rulebook.variants[0], min(reviews[0][0], year_ago))
    # The latest review comes first.
    last_date, members = reviews[0]
    _, members_before = reviews[-1]
    # The first review only buys the first members.
    turnover_by_review = turnovers(history.table("calendar"), trades, levels).iloc[1:]
    scheduled = scheduled_reviews(rulebook, today.year, today.year + 1)
    coming_reviews = [review for review in scheduled if review.implementation_date > as_day(today)]
    has_next = coming_reviews and rulebook.composition == "reviews" and not history.retired_on
    return {
        "review": {
            "date": last_date,
            "joiners": sorted(set(members) - set(members_before)),
            "leavers": sorted(set(members_before) - set(members)),
            "turnover": turnover_by_review.get(pd.Timestamp(last_date)),
        },
        "turnover": turnover_by_review[turnover_by_review.index > pd.Timestamp(year_ago)].sum()
        if len(turnover_by_review)
        else None,
        "next_review": coming_reviews[0] if has_next else None,
    }


def _weights_by_group(groups: list[Any], weights: list[float]) -> list[tuple[str, float]]:
    """Totals the weights by group, largest first, with the smallest groups merged into "Others"."""
    totals: dict[str, float] = {}
    for group, weight in zip(groups, weights, strict=True):
        name = group if isinstance(group, str) else "Not stated"
        totals[name] = totals.get(name, 0) + weight
    ordered = sorted(totals.items(), key=lambda total: -total[1])
    shown = ordered[:_MOST_GROUPS]
    if rest := ordered[_MOST_GROUPS:]:
        shown.append(("Others", sum(weight for _, weight in rest)))
    return shown
