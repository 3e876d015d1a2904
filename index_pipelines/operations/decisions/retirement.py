"""When an index ends. One that follows another ends with it."""

from index_pipelines.home import Home
from index_pipelines.operations.decisions.fixed_reviews import last_day_of
from index_pipelines.operations.publishing import client_files
from index_pipelines.rulebook.model import AnyRulebook
from index_pipelines.warehouse.store import Warehouse


def has_ended(warehouse: Warehouse, home: Home, rulebook: AnyRulebook) -> bool:
    """Whether its last level and files are out, so that nothing runs it unless someone names it."""
    with warehouse.reading() as reader:
        last = last_day_of(reader, home, rulebook)
        return (
            bool(last)
            and reader.last_level_date(rulebook.id) == last
            and not client_files.is_outdated(reader, home, rulebook.id)
        )
