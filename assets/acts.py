"""The asset that lists the acts."""

import dagster as dg

from index_pipelines.assets.failures import plain_failures
from index_pipelines.assets.metadata import Metadata, table
from index_pipelines.governance.acts import ACT_HEADER
from index_pipelines.governance.audit_log import acts_of
from index_pipelines.store.home import Home
from index_pipelines.store.queries.loads import LOAD_HEADER, loads_of

ACTS = dg.AssetKey(["operations", "acts"])


def acts_metadata(home: Home) -> Metadata:
    """The latest acts, and the latest loads to withdraw from. The newest come first."""
    with home.warehouse.reading() as reader:
        acts, loads = acts_of(reader), loads_of(reader)
    return {
        "Count": len(acts),
        "Acts": table(ACT_HEADER, [act.cells() for act in reversed(acts[-200:])]),
        "Latest loads": table(LOAD_HEADER, [load.cells() for load in reversed(loads[-30:])]),
    }


def acts_asset(home: Home) -> dg.AssetsDefinition:
    """The `acts` sensor keeps it current."""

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
