"""Indices that hold futures contracts, and roll from one to the next.

With the numbers of contracts q after the close of t-1, and their settlements P:

    1 + R    = sum(q * P(t)) / sum(q * P(t-1))
    level(t) = level(t-1) * (1 + R + interest)        where only the total variant earns interest

A settlement can be negative. If the whole holding is then worth nothing or less, the level is zero for good.
"""

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, DayError, suggestion
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.strategy.calculation import Calculation
from index_pipelines.indices.strategy.chain import (
    StrategyResult,
    Workings,
    chain_levels,
    previous_rows,
    years_between,
)
from index_pipelines.indices.strategy.closes import NO_CURRENCY
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.market.arrays import DAY, ONE_DAY, Day, Days, Floats, Mask, as_date, as_days, positions, year_of
from index_pipelines.market.calendars import Calendar, calendar_for, unscheduled_closures
from index_pipelines.market.decisions import DecisionKind, decisions_for, with_decided_sessions
from index_pipelines.market.market import Market
from index_pipelines.rulebook.strategies.futures import MONTH_CODES, Futures

_MONTH = "datetime64[M]"
_BILL_DAYS = 91


def futures(terms: Futures, feed: Feed, variant: str) -> StrategyResult:
    """Calculates one variant of a futures index."""
    # A roll counts the business days of its month, so the days start with the base date's month.
    all_days = _business_days(feed, _settlement_days(terms, feed.market))
    base = feed.base_among(all_days, f"the calculation days of {terms.root}")
    currency = feed.rulebook.currency or NO_CURRENCY
    if not feed.rulebook.calendar:
        feed.check_days(terms.root, all_days[base:])
    all_days = all_days[: all_days.searchsorted(feed.end, "right")]
    days = all_days[base:]
    contracts, held = _by_schedule(terms, feed, all_days, base) if terms.held else _by_position(terms, feed, days)
    _defer_rolls(feed, days, held)
    start = previous_rows(days)
    quantities = held[start]
    prices = _prices(terms, feed, days, contracts, (held > 0) & (days < days[-1])[:, None], quantities > 0)
    before, after = (np.where(quantities > 0, quantities * figures, 0.0) for figures in (prices[start], prices))
    worth_before, worth = before.sum(axis=1), after.sum(axis=1)
    if worth[0] <= 0:
        raise DataError(f"the contracts of {terms.root} are worth nothing on base_date. Choose another day.")
    is_worth_something = worth_before > 0
    per_worth = np.divide(1, worth_before, out=np.zeros(len(days)), where=is_worth_something)
    change = np.where(is_worth_something, worth * per_worth - 1, -1.0)

    index_row: Workings = {}
    if variant == "total":
        rate = feed.interest(terms, days)
        index_row = {"rate": rate, "accrual": _interest(terms, np.nan_to_num(rate), days)}
    accrual = index_row.get("accrual", 0.0)
    level, _ = chain_levels(
        feed.rulebook.base_value, np.where(change <= -1, -1.0, change + accrual), start, feed.rulebook.rounding.level
    )
    index_row["limited"] = np.where(level == 0, -1 - np.where(is_worth_something, change, 0.0) - accrual, 0.0)
    for row in positions((level == 0) & (level[start] > 0) & (days >= feed.since)):
        feed.exception_log.add(
            days[row], None, "loss_limited", "The contracts are worth nothing, so the level is zero."
        )
    workings: dict[str | None, Workings] = {None: index_row}
    for column in np.flatnonzero(quantities.any(axis=0)).tolist():
        is_held = quantities[:, column] > 0
        last_price = prices[start, column]
        name = f"{terms.root} {contracts[column]}"
        price = prices[:, column]
        is_suspect = (np.abs(price - last_price) > feed.rulebook.checks.series_move * np.abs(last_price)) | (price <= 0)
        for row in positions(is_held & is_suspect & (level[start] > 0)):
            facts = {"name": name, "before": last_price[row], "after": price[row], "on": days[row]}
            feed.flag(days[row], Finding.SETTLEMENT_JUMP, **facts)
        workings[name] = {
            "underlying_start": last_price,
            "underlying": price,
            "exposure": before[:, column] * per_worth,
            # A settlement of exactly zero has no return, so the contract's gain is given as a fraction of the level.
            "accrual": np.where(is_held & (last_price == 0), after[:, column] * per_worth, np.nan),
            "weight": np.where(is_held, after[:, column] / np.where(worth > 0, worth, np.inf), np.nan),
        }
    return StrategyResult(currency, days, start, level, workings)


