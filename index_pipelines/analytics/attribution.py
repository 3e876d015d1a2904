"""Splits an index's move by security, and into price, currency and dividends.

With O the day's opening value, and q, P and fx as in the level formula, a security contributes

    currency  = q * P * (fx(t) - fx(t-1)) / O
    dividends = the cash that the variant takes from it / O
    price     = (q * P * fx(t-1) - its opening value) / O, less the dividends that came off its previous close

Over several days, each day counts by the level that it started from, so the parts add up to the whole return.
"""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.indices.workings import arrays_of, changes_in
from index_pipelines.market.arrays import Day, Floats, as_date
from index_pipelines.market.renaming import as_then_known
from index_pipelines.rulebook.strategies import Terms

PARTS = ["price", "currency", "dividends"]
_TERMS = ["amount", "currency", "new_shares", "old_shares", "price", "other_security_id", "other_price"]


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
    """What `price`, `currency` and `dividends` gave; or a strategy's `underlying` or parts, and its rules."""
    unexplained: float
    """The rest: rounding, or a correction that was made going forward."""
    contributions: pd.DataFrame
    """By `security_id`, largest first."""
    divisor_changes: pd.DataFrame
    """Each event's adjustments with its terms and source, and one row for each review or update."""
    workings: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Of a strategy index, on the last day."""
    unit: str = "return"
    """Of `total`, `parts` and `unexplained`: `points` for dividend points."""


def daily_contributions(panel: Panel) -> dict[str, Floats]:
    """Each part of each security's contribution to each day's return, from the panel's second day."""
    opening = panel.opening[1:].sum(axis=1, keepdims=True)
    parts = {
        "price": panel.value_at_old_rates - panel.opening - panel.deducted,
        "currency": panel.value - panel.value_at_old_rates,
        "dividends": panel.cash + panel.deducted,
    }
    return {name: values[1:] / opening for name, values in parts.items()}


def span_of(history: History, first: Day, last: Day | None) -> tuple[int, int]:
    """The positions of the close before a day or a range, and of its last."""
    if last is None:
        start, end = history.position_of(first) - 1, history.position_of(first)
    else:
        start, end = int(history.days.searchsorted(first)) - 1, int(history.days.searchsorted(last, "right")) - 1
    if end <= max(start, 0):
        raise InputError(
            f"there is no move to explain: the levels start on {history.days[0]}, and end on {history.days[-1]}."
        )
    return max(start, 0), end


def explain(history: History, variant: str, start: int, end: int, sources: pd.DataFrame) -> Explanation:
    """The move of an index of securities. `sources` has the `file` and `row` of each `event_id`, where known."""
    panel, levels = (
        Panel(history, variant, start, end),
        history.level_rows(variant)["level"].to_numpy()[start : end + 1],
    )
    linked = {name: (levels[:-1] / levels[0]) @ values for name, values in daily_contributions(panel).items()}
    names = history.market().securities.fact("name", panel.grid.securities, panel.days[-1])
    rows = pd.DataFrame(
        {"security_id": panel.grid.ids, "name": names, "weight": panel.opening[1] / panel.opening[1].sum(), **linked}
    )
    rows = rows.assign(total=rows[PARTS].sum(axis="columns")).iloc[np.flatnonzero(panel.shares[1:].any(axis=0))]
    rows = rows.sort_values("total", key=abs, ascending=False, kind="stable", ignore_index=True)
    parts = {name: float(values.sum()) for name, values in linked.items()}
    rows = as_then_known(rows, history.market().identifiers, as_date(panel.days[-1]))
    first, last, days = float(levels[0]), float(levels[-1]), (as_date(history.days[start]), as_date(history.days[end]))
    total, changes = (
        last / first - 1,
        as_then_known(_divisor_changes(history, variant, panel, sources), history.market().identifiers),
    )
    return Explanation(
        history.rulebook.id, variant, *days, first, last, total, parts, total - sum(parts.values()), rows, changes
    )


def explain_strategy(history: History, terms: Terms, variant: str, start: int, end: int) -> Explanation:
    """The move of a strategy index, from its workings. That of dividend points is in points."""
    own, rows = history.level_rows(variant).iloc[start : end + 1], history.table("workings")
    rows = rows[(rows["variant"] == variant) & rows["date"].isin(own.index)]
    lines = rows[rows["part"].isna()].set_index("date").reindex(own.index)
    first, last = map(float, own["level"].iloc[[0, -1]])
    if not history.rulebook.has_returns:
        reset = lines["start_level"] - own["level"].shift()
        points = {"dividends": float(lines["dividends"].iloc[1:].sum()), "reset": float(reset.sum())}
        total, unit = last - first, "points"
    elif not first:
        raise InputError(f"{history.rulebook.id} is at zero by then, so it has no return.")
    else:
        changes = changes_in(arrays_of(rows))
        names = {"underlying": "underlying", "accrual": terms.accrual, "hedge_result": "hedge", "limited": "limit"}
        scale = lines["start_level"] * own["divisor"] * lines["split"].fillna(1.0) / own["market_value"].iloc[0]
        # Within a period, each day's figures are the totals since its start.
        goes_on, points = lines["start_date"] == lines["start_date"].shift(), {}
        for column, name in names.items():
            used = rows["underlying" if column == "underlying" else column].notna().to_numpy()
            labels = rows["part"].fillna(name) if column == "underlying" else name + (" " + rows["part"]).fillna("")
            for label in labels[used].unique():
                at = used & (labels == label).to_numpy()
                since_start = pd.Series(changes[column][at], rows["date"][at]).reindex(own.index).fillna(0.0) * scale
                points[label] = float((since_start - since_start.shift().where(goes_on, 0.0)).iloc[1:].sum())
        points = {name: value for name, value in points.items() if value or name != "limit"}
        total, unit = float(own["market_value"].iloc[-1] / own["market_value"].iloc[0] - 1), "return"
    days = as_date(history.days[start]), as_date(history.days[end])
    workings = rows[rows["date"] == own.index[-1]].reset_index(drop=True)
    return Explanation(
        history.rulebook.id,
        variant,
        *days,
        first,
        last,
        total,
        points,
        total - sum(points.values()),
        pd.DataFrame(),
        pd.DataFrame(),
        workings,
        unit,
    )


def _divisor_changes(history: History, variant: str, panel: Panel, sources: pd.DataFrame) -> pd.DataFrame:
    rows = history.adjustments(variant)
    rows = rows[(rows["date"] > panel.days[0]) & (rows["date"] <= panel.days[-1])]
    in_bulk = rows["kind"].isin(["review", "share_update", "capping", "correction"])
    bulk = (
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
    terms = [
        ", ".join(
            f"{name} {value:.10g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in row.items()
            if pd.notna(value)
        )
        for row in events[_TERMS].to_dict("records")
    ]
    described = pd.DataFrame({"event_id": events["event_id"], "terms": pd.array(terms, dtype="str")}).merge(
        sources, how="left"
    )
    changes: pd.DataFrame = pd.concat([rows[~in_bulk].merge(described, how="left").assign(lines=1), bulk]).sort_values(
        ["date", "sequence"], ignore_index=True
    )
    unchanged = np.isclose(changes["divisor_after"], changes["divisor_before"], rtol=1e-13, atol=0)
    return changes.assign(divisor_after=changes["divisor_after"].mask(unchanged, changes["divisor_before"])).drop(
        columns=["variant", "sequence"]
    )
