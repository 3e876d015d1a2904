"""What must hold of each step's results. The checks read the tables alone, as a client would."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, cast

import numpy as np
import pandas as pd
import pandera.pandas as pa
from pandera.errors import SchemaErrors

from index_pipelines.indices.equity.calculator import Steps
from index_pipelines.indices.equity.levels.timeline import calculation_days
from index_pipelines.indices.equity.on_record import StepsOnRecord
from index_pipelines.indices.equity.review.caps.capping import Groups, breaches
from index_pipelines.indices.equity.review.caps.constraints import FLOOR, LIMIT, groups_of
from index_pipelines.indices.equity.review.dates import reviews_from_base
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.indices.workings import arrays_of, changes_in
from index_pipelines.market.arrays import DAY, Day, as_date, as_day, as_days, columns_of
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.schemas.results import RESULT_SCHEMAS
from index_pipelines.store.schemas.validation import has_types, is_sound, repeated_keys

Tables = Mapping[str, pd.DataFrame]
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Check:
    """A rule, and what finds the breaches of it."""

    name: str
    description: str
    breaches: Callable[[Any, Tables], Iterator[str]]

    def failures(self, calculation: Any, tables: Tables) -> list[str]:
        """The first few breaches."""
        return list(islice(self.breaches(calculation, tables), 10))


def schema_breaches(schema: pa.DataFrameSchema, rows: pd.DataFrame) -> Iterator[str]:
    """How some rows fail a table's schema."""
    try:
        # Pandera's own report takes ten times as long, so it is asked only for rows that are in doubt.
        if not (has_types(schema, rows) and is_sound(schema, rows)):
            schema.validate(rows, lazy=True, inplace=True)
    except SchemaErrors as failure:
        for case in failure.failure_cases.head(10).to_dict("records"):
            yield f"{schema.name}.{case['column']}: {case['failure_case']} fails: {case['check']}"
        return
    if len(rows) > 1 and (repeated := repeated_keys(schema, rows)).any():
        yield f"{schema.name}: {repeated.sum()} rows share their key with another"


def _schemas(_: Steps, tables: Tables) -> Iterator[str]:
    for name, rows in tables.items():
        yield from schema_breaches(RESULT_SCHEMAS[name], rows)


def _dates_in_order(_: Steps, tables: Tables) -> Iterator[str]:
    dates = tables["calendar"].drop(columns="kind")
    disordered = (dates.diff(axis="columns") < pd.Timedelta(0)).any(axis="columns")
    for day in as_days(dates["implementation_date"][disordered]):
        yield f"the dates of the review of {day} are out of order"


def _has_members(_: Steps, tables: Tables) -> Iterator[str]:
    members = tables["universe"].groupby("implementation_date")["selected"].sum()
    for day in members.index[members == 0]:
        yield f"the review of {day:%Y-%m-%d} selects nothing"


def _sum_to_one(_: Steps, tables: Tables) -> Iterator[str]:
    for day, total in tables["weights"].groupby("implementation_date")["weight"].sum().items():
        if not abs(total - 1) <= _TOLERANCE:
            yield f"the weights of {day:%Y-%m-%d} sum to {total:.12g}"


def _within_caps(steps: Steps, tables: Tables) -> Iterator[str]:
    if steps.rulebook.composition == "supplied":
        return
    rulebook, calendar = steps.rulebook, reviews_from_base(steps.rulebook, steps.index_market.calendar, steps.end)
    determined = {review.implementation_date: review.determination_date for review in calendar}
    for day, rows in tables["weights"].groupby(as_days(tables["weights"]["implementation_date"])):
        members = steps.market.securities.positions(rows["security_id"])
        implemented = as_day(cast(Day, day))
        # A fixed review met its caps on the data of its time.
        if isinstance(steps, StepsOnRecord) and implemented in steps.fixed:
            continue
        rules = rulebook.on(as_date(implemented))
        groups = groups_of(rules, snapshot_of(steps.index_market, determined[implemented]), members)
        weights, uncapped = rows["weight"].to_numpy(), rows["uncapped_weight"].to_numpy()
        stated = tables["measures"][tables["measures"]["implementation_date"] == day]
        stated = stated[stated["measure"].isin([LIMIT, FLOOR])]
        caps = [cap for name, cap in rules.caps.items() if not (cap.is_plain and (len(stated) or cap.is_joint))]
        for breach in (*breaches(weights, uncapped, caps, groups), *_outside(rules, rows, groups, stated)):
            yield f"on {day:%Y-%m-%d}, {breach}"


def _outside(rules: Rulebook, rows: pd.DataFrame, groups: Groups, stated: pd.DataFrame) -> Iterator[str]:
    """The weights, or their groups' totals, against the bounds that `measures` states for them."""
    for (rule, side), bounds in stated.groupby(["rule", "measure"]):
        per, weights = rules.caps[str(rule).removeprefix("caps.")].per, rows.set_index("security_id")["weight"]
        totals = weights.groupby(groups[per]).transform("sum") if per else weights
        bound = bounds.set_index("security_id")["value"]
        totals = totals.reindex(bound.index, fill_value=np.nan if per else 0.0)
        for name in bound.index[(totals - bound) * (1 if side == LIMIT else -1) > _TOLERANCE]:
            whose = f"the group of {name}" if per else name
            yield f"{whose} has {totals[name]:.6%}, against {bound[name]:.6%} under {rule}"


