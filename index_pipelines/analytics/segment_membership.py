"""Explains why a security is in or out of a segment: first whether it is in the family's index, then its class."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from index_pipelines.analytics.membership import Outlook, ReviewExplainer, Why
from index_pipelines.indices.equity.segments.state import FamilyState
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import Day


def explainer_for(history: History, day: Day | None, *, coming: bool) -> ReviewExplainer:
    """Returns the explainer of an index or a segment. The arguments are those of `ReviewExplainer`."""
    if history.family:
        return SegmentExplainer(history, history.family, day, coming=coming)
    return ReviewExplainer(history, day, coming=coming)


class SegmentExplainer(ReviewExplainer):
    """Adds a segment's own test to the answers about its family's review."""

    def __init__(self, segment: History, family: History, day: Day | None, *, coming: bool) -> None:
        super().__init__(family, day, coming=coming)
        self._segment = segment
        self._segment_id = segment.rulebook.id
        self._day = family.days[-1] if day is None else day
        [pattern] = set(segment.table("segments")["pattern"])
        [self._table] = [table for table in family.rulebook.segment_tables if table.id == pattern]

    @cached_property
    def _classes(self) -> pd.DataFrame:
        """Returns the `segment_id` of each of the review's members, and its `weight` there. It is blank for none."""
        from index_pipelines.indices.equity.segments.classes import Classifier

        selected = self._universe.index[self._universe["selected"].to_numpy(bool)].sort_values()
        # A preview has no weights if today's data cannot meet the caps. The classes do not depend on them.
        weights = self._weights["weight"].reindex(selected).fillna(1.0).to_numpy()
        classifier = Classifier.of_review(self._history.calculator, self.review, selected.to_series())
        classes = classifier.at_review(self._table, weights, ExceptionLog())
        ids = [
            self._table.id_for(dict(zip(self._table.placeholders, values, strict=True))) for values in classes.values
        ]
        rows = pd.DataFrame({"segment_id": np.array([*ids, None], object)[classes.codes]}, selected)
        sizes = {"weight": weights * classes.factors, "uncapped_weight": weights}
        return rows.assign(
            **{
                name: size / pd.Series(size, selected).groupby(rows["segment_id"]).transform("sum")
                for name, size in sizes.items()
            }
        )

    def _members_on(self, day: Day) -> set[str]:
        members = FamilyState.at(self._segment.table, day).members
        return set(members["security_id"])

    def _class_reason(self, first_id: str) -> str:
        """Says where the table puts one of the review's members."""
        segment_id = self._classes["segment_id"][first_id]
        if pd.notna(segment_id):
            return f"it is classed in {segment_id}"
        tests = [f"fails the rule {self._table.rule}"] if self._table.rule else []
        if self._table.min_members > 1:
            tests.append(f"is in a class of fewer than {self._table.min_members} members")
        return f"it {', or '.join(tests)}"

    def why(self, security_id: str) -> Why:
        answer = super().why(security_id)
        securities = self._calculator.market.securities
        first_id = securities.ids[securities.positions(pd.Series([security_id]))[0]]
        family_id = answer.index_id
        answer = replace(answer, index_id=self._segment_id, selected=False, weight=None, uncapped_weight=None)
        if first_id not in self._classes.index:
            has_joined = not self.preview and first_id in self._members_on(self._day)
            since = f". It is in {self._segment_id} since it joined" if has_joined else ""
            return replace(answer, reason=f"not in {family_id} at this review: {answer.reason}{since}")
        row = self._classes.loc[first_id]
        is_in = bool(row["segment_id"] == self._segment_id)
        test = {
            "rule": "segments",
            "measure": self._table.id,
            "value": row["segment_id"] if pd.notna(row["segment_id"]) else "none",
            "limit": self._segment_id,
            "outcome": "passes" if is_in else "fails",
        }
        answer = replace(
            answer,
            selected=is_in,
            reason=f"in {family_id} ({answer.reason}), {'and' if is_in else 'but'} {self._class_reason(first_id)}",
            rules=pd.concat([answer.rules, pd.DataFrame([test])], ignore_index=True),
        )
        if not is_in or first_id not in self._weights.index:
            return answer
        return replace(answer, weight=float(row["weight"]), uncapped_weight=float(row["uncapped_weight"]))

    def outlook(self) -> Outlook:
        answer = super().outlook()
        before = self._members_on(self.review.implementation_date) if self._earlier_reviews else set()
        after = set(self._classes.index[self._classes["segment_id"] == self._segment_id])

        def with_reasons(ids: set[str]) -> pd.DataFrame:
            reasons = [
                self._class_reason(name)
                if name in self._classes.index
                else self._universe["reason"].get(name, "it has left")
                for name in sorted(ids)
            ]
            return pd.DataFrame({"security_id": sorted(ids), "reason": reasons}, dtype="str")

        near = answer.near_the_edge
        return replace(
            answer,
            index_id=self._segment_id,
            joiners=with_reasons(after - before),
            leavers=with_reasons(before - after),
            near_the_edge=near[near["security_id"].isin(before | after)].reset_index(drop=True),
        )
