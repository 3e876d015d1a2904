"""Dagster's instance for a cluster, which keeps its run history in PostgreSQL.

`run --cluster` and `ui --cluster` open this in place of the instance in `schedules.instance`.
"""

import os

import dagster as dg
import sqlalchemy as sa
import yaml
from filelock import FileLock

from index_pipelines.errors import ClusterError
from index_pipelines.runner.cluster.settings import POSTGRES_VARIABLE, START_HINT, read_settings
from index_pipelines.schedules.instance import settings_file
from index_pipelines.store.home import Home, write_atomically


def require_postgres() -> None:
    """Checks that PostgreSQL answers. This fails at once and in plain words, where Dagster would retry for a while."""
    url = sa.make_url(os.environ[POSTGRES_VARIABLE])
    try:
        sa.create_engine(url, poolclass=sa.NullPool, connect_args={"connect_timeout": 10}).connect().close()
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).splitlines()[0]
        raise ClusterError(f"PostgreSQL cannot be used: {cause}. {START_HINT}") from None


def open_cluster_instance(home: Home) -> dg.DagsterInstance:
    """Opens a Dagster instance that has the home's Dagster settings, but with PostgreSQL as its storage."""
    read_settings(home.cluster)
    require_postgres()
    home_settings = yaml.safe_load(settings_file(home).read_text(encoding="utf-8")) or {}
    settings = {name: value for name, value in home_settings.items() if not name.endswith("_storage")}
    settings["storage"] = {"postgres": {"postgres_url": {"env": POSTGRES_VARIABLE}}}
    # This folder is apart from that of the home's usual instance, whose history is in SQLite.
    folder = home.cluster_files / "dagster"
    folder.mkdir(parents=True, exist_ok=True)
    # Two processes that create Dagster's tables at once would collide.
    with FileLock(folder / "setup.lock"):
        notice = "# Made from the home's dagster/dagster.yaml and cluster.toml. Edit those.\n"
        write_atomically(folder / "dagster.yaml", (notice + yaml.safe_dump(settings)).encode())
        return dg.DagsterInstance.from_config(str(folder))