def _covers_underlying(feed: Feed, tables: Tables) -> Iterator[str]:
    levels = tables["levels"]
    for variant in feed.rulebook.variants if len(levels) else ():
        days = as_days(levels["date"])[levels["variant"].to_numpy() == variant]
        for name in feed.rulebook.follows:
            due = feed.closes(name, variant if feed.rulebook.has_returns else "price").days
            due = due[(due >= max(feed.since, feed.base_date)) & (due <= (days[-1] if len(days) else feed.since))]
            for day in np.setdiff1d(due, days, assume_unique=True):
                yield f"there is no {variant} level on {day}"


def _worked_out(feed: Feed, tables: Tables) -> Iterator[str]:
    lines, levels = arrays_of(tables["workings"]), columns_of(tables["levels"])
    change, decimals = np.sum(list(changes_in(lines).values()), axis=0), feed.rulebook.rounding.level
    slack = _TOLERANCE if decimals is None else 10.0**-decimals
    for variant in feed.rulebook.variants:
        own, days = lines["variant"] == variant, levels["date"][levels["variant"] == variant]
        day, level = days.searchsorted(lines["date"][own]), levels["level"][levels["variant"] == variant]
        first = np.unique(day, return_index=True)[1]
        start, split, points = (lines[name][own][first] for name in ("start_level", "split", "dividends"))
        growth = 1 + np.bincount(day, change[own], len(days))
        worked = start * growth * np.where(split > 0, split, 1.0) + np.where(points > 0, points, 0.0)
        for at in np.flatnonzero(~(abs(worked - level) <= _TOLERANCE * start + slack * np.maximum(growth, 1))):
            yield f"the workings of {days[at].astype(DAY)} give {worked[at]:.10g}, not the {variant} level"


def _no_missing_day(steps: Steps, tables: Tables) -> Iterator[str]:
    rulebook, levels = steps.rulebook, tables["levels"]
    due = calculation_days(steps.index_market.calendar, as_day(levels["date"].min()), as_day(levels["date"].max()))
    dates, variants, currencies = as_days(levels["date"]), levels["variant"].to_numpy(), levels["currency"].to_numpy()
    for variant in rulebook.variants:
        for currency in rulebook.currencies:
            for day in np.setdiff1d(due, dates[(variants == variant) & (currencies == currency)]):
                yield f"there is no {variant} level in {currency} on {day}"


def _continuous(steps: Steps, tables: Tables) -> Iterator[str]:
    """The value that a day's adjustments add, over the level, must be what they add to the divisor."""
    rows, days = (columns_of(tables[table]) for table in ("adjustments", "levels"))
    change = (rows["shares_after"] * rows["price_after"] - rows["shares_before"] * rows["price_before"]) * rows[
        "fx_rate"
    ]
    change[rows["kind"] == "redenomination"] = 0.0
    for variant in steps.rulebook.variants:
        own, adjusted = (
            (days["variant"] == variant) & (days["currency"] == steps.rulebook.currency),
            rows["variant"] == variant,
        )
        dates, level, divisor, value = (days[name][own] for name in ("date", "level", "divisor", "market_value"))
        day = dates.searchsorted(rows["date"][adjusted])
        added, cash = (np.bincount(day, part[adjusted], len(dates))[1 : len(dates)] for part in (change, rows["cash"]))
        gap = (value[:-1] + added) / (divisor[1:] + cash / level[1:]) / level[:-1] - 1
        tolerance = _TOLERANCE + 2 * steps.rulebook.rounding.slack(
            level.min(initial=np.inf), divisor.min(initial=np.inf)
        )
        for at in np.flatnonzero(~(abs(gap) <= tolerance)):
            yield f"the adjustments of {dates[at + 1].astype(DAY)} move the {variant} level by {gap[at]:.3g}"


_SCHEMA = Check("schema", "The rows meet their Pandera schema.", _schemas)

CHECKS = {
    "calendar": [_SCHEMA, Check("dates_in_order", "Each review's dates come in order.", _dates_in_order)],
    "universe": [_SCHEMA, Check("has_members", "Each review selects at least one security.", _has_members)],
    "weights": [
        _SCHEMA,
        Check("sum_to_one", "Each review's weights sum to one.", _sum_to_one),
        Check("within_caps", "No weight is over its cap, or under its floor.", _within_caps),
    ],
    "levels": [
        _SCHEMA,
        Check("no_missing_day", "Each calculation day has a level in each variant and currency.", _no_missing_day),
        Check("continuous", "No adjustment moves the level, and none is missing from the record.", _continuous),
    ],
}

STRATEGY_CHECKS = [
    _SCHEMA,
    Check("no_missing_day", "Each date of the underlying has a level.", _covers_underlying),
    Check("worked_out", "The workings give each level.", _worked_out),
]
