"""The asset `operations/acts`, which shows the audit log and the latest loads in the UI.

The `acts` sensor in `schedules.acts` keeps the asset current.
"""

import dagster as dg

from index_pipelines.assets.failures import plain_failures
from index_pipelines.assets.metadata import Metadata, table
from index_pipelines.governance.acts import ACT_HEADER
from index_pipelines.governance.audit_log import acts_of
from index_pipelines.store.home import Home
from index_pipelines.store.queries.loads import LOAD_HEADER, loads_of

ACTS = dg.AssetKey(["operations", "acts"])
_MOST_ACTS = 200
_MOST_LOADS = 30


def acts_metadata(home: Home) -> Metadata:
    """Returns the latest acts, and the latest loads that an operator might withdraw. The newest come first."""
    with home.warehouse.reading() as reader:
        acts = acts_of(reader)
        loads = loads_of(reader)
    return {
        "Count": len(acts),
        "Acts": table(ACT_HEADER, [act.cells() for act in reversed(acts[-_MOST_ACTS:])]),
        "Latest loads": table(LOAD_HEADER, [load.cells() for load in reversed(loads[-_MOST_LOADS:])]),
    }


def acts_asset(home: Home) -> dg.AssetsDefinition:
    """Defines the asset that lists a home's acts."""

    @dg.asset(
        key=ACTS,
        group_name="operations",
        required_resource_keys={"tracebacks"},
        description="Who did what, when and why, and what it changed.",
    )
    def acts() -> dg.MaterializeResult[None]:
        with plain_failures():
            return dg.MaterializeResult(metadata=acts_metadata(home))

    return acts
