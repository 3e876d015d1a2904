"""The fixtures that all tests share, and the settings that keep the tests quick."""

import gc
from unittest import mock

import pytest
from alembic.script import ScriptDirectory

from tests.desk import Desk
from tests.kept_open import kept_open

# These test the warehouse's file itself, so it is opened and closed for each use, as it is for a user.
_OF_THE_FILE = (
    *("cluster/test_object_store.py", "cluster/test_workers.py", "faults/", "operations/test_backups.py"),
    *("record/test_random_histories.py::test_long_histories", "stored_homes/test_stored_homes.py", "warehouse/"),
    "transfers/test_feeds.py::test_after_a_restore",
)
_LONGEST = (
    *(
        "manual/",
        "cluster/test_workers.py",
        "team/",
        "transfers/",
        "test_install.py",
        "record/",
        "schedules/",
        "operations/",
        "faults/",
    ),
    *("cluster/", "real_data/", "test_demo.py", "strategies/", "formulas/", "timeline/"),
)


def pytest_configure():
    # As in the command line. By default, the collector searches all that was imported over and over.
    gc.set_threshold(200_000, 20, 20)


def pytest_collection_modifyitems(items):
    """Puts the long files first, so that the two workers end together, on short ones."""

    def rank(item):
        name = _name_of(item)
        return next((position for position, start in enumerate(_LONGEST) if name.startswith(start)), len(_LONGEST))

    items.sort(key=rank)


def _name_of(test):
    return test.nodeid.removeprefix("tests/")


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _dagsters_migrations_read_once():
    """Dagster has Alembic import all its migrations again for each run, only to learn the name of the last."""
    read, known = ScriptDirectory.from_config, {}

    def from_config(config):
        return known.setdefault(config.get_main_option("script_location"), read(config))

    with mock.patch.object(ScriptDirectory, "from_config", from_config):
        yield


@pytest.fixture(autouse=True)
def _warehouse_kept_open(request):
    if "tmp_path" in request.fixturenames and not _name_of(request.node).startswith(_OF_THE_FILE):
        with kept_open(request.getfixturevalue("tmp_path"), has_few_rows=not request.node.get_closest_marker("slow")):
            yield
    else:
        yield


@pytest.fixture(autouse=True)
def _dagster_only_where_it_is_tested(request):
    if request.node.get_closest_marker("without_dagster") and not request.node.get_closest_marker("with_dagster"):
        from tests.plain_runs import plain_runs

        with plain_runs():
            yield
    else:
        yield


@pytest.fixture
def desk(tmp_path, capsys):
    """Returns a desk with a new home, and a folder for the user's files."""
    return Desk(tmp_path, capsys)


@pytest.fixture
def toy(desk):
    """Returns a desk with the toy market loaded, and toy.toml written but not yet run."""
    desk.load_toy()
    return desk
