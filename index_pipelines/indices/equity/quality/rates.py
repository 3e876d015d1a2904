"""Checks for exchange rates that look inverted, or that have stopped."""

from collections.abc import Collection

import numpy as np

from index_pipelines.indices.equity.quality.closes import find_stuck_values
from index_pipelines.indices.equity.quality.scope import DAILY_RATE_MOVE, Scope
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Flag
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_days, positions
from index_pipelines.rulebook.currencies import major_currency

# Bounds on the units for one US dollar since 2000, with room to spare. They reveal a whole series that is inverted.
_PER_DOLLAR = {
    "USD": (1, 1),
    "EUR": (0.6, 1.25),
    "GBP": (0.45, 0.99),
    "CHF": (0.65, 1.9),
    "CAD": (0.9, 1.7),
    "AUD": (0.85, 2.2),
    "JPY": (70, 250),
    "SEK": (5, 15),
    "NOK": (4.5, 15),
    "DKK": (4.5, 9.5),
    "HKD": (7, 8.5),
    "CNY": (5.5, 9),
    "INR": (35, 130),
    "KRW": (850, 2000),
    "ZAR": (5, 25),
    "CZK": (14, 45),
    "PLN": (2, 5.5),
    "ILS": (2.5, 5.5),
}
# On record, a smaller flip is flagged too: a major rate seldom moves this far in a day, and across parity.
_SMALLEST_FLIP = 0.015
# A rate that never moves by more than this in a day, as a logarithm, counts as pegged.
_PEGGED_MOVE = 1e-3


def check_rates(scope: Scope, currencies: Collection[str], pairs: Collection[tuple[str, str]], first_day: Day) -> None:
    """Checks each loaded pair that has one of `currencies`, and checks that each of `pairs` keeps getting new rates.

    `first_day` is the first day on which the rates are needed. Each finding is flagged once for each of `currencies`.
    """
    market = scope.index_market.market
    limits = scope.limits
    table = market.table("fx")
    major_units = {major_currency(currency) for currency in currencies}

    def flag(day: Day, finding: Finding, error: float, **facts: object) -> None:
        scope.flags.extend(Flag(day, None, finding, facts, error, currency) for currency in sorted(major_units))

    relevant_rows = table[table["base"].isin(major_units) | table["quote"].isin(major_units)]
    for (base, quote), rows in relevant_rows.groupby(["base", "quote"]):
        rows = rows.sort_values("date")
        days = as_days(rows["date"])
        rates = rows["rate"].to_numpy()
        pair = {"base": base, "quote": quote}
        in_scope = (days > scope.start) & (days <= scope.end)
        logs = np.log(rates)
        move = np.diff(logs, prepend=logs[0])

        # This is the logarithm of a rate times the previous rate, which is 0 if one is the inverse of the other.
        gap_to_inverse = np.abs(2 * logs - move)
        flips = (np.abs(move) > np.log1p(limits.fx_move)) & (gap_to_inverse < np.abs(move) / 4)
        flips |= (days >= scope.record_from) & (np.abs(move) > np.maximum(_SMALLEST_FLIP, 2 * gap_to_inverse))
        # The day after a single inverted rate only comes back.
        for row in positions(flips & ~np.roll(flips, 1) & in_scope):
            error = np.expm1(abs(move[row]))
            flag(days[row], Finding.FX_FLIPPED, error, **pair, before=rates[row - 1], rate=rates[row], on=days[row])

        # A series that is inverted throughout never flips, so its first rate is compared with the usual range.
        first_row = min(int(days.searchsorted(first_day)), len(days) - 1)
        day = max(days[first_row], first_day)
        if base in _PER_DOLLAR and quote in _PER_DOLLAR and scope.start < day <= scope.end:
            base_low, base_high = _PER_DOLLAR[str(base)]
            quote_low, quote_high = _PER_DOLLAR[str(quote)]
            low = quote_low / base_high
            high = quote_high / base_low
            if not low <= rates[first_row] <= high and low <= 1 / rates[first_row] <= high:
                flag(day, Finding.FX_OUT_OF_RANGE, np.expm1(2 * abs(logs[first_row])), **pair, rate=rates[first_row])

        # A pegged rate can stay the same for weeks.
        for row in find_stuck_values(rates[:, None], limits.unchanged_days)[0].tolist():
            if in_scope[row] and np.abs(move[row - 2 * limits.unchanged_days + 1 : row]).max() > _PEGGED_MOVE:
                error = DAILY_RATE_MOVE * limits.unchanged_days**0.5
                flag(days[row], Finding.FX_STUCK, error, **pair, days=limits.unchanged_days, on=days[row])

    sessions = scope.index_market.calendar.sessions
    days = scope.index_market.calendar.between(scope.start + ONE_DAY, scope.end)
    for source, target in pairs:
        rate_dates = market.fx.rate(source, target, days).dates
        sessions_missed = sessions.searchsorted(days, "right") - sessions.searchsorted(rate_dates, "right")
        for row in positions((sessions_missed == limits.stale_days) & (rate_dates > EARLIEST)):
            error = DAILY_RATE_MOVE * limits.stale_days**0.5
            pair = {"base": major_currency(source), "quote": target}
            flag(days[row], Finding.FX_STOPPED, error, **pair, days=limits.stale_days, since=rate_dates[row])
