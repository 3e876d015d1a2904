"""Reads what each index needs for its next session from its last published close: its hours, members and terms."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from index_pipelines.analytics.intraday import Exposure, HedgedCurrency, LiveIndex, LiveStrategy, SegmentsAtOpen
from index_pipelines.errors import DataError, InputError
from index_pipelines.indices.equity.segments.view import with_currencies
from index_pipelines.indices.strategy.closes import NO_CURRENCY, Closes
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.indices.strategy.hedge import part_of_month_left
from index_pipelines.indices.strategy.levels import strategy_tables
from index_pipelines.indices.workings import TRADING_COST, arrays_of, changes_in
from index_pipelines.kinds.equity.published_days import PublishedDay, PublishedDays
from index_pipelines.kinds.strategy.data import stored_data
from index_pipelines.kinds.timetable import close_time
from index_pipelines.market.arrays import as_day
from index_pipelines.market.calendars import trading_hours, usual_hours
from index_pipelines.market.fx import Rates
from index_pipelines.market.renaming import as_then_known
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.strategy_model import StrategyRulebook
from index_pipelines.store.context import RunContext
from index_pipelines.store.queries.levels import close_before
from index_pipelines.store.queries.record import retirements

_MEMBER_KEY = ["segment_id", "security_id"]


class Hours(NamedTuple):
    """When an index has levels on one day, and which trades count. Indices with the same hours share their prices."""

    day: dt.date
    first_level: dt.datetime
    last_level: dt.datetime
    last_trade: dt.datetime
    last_correction: dt.datetime | None
    interval_seconds: int
    max_move: float
    stale_after_seconds: int


@dataclass(frozen=True)
class EquityOpening:
    """An equity index, ready for the session after its last close."""

    index_id: str
    hours: Hours
    index: LiveIndex
    last_rates: Rates
    eve: dt.date


def open_equity(context: RunContext, index_id: str, day: dt.date | None = None) -> EquityOpening:
    """Opens the session after an index's last close, or else that of `day`."""
    with context.warehouse.reading() as reader:
        eve = close_before(reader, index_id, day or dt.date.max)
        if eve and eve == retirements(reader).get(index_id):
            raise InputError(f"{index_id} was retired with the close of {eve}, so it has no session after that.")
    if eve is None:
        before_day = f" before {day}" if day else ""
        raise InputError(f"{index_id} has no published close{before_day} to open from. Run it first.")
    published = PublishedDays(context.warehouse, context.inputs).read(index_id, eve)
    if published.open is None:
        raise DataError(f"{index_id} has no next open after {eve}: {published.problem}")
    next_day = published.open["date"].iloc[0].date()
    if day not in (None, next_day):
        raise InputError(
            f"the session after the close of {eve} is {next_day}, not {day}. Run the index up to the session before "
            "that day."
        )
    rulebook = published.rulebook
    members = as_then_known(published.open, published.market.identifiers)
    index = LiveIndex(
        members, rulebook.currency, rulebook.rounding, _conversions(published), _segments(published, next_day)
    )
    # A change of the hours alone starts no run, so they come from the registered rules, if there are any.
    is_registered = (context.home.rulebooks / f"{index_id}.toml").exists()
    hours = hours_of((context.rulebook(index_id).member_rules if is_registered else None) or rulebook, next_day)
    return EquityOpening(index_id, hours, index, published.market.fx, eve)


