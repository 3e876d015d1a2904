"""Whether a retired index has ended. A follower ends with the index that it follows.

The schedules and the `run` command use this to leave ended indices out, and `admin.state` to show them as retired.
"""

from index_pipelines.publish import client_files
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.home import Home
from index_pipelines.store.queries.inputs import next_series_date
from index_pipelines.store.reader import Reader
from index_pipelines.store.registry import chain_of, last_day_of
from index_pipelines.store.warehouse import Warehouse


def has_ended(warehouse: Warehouse, home: Home, rulebook: IndexRules) -> bool:
    """Says whether an index's last level and client files are published. It then runs only if someone names it."""
    with warehouse.reading() as reader:
        return has_last_level(reader, home, rulebook) and not client_files.is_outdated(reader, home, rulebook.id)


def has_last_level(reader: Reader, home: Home, rulebook: IndexRules) -> bool:
    """Says whether an index is retired, and has been calculated up to its last day.

    For an index that follows only loaded series, the last day can turn out to be a holiday. The level before that day
    is then the last.
    """
    last = last_day_of(reader, home, rulebook)
    if not last:
        return False
    published = reader.last_level_date(rulebook.id)
    if not published:
        return False
    if published >= last:
        return published == last
    chain = chain_of(home, rulebook)
    if not all(link.underlyings for link in chain.values()):
        return False
    series = [name for link in chain.values() for name in link.underlyings if name not in chain]
    return all((next_series_date(reader, name, published) or last) > last for name in series)
