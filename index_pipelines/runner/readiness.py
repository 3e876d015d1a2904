"""How far an index can be published with nobody watching, and what it waits for."""

import datetime as dt
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, IndexPipelinesError
from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.strategy.closes import calendars_behind, joint_calendar
from index_pipelines.kinds.equity.coverage import Readiness, ready_through
from index_pipelines.kinds.equity.resuming import MARGIN
from index_pipelines.market.arrays import ONE_DAY, Day, as_day
from index_pipelines.market.calendars import Calendar
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.runner.closing import in_groups, steps_due
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.retirement import has_ended
from index_pipelines.store.queries.holdings import members_at
from index_pipelines.store.registry import chain_of, with_sources

_WEEK = 7 * ONE_DAY


def readiness(pipeline: Pipeline, rulebook: AnyRulebook, now: dt.datetime) -> Readiness:
    """A strategy index is ready up to the eve of the first day that anything behind it waits for."""
    if isinstance(rulebook, Rulebook):
        return _of_members(pipeline, rulebook, now)
    chain, found = chain_of(pipeline.home, rulebook), []
    for link in chain.values():
        if isinstance(link, Rulebook):
            with pipeline.warehouse.reading() as reader:
                key = "readiness", link.id, reader.last_level_date(link.id), now
            found.append(pipeline.inputs.tables_only().shared(key, partial(_of_members, pipeline, link, now)))
            continue
        for name in (name for name in link.follows if name not in chain):
            last = pipeline.inputs.series_ends.get(name, as_day(link.base_date))
            due = joint_calendar({link.calendar}, last, last).after(last)
            found.append(Readiness(last, due, f"the level of {name} of {due}"))
    first = min(found, key=lambda own: own.next_day)
    return Readiness(
        min(max(own.through for own in found), first.next_day - ONE_DAY), first.next_day, first.waiting_for
    )


def calendar_of(pipeline: Pipeline, rulebook: AnyRulebook, through: Day) -> Calendar:
    """An index's calculation days. A strategy index has those of everything behind it."""
    if len(chain := chain_of(pipeline.home, rulebook)) > 1 and not any(
        getattr(own, "basket", None) for own in chain.values()
    ):
        rulebook = list(chain.values())[-1]
    if isinstance(rulebook, Rulebook):
        return index_market_of(rulebook, pipeline.inputs.tables_only(), through).calendar
    return joint_calendar(calendars_behind(rulebook, chain.get), min(as_day(rulebook.base_date), through), through)


def _of_members(pipeline: Pipeline, rulebook: Rulebook, now: dt.datetime) -> Readiness:
    """Looks at the members of the last published close, over the days since."""
    last_price = pipeline.inputs.price_span[1]
    with pipeline.warehouse.reading() as reader:
        published = reader.last_level_date(rulebook.id)
        held = members_at(reader, rulebook.id, published) if published else pd.Series()
    if published is None:
        # Whose closes to wait for is known only after a first run, so that one stops short of the newest prices.
        through = max(last_price - _WEEK, as_day(rulebook.base_date))
        return Readiness(through, through + ONE_DAY, "its first run")
    if held.empty:
        return Readiness(last_price, last_price + ONE_DAY, f"the closes after {last_price}")
    through = as_day(published)
    index_market = index_market_of(rulebook, pipeline.inputs.market(through - MARGIN), max(last_price, through))
    members = np.sort(index_market.market.securities.positions(held))
    if members[0] < 0:
        raise DataError(f"securities no longer has some members of the close of {published}. Load their rows again.")
    following = index_market.calendar.after(max(last_price, through))
    days = index_market.calendar.between(through + ONE_DAY, min(following + _WEEK, index_market.calendar.last))
    return ready_through(rulebook, index_market, through, days, members, np.ones((len(days), len(members)), bool), now)


def due_indices(
    pipeline: Pipeline, index_ids: Sequence[str], now: dt.datetime, running: Collection[str] = ()
) -> dict[str, Day]:
    """The indices that a run would change, each with the day that it is ready through. None waits for a running one."""
    rulebooks, ends = [], dict[str, Day]()
    for index_id in index_ids:
        with suppress(IndexPipelinesError):
            if not with_sources(pipeline.home, [rulebook := pipeline.rulebook(index_id)]).keys() & running:
                rulebooks.append(rulebook)
    for rulebook in chain.from_iterable(in_groups(pipeline, rulebooks)):
        # With no prices at all there is nothing to run. Any other fault gets a run, so that it fails where it is seen.
        with suppress(IndexPipelinesError):
            to = pipeline.inputs.last_day
            with suppress(IndexPipelinesError):
                to = readiness(pipeline, rulebook, now).through
            follows = with_sources(pipeline.home, [rulebook]).keys() & ends
            if not has_ended(pipeline.warehouse, pipeline.home, rulebook) and (
                follows or steps_due(pipeline, rulebook, to)
            ):
                ends[rulebook.id] = to
    return ends
