"""What must hold of the results of each step of an index of securities."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.timeline import calculation_days
from index_pipelines.indices.equity.on_record import OnRecordCalculator
from index_pipelines.indices.equity.review.caps.capping import Groups, breaches
from index_pipelines.indices.equity.review.caps.constraints import FLOOR, LIMIT, groups_of
from index_pipelines.indices.equity.review.dates import reviews_from_base
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.kinds.checks import SCHEMA_CHECK, TOLERANCE, Check, Tables
from index_pipelines.market.arrays import DAY, Day, as_date, as_day, as_days, columns_of
from index_pipelines.rulebook.model import Rulebook


def _dates_in_order(_: EquityCalculator, tables: Tables) -> Iterator[str]:
    dates = tables["calendar"].drop(columns="kind")
    disordered = (dates.diff(axis="columns") < pd.Timedelta(0)).any(axis="columns")
    for day in as_days(dates["implementation_date"][disordered]):
        yield f"the dates of the review of {day} are out of order"


def _has_members(_: EquityCalculator, tables: Tables) -> Iterator[str]:
    members = tables["universe"].groupby("implementation_date")["selected"].sum()
    for day in members.index[members == 0]:
        yield f"the review of {day:%Y-%m-%d} selects nothing"


def _sum_to_one(_: EquityCalculator, tables: Tables) -> Iterator[str]:
    for day, total in tables["weights"].groupby("implementation_date")["weight"].sum().items():
        if not abs(total - 1) <= TOLERANCE:
            yield f"the weights of {day:%Y-%m-%d} sum to {total:.12g}"


def _within_caps(calculator: EquityCalculator, tables: Tables) -> Iterator[str]:
    if calculator.rulebook.composition == "supplied":
        return
    rulebook, calendar = (
        calculator.rulebook,
        reviews_from_base(calculator.rulebook, calculator.index_market.calendar, calculator.end),
    )
    determined = {review.implementation_date: review.determination_date for review in calendar}
    for day, rows in tables["weights"].groupby(as_days(tables["weights"]["implementation_date"])):
        members = calculator.market.securities.positions(rows["security_id"])
        implemented = as_day(cast(Day, day))
        # A fixed review met its caps on the data of its time.
        if isinstance(calculator, OnRecordCalculator) and implemented in calculator.fixed:
            continue
        rules = rulebook.on(as_date(implemented))
        groups = groups_of(rules, snapshot_of(calculator.index_market, determined[implemented]), members)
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
        for name in bound.index[(totals - bound) * (1 if side == LIMIT else -1) > TOLERANCE]:
            whose = f"the group of {name}" if per else name
            yield f"{whose} has {totals[name]:.6%}, against {bound[name]:.6%} under {rule}"


def _no_missing_day(calculator: EquityCalculator, tables: Tables) -> Iterator[str]:
    rulebook, levels = calculator.rulebook, tables["levels"]
    due = calculation_days(calculator.index_market.calendar, as_day(levels["date"].min()), as_day(levels["date"].max()))
    dates, variants, currencies = as_days(levels["date"]), levels["variant"].to_numpy(), levels["currency"].to_numpy()
    for variant in rulebook.variants:
        for currency in rulebook.currencies:
            for day in np.setdiff1d(due, dates[(variants == variant) & (currencies == currency)]):
                yield f"there is no {variant} level in {currency} on {day}"


def _continuous(calculator: EquityCalculator, tables: Tables) -> Iterator[str]:
    """The value that a day's adjustments add, over the level, must be what they add to the divisor."""
    rows, days = (columns_of(tables[table]) for table in ("adjustments", "levels"))
    change = (rows["shares_after"] * rows["price_after"] - rows["shares_before"] * rows["price_before"]) * rows[
        "fx_rate"
    ]
    change[rows["kind"] == "redenomination"] = 0.0
    for variant in calculator.rulebook.variants:
        own, adjusted = (
            (days["variant"] == variant) & (days["currency"] == calculator.rulebook.currency),
            rows["variant"] == variant,
        )
        dates, level, divisor, value = (days[name][own] for name in ("date", "level", "divisor", "market_value"))
        day = dates.searchsorted(rows["date"][adjusted])
        added, cash = (np.bincount(day, part[adjusted], len(dates))[1 : len(dates)] for part in (change, rows["cash"]))
        gap = (value[:-1] + added) / (divisor[1:] + cash / level[1:]) / level[:-1] - 1
        tolerance = TOLERANCE + 2 * calculator.rulebook.rounding.slack(
            level.min(initial=np.inf), divisor.min(initial=np.inf)
        )
        for at in np.flatnonzero(~(abs(gap) <= tolerance)):
            yield f"the adjustments of {dates[at + 1].astype(DAY)} move the {variant} level by {gap[at]:.3g}"


CHECKS = {
    "calendar": [SCHEMA_CHECK, Check("dates_in_order", "Each review's dates come in order.", _dates_in_order)],
    "universe": [SCHEMA_CHECK, Check("has_members", "Each review selects at least one security.", _has_members)],
    "weights": [
        SCHEMA_CHECK,
        Check("sum_to_one", "Each review's weights sum to one.", _sum_to_one),
        Check("within_caps", "No weight is over its cap, or under its floor.", _within_caps),
    ],
    "levels": [
        SCHEMA_CHECK,
        Check("no_missing_day", "Each calculation day has a level in each variant and currency.", _no_missing_day),
        Check("continuous", "No adjustment moves the level, and none is missing from the record.", _continuous),
    ],
}
