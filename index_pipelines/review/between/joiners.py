"""Who joins between reviews: a reserve in a leaver's place, or a large new listing.

It needs only the members at one close, so a run that starts there decides what a full one does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.calculation.index_market import IndexMarket
from index_pipelines.calculation.judgment import Addition, Replacement, additions
from index_pipelines.calculation.notes import Notes
from index_pipelines.market.arrays import LATEST, ONE_DAY, Day, Ints, Mask, as_date
from index_pipelines.review.candidates import mask_of
from index_pipelines.review.dates import Review, review_on
from index_pipelines.review.eligibility import Field
from index_pipelines.review.exits import exits
from index_pipelines.review.measuring.evaluation import Gauge
from index_pipelines.review.results import Results
from index_pipelines.review.screening import apply_screens
from index_pipelines.review.sittings import Sitting
from index_pipelines.rulebook.model import Rulebook

# What happens before a day's open, in order.
_REVIEW, _OVERRIDE, _LISTING, _EVENT = range(4)


def joiners(
    rulebook: Rulebook,
    index_market: IndexMarket,
    results: Results,
    terms: Sequence[tuple[Review, Ints]],
    reviews: Sequence[Review],
    members: Ints,
    start: Day,
    end: Day,
    notes: Notes,
    known_to: Day = LATEST,
) -> list[Addition | Replacement]:
    """Those that join after the closes from `start` to the one before `end`. It reads no close after `known_to`.

    `members` are behind the close of `start`. `terms` are the review then in force and those that follow, each with its
    members, and `reviews` are all that are scheduled.
    """
    if end <= start or not any(rules.selection.replace_leavers or rules.fast_entry for _, rules in rulebook.eras):
        return []
    calendar, events = index_market.calendar, index_market.index_events
    added = additions(index_market, start, end)
    rows = np.flatnonzero((events.date > start) & (events.date <= end) & (events.leaves | events.joins))
    timeline = [
        *((calendar.after(review.implementation_date), _REVIEW, at) for at, (review, _) in enumerate(terms) if at),
        *((calendar.after(addition.date), _OVERRIDE, addition.security) for addition in added),
        *(
            (calendar.after(day), _LISTING, security)
            for day, security in _new_listings(rulebook, index_market, reviews, start, end)
        ),
        *((day, _EVENT, row) for day, row in zip(calendar.shifted(events.date[rows]), rows.tolist(), strict=True)),
    ]
    book = _Membership(
        rulebook,
        known_to,
        index_market,
        results,
        notes,
        terms[0][0],
        mask_of(members, len(index_market.market.securities.ids)),
    )
    changes: list[Addition | Replacement] = []
    for day, what, which in sorted(timeline):
        eve = max(calendar.on_or_before(day - ONE_DAY), start)
        if day > end:
            break
        book.rules = rulebook.on(as_date(day))
        if what == _REVIEW:
            book.review, book.held = terms[which][0], mask_of(terms[which][1], len(book.held))
        elif what == _OVERRIDE:
            book.held[which] = True
        else:
            changes += book.enter(which, eve, day) if what == _LISTING else book.take_event(which, eve, day)
    return changes


def _new_listings(
    rulebook: Rulebook, index_market: IndexMarket, reviews: Sequence[Review], start: Day, end: Day
) -> Iterator[tuple[Day, int]]:
    """Each with the close at which it is tested."""
    market, calendar = index_market.market, index_market.calendar
    for rules, entry in ((rules, rules.fast_entry) for _, rules in rulebook.eras if rules.fast_entry):
        listed = market.listing_date(market.securities.all, end)
        recent = np.flatnonzero((listed > start - 500) & (listed < end))
        days = calendar.shifted(listed[recent], entry.after_days - 1)
        for review in reviews:
            # A review that has chosen its members already would take the name out again.
            days[(days >= review.selection_date) & (days < review.implementation_date)] = review.implementation_date
        for day, security in zip(days, recent.tolist(), strict=True):
            if start <= day < end and rulebook.on(as_date(calendar.after(day))) is rules:
                yield day, security


@dataclass
class _Membership:
    rules: Rulebook
    known_to: Day
    index_market: IndexMarket
    results: Results
    notes: Notes
    review: Review
    held: Mask

    def take_event(self, row: int, eve: Day, day: Day) -> Iterator[Replacement]:
        events, ids = self.index_market.index_events, self.index_market.market.securities.ids
        security, other = int(events.security[row]), int(events.other[row])
        if not self.held[security]:
            return
        succeeded = events.joins[row] and not self.held[other]
        self.held[other] |= events.joins[row]
        self.held[security] = not events.leaves[row]
        if self.held[security] or succeeded or not self.rules.selection.replace_leavers:
            return
        # A name that leaves at zero has no value to hand on.
        if events.price[row] == 0 or (reserve := self._reserve(min(eve, self.known_to), day)) is None:
            why = "It left at zero" if events.price[row] == 0 else "Its last review has no reserve that still trades"
            self.notes.add(day, ids[security], "replacement", f"{why}, so its place stays empty until the next review.")
            return
        self.held[reserve] = True
        decided = self.review.implementation_date
        detail = f"Takes the place of {ids[security]}, as the best reserve of the review of {decided}."
        self.notes.add(day, ids[reserve], "replacement", detail)
        yield Replacement(eve, reserve, security)

    def _reserve(self, eve: Day, day: Day) -> int | None:
        """The best that is free, has not left, and had a close when its exchange last traded."""
        index_market, securities = self.index_market, self.index_market.market.securities
        rows = self.results.of_review(self.rules.id, "reserves", self.review.implementation_date)
        if rows is None or rows.empty:
            return None
        queue = securities.positions(rows.sort_values(["rank", "security_id"])["security_id"])
        closed = index_market.market.prices.latest(securities.all, eve)[1]
        venues = pd.factorize(securities.fact("mic", securities.all, eve), use_na_sentinel=False)[0]
        latest = pd.Series(closed.astype(np.int64)).groupby(venues).transform("max").to_numpy()
        recent = closed >= index_market.calendar.on_or_before(eve, self.rules.selection.recent_close_days - 1)
        barred = [d.security for d in index_market.decisions if d.action in ("exclude", "remove") and d.holds(day)]
        events = index_market.index_events
        gone = events.security[events.leaves & (events.date > self.review.selection_date) & (events.date <= day)]
        free = (closed.astype(np.int64) == latest) & recent & ~self.held & ~mask_of([*gone, *barred], len(self.held))
        return next(iter(queue[(queue >= 0) & free[queue]].tolist()), None)

    def enter(self, security: int, eve: Day, day: Day) -> Iterator[Addition]:
        """Tests a new listing on the data of a close, as a reconstitution would test any newcomer."""
        rules, index_market = self.rules, self.index_market
        assert rules.fast_entry
        if self.held[security] or security in exits(index_market, eve, eve, day):
            return
        sitting = sitting_on(rules, index_market, self.results, eve, self.held)
        field = Field(sitting)
        candidates = field.before_the_screens(field.snapshot.known)
        screens = {name: screen for name, screen in rules.all_screens.items() if name not in rules.fast_entry.waive}
        apply_screens(candidates, screens, sitting, True, Notes())
        alone = mask_of([security], len(self.held))
        gauge = Gauge(sitting, eve, candidates.standing, self.held | alone)
        if not candidates.standing[security] or gauge.read(rules.terms["fast_entry.rule"], alone).values[security] != 1:
            return
        sizes = (self.held | alone).astype(float)
        if "weighting.by" in rules.terms:
            # A member can lack a size, as a spun-off child does.
            sizes *= np.nan_to_num(gauge.read(rules.terms["weighting.by"], self.held | alone).values).clip(0)
        single = {f"caps.{name}.limit": cap for name, cap in rules.caps.items() if not cap.per and not cap.total}
        most = [cap.most for cap in single.values()]
        most += [gauge.read(term, alone).values[security] for place, term in rules.terms.items() if place in single]
        weight = float(np.min([sizes[security] / (sizes.sum() or 1), *most]))
        if 0 < weight < 1:
            self.held[security] = True
            detail = f"A new listing that meets {rules.terms['fast_entry.rule'].text}. It joins at {weight:.4%}."
            self.notes.add(day, index_market.market.securities.ids[security], "fast_entry", detail)
            yield Addition(eve, security, 0.0, weight, "fast_entry")


def sitting_on(rules: Rulebook, index_market: IndexMarket, results: Results, day: Day, held: Mask) -> Sitting:
    """A review with all its dates on one close, for a rule that acts between the scheduled ones."""
    return Sitting(rules, index_market, review_on(day, index_market.calendar), (), {}, held.copy(), results, Notes())