def _settlements(market: Market, root: str) -> pd.DataFrame:
    """Returns a root's settlements, with a row for each date and a column for each contract."""

    def read() -> pd.DataFrame:
        table = market.table("futures_prices")
        rows = table[table["root"] == root]
        if rows.empty:
            hint = suggestion(root, table["root"].unique())
            raise DataError(f"futures_prices has no settlements of '{root}'. Load them. {hint}".rstrip())
        return rows.pivot(index="date", columns="contract", values="settlement")

    return market.shared(("settlements", root), read)


def _settlement_days(terms: Futures, market: Market) -> Days:
    """Returns the dates on which any contract of the root has a settlement."""
    return as_days(_settlements(market, terms.root).index.to_series())


def _scheduled(feed: Feed, last: Day) -> Calendar:
    return calendar_for(feed.rulebook.calendar or "weekdays", year_of(feed.base_date) - 1, year_of(last) + 1)


def _business_days(feed: Feed, dates: Days) -> Days:
    """Returns the calculation days from the start of the base date's month to the last settlement.

    With no calendar, a weekday on which no contract settled is a holiday.
    """
    calendar = with_decided_sessions(_scheduled(feed, dates[-1]), decisions_for(feed.market, feed.rulebook.id))
    if not dates[0] <= feed.base_date <= dates[-1]:
        return dates
    days = calendar.between(feed.base_date.astype(_MONTH).astype(DAY), dates[-1])
    return days if feed.rulebook.calendar else days[(days < dates[0]) | np.isin(days, dates)]


def _by_schedule(terms: Futures, feed: Feed, days: Days, base: int) -> tuple[list[str], Floats]:
    """Returns the contracts, and the number of each that is held after each close from position `base`."""
    assert terms.held
    assert terms.roll_days
    months = days.astype(_MONTH).astype(int)
    day_of_month = np.arange(len(days)) - months.searchsorted(months) + 1
    first, last = terms.roll_days
    rolled = np.clip((day_of_month - first + 1) / (last - first + 1), 0, 1)[base:]
    # A code stands for the next month of that name: the H of December is the following March.
    months_ahead = np.array([(MONTH_CODES.index(code) - month) % 12 for month, code in enumerate(terms.held)])
    old, new = (month + months_ahead[month % 12] for month in (months[base:], months[base:] + 1))
    contracts = np.union1d(old, new)
    held = np.zeros((len(old), len(contracts)))
    rows = np.arange(len(old))
    held[rows, contracts.searchsorted(old)] = 1 - rolled
    held[rows, contracts.searchsorted(new)] += rolled
    is_cut_short = (np.diff(months[base:]) > 0) & (old != new)[:-1] & (rolled[:-1] < 1)
    for day in days[base + 1 :][is_cut_short & (days[base + 1 :] >= feed.since)]:
        detail = "Last month had too few business days for its roll, so the rest moves at this close."
        feed.exception_log.add(day, None, "roll_deferred", detail)
    return contracts.astype(_MONTH).astype(str).tolist(), held


