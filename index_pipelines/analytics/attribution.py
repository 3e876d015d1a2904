"""Splits an index's move by security, and into price, currency and dividends.

With O the index's value at the day's open, and q, P and fx a member's index shares, close and exchange rate, the member
contributes:

    currency  = q * P * (fx(t) - fx(t-1)) / O
    dividends = the cash that the variant takes from it / O
    price     = (q * P * fx(t-1) - its opening value) / O, less the dividends that came off its previous close

Over several days, each day is weighted by the level that it started from, so the parts add up to the whole return.
"""

import datetime as dt
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.indices.workings import TRADING_COST, arrays_of, changes_in
from index_pipelines.market.arrays import Day, Floats, as_date
from index_pipelines.market.renaming import as_then_known
from index_pipelines.rulebook.strategies.terms import Terms

PARTS = ["price", "currency", "dividends"]
_TERM_COLUMNS = ["amount", "currency", "new_shares", "old_shares", "price", "other_security_id", "other_price"]


@dataclass(frozen=True)
class Explanation:
    """Why a level moved from the close of `start` to that of `end`. Contributions are fractions of the first level."""

    index_id: str
    variant: str
    start: dt.date
    end: dt.date
    start_level: float
    end_level: float
    total: float
    """The index's return."""
    parts: dict[str, float]
    """The return from `price`, `currency` and `dividends`, or from a strategy's underlying or parts and its rules."""
    unexplained: float
    """The return that the parts leave over, from rounding or from a correction that was made going forward."""
    contributions: pd.DataFrame
    """Each member's contribution to each part, by `security_id`, largest first."""
    divisor_changes: pd.DataFrame
    """Each event's adjustments with its terms and source, and one row for each review or update."""
    workings: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A strategy index's rows of `workings` for the last day."""
    unit: str = "return"
    """The unit of `total`, `parts` and `unexplained`: `return`, or `points` for an index of dividend points."""


def daily_contributions(panel: Panel) -> dict[str, Floats]:
    """Returns each part of each security's contribution to each day's return, from the panel's second day."""
    opening = panel.opening[1:].sum(axis=1, keepdims=True)
    parts = {
        "price": panel.value_at_old_rates - panel.opening - panel.deducted,
        "currency": panel.value - panel.value_at_old_rates,
        "dividends": panel.cash + panel.deducted,
    }
    return {name: values[1:] / opening for name, values in parts.items()}


def span_of(history: History, first: Day, last: Day | None) -> tuple[int, int]:
    """Returns the positions of the close before `first`, and of the last close up to `last` or else of `first`."""
    if last is None:
        end = history.position_of(first)
        start = end - 1
    else:
        start = int(history.days.searchsorted(first)) - 1
        end = int(history.days.searchsorted(last, "right")) - 1
    if end <= max(start, 0):
        raise InputError(
            f"there is no move to explain: the levels start on {history.days[0]}, and end on {history.days[-1]}. "
            "Choose a calculation day after the first."
        )
    return max(start, 0), end


def explain(history: History, variant: str, start: int, end: int, sources: pd.DataFrame) -> Explanation:
    """Explains the move of an index of securities, between the closes at the positions `start` and `end`.

    `sources` has the `file` and `row` that each `event_id` was loaded from, where that is known.
    """
    panel = Panel(history, variant, start, end)
    levels = history.level_rows(variant)["level"].to_numpy()[start : end + 1]
    day_weights = levels[:-1] / levels[0]
    by_security = {name: day_weights @ values for name, values in daily_contributions(panel).items()}
    names = history.market().securities.fact("name", panel.grid.securities, panel.days[-1])
    opening_weights = panel.opening[1] / panel.opening[1].sum()
    rows = pd.DataFrame({"security_id": panel.grid.ids, "name": names, "weight": opening_weights, **by_security})
    rows = rows.assign(total=rows[PARTS].sum(axis="columns"))
    rows = rows.iloc[np.flatnonzero(panel.shares[1:].any(axis=0))]
    rows = rows.sort_values("total", key=abs, ascending=False, kind="stable", ignore_index=True)
    parts = {name: float(values.sum()) for name, values in by_security.items()}
    identifiers = history.market().identifiers
    start_level = float(levels[0])
    end_level = float(levels[-1])
    total = end_level / start_level - 1
    return Explanation(
        index_id=history.rulebook.id,
        variant=variant,
        start=as_date(history.days[start]),
        end=as_date(history.days[end]),
        start_level=start_level,
        end_level=end_level,
        total=total,
        parts=parts,
        unexplained=total - sum(parts.values()),
        contributions=as_then_known(rows, identifiers, as_date(panel.days[-1])),
        divisor_changes=as_then_known(_divisor_changes(history, variant, panel, sources), identifiers),
    )


