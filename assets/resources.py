"""The `pipeline` resource, which gives the steps of a Dagster run their home and one version of its inputs.

Runs that the UI or the daemon starts use it. The command line takes the lock itself, and passes in its `Pipeline`.
"""

from collections.abc import Iterator

import dagster as dg

from index_pipelines.assets.liveness import fail_dead_runs
from index_pipelines.assets.names import LOCK_TAG
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.home import Home


def pipeline_resource(home: Home) -> dg.ResourceDefinition:
    """Defines the resource. It holds the home's run lock while a run lasts, and then refreshes the analysts' copy."""

    @dg.resource(description="The home, with its inputs as they stood when the run began.")
    def pipeline(context: dg.InitResourceContext) -> Iterator[Pipeline]:
        assert context.instance
        assert context.run
        with home.run_lock(context.log.info if context.log else print):
            fail_dead_runs(context.instance, patient=False)
            context.instance.add_run_tags(context.run.run_id, {LOCK_TAG: "held"})
            try:
                yield Pipeline(home)
            finally:
                context.instance.add_run_tags(context.run.run_id, {LOCK_TAG: "released"})
                home.warehouse.copy_to(home.analytics)

    return pipeline
