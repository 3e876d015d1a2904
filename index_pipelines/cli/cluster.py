"""Commands that start a cluster's parts."""

from pathlib import Path
from typing import Annotated

import typer

from index_pipelines.cli.options import HomeOption, notify


def cluster(
    workers: Annotated[int, typer.Option(min=0, help="Each takes one batch of indices at a time.")] = 2,
    home: HomeOption = None,
) -> None:
    """Start Redis, PostgreSQL and workers on 127.0.0.1. They serve `run --cluster` and `ui --cluster`."""
    from index_pipelines.cluster.supervisor import serve_cluster
    from index_pipelines.store.home import Home

    serve_cluster(Home.at(home), workers, notify)


def worker(settings: Annotated[Path, typer.Argument(metavar="CLUSTER.toml")]) -> None:
    """Start one worker for a cluster, on any machine. It needs no home."""
    from index_pipelines.runner.cluster.worker import work

    work(settings, notify)
