"""Reads `cluster.toml`, which says where the broker, Dagster's storage and the shared files are.

The home's machine and each worker read their copy at the start.
"""

import os
from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from index_pipelines.errors import InputError
from index_pipelines.rulebook.loader import read_toml
from index_pipelines.rulebook.section import Count, Section
from index_pipelines.store.settings import validated

# Dagster's settings name this variable, so that the password is in no second file.
POSTGRES_VARIABLE = "INDEX_PIPELINES_POSTGRES"
START_HINT = "`index-pipelines cluster` starts the local servers."


class ClusterSettings(Section):
    """The settings of a cluster. Every machine has the same, except for the address by which it reaches a part."""

    broker: Annotated[str, Field(pattern=r"^rediss?://\S+$")]
    """The `redis://` URL of the queue, or `rediss://` for TLS. Add `?ssl_ca_certs=FILE` to trust your own authority."""
    postgres: Annotated[str, Field(pattern=r"^postgres(ql)?://\S+$")]
    """The `postgresql://` URL of the database in which Dagster keeps its run history."""
    store: Annotated[str, Field(min_length=1)]
    """Where snapshots and results are shared: a folder relative to this file, or an fsspec URL such as `s3://`."""
    parallel_runs: Count = 8
    """How many batches a step's indices are split into. Keep it at or above the number of workers."""
    wait_seconds: float = Field(default=120, gt=0)
    """How many seconds a step stays in the queue while no worker answers."""

    @field_validator("broker")
    @classmethod
    def _require_certificate(cls, url: str) -> str:
        """Requires a valid certificate over TLS unless the URL says otherwise, as Celery has no default for that."""
        if url.startswith("rediss://") and "ssl_cert_reqs=" not in url:
            url += f"{'&' if '?' in url else '?'}ssl_cert_reqs=required"
        return url.replace("ssl_cert_reqs=CERT_REQUIRED", "ssl_cert_reqs=required")


def read_settings(file: Path) -> ClusterSettings:
    """Reads the settings, and makes their PostgreSQL the one that this process and its children use."""
    if not file.is_file():
        raise InputError(f"there is no {file}. `index-pipelines cluster` writes one, and starts its servers.")
    settings = validated(ClusterSettings, read_toml(file), file)
    os.environ[POSTGRES_VARIABLE] = f"postgresql+psycopg2://{settings.postgres.partition('://')[2]}"
    # Dagster stores times with no zone, and takes them for UTC. The server's own zone is usually the machine's.
    os.environ["PGTZ"] = "UTC"
    if "://" in settings.store:
        return settings
    return settings.model_copy(update={"store": str(file.resolve().parent / Path(settings.store).expanduser())})
