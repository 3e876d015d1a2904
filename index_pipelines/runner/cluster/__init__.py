"""Has the steps calculated by Celery workers, which see Parquet snapshots and never the warehouse.

Read `workers.py` first: it is the `Executor` on the home's machine. It copies the warehouse to a shared store
(`snapshots.py`), and sends batches of work items (`batches.py`) through Redis (`broker.py`). A worker (`worker.py`)
leaves its results in the shared store (`results.py`), and the home's machine commits them.
"""

from importlib.util import find_spec

from index_pipelines.errors import InputError

if not all(map(find_spec, ("celery", "dagster_postgres", "fsspec", "redis"))):
    raise InputError("a cluster needs the celery extra. In the project's folder, run: pip install '.[celery]'")
