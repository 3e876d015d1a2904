"""Applies the correction policy when new levels differ from published ones."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.governance.upgrades import is_moved_by_upgrade
from index_pipelines.kinds.step import Causes, Change, Outcome, Task
from index_pipelines.rulebook.model import AnyRulebook
from index_pipelines.rulebook.operating import Corrections
from index_pipelines.store.writer import SAME_RESULT

_KEY = ["date", "variant", "currency"]
_UPGRADE = "an upgrade corrected the calculation"


@dataclass(frozen=True)
class CorrectionDecision:
    """What becomes of new levels: the `restatements` they cause, and the `corrections` that stand after them."""

    restatements: pd.DataFrame
    corrections: pd.DataFrame
    hold: str | None = None

    @property
    def frozen(self) -> list[dt.date]:
        """The days whose published results stay as they are."""
        if self.corrections.empty:
            return []
        return sorted(set(self.corrections["date"][self.corrections["status"] == "forward"].dt.date))


def judged(task: Task[Any], outcome: Outcome, causes: Causes) -> Outcome:
    """An outcome that has passed its checks, with the verdict on its levels against those that are published."""
    if not outcome.passed:
        return outcome
    with task.warehouse.reading() as reader:
        stored = [reader.results(table, task.rulebook.id, outcome.since) for table in ("levels", "corrections")]
    by_upgrade = partial(is_moved_by_upgrade, task.warehouse, task.rulebook.id)
    verdict = _judge(task.rulebook, outcome.tables["levels"], stored[0], stored[1], causes, by_upgrade)
    return replace(outcome, verdict=verdict)


def _judge(
    rulebook: AnyRulebook,
    levels: pd.DataFrame,
    published: pd.DataFrame,
    recorded: pd.DataFrame,
    causes: Causes,
    by_upgrade: Callable[[], bool],
) -> CorrectionDecision:
    # On most days nothing stands wrong and nothing changes, and that is seen sooner without the joins below.
    new, old = (
        dict(zip(zip(*(rows[name].tolist() for name in _KEY), strict=True), rows["level"].tolist(), strict=True))
        for rows in (levels, published)
    )
    if recorded.empty and all(
        math.isclose(new.get(key, math.nan), level, rel_tol=SAME_RESULT / 2) for key, level in old.items()
    ):
        return CorrectionDecision(recorded, recorded)
    standing, decided = (
        recorded[recorded["status"] == "forward"],
        recorded[recorded["status"].isin(["approved", "declined"])],
    )
    rows = published[[*_KEY, "level"]].rename(columns={"level": "published_level"})
    rows = rows.merge(levels[[*_KEY, "level"]].rename(columns={"level": "correct_level"}), how="left")
    # An error that was left standing is not a new one.
    known = rows[_KEY].merge(standing, how="left")
    fresh = rows[
        differ(rows["correct_level"], known["correct_level"].where(known["status"].notna(), rows["published_level"]))
    ]
    if fresh.empty:
        return CorrectionDecision(fresh, standing)

    first, upgrade = fresh["date"].min(), [Change(dt.date.min, _UPGRADE)] if by_upgrade() else []
    rows = rows[rows["date"] >= first].assign(cause=lambda r: _causes(r["date"], [*upgrade, *causes()]))
    # Nothing on record may move by an upgrade alone, whatever the index's own policy.
    moves_record = upgrade and fresh["date"].isin(published["date"][published["on_record"]]).any()
    policy = Corrections(policy="approval") if moves_record else rulebook.corrections
    standing, wrong = standing[standing["date"] < first], rows[differ(rows["correct_level"], rows["published_level"])]
    largest = float((fresh["correct_level"] / fresh["published_level"] - 1).abs().fillna(np.inf).max()) * 1e4
    restates, decision = _within_limits(policy, rows["date"].nunique() - 1, largest), {}
    if not restates and policy.policy == "approval" and len(wrong):
        answer = wrong[[*_KEY, "correct_level"]].merge(decided, on=_KEY, how="outer", suffixes=("", "_seen"))
        if answer["status"].isna().any() or differ(answer["correct_level"], answer["correct_level_seen"]).any():
            change = f"change, by up to {largest:,.2f} bp" if math.isfinite(largest) else "change or be taken off"
            hold = (
                f"{len(wrong)} published levels from {first:%Y-%m-%d} would {change} "
                f"({wrong['cause'].iloc[-1]}). They are held: `index-pipelines approve {rulebook.id}` decides."
            )
            return CorrectionDecision(fresh[:0], wrong.assign(status="held"), hold)
        status, author, reason = decided[["status", "author", "reason"]].iloc[0]
        restates, decision = status == "approved", {"author": author, "reason": reason}
    if not restates and len(wrong):
        return CorrectionDecision(fresh[:0], pd.concat([standing, rows.assign(status="forward", **decision)]))
    if decision:
        wrong = wrong.assign(cause=wrong["cause"] + f"; approved by {decision['author']}: {decision['reason']}")
    return CorrectionDecision(
        wrong.rename(columns={"published_level": "old_level", "correct_level": "new_level"}), standing
    )


def differ(new: pd.Series, old: pd.Series) -> np.ndarray:
    """Where two sets of levels are not the same."""
    return ~np.isclose(old, new, rtol=SAME_RESULT, atol=0, equal_nan=True)


def _within_limits(rules: Corrections, age: int, size_bp: float) -> bool:
    recent = rules.within_days is not None and age <= rules.within_days
    return rules.policy == "restate" or recent or (rules.above_bp is not None and size_bp > rules.above_bp)


def _causes(dates: pd.Series, causes: Sequence[Change]) -> pd.Series:
    """For each day, the changes that can have reached it."""

    def text(day: pd.Timestamp) -> str:
        # Failing an earlier one: a change can move an exit, whose stated price replaces the close before it.
        reaching = [c for c in causes if c.date <= day.date()] or [c for c in causes if (c.date - day.date()).days <= 7]
        texts = list(dict.fromkeys(str(change.cause) for change in reaching))
        shown = " | ".join(texts[:5]) + (f" | {len(texts) - 5} more loads" if len(texts) > 5 else "")
        return shown or "calculated again, with no change of data or rules up to this day"

    return dates.map({day: text(day) for day in dates.unique()}).astype("str")
