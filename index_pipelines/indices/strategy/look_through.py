"""What lies inside an underlying: the currencies that it holds, and the dividends that its members pay."""

from collections import defaultdict

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.indices.strategy.basket import starts_of
from index_pipelines.indices.strategy.closes import NO_CURRENCY
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.market.arrays import ONE_DAY, Day, Floats, Ints
from index_pipelines.market.kinds import Action
from index_pipelines.market.market import Market
from index_pipelines.rulebook.currencies import major_unit
from index_pipelines.rulebook.strategies import Basket

# Days in one panel, which has a cell for each of them and each member.
_AT_ONCE = 250


def currency_weights(
    feed: Feed, name: str, variant: str, day: Day, by: Day, stated: str = NO_CURRENCY
) -> dict[str, float]:
    """After a close, as known `by` a later day.

    Baskets and decrements are looked through. Any other strategy index, like a series, is in its own currency.
    """
    history, currency = feed.index(name), feed.closes(name, variant).currency
    if history is None or not (history.rulebook.member_rules or history.rulebook.looks_into):
        return {stated if currency == NO_CURRENCY else major_unit(currency)[0]: 1.0}
    at = int(history.days.searchsorted(day, "right")) - 1
    after = min(at + 1, int(history.days.searchsorted(by, "right")) - 1)
    if history.rulebook.member_rules:
        return history.kept(("currencies", variant, at, after), lambda: _of_members(history, variant, at, after))
    weights: dict[str, float] = defaultdict(float)
    terms = history.rulebook.looks_into
    for part, share in (
        _of_parts(history, terms, variant, at, history.days[after] if after > at else by)
        if isinstance(terms, Basket)
        else dict.fromkeys(history.rulebook.underlyings, 1.0)
    ).items():
        for own, weight in currency_weights(feed, part, variant, day, by, currency).items():
            weights[own] += share * weight
    return weights


def _of_members(history: History, variant: str, at: int, after: int) -> dict[str, float]:
    """The close's values, with the trades that are made at it. Those are among the next day's adjustments."""
    panel = Panel(history, variant, at, after)
    rows, market = history.adjustments(variant), panel.grid.index_market.market
    # A spin-off's child takes its value from its parent, and only on the next morning.
    rows = rows[
        rows["date"].isin(panel.days[1:]) & (rows["price_before"] == rows["price_after"]) & (rows["kind"] != "spin_off")
    ]
    traded = (rows["shares_after"] - rows["shares_before"]) * rows["price_before"] * rows["fx_rate"]
    values, reviews = panel.value[0].copy(), history.table("weights") if after == at else None
    if reviews is not None and len(review := reviews[reviews["implementation_date"] == panel.days[0]]):
        # The index is on holiday, so only its review is known yet.
        securities = market.securities.positions(review["security_id"])
        values = review["index_shares"].to_numpy() * snapshot_of(panel.grid.index_market, panel.days[0]).prices_of(
            securities, None
        )
        return _by_currency(market, securities, values, panel.days[0])
    np.add.at(values, panel.grid.columns(market.securities.positions(rows["security_id"])), traded.to_numpy())
    return _by_currency(market, panel.grid.securities, values, panel.days[0])


def _by_currency(market: Market, securities: Ints, values: Floats, day: Day) -> dict[str, float]:
    currencies = [major_unit(own)[0] for own in market.quote_currencies.on(securities, day)]
    weights = pd.Series(values / values.sum()).groupby(currencies).sum()
    return {str(currency): float(weight) for currency, weight in weights.items() if weight > 1e-12}


def _of_parts(history: History, terms: Basket, variant: str, at: int, following: Day) -> dict[str, float]:
    rows, day = history.table("workings"), history.days[at]
    if starts_of(terms, np.array([day - ONE_DAY, day, following]))[-1] == 1:
        return terms.weights
    rows = rows[(rows["variant"] == variant) & rows["part"].notna() & (rows["date"] == day)]
    return dict(zip(rows["part"], rows["weight"], strict=True))


def dividends_paid(history: History, first: int, last: int) -> Floats:
    """The ordinary dividends of some days, by position, in points of the price level. The first day has none."""

    def read() -> Floats:
        starts = range(max(first, 1), last + 1, _AT_ONCE)
        cash = [_cash(history, start - 1, min(start + _AT_ONCE - 1, last)) for start in starts]
        divisors = history.level_rows("price")["divisor"].to_numpy()[first : last + 1]
        return np.asarray(np.concatenate([np.zeros(int(first == 0)), *cash]) / divisors)

    return history.kept(("dividends", first, last), read)


def _cash(history: History, eve: int, last: int) -> Floats:
    """At the rate of each ex-date, on the index shares from before that morning's other events."""
    panel, rows = Panel(history, "price", eve, last), history.adjustments("price")
    grid, shares = panel.grid, panel.shares.copy()
    rows = rows[(rows["date"] > panel.days[0]) & (rows["date"] <= panel.days[-1]) & rows["event_id"].notna()]
    rows = rows.drop_duplicates(["date", "security_id"])
    columns = grid.columns(grid.index_market.market.securities.positions(rows["security_id"]))
    shares[panel.days.searchsorted(rows["date"].to_numpy().astype(panel.days.dtype)), columns] = rows["shares_before"]
    events, cells = grid.index_events, (grid.event_day, grid.event_column)
    # A name that leaves at its last close takes its dividend with it, in that price.
    paid = (events.action == Action.ORDINARY_DIVIDEND) & (shares[cells] > 0) & (panel.shares[cells] > 0)
    amount = events.amount / (events.later_splits if grid.index_market.treatment.split == "divisor" else 1.0)
    return np.bincount(grid.event_day[paid], (shares[cells] * amount * grid.fx[cells])[paid], len(panel.days))[
        1:
    ].astype(float)
