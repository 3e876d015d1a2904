"""Says which segment of each table a member is in, and how much of it that segment holds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipelines.errors import CappingError, DataError
from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.equity.review.candidates import mask_of
from index_pipelines.indices.equity.review.caps.capping import apply_caps
from index_pipelines.indices.equity.review.caps.constraints import groups_of
from index_pipelines.indices.equity.review.context import context_on
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator
from index_pipelines.indices.equity.review.reviews import Reviews
from index_pipelines.indices.equity.segments.catalogue import Values, comparable
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import Day, Floats, Ints, Mask, Objects, as_date
from index_pipelines.rulebook.currencies import major_currency
from index_pipelines.rulebook.formulas.checking import Term
from index_pipelines.rulebook.segments import SegmentTable
from index_pipelines.wording import count_of, listed


class Classes(NamedTuple):
    """How one table classes some members. `codes` has each member's place in `values`, or -1 if it is in no segment."""

    values: list[Values]
    codes: Ints
    factors: Floats


@dataclass(frozen=True)
class Classifier:
    """Classes an index's members on one day's data. `members` are positions in the market that `evaluator` reads."""

    evaluator: FormulaEvaluator
    members: Ints

    @classmethod
    def of_review(cls, index: Reviews, review: Review, member_ids: pd.Series) -> "Classifier":
        """Returns the classifier of a review's members, on its determination date.

        A fixed review is classed on the data that it was decided on, unless that data lacks a measure altogether, as
        when a table was added to the rulebook since.
        """
        if fixed := index.decided_on(review.implementation_date):
            market, results = fixed
            members = market.securities.positions(member_ids)
            if (members >= 0).all():
                classifier = cls._on(replace(index, market=market, results=results), review, members, members)
                if not classifier._lacks_a_measure():
                    return classifier
        members = index.market.securities.positions(member_ids)
        return cls._on(index, review, members, members)

    @classmethod
    def of_joiners(cls, index: Reviews, day: Day, joiners: Ints, members: Ints) -> "Classifier":
        """Returns the classifier of the securities that join between reviews. They are ranked among all `members`."""
        return cls._on(index, day, joiners, members)

    @classmethod
    def _on(cls, index: Reviews, when: Review | Day, classed: Ints, members: Ints) -> "Classifier":
        """Returns the classifier of the securities `classed`, at a review or on a day between reviews."""
        if isinstance(when, Review):
            rules_day, day = when.implementation_date, when.determination_date
        else:
            rules_day = day = when
        rules = index.rulebook.on(as_date(rules_day))
        is_member = mask_of(members, len(index.market.securities.ids))
        context = context_on(rules, index_market_of(rules, index.market, index.end), index.results, day, is_member)
        if isinstance(when, Review):
            context = replace(context, review=when)
        return cls(FormulaEvaluator(context, day, eligible=is_member, chosen=is_member), classed)

    def _lacks_a_measure(self) -> bool:
        """Says whether a measure that the segments use is blank for every member."""
        terms = self.evaluator.context.rules.terms
        try:
            return any(pd.isna(self._read(term)).all() for place, term in terms.items() if place.startswith("segments"))
        except DataError:
            # A column of `attributes` had not been loaded yet.
            return True

    def _read(self, term: Term) -> Objects:
        """Returns the members' values of a formula. Several tables often name one measure, which is read once."""
        memory = self.evaluator.context.memory
        key = f"segments {term.type} {term.text}"
        if key not in memory:
            memory[key] = self.evaluator.read(term, self.evaluator.eligible).values[self.members]
        return np.asarray(memory[key])

    def _term(self, table: SegmentTable, field: str) -> Term:
        return self.evaluator.context.rules.terms[table.place(field)]

    def classes(self, table: SegmentTable) -> Classes:
        """Returns the members' classes under a table, each with a factor of 1.

        A member for which the table's `rule` is false or blank is in no segment.
        """
        is_in = np.ones(len(self.members), dtype=bool)
        if table.rule:
            is_in = self._read(self._term(table, "rule")) == 1
        # Each placeholder splits the classes further, as industries split countries. A pair of a class and a text is
        # packed into one integer. `factorize` gives a blank the code -1, which is the position of the None in `texts`.
        codes = np.zeros(is_in.sum(), dtype=np.intp)
        values: list[Values] = [()] if is_in.any() else []
        for placeholder in table.placeholders:
            text_codes, distinct = pd.factorize(self._read(self._term(table, placeholder))[is_in])
            texts = [*(map(major_currency, distinct) if placeholder == "currency" else distinct), None]
            codes, pairs = pd.factorize(codes * len(texts) + text_codes % len(texts))
            values = [(*values[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs.tolist()]
        return _with_spellings_merged(values, is_in, codes)

    def at_review(self, table: SegmentTable, weights: Floats, exception_log: ExceptionLog) -> Classes:
        """Returns the members' classes and factors at a review. A class below `min_members` gets no segment.

        `weights` are the members' target weights in the index.
        """
        values, codes, factors = self.classes(table)
        sizes = np.bincount(codes + 1)
        codes = np.where(sizes[codes + 1] >= table.min_members, codes, -1)
        if table.is_reweighted:
            factors = self._factors(table, Classes(values, codes, factors), weights, exception_log)
        return Classes(values, np.where(factors > 0, codes, -1), factors)

    def _factors(self, table: SegmentTable, classes: Classes, weights: Floats, exception_log: ExceptionLog) -> Floats:
        """Returns the factors that give each segment's members their new weights, without changing its value."""
        is_in = classes.codes >= 0
        sizes = self._sizes(table, weights, is_in)
        snapshot = self.evaluator.context.snapshot(self.evaluator.day)
        groups = groups_of(table.caps, snapshot, self.members[is_in])
        row_in_groups = np.cumsum(is_in) - 1
        caps = list(table.caps.values())
        factors = np.ones(len(weights))
        too_small = []
        for code, rows in _rows_by_code(classes.codes):
            targets = sizes[rows] / sizes[rows].sum()
            try:
                if caps:
                    segment_groups = {name: group[row_in_groups[rows]] for name, group in groups.items()}
                    targets = apply_caps(targets, caps, segment_groups)
            except CappingError:
                targets = np.full(len(rows), 1 / len(rows))
                too_small.append(table.id_for(dict(zip(table.placeholders, classes.values[code], strict=True))))
            factors[rows] = targets * weights[rows].sum() / weights[rows]
        if too_small:
            detail = (
                f"The caps of {table.id} cannot be met in {count_of(len(too_small), 'segment')}, whose members are "
                f"weighted equally instead: {listed(too_small)}."
            )
            exception_log.add(self.evaluator.context.review.effective_date, None, "segment_caps", detail)
        # A segment that no cap has changed holds exactly the index's shares.
        return np.where(np.abs(factors - 1) < 1e-13, 1.0, factors)

    def _sizes(self, table: SegmentTable, weights: Floats, is_in: Mask) -> Floats:
        """Returns the figures in proportion to which a segment weights its members, before any cap."""
        if table.weight_by in (None, "equal"):
            return np.ones(len(weights)) if table.weight_by else weights
        sizes = self._read(self._term(table, "weight_by")).astype(float)
        if (lacking := is_in & ~(sizes > 0)).any():
            ids = self.evaluator.context.index_market.market.securities.ids[self.members[lacking]]
            raise DataError(
                f"{table.id} weights by {table.weight_by}, which is blank or not above zero for {listed(ids)} on "
                f"{self.evaluator.day}. Load the data, or leave such members out with the table's rule."
            )
        return sizes


def _with_spellings_merged(values: list[Values], is_in: Mask, codes: Ints) -> Classes:
    """Returns the classes of all members, given the `codes` of the members that `is_in` marks.

    Two spellings of one class, such as `Banks` and `BANKS`, become one, so that they are counted and capped together.
    """
    first_spelling: dict[Values, int] = {}
    merged = [first_spelling.setdefault(comparable(spelling), code) for code, spelling in enumerate(values)]
    all_codes = np.full(len(is_in), -1)
    all_codes[is_in] = np.array(merged, dtype=np.intp)[codes]
    return Classes(values, all_codes, np.ones(len(is_in)))


def _rows_by_code(codes: Ints) -> Iterator[tuple[int, Ints]]:
    """Yields each code but -1, with the positions that have it."""
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        if len(rows) and codes[rows[0]] >= 0:
            yield int(codes[rows[0]]), rows
