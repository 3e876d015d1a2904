"""Applies the correction policy when new levels differ from published ones.

This is the second half of the gate, and `gate.decide` is its caller. A published level that is wrong is restated, or is
left standing and corrected going forward, or waits for an operator's approval. The answer is a `CorrectionDecision`,
which `runner.committing` stores.
"""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from index_pipelines.indices.causes import RECALCULATION, Cause, CauseId, CauseKind, Change
from index_pipelines.indices.precision import SAME_RESULT
from index_pipelines.indices.publication import (
    LEVEL_KEY,
    Causes,
    CorrectionDecision,
    Effect,
    EffectKind,
    Record,
    differ,
)
from index_pipelines.rulebook.operating import Corrections
from index_pipelines.wording import count_of

_KEY = [*LEVEL_KEY, "segment_id"]
_MOST_NAMED = 5
_DayCauses = Mapping[pd.Timestamp, Sequence[Cause]]


def apply_policy(
    record: Record, levels: pd.DataFrame, causes: Causes, segment_changes: pd.DataFrame | None = None
) -> tuple[CorrectionDecision, list[Effect]]:
    """Decides what becomes of the published levels. Returns the decision, and the causes of any restatement.

    A family's segments share the fate of its own level. Where that level stands, the segment that changes the most is
    judged in its place: see `Proposal.segment_changes`.
    """
    published = record.levels
    recorded = record.corrections
    if recorded.empty and (segment_changes is None or segment_changes.empty) and _are_unchanged(published, levels):
        return CorrectionDecision(recorded, recorded), []

    # Find the new errors. An error that was left standing earlier is not a new one.
    left_standing = recorded[recorded["status"] == "forward"]
    rows = published[[*LEVEL_KEY, "level"]].rename(columns={"level": "published_level"})
    rows = rows.merge(levels[[*LEVEL_KEY, "level"]].rename(columns={"level": "correct_level"}), how="left")
    rows = _with_segments(rows, segment_changes, left_standing)
    known_errors = rows[_KEY].merge(left_standing, how="left")
    expected = known_errors["correct_level"].where(known_errors["status"].notna(), rows["published_level"])
    new_errors = rows[differ(rows["correct_level"], expected)]
    if new_errors.empty:
        return CorrectionDecision(new_errors, left_standing), []

    # Every day from the first new error is decided afresh, including any errors that were left standing there.
    first_day = new_errors["date"].min()
    changes = causes(None)
    overtaken = left_standing[left_standing["date"] >= first_day]
    left_standing = left_standing[left_standing["date"] < first_day]
    rows = rows[rows["date"] >= first_day]
    by_day = {day: causes_reaching(day.date(), changes) for day in rows["date"].unique()}
    rows = rows.assign(cause=_cause_texts(rows, by_day, lambda cause: cause.text))
    wrong = rows[differ(rows["correct_level"], rows["published_level"])]

    policy = _policy_for(record, new_errors["date"], changes)
    # A level that would be taken off altogether counts as an infinite change.
    relative_changes = (new_errors["correct_level"] / new_errors["published_level"] - 1).abs().fillna(np.inf)
    largest_bp = float(relative_changes.max()) * 1e4
    if wrong.empty or _restates_at_once(policy, rows["date"].nunique() - 1, largest_bp):
        return _restatement(record, wrong, left_standing, _with_earlier_errors(by_day, overtaken))
    no_restatements = new_errors[:0]
    if policy.policy != "approval":
        return CorrectionDecision(no_restatements, pd.concat([left_standing, rows.assign(status="forward")])), []

    decided = recorded[recorded["status"].isin(["approved", "declined"])]
    if not _covers(decided, wrong):
        change = f"change, by up to {largest_bp:,.2f} bp" if math.isfinite(largest_bp) else "change or be taken off"
        hold = (
            f"{count_of(len(wrong), 'published level')} from {first_day:%Y-%m-%d} would {change} "
            f"({wrong['cause'].iloc[-1]}). They are held: `index-pipelines approve {record.index_id}` decides."
        )
        return CorrectionDecision(no_restatements, wrong.assign(status="held"), hold), []
    status, author, reason = decided[["status", "author", "reason"]].iloc[0]
    if status == "declined":
        declined = rows.assign(status="forward", author=author, reason=reason)
        return CorrectionDecision(no_restatements, pd.concat([left_standing, declined])), []
    approval = Cause(CauseId.of_approval(record.index_id), f"approved by {author}: {reason}")
    return _restatement(record, wrong, left_standing, _with_earlier_errors(by_day, overtaken), approval)


def _with_segments(rows: pd.DataFrame, changes: pd.DataFrame | None, left_standing: pd.DataFrame) -> pd.DataFrame:
    """Adds to the index's published and correct levels those of the segments that change while the index does not."""
    rows = rows.assign(segment_id=pd.Series(None, rows.index, "str"))
    if changes is None:
        return rows
    unchanged = rows.loc[~differ(rows["correct_level"], rows["published_level"]), LEVEL_KEY]
    # An error of a segment that was left standing, and is not found again, has been put right in the data.
    former = left_standing[left_standing["segment_id"].notna()].assign(
        correct_level=lambda rows: rows["published_level"]
    )
    segment_rows = pd.concat([changes.merge(unchanged), former[rows.columns]]).drop_duplicates(_KEY)
    return pd.concat([rows, segment_rows], ignore_index=True).sort_values("date", kind="stable", ignore_index=True)


