"""When an index ends. One that follows another ends with it."""

from index_pipelines.publish import client_files
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.home import Home
from index_pipelines.store.queries.inputs import next_series_date
from index_pipelines.store.reader import Reader
from index_pipelines.store.registry import chain_of, last_day_of
from index_pipelines.store.warehouse import Warehouse


def has_ended(warehouse: Warehouse, home: Home, rulebook: IndexRules) -> bool:
    """Whether its last level and files are out, so that nothing runs it unless someone names it."""
    with warehouse.reading() as reader:
        return has_last_level(reader, home, rulebook) and not client_files.is_outdated(reader, home, rulebook.id)


def has_last_level(reader: Reader, home: Home, rulebook: IndexRules) -> bool:
    """Whether it is retired, and has run up to then. That day can turn out to be a holiday of a series."""
    if not (last := last_day_of(reader, home, rulebook)) or not (published := reader.last_level_date(rulebook.id)):
        return False
    if published >= last:
        return published == last
    chain = chain_of(home, rulebook)
    if not all(link.underlyings for link in chain.values()):
        return False
    series = [name for link in chain.values() for name in link.underlyings if name not in chain]
    return all((next_series_date(reader, name, published) or last) > last for name in series)