def _by_position(terms: Futures, feed: Feed, days: Days) -> tuple[list[str], Floats]:
    """Returns the contracts, and the number of each that is held after each close, for a daily roll."""
    assert terms.positions
    first, last = terms.positions
    table = feed.market.table("futures_contracts")
    listed = table[table["root"] == terms.root].sort_values("expiry")
    expiries = as_days(listed["expiry"])
    calendar = _scheduled(feed, days[-1])
    # The exchange spreads the roll over the days that it has scheduled, even if it then has to stay shut on some.
    scheduled = np.union1d(calendar.sessions, unscheduled_closures(calendar))
    next_days = scheduled[scheduled.searchsorted(days, "right")]
    front = expiries.searchsorted(next_days, "right")
    # The holding after the last close is needed only with the next day.
    needed = slice(max(len(days) - 1, 1))
    for row in positions(((front == 0) | (front + last > len(expiries)))[needed]):
        lack = "the last expiry on or before" if front[row] == 0 else f"{last} expiries after"
        raise DayError(
            f"futures_contracts lacks {lack} {next_days[row]} for {terms.root}. Load more contracts.",
            as_date(days[min(row + 1, len(days) - 1)]),
        )
    front = front[needed]
    # A contract with no expiry would shift every later position without a sign.
    for contract in _settlements(feed.market, terms.root).columns.difference(listed["contract"].tolist()):
        place = (listed["contract"] < contract).sum()
        for row in positions((front <= place) & (place < front + last)):
            raise DayError(
                f"{terms.root} {contract} has settlements, and no expiry in futures_contracts. Load it.",
                as_date(days[min(row + 1, len(days) - 1)]),
            )
    ends = scheduled.searchsorted(expiries[front])
    left = (ends - scheduled.searchsorted(next_days[needed])) / (ends - scheduled.searchsorted(expiries[front - 1]))
    held = np.zeros((len(days), len(expiries)))
    for position in range(first, last + 1):
        held[np.arange(len(front)), front + position - 1] = {first: left, last: 1 - left}.get(position, 1.0)
    return listed["contract"].tolist(), held


def _defer_rolls(feed: Feed, days: Days, held: Floats) -> None:
    """Keeps the previous holding on each day whose roll is deferred, so that the next close catches up."""
    is_deferred = np.zeros(len(days), dtype=bool)
    for decision in decisions_for(feed.market, feed.rulebook.id):
        if decision.action == DecisionKind.DEFER_ROLL:
            in_force = (days >= max(decision.start, days[0] + ONE_DAY)) & (days <= decision.end)
            is_deferred |= in_force
            for day in days[in_force & (days >= feed.since)]:
                feed.exception_log.add(day, None, "roll_deferred", f"The day's roll waits: {decision}")
    for row in positions(is_deferred):
        held[row] = held[row - 1]


def _prices(terms: Futures, feed: Feed, days: Days, contracts: list[str], bought: Mask, held: Mask) -> Floats:
    """Returns each contract's settlement on each day. One that is needed and missing is carried, and flagged.

    A settlement is needed for a contract that is `held` through the day, or is `bought` at its close.
    """
    known = _settlements(feed.market, terms.root).reindex(columns=contracts).to_numpy()
    dates = _settlement_days(terms, feed.market)
    last_known = np.maximum.accumulate(np.where(np.isnan(known), -1, np.arange(len(dates))[:, None]))
    rows = last_known[dates.searchsorted(days, "right") - 1]
    prices: Floats = np.where(rows >= 0, known[rows, np.arange(len(contracts))], np.nan)
    for row, column in np.argwhere((bought | held) & ((rows < 0) | (dates[rows] < days[:, None]))).tolist():
        name = f"{terms.root} {contracts[column]}"
        # The price at which a contract is bought first goes into the next day's level.
        used_on = days[row if held[row, column] else row + 1]
        if rows[row, column] < 0:
            raise DayError(f"no settlement of {name} is known by {days[row]}. Load it.", as_date(used_on))
        feed.flag(used_on, Finding.SETTLEMENT_MISSING, name=name, wanted=days[row], carried=dates[rows[row, column]])
    return prices


def _interest(terms: Futures, rate: Floats, days: Days) -> Floats:
    """Returns the interest up to each day, as a fraction of the previous level."""
    if terms.rate_type == "simple":
        return rate * years_between(days, terms.day_count)
    bill_price = 1 - rate * _BILL_DAYS / terms.day_count
    return np.asarray(bill_price ** -years_between(days, _BILL_DAYS) - 1)


CALCULATION = Calculation(futures, days_with_data=_settlement_days)