def causes_reaching(day: dt.date, changes: Sequence[Change]) -> list[Cause]:
    """Picks the causes that can have changed a day. There is always at least one."""
    reaching = [change for change in changes if change.date <= day]
    if not reaching:
        # A change up to a week later can move an exit, whose stated price replaces the close before the exit.
        reaching = [change for change in changes if (change.date - day).days <= 7]
    return list(dict.fromkeys(change.cause for change in reaching if change.cause)) or [RECALCULATION]


def _are_unchanged(published: pd.DataFrame, levels: pd.DataFrame) -> bool:
    """Says whether no published level changes. That is the usual case, and this is quicker than a join."""

    def by_key(rows: pd.DataFrame) -> dict[tuple[object, ...], float]:
        keys = zip(*(rows[name].tolist() for name in LEVEL_KEY), strict=True)
        return dict(zip(keys, rows["level"].tolist(), strict=True))

    new = by_key(levels)
    return all(
        math.isclose(new.get(key, math.nan), old, rel_tol=SAME_RESULT / 2) for key, old in by_key(published).items()
    )


def _policy_for(record: Record, days: pd.Series, changes: Sequence[Change]) -> Corrections:
    """Returns the index's correction policy, or `approval` if an upgrade would move a level on record."""
    is_upgrade = any(change.cause and change.cause.id.kind is CauseKind.UPGRADE for change in changes)
    if is_upgrade and days.isin(record.levels["date"][record.levels["on_record"]]).any():
        return Corrections(policy="approval")
    return record.policy


def _restates_at_once(policy: Corrections, age: int, size_bp: float) -> bool:
    """Says whether the policy restates an error without asking. `age` counts the published days after the error."""
    is_recent = policy.within_days is not None and age <= policy.within_days
    is_large = policy.above_bp is not None and size_bp > policy.above_bp
    return policy.policy == "restate" or is_recent or is_large


def _covers(decided: pd.DataFrame, wrong: pd.DataFrame) -> bool:
    """Says whether someone has decided on exactly these levels. A later load can have changed them since."""
    both = wrong[[*_KEY, "correct_level"]].merge(decided, on=_KEY, how="outer", suffixes=("", "_seen"))
    return not (both["status"].isna().any() or differ(both["correct_level"], both["correct_level_seen"]).any())


def _with_earlier_errors(by_day: _DayCauses, overtaken: pd.DataFrame) -> _DayCauses:
    """Adds the errors that were left standing on some days, as restating those days now puts them right too."""
    if overtaken.empty:
        return by_day
    errors = overtaken[differ(overtaken["correct_level"], overtaken["published_level"])]
    causes = dict(by_day)
    for _, rows in errors.groupby("cause"):
        words = f"an error that was left standing from {rows['date'].min():%Y-%m-%d}"
        cause = Cause(CauseId(CauseKind.STANDING), f"{words} ({rows['cause'].iloc[0]})", words)
        causes |= {day: [*causes[day], cause] for day in set(rows["date"]) if day in causes}
    return causes


def _restatement(
    record: Record, wrong: pd.DataFrame, left_standing: pd.DataFrame, by_day: _DayCauses, approval: Cause | None = None
) -> tuple[CorrectionDecision, list[Effect]]:
    """Returns the decision to restate the `wrong` levels, and one effect for each cause."""
    rows = wrong.rename(columns={"published_level": "old_level", "correct_level": "new_level"})
    rows["cause"] = _cause_texts(rows, by_day, lambda cause: cause.text)
    rows["client_cause"] = _cause_texts(rows, by_day, lambda cause: cause.client_text)
    if approval:
        rows[["cause", "client_cause"]] += f"; {approval.text}"
    first_days: dict[Cause, dt.date] = {}
    for day in sorted(rows["date"].unique()):
        for cause in filter(None, [*by_day[day], approval]):
            first_days.setdefault(cause, day.date())
    on_record = bool(rows["date"].isin(record.levels["date"][record.levels["on_record"]]).any())
    effects = [Effect(EffectKind.RESTATED, day, cause, on_record) for cause, day in first_days.items()]
    return CorrectionDecision(rows, left_standing), effects


def _cause_texts(rows: pd.DataFrame, by_day: _DayCauses, words: Callable[[Cause], str]) -> pd.Series:
    """Lists each row's causes in one text."""

    def listed(causes: Sequence[Cause]) -> str:
        texts = [words(cause) for cause in causes[:_MOST_NAMED]]
        if len(causes) > _MOST_NAMED:
            texts.append(f"{len(causes) - _MOST_NAMED} more loads")
        return " | ".join(texts)

    return rows["date"].map({day: listed(causes) for day, causes in by_day.items()}).astype("str")
