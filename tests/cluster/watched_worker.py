"""A worker that fails if it touches the home, and that can be told to die while it writes levels.

  python -m tests.cluster.watched_worker CLUSTER.toml HOME ORDER

If the file ORDER exists, the first worker to write levels deletes the file and kills itself.
"""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import duckdb

from index_pipelines.cli.main import main
from index_pipelines.runner.cluster import results

# The process that calculates is spawned. It imports this module too, by when the arguments have been replaced.
if __name__ == "__main__":
    os.environ["WATCHED_WORKER"] = "\n".join(sys.argv[1:])
settings, home, order = os.environ["WATCHED_WORKER"].split("\n")
connect, write = duckdb.connect, results.write


def keep_out(event, arguments):
    if (event == "open" or event.startswith(("os.", "sqlite3."))) and arguments and home in str(arguments[0]):
        raise AssertionError(f"a worker touched the home: {event} {arguments[0]}")


def connect_in_memory(*arguments, config):
    assert not arguments, "a worker opened a database file"
    return connect(config=config)


def write_and_die(archive, work, result):
    write(archive, work, result)
    if work.step == "levels":
        with suppress(FileNotFoundError):
            Path(order).unlink()
            os.killpg(0, signal.SIGKILL)


sys.addaudithook(keep_out)
duckdb.connect, results.write = connect_in_memory, write_and_die
if __name__ == "__main__":
    sys.argv = ["index-pipelines", "worker", settings]
    main()
