"""The asset that lists the acts."""

import dagster as dg

from index_pipelines.assets.metadata import Metadata, table
from index_pipelines.assets.resources import plain_failures
from index_pipelines.home import Home
from index_pipelines.operations.acts.listing import HEADER, acts_of

ACTS = dg.AssetKey(["operations", "acts"])
_MOST_SHOWN = 200


def acts_metadata(home: Home) -> Metadata:
    """The latest acts, newest first."""
    with home.warehouse.reading() as reader:
        acts = acts_of(reader)
    return {"Count": len(acts), "Acts": table(HEADER, [act.cells() for act in acts[: -_MOST_SHOWN - 1 : -1]])}


def acts_asset(home: Home) -> dg.AssetsDefinition:
    """The `acts` sensor keeps it current."""

    @dg.asset(key=ACTS, group_name="operations", description="Who did what, when and why, and what it changed.")
    def acts() -> dg.MaterializeResult[None]:
        with plain_failures():
            return dg.MaterializeResult(metadata=acts_metadata(home))

    return acts
