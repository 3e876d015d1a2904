"""When an index ends. One that follows another ends with it."""

import datetime as dt

from index_pipelines.publish import client_files
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.store.fixed_reviews import last_day_of
from index_pipelines.store.home import Home
from index_pipelines.store.reader import Reader
from index_pipelines.store.registry import chain_of
from index_pipelines.store.warehouse import Warehouse


def has_ended(warehouse: Warehouse, home: Home, rulebook: AnyRulebook) -> bool:
    """Whether its last level and files are out, so that nothing runs it unless someone names it."""
    with warehouse.reading() as reader:
        return has_last_level(reader, home, rulebook) and not client_files.is_outdated(reader, home, rulebook.id)


def has_last_level(reader: Reader, home: Home, rulebook: AnyRulebook) -> bool:
    """Whether it is retired, and has run up to then. That day can turn out to be a holiday of a series."""
    if not (last := last_day_of(reader, home, rulebook)) or not (published := reader.last_level_date(rulebook.id)):
        return False
    if published >= last or isinstance(rulebook, Rulebook):
        return published == last
    chain, sql = chain_of(home, rulebook), "SELECT min(date) FROM index_levels WHERE index_id = ? AND date > ?"
    following = [
        reader.value(sql, name, published) for own in chain.values() for name in own.follows if name not in chain
    ]
    following += [dt.date.min for own in chain.values() if isinstance(own, Rulebook)]
    return all(day and day > last for day in following)
