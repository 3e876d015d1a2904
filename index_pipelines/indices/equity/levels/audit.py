"""Looks over a finished walk: stops on what cannot be right, and records what was carried or assumed."""

import numpy as np

from index_pipelines.indices.equity.levels.event_effects import price_chain
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.price_grid import PriceGrid, describe_event
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import EARLIEST, Ints, positions
from index_pipelines.market.kinds import INELIGIBLE
from index_pipelines.rulebook.currencies import major_unit


def audit(grid: PriceGrid, portfolio: Portfolio, exception_log: ExceptionLog) -> None:
    """Every variant holds the same names, so one variant's walk serves for all."""
    nothing = np.array([], dtype=np.intp)
    days = np.concatenate([nothing, *(cells[0] for cells in portfolio.doubtful_cells)])
    columns = np.concatenate([nothing, *(cells[1] for cells in portfolio.doubtful_cells)])
    _refuse_first_fault(grid, portfolio, days, columns)
    _note_carried(grid, days, columns, exception_log)
    _note_events(grid, portfolio, exception_log)
    _note_exit_prices(grid, days, columns, exception_log)


def _refuse_first_fault(grid: PriceGrid, portfolio: Portfolio, days: Ints, columns: Ints) -> None:
    index_events = grid.index_events
    before, after = price_chain(index_events, grid.rounds, grid.previous_close, index_events.amount)
    faulty = np.flatnonzero(
        (portfolio.held > 0) & (index_events.problem.astype(bool) | (~(after > 0) & ~index_events.leaves))
    )
    unpriced = np.flatnonzero(grid.unpriced[days, columns])
    if len(unpriced):
        first = unpriced[days[unpriced].argmin()]
        if not len(faulty) or days[first] < grid.event_day[faulty[0]]:
            raise grid.price_error(days[first], columns[first])
    for row in faulty[:1]:
        if index_events.problem[row]:
            raise grid.event_error(row, index_events.problem[row])
        if np.isnan(before[row]):
            raise grid.event_error(row, "the security has no close before it. Load one into prices")
        raise grid.event_error(
            row,
            f"it distributes {before[row] - after[row]:.10g} a share, which is at or above the price of "
            f"{before[row]:.10g}. Check its terms and currency, and the previous close",
        )


def _note_carried(grid: PriceGrid, days: Ints, columns: Ints, exception_log: ExceptionLog) -> None:
    market, currency = grid.index_market.market, grid.index_market.currency
    stale = grid.close_carried[days, columns]
    if stale.any():
        dates, ids = grid.days[days[stale]], grid.ids[columns[stale]]
        since = market.prices.latest(grid.securities[columns[stale]], dates)[1]
        traded = since > EARLIEST
        exception_log.add_carried_closes(dates[traded], ids[traded], since[traded])
        for date, security_id in zip(dates[~traded], ids[~traded], strict=True):
            exception_log.add(date, security_id, "assumed_price", "No close yet; carried the price at which it joined.")

    stale = grid.fx_carried[days, columns]
    dates = grid.days[days[stale]]
    quoted_in = market.quote_currencies.on(grid.securities[columns[stale]], dates)
    for source in set(quoted_in):
        on = np.unique(dates[quoted_in == source])
        for date, since_date in zip(on, market.fx.rate(source, currency, on)[1], strict=True):
            exception_log.add_carried_rate(date, major_unit(source)[0], currency, since_date)


def _note_events(grid: PriceGrid, portfolio: Portfolio, exception_log: ExceptionLog) -> None:
    index_events, index_market = grid.index_events, grid.index_market
    for row in positions((portfolio.held > 0) & index_events.assumed.astype(bool)):
        detail = f"For {describe_event(index_events, row, index_market)}: {index_events.assumed[row]}"
        exception_log.add(grid.days[grid.event_day[row]], grid.ids[grid.event_column[row]], "assumed_terms", detail)
    for row in positions((portfolio.held > 0) & (index_events.kind == INELIGIBLE)):
        detail = f"From {index_events.ex_date[row]} it fails a screen that is tested daily, so it has left."
        exception_log.add(grid.days[grid.event_day[row]], grid.ids[grid.event_column[row]], INELIGIBLE, detail)
    for gain in portfolio.gains:
        if gain.before == 0 and np.isnan(index_events.other_price[gain.row]):
            event = describe_event(index_events, gain.row, index_market)
            detail = f"Joins at {gain.price:.10g}, which keeps the value of {event}."
            exception_log.add(grid.days[grid.event_day[gain.row]], grid.ids[gain.column], "assumed_price", detail)


def _note_exit_prices(grid: PriceGrid, days: Ints, columns: Ints, exception_log: ExceptionLog) -> None:
    exits, width = grid.stated_exits, len(grid.securities)
    exit_days, exit_columns = grid.exit_cells
    for row in positions(np.isin(exit_days * width + exit_columns, days * width + columns)):
        detail = f"{exits.price[row]:.10g} replaces the close, for {describe_event(exits, row, grid.index_market)}."
        exception_log.add(grid.days[exit_days[row]], grid.ids[exit_columns[row]], "exit_price", detail)
