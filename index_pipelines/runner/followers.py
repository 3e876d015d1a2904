"""Finds the followers that a run of other indices has left out of date, so that the operator can be told."""

import datetime as dt
from collections.abc import Collection

from index_pipelines.store.home import Home
from index_pipelines.store.queries.levels import indices_restated_since
from index_pipelines.store.registry import indices_read, registered


def followers_left_behind(home: Home, ran: Collection[str], since: dt.datetime) -> list[str]:
    """Lists the indices that were not run, and that directly or indirectly follow an index restated after `since`."""
    with home.warehouse.reading() as reader:
        stale = indices_restated_since(reader, since)
    others = [rulebook for rulebook in registered(home).values() if rulebook.id not in ran] if stale else []
    while True:
        followers = {rulebook.id for rulebook in others if not stale.isdisjoint(indices_read(home, rulebook))}
        if followers <= stale:
            break
        stale |= followers
    return [rulebook.id for rulebook in others if rulebook.id in stale]
