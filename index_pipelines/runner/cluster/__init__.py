"""Has the steps done by Celery workers, which see Parquet snapshots and never the warehouse."""

from importlib.util import find_spec

from index_pipelines.errors import InputError

if not all(map(find_spec, ("celery", "dagster_postgres", "fsspec", "redis"))):
    raise InputError("a cluster needs the celery extra. In the project's folder, run: pip install '.[celery]'")
