"""The checks on the results of each step of an equity index.

The steps in `reviews.py` and `levels.py` take their lists from `CHECKS`. Each function here yields one message for each
breach, and nothing if the tables pass.
"""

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
    """Yields each breach of a cap or a floor by a review's weights. Supplied weights are taken as given."""
    if calculator.rulebook.composition == "supplied":
        return
    rulebook = calculator.rulebook
    reviews = reviews_from_base(rulebook, calculator.index_market.calendar, calculator.end)
    determination_dates = {review.implementation_date: review.determination_date for review in reviews}
    for day, rows in tables["weights"].groupby(as_days(tables["weights"]["implementation_date"])):
        members = calculator.market.securities.positions(rows["security_id"])
        implementation_date = as_day(cast(Day, day))
        # A fixed review met its caps on the data of its time.
        if isinstance(calculator, OnRecordCalculator) and implementation_date in calculator.fixed:
            continue
        rules = rulebook.on(as_date(implementation_date))
        snapshot = snapshot_of(calculator.index_market, determination_dates[implementation_date])
        groups = groups_of(rules.caps, snapshot, members)
        weights = rows["weight"].to_numpy()
        uncapped = rows["uncapped_weight"].to_numpy()
        measures = tables["measures"][tables["measures"]["implementation_date"] == day]
        stated_bounds = measures[measures["measure"].isin([LIMIT, FLOOR])]
        caps = [cap for cap in rules.caps.values() if not (cap.is_plain and (len(stated_bounds) or cap.is_joint))]
        cap_breaches = list(breaches(weights, uncapped, caps, groups))
        bound_breaches = list(_breaches_of_stated_bounds(rules, rows, groups, stated_bounds))
        for breach in cap_breaches + bound_breaches:
            yield f"on {day:%Y-%m-%d}, {breach}"


def _breaches_of_stated_bounds(
    rules: Rulebook, rows: pd.DataFrame, groups: Groups, stated: pd.DataFrame
) -> Iterator[str]:
    """Yields each weight, or group's total weight, that is outside the bounds that `measures` states for it."""
    for (rule, side), bounds in stated.groupby(["rule", "measure"]):
        per = rules.caps[str(rule).removeprefix("caps.")].per
        weights = rows.set_index("security_id")["weight"]
        totals = weights.groupby(groups[per]).transform("sum") if per else weights
        bound = bounds.set_index("security_id")["value"]
        totals = totals.reindex(bound.index, fill_value=np.nan if per else 0.0)
        direction = 1 if side == LIMIT else -1
        for security_id in bound.index[(totals - bound) * direction > TOLERANCE]:
            subject = f"the group of {security_id}" if per else security_id
            yield f"{subject} has {totals[security_id]:.6%}, against {bound[security_id]:.6%} under {rule}"


def _no_missing_day(calculator: EquityCalculator, tables: Tables) -> Iterator[str]:
    rulebook = calculator.rulebook
    levels = tables["levels"]
    due = calculation_days(calculator.index_market.calendar, as_day(levels["date"].min()), as_day(levels["date"].max()))
    dates = as_days(levels["date"])
    variants = levels["variant"].to_numpy()
    currencies = levels["currency"].to_numpy()
    for variant in rulebook.variants:
        for currency in rulebook.currencies:
            for day in np.setdiff1d(due, dates[(variants == variant) & (currencies == currency)]):
                yield f"there is no {variant} level in {currency} on {day}"


def _continuous(calculator: EquityCalculator, tables: Tables) -> Iterator[str]:
    """Yields each day whose adjustments move the level.

    The previous close's market value plus the value that the adjustments add, divided by the new divisor, must equal
    the previous close's level.
    """
    rulebook = calculator.rulebook
    adjustments = columns_of(tables["adjustments"])
    levels = columns_of(tables["levels"])
    value_after = adjustments["shares_after"] * adjustments["price_after"]
    value_before = adjustments["shares_before"] * adjustments["price_before"]
    value_change = (value_after - value_before) * adjustments["fx_rate"]
    value_change[adjustments["kind"] == "redenomination"] = 0.0
    for variant in rulebook.variants:
        level_rows = (levels["variant"] == variant) & (levels["currency"] == rulebook.currency)
        adjustment_rows = adjustments["variant"] == variant
        dates = levels["date"][level_rows]
        level = levels["level"][level_rows]
        divisor = levels["divisor"][level_rows]
        market_value = levels["market_value"][level_rows]
        # These totals are by day, from the second day on: the first has no earlier level to compare with.
        day_numbers = dates.searchsorted(adjustments["date"][adjustment_rows])
        value_added = np.bincount(day_numbers, value_change[adjustment_rows], len(dates))[1 : len(dates)]
        cash = np.bincount(day_numbers, adjustments["cash"][adjustment_rows], len(dates))[1 : len(dates)]
        opening_level = (market_value[:-1] + value_added) / (divisor[1:] + cash / level[1:])
        gap = opening_level / level[:-1] - 1
        tolerance = TOLERANCE + 2 * rulebook.rounding.slack(level.min(initial=np.inf), divisor.min(initial=np.inf))
        for row in np.flatnonzero(~(abs(gap) <= tolerance)):
            yield f"the adjustments of {dates[row + 1].astype(DAY)} move the {variant} level by {gap[row]:.3g}"


def _segments_add_up(calculator: EquityCalculator, tables: Tables) -> Iterator[str]:
    """Yields each day on which one table's segments are not worth what the index is.

    A table that leaves members out must be worth no more than the index. One that weights afresh cannot be compared.
    """
    rulebook = calculator.rulebook
    segment_tables = rulebook.segment_tables
    closes = tables["segment_levels"]
    levels = tables["levels"][tables["levels"]["currency"] == rulebook.currency]
    days = np.unique(levels["date"].to_numpy())
    patterns = tables["segments"].set_index("segment_id")["pattern"].reindex(closes["segment_id"].cat.categories)
    table_of_segment = pd.Index([table.id for table in segment_tables]).get_indexer(pd.Index(patterns))
    cells = days.searchsorted(closes["date"].to_numpy()) * len(segment_tables)
    cells += table_of_segment[closes["segment_id"].cat.codes.to_numpy()]
    for variant in rulebook.variants:
        values = closes[variant].to_numpy() * closes[f"{variant}_divisor"].to_numpy()
        totals = np.bincount(cells, values, len(days) * len(segment_tables)).reshape(len(days), -1)
        index_values = levels[levels["variant"] == variant].sort_values("date")["market_value"].to_numpy()
        for table, table_totals in zip(segment_tables, totals.T, strict=True):
            gap = table_totals / index_values - 1
            is_right = (abs(gap) if table.divides_the_index else gap) <= TOLERANCE
            for row in np.flatnonzero(~is_right) if not table.is_reweighted else ():
                yield f"on {days[row].astype(DAY)}, {table.id} is {gap[row]:+.3g} off the index's {variant} value"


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
        Check("segments_add_up", "Each table's segments add up to the index.", _segments_add_up, of_family=True),
    ],
}
