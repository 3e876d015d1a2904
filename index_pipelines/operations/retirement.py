"""When an index ends. One that follows another ends with it."""

import datetime as dt

from index_pipelines.home import Home
from index_pipelines.operations import publishing
from index_pipelines.operations.registry import with_underlyings
from index_pipelines.operations.stored_record import retired_on
from index_pipelines.rulebook.model import AnyRulebook
from index_pipelines.warehouse.reader import Reader


def last_day_of(reader: Reader, home: Home, rulebook: AnyRulebook) -> dt.date | None:
    """The day of its last level, if it or an underlying is retired."""
    return min(filter(None, (retired_on(reader, name) for name in with_underlyings(home, [rulebook]))), default=None)


def has_ended(home: Home, rulebook: AnyRulebook) -> bool:
    """Whether its last level and files are out, so that nothing runs it unless someone names it."""
    with home.warehouse.reading() as reader:
        last = last_day_of(reader, home, rulebook)
        return (
            bool(last)
            and reader.last_level_date(rulebook.id) == last
            and not publishing.is_outdated(reader, rulebook.id)
        )