def hours_of(rulebook: Rulebook, day: dt.date) -> Hours:
    """Returns a rulebook's hours on a day. Hours that end by the exchange's usual close end early on a half day."""
    zone = ZoneInfo(close_time(rulebook, day.year)[1])
    rules = rulebook.intraday
    usual = usual_hours(rulebook.calendar, day.year)
    todays = trading_hours(rulebook.calendar, as_day(day))

    def moment(stated: dt.time | None, of_exchange: dt.time | None, otherwise: dt.time) -> dt.datetime:
        if usual and of_exchange and not stated:
            return dt.datetime.combine(day, of_exchange, ZoneInfo(usual.zone)).astimezone(zone)
        return dt.datetime.combine(day, stated or otherwise, zone)

    first = moment(rules.start, usual and usual.open, dt.time(9))
    last = last_trade = moment(rules.end, usual and usual.close, dt.time(17, 30))
    if usual and todays:
        closes, usually_closes = (moment(None, hours.close, hours.close) for hours in (todays, usual))
        if last <= usually_closes:
            last = last_trade = max(min(last, closes), first)
        elif rules.regular_session_only:
            last_trade = closes
    until = dt.datetime.combine(day, rules.corrections_until, zone) if rules.corrections_until else None
    return Hours(day, first, last, last_trade, until, rules.interval_seconds, rules.far_move, rules.silence_seconds)


def _conversions(published: PublishedDay) -> dict[str, tuple[float, float]]:
    """Returns each further currency's rate at the last close, and the scale of its rebased level."""
    rulebook = published.rulebook
    levels = published.stored.levels
    rows = levels[levels["variant"] == rulebook.variants[0]].set_index("currency")
    own = rows.loc[rulebook.currency]
    return {
        currency: (
            float(rows["market_value"][currency] / own["market_value"]),
            float(rows["divisor"][currency] / own["divisor"]),
        )
        for currency in rulebook.extra_currencies
    }


def _segments(published: PublishedDay, day: dt.date) -> SegmentsAtOpen | None:
    """Returns the segments that have members at the open. One that is new has no live level before its first close."""
    family = published.stored.family
    if family is None:
        return None
    rulebook = published.rulebook
    assert published.open is not None
    members = pd.concat([family.members, published.next_segments]).astype({"segment_id": "str"})
    members = members.drop_duplicates(_MEMBER_KEY, keep="last")
    closes = family.closes.astype({"segment_id": "str"}).set_index("segment_id")
    closes = closes[(closes[list(rulebook.variants)] > 0).all(axis="columns")]
    is_member = (members["factor"] > 0) & members["security_id"].isin(published.open["security_id"])
    members = members[is_member & members["segment_id"].isin(closes.index)]
    closes = closes.loc[sorted(set(members["segment_id"]))]
    scales = np.ones((len(closes), len(rulebook.currencies)))
    if rulebook.rebase_currencies:
        first_days = family.segments.set_index("segment_id")["date"]
        rows = with_currencies(rulebook, closes.reset_index(), published.stored.levels_for_rates, first_days)
        divisors = rows[rows["variant"] == rulebook.variants[0]].pivot(
            index="segment_id", columns="currency", values="divisor"
        )
        scales = (
            divisors.loc[closes.index, list(rulebook.currencies)]
            .div(divisors[rulebook.currency], axis="index")
            .to_numpy()
        )
    members = as_then_known(members[[*_MEMBER_KEY, "factor"]], published.market.identifiers, day)
    return SegmentsAtOpen(closes.index.tolist(), members, closes[list(rulebook.variants)].to_numpy(), scales)


@dataclass(frozen=True)
class StrategyOpening:
    """A strategy index, ready for its next day."""

    index_id: str
    day: dt.date
    variants: Mapping[str, LiveStrategy]


@dataclass(frozen=True)
class _DataOfNextDay(StrategyData):
    """Gives each source that trades on the day `end` an unchanged level, so that the day's terms are worked out."""

    trading: frozenset[str] = field(default_factory=frozenset)

    def closes(self, name: str, variant: str) -> Closes:
        closes = super().closes(name, variant)
        if name not in self.trading:
            return closes
        longer = closes.take(np.append(np.arange(len(closes.days)), len(closes.days) - 1))
        longer.days[-1] = self.end
        return longer


