"""Finds the indices that a run of some others has left out of date."""

import datetime as dt
from collections.abc import Collection

from index_pipelines.store.home import Home
from index_pipelines.store.queries.levels import indices_restated_since
from index_pipelines.store.registry import registered


def followers_left_behind(home: Home, ran: Collection[str], since: dt.datetime) -> list[str]:
    """Lists the indices that were not run, and that follow one with a restatement after a time, at any remove."""
    with home.warehouse.reading() as reader:
        stale = indices_restated_since(reader, since)
    others = [rulebook for rulebook in registered(home).values() if rulebook.id not in ran] if stale else []
    while more := {rulebook.id for rulebook in others if not stale.isdisjoint(rulebook.follows)} - stale:
        stale |= more
    return [rulebook.id for rulebook in others if rulebook.id in stale]
