"""Exchange rates that look inverted, or that have stopped."""

from collections.abc import Collection

import numpy as np

from index_pipelines.indices.equity.quality.closes import stuck
from index_pipelines.indices.equity.quality.scope import DAILY_RATE_MOVE, Scope
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Flag
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_days, positions
from index_pipelines.rulebook.currencies import major_unit

# Bounds on the units for one US dollar since 2000, with room to spare. They tell a whole series that is inverted.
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


def check_rates(scope: Scope, currencies: Collection[str], pairs: Collection[tuple[str, str]], first_day: Day) -> None:
    """Checks the loaded pairs that have one of some currencies, and that each of `pairs` stays fresh."""
    market, limits = scope.index_market.market, scope.limits
    table, wanted = market.table("fx"), {major_unit(currency)[0] for currency in currencies}

    def flag(day: Day, finding: Finding, error: float, **facts: object) -> None:
        scope.flags.extend(Flag(day, None, finding, facts, error, currency) for currency in sorted(wanted))

    for (base, quote), rows in table[table["base"].isin(wanted) | table["quote"].isin(wanted)].groupby(
        ["base", "quote"]
    ):
        rows = rows.sort_values("date")
        days, rates, pair = as_days(rows["date"]), rows["rate"].to_numpy(), {"base": base, "quote": quote}
        inside, logs = (days > scope.start) & (days <= scope.end), np.log(rates)
        move = np.diff(logs, prepend=logs[0])
        flips = (np.abs(move) > np.log1p(limits.fx_move)) & (np.abs(2 * logs - move) < np.abs(move) / 4)
        flips |= (days >= scope.record_from) & (np.abs(move) > np.maximum(_SMALLEST_FLIP, 2 * np.abs(2 * logs - move)))
        # The day after a single inverted rate only comes back.
        for at in positions(flips & ~np.roll(flips, 1) & inside):
            flag(
                days[at],
                Finding.FX_FLIPPED,
                np.expm1(abs(move[at])),
                **pair,
                before=rates[at - 1],
                rate=rates[at],
                on=days[at],
            )
        start = min(int(days.searchsorted(first_day)), len(days) - 1)
        if (
            base in _PER_DOLLAR
            and quote in _PER_DOLLAR
            and scope.start < (day := max(days[start], first_day)) <= scope.end
        ):
            (base_low, base_high), (quote_low, quote_high) = _PER_DOLLAR[str(base)], _PER_DOLLAR[str(quote)]
            low, high = quote_low / base_high, quote_high / base_low
            if not low <= rates[start] <= high and low <= 1 / rates[start] <= high:
                flag(day, Finding.FX_OUT_OF_RANGE, np.expm1(2 * abs(logs[start])), **pair, rate=rates[start])
        # A pegged rate can stand still for weeks.
        for at in stuck(rates[:, None], limits.unchanged_days)[0].tolist():
            if inside[at] and np.abs(move[at - 2 * limits.unchanged_days + 1 : at]).max() > 1e-3:
                error = DAILY_RATE_MOVE * limits.unchanged_days**0.5
                flag(days[at], Finding.FX_STUCK, error, **pair, days=limits.unchanged_days, on=days[at])

    sessions, days = (
        scope.index_market.calendar.sessions,
        scope.index_market.calendar.between(scope.start + ONE_DAY, scope.end),
    )
    for source, target in pairs:
        since = market.fx.rate(source, target, days)[1]
        age = sessions.searchsorted(days, "right") - sessions.searchsorted(since, "right")
        for at in positions((age == limits.stale_days) & (since > EARLIEST)):
            error, pair = DAILY_RATE_MOVE * limits.stale_days**0.5, {"base": major_unit(source)[0], "quote": target}
            flag(days[at], Finding.FX_STOPPED, error, **pair, days=limits.stale_days, since=since[at])