def open_strategy(context: RunContext, rulebook: StrategyRulebook, sessions: Mapping[str, dt.date]) -> StrategyOpening:
    """Opens a strategy index's next day. `sessions` has the day of each index and segment that is live."""
    if not rulebook.has_returns:
        raise InputError("it is a sum of dividends, which changes only at the close.")
    if missing := [name for name in rulebook.underlyings if name not in sessions]:
        raise InputError(f"{missing[0]} has no live levels.")
    day = min(sessions[name] for name in rulebook.underlyings)
    with context.warehouse.reading() as reader:
        last_day = reader.last_level_date(rulebook.id)
        if last_day is None or last_day >= retirements(reader).get(rulebook.id, dt.date.max):
            raise InputError("it has not been run, or is retired.")
        own_levels = reader.results("levels", rulebook.id, last_day - dt.timedelta(days=60))
    stored = stored_data(context.warehouse, context.inputs, rulebook, as_day(day), as_day(last_day) + 1)
    trading = frozenset(name for name in rulebook.underlyings if sessions[name] == day)
    data = _DataOfNextDay(
        rulebook, stored.market, stored.index, stored.end, stored.since, stored.earlier, trading=trading
    )
    tables = strategy_tables(data)
    if set(tables["levels"]["date"].dt.date) != {day}:
        raise InputError(f"its last level is of {last_day}, which is not the eve of {day}. Run it.")
    currency = tables["levels"]["currency"].iloc[0]
    variants = {
        str(variant): _live_strategy(data, str(variant), currency, rows, own_levels[own_levels["variant"] == variant])
        for variant, rows in tables["workings"].groupby("variant", sort=False)
    }
    return StrategyOpening(rulebook.id, day, variants)


def _live_strategy(
    data: StrategyData, variant: str, currency: str, workings: pd.DataFrame, levels: pd.DataFrame
) -> LiveStrategy:
    rulebook = data.rulebook
    days = np.array([data.end])
    rows: list[dict[Any, Any]] = workings.to_dict("records")
    exposures = []
    hedges = []
    for row in rows:
        if not np.isnan(row["exposure"]):
            closes = data.closes(row["part"] if isinstance(row["part"], str) else str(rulebook.underlying), variant)
            source_currency = currency if closes.currency == NO_CURRENCY else closes.currency
            last_level = closes.through(data.end).levels[-1]
            last_rate = data.market.fx.rate(source_currency, currency, days).values[0]
            figures = (row["exposure"], row["underlying_start"], row["underlying"], last_level, last_rate)
            exposures.append(Exposure(closes.id, rulebook.variant_of(closes.id, variant), source_currency, *figures))
        if rulebook.hedge and not np.isnan(row["forward_start"]):
            up_to_start = levels["level"][levels["date"] <= row["start_date"]].to_numpy()
            at_fixing = up_to_start[max(len(up_to_start) - 1 - rulebook.hedge.fixing_lag_days, 0)]
            share = at_fixing / row["start_level"] if row["start_level"] else 0.0
            amount = rulebook.hedge.ratio * row["weight"] * row["spot_start"] * share
            month_left = part_of_month_left(data, days)[0]
            hedges.append(
                HedgedCurrency(row["part"], amount, row["forward_start"], row["spot"], row["forward"], month_left)
            )
    changes = changes_in(arrays_of(workings))
    is_cost = (workings["part"] == TRADING_COST).to_numpy()
    growth = 1 + sum(changes[name][~is_cost].sum() for name in ("underlying", "accrual", "hedge_result"))
    return LiveStrategy(
        currency,
        start_level=rows[0]["start_level"],
        accrual=float(changes["accrual"][~is_cost].sum()),
        trading_cost=float(-changes["accrual"][is_cost].sum() / growth) if growth > 0 else 0.0,
        split=float(np.prod(workings["split"].dropna().to_numpy(float))),
        most_lost=(rulebook.leverage and rulebook.leverage.loss_limit) or 1.0,
        exposures=exposures,
        hedges=hedges,
        level_decimals=rulebook.rounding.level,
        underlying_decimals=rulebook.rounding.underlying,
    )
