"""Looks inside an underlying, for the currencies that it holds and the dividends that its members pay."""

import math
from collections import defaultdict

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.indices.strategy.basket import starts_of, weights_after
from index_pipelines.indices.strategy.closes import NO_CURRENCY
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.market.arrays import ONE_DAY, Day, Floats, Ints
from index_pipelines.market.kinds import Action
from index_pipelines.market.market import Market
from index_pipelines.rulebook.currencies import major_currency
from index_pipelines.rulebook.strategies.basket import WEIGHT_SUM_TOLERANCE, Basket

# A panel has a cell for each day and member, so a long history is read this many days at a time.
_DAYS_PER_PANEL = 250


def currency_weights(
    data: StrategyData, name: str, variant: str, day: Day, known_by: Day, default_currency: str = NO_CURRENCY
) -> dict[str, float]:
    """Returns the weight of each currency in the index `name` after the close of `day`, as known on `known_by`.

    A basket or a decrement index has the currencies of its underlyings. Any other strategy index, like a loaded series,
    counts wholly in its own currency, or in `default_currency` if it states none.
    """
    history = data.index(name)
    currency = data.closes(name, variant).currency
    whole_currency = major_currency(default_currency if currency == NO_CURRENCY else currency)
    if history is None or not (history.rulebook.member_rules or history.rulebook.looks_into):
        return {whole_currency: 1.0}
    row = int(history.days.searchsorted(day, "right")) - 1
    # `next_row` equals `row` if the index has no later level by `known_by`, as when it is on holiday.
    next_row = min(row + 1, int(history.days.searchsorted(known_by, "right")) - 1)
    if history.rulebook.member_rules:
        return history.kept(
            ("currencies", variant, row, next_row), lambda: _member_currency_weights(history, variant, row, next_row)
        )
    terms = history.rulebook.looks_into
    if isinstance(terms, Basket):
        next_day = history.days[next_row] if next_row > row else known_by
        part_weights = _part_weights(data, history, terms, variant, row, next_day)
    else:
        part_weights = dict.fromkeys(history.rulebook.underlyings, 1.0)
    weights: dict[str, float] = defaultdict(float)
    # What a basket has not invested, or has borrowed, keeps its value in the basket's own currency.
    rest = 1 - math.fsum(part_weights.values())
    if abs(rest) > WEIGHT_SUM_TOLERANCE:
        weights[whole_currency] = rest
    for part, part_weight in part_weights.items():
        part_variant = history.rulebook.variant_of(part, variant)
        for part_currency, weight in currency_weights(data, part, part_variant, day, known_by, currency).items():
            weights[part_currency] += part_weight * weight
    return weights


def _member_currency_weights(history: History, variant: str, row: int, next_row: int) -> dict[str, float]:
    """Returns the currency weights of an index of securities after the trades at the close of the day at `row`.

    Those trades are recorded among the next day's adjustments. If there is no next day yet, because the index is on
    holiday, only the trades of a scheduled review are known.
    """
    panel = Panel(history, variant, row, next_row)
    day = panel.days[0]
    adjustments = history.adjustments(variant)
    market = panel.grid.index_market.market
    # A trade leaves the price as it was. A spun-off company is not a trade: it takes its value from its former owner,
    # and only on the next morning.
    is_trade = (adjustments["price_before"] == adjustments["price_after"]) & (adjustments["kind"] != "spin_off")
    trades = adjustments[adjustments["date"].isin(panel.days[1:]) & is_trade]
    traded_values = (trades["shares_after"] - trades["shares_before"]) * trades["price_before"] * trades["fx_rate"]
    if next_row == row:
        reviews = history.table("weights")
        review = reviews[reviews["implementation_date"] == day]
        if len(review):
            securities = market.securities.positions(review["security_id"])
            prices = snapshot_of(panel.grid.index_market, day).prices_of(securities, None)
            return _weights_by_currency(market, securities, review["index_shares"].to_numpy() * prices, day)
    values = panel.value[0].copy()
    traded_columns = panel.grid.columns(market.securities.positions(trades["security_id"]))
    np.add.at(values, traded_columns, traded_values.to_numpy())
    return _weights_by_currency(market, panel.grid.securities, values, day)


