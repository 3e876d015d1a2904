"""Audits a portfolio after its walk: raises an error for impossible data, and logs what was carried or assumed."""

import numpy as np

from index_pipelines.indices.equity.levels.event_effects import price_chain
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.price_grid import PriceGrid, describe_event
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import EARLIEST, Ints, positions
from index_pipelines.market.kinds import INELIGIBLE
from index_pipelines.rulebook.currencies import major_currency


def audit(grid: PriceGrid, portfolio: Portfolio, exception_log: ExceptionLog) -> None:
    """Raises an error for the first unusable price or event of a walk, or else logs the walk's exceptions.

    Every variant holds the same securities, so one variant's portfolio serves for all.
    """
    # Together, `days` and `columns` list the doubtful cells of the grid that the portfolio has relied on.
    no_cells = np.array([], dtype=np.intp)
    days = np.concatenate([no_cells, *(cell_days for cell_days, _ in portfolio.doubtful_cells)])
    columns = np.concatenate([no_cells, *(cell_columns for _, cell_columns in portfolio.doubtful_cells)])
    _raise_first_fault(grid, portfolio, days, columns)
    _log_carried_values(grid, days, columns, exception_log)
    _log_event_assumptions(grid, portfolio, exception_log)
    _log_exit_prices(grid, days, columns, exception_log)


def _raise_first_fault(grid: PriceGrid, portfolio: Portfolio, days: Ints, columns: Ints) -> None:
    """Raises an error for whichever comes first: a member with no price, or an event that cannot be applied."""
    index_events = grid.index_events
    before, after = price_chain(index_events, grid.rounds, grid.previous_close, index_events.amount)
    cannot_apply = index_events.problem.astype(bool) | (~(after > 0) & ~index_events.leaves)
    faulty_events = np.flatnonzero((portfolio.held > 0) & cannot_apply)
    unpriced_cells = np.flatnonzero(grid.unpriced[days, columns])
    if len(unpriced_cells):
        first_cell = unpriced_cells[days[unpriced_cells].argmin()]
        if not len(faulty_events) or days[first_cell] < grid.event_day[faulty_events[0]]:
            that_day = unpriced_cells[days[unpriced_cells] == days[first_cell]]
            raise grid.price_error(days[first_cell], columns[that_day])
    if not len(faulty_events):
        return
    row = faulty_events[0]
    if index_events.problem[row]:
        raise grid.event_error(row, index_events.problem[row])
    if np.isnan(before[row]):
        raise grid.event_error(row, "the security has no close before it. Load one into prices")
    raise grid.event_error(
        row,
        f"it distributes {before[row] - after[row]:.10g} a share, which is at or above the price of "
        f"{before[row]:.10g}. Check its terms and currency, and the previous close",
    )


def _log_carried_values(grid: PriceGrid, days: Ints, columns: Ints, exception_log: ExceptionLog) -> None:
    """Logs each close and exchange rate that was carried in the given cells of the grid."""
    market = grid.index_market.market
    currency = grid.index_market.currency
    close_is_carried = grid.close_carried[days, columns]
    if close_is_carried.any():
        dates = grid.days[days[close_is_carried]]
        ids = grid.ids[columns[close_is_carried]]
        close_dates = market.prices.latest(grid.securities[columns[close_is_carried]], dates).dates
        has_traded = close_dates > EARLIEST
        exception_log.add_carried_closes(dates[has_traded], ids[has_traded], close_dates[has_traded])
        for date, security_id in zip(dates[~has_traded], ids[~has_traded], strict=True):
            exception_log.add(date, security_id, "assumed_price", "No close yet; carried the price at which it joined.")

    rate_is_carried = grid.fx_carried[days, columns]
    dates = grid.days[days[rate_is_carried]]
    quote_currencies = market.quote_currencies.on(grid.securities[columns[rate_is_carried]], dates)
    for source in set(quote_currencies):
        carried_days = np.unique(dates[quote_currencies == source])
        rate_dates = market.fx.rate(source, currency, carried_days).dates
        for date, rate_date in zip(carried_days, rate_dates, strict=True):
            exception_log.add_carried_rate(date, major_currency(source), currency, rate_date)


def _log_event_assumptions(grid: PriceGrid, portfolio: Portfolio, exception_log: ExceptionLog) -> None:
    """Logs members' events with assumed terms, exits through a daily screen, and joiners' assumed prices."""
    index_events = grid.index_events
    index_market = grid.index_market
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


def _log_exit_prices(grid: PriceGrid, days: Ints, columns: Ints, exception_log: ExceptionLog) -> None:
    """Logs each stated exit price that replaced a member's last close."""
    exits = grid.stated_exits
    exit_days, exit_columns = grid.exit_cells
    # Numbering the cells row by row lets one search compare a day and a column together.
    width = len(grid.securities)
    was_held = np.isin(exit_days * width + exit_columns, days * width + columns)
    for row in positions(was_held):
        detail = f"{exits.price[row]:.10g} replaces the close, for {describe_event(exits, row, grid.index_market)}."
        exception_log.add(grid.days[exit_days[row]], grid.ids[exit_columns[row]], "exit_price", detail)
