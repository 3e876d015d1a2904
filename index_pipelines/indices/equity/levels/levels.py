"""Calculates daily levels from index shares.

With shares q after the day's changes, adjusted previous closes APC, and rates fx into the index currency:

    level(t)   = level(t-1) * (sum q*P(t)*fx(t) + cash(t)) / sum q*APC*fx(t-1)
    divisor(t) = sum q*P(t)*fx(t) / level(t)
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, DayError
from index_pipelines.indices.equity.levels.audit import audit
from index_pipelines.indices.equity.levels.event_effects import EventEffects, effects_of
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.ledger import Rows, adjustments_of, adjustments_table
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.indices.equity.levels.rounding import rounded, rounded_chain
from index_pipelines.indices.equity.levels.state import Opening, Position
from index_pipelines.indices.equity.levels.timeline import Timeline, calculation_days, walk
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import Day, Days, Floats, as_day
from index_pipelines.market.kinds import Action
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.wording import listed

_START_LEVEL_TOLERANCE = 1e-11
"""How far, as a fraction, a recalculated first level may be from the stored level that a run starts from."""


@dataclass(frozen=True)
class LevelHistory:
    """The `levels` and `adjustments` of a run of days, with the prices and portfolios behind them."""

    levels: pd.DataFrame
    grid: PriceGrid
    closing: Opening
    """The state at the last close, from which a later run can start."""
    portfolios: Mapping[str, Portfolio]
    ledgers: Mapping[str, Callable[[], Rows]]
    """Maps each variant to a function that builds its rows of `adjustments`."""

    @cached_property
    def adjustments(self) -> pd.DataFrame:
        """Returns the `adjustments` table. It is built only on request, as that takes longer than the levels do."""
        return adjustments_table(self.grid, {variant: ledger() for variant, ledger in self.ledgers.items()})


def calculate_levels(
    rulebook: Rulebook,
    index_market: IndexMarket,
    opening: Opening,
    timeline: Timeline,
    end: Day,
    exception_log: ExceptionLog,
) -> LevelHistory:
    """Moves every variant along a timeline from an opening close to `end`, and chains its levels."""
    days = calculation_days(index_market.calendar, opening.date, end)
    opening_holdings = [position.holdings for position in opening.positions.values()]
    grid = PriceGrid(index_market, days, timeline.securities(*opening_holdings))
    portfolios: dict[str, Portfolio] = {}
    base_day = np.array([as_day(rulebook.base_date)])
    closing: dict[str, Position] = {}
    levels = []
    ledgers: dict[str, Callable[[], Rows]] = {}
    for variant in rulebook.variants:
        amount, tax_unknown = _cash_per_share(grid, variant, rulebook.tax_schedule)
        effects = effects_of(grid.index_events, grid.rounds, grid.previous_close, amount, index_market)
        start = opening.positions[variant]
        portfolio = walk(grid, effects, start.holdings, timeline, index_market.rounding.index_shares)
        portfolios[variant] = portfolio
        if variant == rulebook.variants[0]:
            audit(grid, portfolio, exception_log)
        _require_tax_rates(grid, tax_unknown & (portfolio.held > 0), rulebook.tax_schedule)
        # A security that leaves on its ex-date pays no cash, as the close at which it is sold includes the dividend.
        cash = np.where((portfolio.kept > 0) & (portfolio.held > 0), portfolio.held * effects.cash, 0.0)
        cash[cash > 0] *= grid.fx[grid.event_day, grid.event_column][cash > 0]
        level, divisor = _chain_levels(grid, effects, portfolio, cash, start)
        closing[variant] = Position(portfolio.holdings(), level[-1], divisor[-1])
        ledgers[variant] = partial(adjustments_of, grid, effects, portfolio, cash, level, divisor)
        for currency in rulebook.currencies:
            rate = _publication_rates(index_market, currency, days, exception_log)
            scale = 1.0
            if rulebook.rebase_currencies:
                # Dividing by the base date's rate makes every currency start at the base value.
                scale = index_market.rate(index_market.currency, currency, base_day).values[0]
            columns: Rows = {
                "date": days.astype("datetime64[us]"),
                "variant": np.full(len(days), variant, object),
                "currency": np.full(len(days), currency, object),
                "level": rounded(level * (rate / scale), index_market.rounding.level),
                "divisor": divisor * scale,
                "market_value": portfolio.market_value * rate,
            }
            levels.append(columns)
    table = pd.DataFrame({name: np.concatenate([rows[name] for rows in levels]) for name in levels[0]}, copy=False)
    return LevelHistory(table, grid, Opening(days[-1], closing), portfolios, ledgers)


def _cash_per_share(grid: PriceGrid, variant: str, schedule: str | None) -> tuple[Floats, np.ndarray]:
    """Returns the cash per share that a variant takes from each event, and a mask of the events with no tax rate."""
    index_events = grid.index_events
    market = grid.index_market.market
    amount = index_events.amount.copy()
    tax_unknown = np.zeros(len(index_events), dtype=bool)
    if variant == "price":
        amount = index_events.amount_in_price_variant
    elif variant == "net":
        taxed = (index_events.action <= Action.SPECIAL_DIVIDEND) & index_events.taxable & (amount > 0)
        countries = market.securities.fact(
            "country_of_incorporation", index_events.security[taxed], index_events.ex_date[taxed]
        )
        rates = market.tax_rates(schedule, countries, index_events.ex_date[taxed])
        tax_unknown[taxed] = np.isnan(rates)
        amount[taxed] *= 1 - np.nan_to_num(rates)
    return amount, tax_unknown


def _require_tax_rates(grid: PriceGrid, lacks_rate: np.ndarray, schedule: str | None) -> None:
    """Raises an error for the first event that lacks a withholding tax rate, which names all else that lacks one."""
    if not lacks_rate.any():
        return
    rows = np.flatnonzero(lacks_rate)
    index_events = grid.index_events
    securities = grid.index_market.market.securities
    countries = securities.fact("country_of_incorporation", index_events.security[rows], index_events.ex_date[rows])
    country = countries[0]
    if country is None:
        remedy = "the security has no country, so its withholding tax is unknown. Give it one in securities"
    else:
        in_schedule = f" in the schedule '{schedule}'" if schedule else ""
        remedy = f"withholding_tax has no rate for {country}{in_schedule} on that day. Load one, even if it is 0"
    ids = securities.ids[index_events.security[rows]]
    lacking = list(
        dict.fromkeys(code or f"{name}, which has no country" for code, name in zip(countries, ids, strict=True))
    )
    later = f". Later dividends lack a rate for {listed(lacking[1:], '; ')}" if lacking[1:] else ""
    raise grid.event_error(rows[0], f"{remedy}, or drop the net variant{later}")


def _chain_levels(
    grid: PriceGrid, effects: EventEffects, portfolio: Portfolio, cash: Floats, start: Position
) -> tuple[Floats, Floats]:
    """Returns one variant's levels and divisors, by day. `cash` is each event's payment in the index currency.

    The divisor is chained rather than the level, which keeps the divisor exactly constant on days without a change.
    """
    day_count = len(grid.days)
    value = portfolio.market_value
    repricing = portfolio.kept * (effects.price_after - effects.price_before) * grid.previous_fx
    # A redenomination changes the unit of the price, and no value.
    repricing[np.isnan(repricing) | (grid.index_events.action == Action.REDENOMINATION)] = 0.0
    previous_value = np.concatenate([value[:1], value[:-1]])
    opening_value = np.where(np.isnan(portfolio.opening_value), previous_value, portfolio.opening_value)
    opening_value += portfolio.joiner_value + np.bincount(grid.event_day, repricing, day_count)
    worthless_days = np.flatnonzero((opening_value <= 0) | (value <= 0))
    if len(worthless_days):
        day = worthless_days[0]
        raise DayError(
            f"no member with any value is left on {grid.days[day]}, so there is no level. "
            "Check the members' prices and corporate actions up to that day.",
            grid.date(day),
        )

    # `steps` has the first divisor, and then the ratio of each day's divisor to the one before.
    reinvestment_factor = value / (value + np.bincount(grid.event_day, cash, day_count))
    steps = opening_value / previous_value * reinvestment_factor
    steps[0] = start.divisor or value[0] / start.level
    rounding = grid.index_market.rounding
    if abs(value[0] / steps[0] / start.level - 1) > _START_LEVEL_TOLERANCE + rounding.slack(start.level, steps[0]):
        raise DataError(f"the data no longer gives the level of {grid.days[0]} that the later ones start from.")
    if rounding.divisor is not None or rounding.level is not None:
        return rounded_chain(value, steps, start.level, rounding)
    divisor = np.cumprod(steps)
    level = value / divisor
    level[0] = start.level
    return level, divisor


def _publication_rates(index_market: IndexMarket, currency: str, days: Days, exception_log: ExceptionLog) -> Floats:
    """Returns each day's rate from the index currency into a currency of publication, and logs the carried rates."""
    rates, dates = index_market.rate(index_market.currency, currency, days)
    if np.isnan(rates[0]):
        raise DataError(f"no {index_market.currency}/{currency} rate is known by {days[0]}. Load one into fx.")
    for day in np.flatnonzero(dates < days):
        exception_log.add_carried_rate(days[day], index_market.currency, currency, dates[day])
    return rates