def _weights_by_currency(market: Market, securities: Ints, values: Floats, day: Day) -> dict[str, float]:
    """Returns the share of the securities' values that is quoted in each currency. Pence count as pounds."""
    currencies = [major_currency(code) for code in market.quote_currencies.on(securities, day)]
    weights = pd.Series(values / values.sum()).groupby(currencies).sum()
    # Selling all of a currency's members can leave a rounding error in place of zero.
    return {str(currency): float(weight) for currency, weight in weights.items() if weight > 1e-12}


def _part_weights(
    data: StrategyData, history: History, terms: Basket, variant: str, row: int, next_day: Day
) -> dict[str, float]:
    """Returns a basket's weights after the close of the day at `row`. They have drifted, unless it resets then."""
    workings = history.table("workings")
    day = history.days[row]
    # The basket resets at this close if the next day starts from it, which is position 1 of these three days.
    resets_at_close = starts_of(terms, np.array([day - ONE_DAY, day, next_day]))[-1] == 1
    if resets_at_close:
        # The basket's own run has checked that its parts are on record. A back-test's parts never are, so the check
        # is not repeated here.
        rules = history.rulebook.model_copy(update={"record_from": None})
        return terms.weights or weights_after(terms, data.again(rulebook=rules), variant, day)
    parts = workings[(workings["variant"] == variant) & workings["weight"].notna() & (workings["date"] == day)]
    return dict(zip(parts["part"], parts["weight"], strict=True))


def dividends_paid(history: History, first: int, last: int) -> Floats:
    """Returns the ordinary dividends of each day from position `first` through `last`, in points of the price level.

    The index's first day has no dividends.
    """

    def read() -> Floats:
        starts = range(max(first, 1), last + 1, _DAYS_PER_PANEL)
        cash = [_dividend_cash(history, start - 1, min(start + _DAYS_PER_PANEL - 1, last)) for start in starts]
        divisors = history.level_rows("price")["divisor"].to_numpy()[first : last + 1]
        first_day_cash = np.zeros(1 if first == 0 else 0)
        return np.asarray(np.concatenate([first_day_cash, *cash]) / divisors)

    return history.kept(("dividends", first, last), read)


def _dividend_cash(history: History, previous: int, last: int) -> Floats:
    """Returns the ordinary dividends in the index currency, for each day after position `previous` through `last`.

    A dividend is converted at the rate of its ex-date, and paid on the index shares from before that morning's events.
    """
    panel = Panel(history, "price", previous, last)
    grid = panel.grid
    adjustments = history.adjustments("price")
    in_period = (adjustments["date"] > panel.days[0]) & (adjustments["date"] <= panel.days[-1])
    first_events = adjustments[in_period & adjustments["event_id"].notna()].drop_duplicates(["date", "security_id"])
    columns = grid.columns(grid.index_market.market.securities.positions(first_events["security_id"]))
    rows = panel.days.searchsorted(first_events["date"].to_numpy().astype(panel.days.dtype))
    opening_shares = panel.shares.copy()
    opening_shares[rows, columns] = first_events["shares_before"]

    events = grid.index_events
    cells = (grid.event_day, grid.event_column)
    # A member that leaves at its last close pays the index no dividend, because that close still includes it.
    is_paid = (events.action == Action.ORDINARY_DIVIDEND) & (opening_shares[cells] > 0) & (panel.shares[cells] > 0)
    # An index that keeps its share count through a split receives the amount for each new share.
    amount = events.amount / (events.later_splits if grid.index_market.treatment.split == "divisor" else 1.0)
    cash = opening_shares[cells] * amount * grid.fx[cells]
    cash_by_day = np.bincount(grid.event_day[is_paid], cash[is_paid], len(panel.days))
    return cash_by_day[1:].astype(float)
