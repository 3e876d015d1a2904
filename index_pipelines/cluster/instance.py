"""Dagster's own state for a cluster, which lives in PostgreSQL."""

import os
from pathlib import Path

import dagster as dg
import sqlalchemy as sa
import yaml
from filelock import FileLock

from index_pipelines.cluster.settings import POSTGRES_VARIABLE, START_HINT, ClusterSettings
from index_pipelines.errors import ClusterError
from index_pipelines.home import Home, write_atomically
from index_pipelines.schedules.dagster_private import InstanceRef, NoOpComputeLogManager
from index_pipelines.schedules.instance import settings_file

_STORAGE = {"postgres_url": {"env": POSTGRES_VARIABLE}}


def dagster_home(home: Home) -> Path:
    """Apart from the home's own, whose history is in SQLite."""
    return home.cluster_files / "dagster"


def require_postgres() -> None:
    """Fails at once, and in plain words, where Dagster would try again for a while."""
    url = sa.make_url(os.environ[POSTGRES_VARIABLE])
    try:
        sa.create_engine(url, poolclass=sa.NullPool, connect_args={"connect_timeout": 10}).connect().close()
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).splitlines()[0]
        raise ClusterError(f"PostgreSQL cannot be used: {cause}. {START_HINT}") from None


def open_cluster_instance(home: Home, settings: ClusterSettings) -> dg.DagsterInstance:
    """The instance, with the home's own Dagster settings but for those that a cluster needs."""
    require_postgres()
    own = yaml.safe_load(settings_file(home).read_text(encoding="utf-8")) or {}
    own = {name: value for name, value in own.items() if not name.endswith("_storage")} | {
        "storage": {"postgres": _STORAGE},
        # A worker's output would go to a file on its own machine.
        "compute_logs": {"module": NoOpComputeLogManager.__module__, "class": NoOpComputeLogManager.__name__},
        "concurrency": {"runs": {"max_concurrent_runs": settings.parallel_runs}},
    }
    folder = dagster_home(home)
    folder.mkdir(parents=True, exist_ok=True)
    # Two processes that create Dagster's tables at once would collide.
    with FileLock(folder / "setup.lock"):
        notice = "# Made from the home's dagster/dagster.yaml and cluster.toml. Edit those.\n"
        write_atomically(folder / "dagster.yaml", (notice + yaml.safe_dump(own)).encode())
        return dg.DagsterInstance.from_config(str(folder))


def share_between_threads(instance: dg.DagsterInstance, count: int) -> None:
    """Readies an instance for several runs at once in one process."""
    # Keeps connections open. Without it, each event makes a new one.
    instance.optimize_for_webserver(statement_timeout=60_000, pool_recycle=3600, max_overflow=2 * count)
    # Dagster would set Python's logging up again for each run, which deadlocks with a thread that is logging.
    handlers = instance.get_yaml_python_handlers()
    instance.get_yaml_python_handlers = lambda: handlers  # type: ignore[method-assign]


def worker_reference(instance: dg.DagsterInstance) -> InstanceRef:
    """How a worker opens the instance: with no look at whether the tables exist, which takes longer than a step."""
    reference = instance.get_ref()
    assert reference.storage_data
    config = yaml.safe_dump(_STORAGE | {"should_autocreate_tables": False})
    return reference._replace(storage_data=reference.storage_data._replace(config_yaml=config))
