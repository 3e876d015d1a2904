"""What `run --cluster` passes to `schedules.runner`, so that the run is calculated on workers."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
from sqlalchemy.exc import DBAPIError

from index_pipelines.assets.liveness import fail_dead_runs
from index_pipelines.cluster.instance import open_cluster_instance
from index_pipelines.errors import ClusterError
from index_pipelines.runner.cluster.broker import broker_for
from index_pipelines.runner.cluster.settings import read_settings
from index_pipelines.runner.cluster.workers import Workers
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.schedules.execution import Runs
from index_pipelines.schedules.runner import Launch
from index_pipelines.store.home import Home


def on_workers(home: Home) -> Launch:
    """Checks that a worker answers, and returns a launcher of runs that use the workers and PostgreSQL."""
    settings = read_settings(home.cluster)
    if not broker_for(settings).workers():
        raise ClusterError("no worker answers. Start some with `index-pipelines cluster` or `index-pipelines worker`.")

    @contextmanager
    def launch(pipeline: Pipeline) -> Iterator[Runs]:
        try:
            with open_cluster_instance(home) as instance:
                # This keeps connections open. Without it, each event makes a new connection.
                instance.optimize_for_webserver(statement_timeout=60_000, pool_recycle=3600, max_overflow=4)
                fail_dead_runs(instance, patient=False)
                yield Runs(pipeline, instance, Workers(settings))
        except (DBAPIError, dg.DagsterError) as error:
            cause = str(getattr(error, "orig", error)).splitlines()[0]
            raise ClusterError(f"the run history in PostgreSQL cannot be written: {cause}. Run again.") from None

    return launch
