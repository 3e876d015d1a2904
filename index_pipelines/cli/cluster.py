"""The commands that start a cluster's parts, through `cluster.supervisor` and `runner.cluster.worker`."""

from pathlib import Path
from typing import Annotated

import typer

from index_pipelines.cli.options import HomeOption, notify


def cluster(
    workers: Annotated[
        int, typer.Option(min=0, help="How many workers to start. Each takes one batch of indices at a time.")
    ] = 2,
    home: HomeOption = None,
) -> None:
    """Start Redis, PostgreSQL and workers on 127.0.0.1.

    They serve `index-pipelines run --cluster` and `index-pipelines ui --cluster`.
    """
    from index_pipelines.cluster.supervisor import serve_cluster
    from index_pipelines.store.home import Home

    serve_cluster(Home.at(home), workers, notify)


def worker(
    settings: Annotated[Path, typer.Argument(metavar="CLUSTER.toml", help="A copy of the home's cluster.toml.")],
) -> None:
    """Start one worker for a cluster, on any machine.

    The worker needs no home.
    """
    from index_pipelines.runner.cluster.worker import work

    work(settings, notify)
