"""Tells a change of levels that a software upgrade makes from a change that new data makes.

`runner.pipeline` asks when it lists the causes of a change. The gate makes an upgrade's changes on record wait for
approval.
"""

import datetime as dt

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.governance.replaying import replay
from index_pipelines.store.format import CALCULATION_VERSION
from index_pipelines.store.queries.segments import family_of
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.warehouse import Warehouse


def is_moved_by_upgrade(warehouse: Warehouse, index_id: str, as_of: dt.datetime | None = None) -> bool:
    """Says whether this release calculates other levels than were published, from the very same data and rules.

    The difference can also come through a followed index, even one that is not on record itself.
    """
    with warehouse.reading() as reader:
        if (progress := reader.progress(index_id, "levels", as_of)) is None:
            return False
        names = stored_rulebook(reader, index_id, progress.recorded_at).follows
        followed = [family_of(reader, name, progress.recorded_at) or name for name in names]
    if any(is_moved_by_upgrade(warehouse, name, progress.recorded_at) for name in followed):
        return True
    try:
        return (
            progress.revision < CALCULATION_VERSION
            and not replay(warehouse, index_id, progress.recorded_at).mismatches.empty
        )
    except IndexPipelinesError:
        # This release cannot calculate that publication at all.
        return True