def explain_strategy(history: History, terms: Terms, variant: str, start: int, end: int) -> Explanation:
    """Explains the move of a strategy index from its workings, between the closes at positions `start` and `end`.

    The move of an index of dividend points is in points, and any other is a return.
    """
    levels = history.level_rows(variant).iloc[start : end + 1]
    workings = history.table("workings")
    workings = workings[(workings["variant"] == variant) & workings["date"].isin(levels.index)]
    index_rows = workings[workings["part"].isna()].set_index("date").reindex(levels.index)
    start_level = float(levels["level"].iloc[0])
    end_level = float(levels["level"].iloc[-1])
    if not history.rulebook.has_returns:
        reset = index_rows["start_level"] - levels["level"].shift()
        parts = {"dividends": float(index_rows["dividends"].iloc[1:].sum()), "reset": float(reset.sum())}
        total = end_level - start_level
        unit = "points"
    elif not start_level:
        raise InputError(f"{history.rulebook.id} is at zero by then, so it has no return. Choose an earlier day.")
    else:
        parts = _strategy_parts(terms, levels, workings, index_rows)
        total = float(levels["market_value"].iloc[-1] / levels["market_value"].iloc[0] - 1)
        unit = "return"
    return Explanation(
        index_id=history.rulebook.id,
        variant=variant,
        start=as_date(history.days[start]),
        end=as_date(history.days[end]),
        start_level=start_level,
        end_level=end_level,
        total=total,
        parts=parts,
        unexplained=total - sum(parts.values()),
        contributions=pd.DataFrame(),
        divisor_changes=pd.DataFrame(),
        workings=workings[workings["date"] == levels.index[-1]].reset_index(drop=True),
        unit=unit,
    )


def _strategy_parts(
    terms: Terms, levels: pd.DataFrame, workings: pd.DataFrame, index_rows: pd.DataFrame
) -> dict[str, float]:
    """Returns what each underlying, part and rule adds to a strategy index's return, under a label such as `hedge USD`.

    `index_rows` are the rows of `workings` for the index itself, indexed by date as `levels` is.
    """
    changes = changes_in(arrays_of(workings))
    name_by_column = {"underlying": "underlying", "accrual": terms.accrual, "hedge_result": "hedge", "limited": "limit"}
    # This turns a fraction of each day's start level into a fraction of the first day's market value.
    scale = (
        index_rows["start_level"] * levels["divisor"] * index_rows["split"].fillna(1.0) / levels["market_value"].iloc[0]
    )
    # Within a period, each day's figures are totals since the period's start, so the previous day's are taken off.
    is_same_period = index_rows["start_date"] == index_rows["start_date"].shift()
    parts = {}
    for column, name in name_by_column.items():
        has_value = workings[column].notna().to_numpy()
        part_ids = workings["part"]
        labels = part_ids.fillna(name) if column == "underlying" else name + (" " + part_ids).fillna("")
        labels = labels.mask(part_ids == TRADING_COST, TRADING_COST)
        for label in labels[has_value].unique():
            has_label = has_value & (labels == label).to_numpy()
            change_by_date = pd.Series(changes[column][has_label], workings["date"][has_label])
            since_start = change_by_date.reindex(levels.index).fillna(0.0) * scale
            daily = since_start - since_start.shift().where(is_same_period, 0.0)
            parts[label] = float(daily.iloc[1:].sum())
    return {label: value for label, value in parts.items() if value or label != "limit"}


def _divisor_changes(history: History, variant: str, panel: Panel, sources: pd.DataFrame) -> pd.DataFrame:
    """Returns the adjustments of the panel's days, each event's with its terms and the file that it came from.

    The many adjustments of one review, share update, capping or correction are summed up in one row.
    """
    rows = history.adjustments(variant)
    rows = rows[(rows["date"] > panel.days[0]) & (rows["date"] <= panel.days[-1])]
    in_bulk = rows["kind"].isin(["review", "share_update", "capping", "correction"])
    bulk_rows = (
        rows[in_bulk]
        .groupby(["date", "kind"], as_index=False)
        .agg(
            sequence=("sequence", "first"),
            lines=("security_id", "count"),
            divisor_before=("divisor_before", "first"),
            divisor_after=("divisor_after", "last"),
        )
    )
    events = history.market().table("corporate_actions")
    events = events[events["event_id"].isin(rows["event_id"])]
    terms = [_describe_terms(event) for event in events[_TERM_COLUMNS].to_dict("records")]
    descriptions = pd.DataFrame({"event_id": events["event_id"], "terms": pd.array(terms, dtype="str")})
    descriptions = descriptions.merge(sources, how="left")
    event_rows = rows[~in_bulk].merge(descriptions, how="left").assign(lines=1)
    changes: pd.DataFrame = pd.concat([event_rows, bulk_rows]).sort_values(["date", "sequence"], ignore_index=True)
    # A divisor that differs only by floating-point noise is shown as unchanged.
    is_unchanged = np.isclose(changes["divisor_after"], changes["divisor_before"], rtol=1e-13, atol=0)
    changes = changes.assign(divisor_after=changes["divisor_after"].mask(is_unchanged, changes["divisor_before"]))
    return changes.drop(columns=["variant", "sequence"])


def _describe_terms(event: dict[Hashable, Any]) -> str:
    """Returns the terms that an event states, as in `new_shares 2, old_shares 1`."""
    return ", ".join(
        f"{name} {value:.10g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in event.items()
        if pd.notna(value)
    )
