"""Each home is made once and then copied, as making one takes longer than most of these tests do."""

import shutil

import pytest

from index_pipelines.schedules.instance import open_instance
from index_pipelines.store.settings import WEBHOOK_VARIABLE
from tests.desk import Desk
from tests.schedules.daemon import UNTOLD_SPLIT, Daemon, check_inputs, publish


@pytest.fixture(autouse=True)
def _only_our_own_webhook(monkeypatch):
    monkeypatch.delenv(WEBHOOK_VARIABLE, raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def made_once(desk, capsys, tmp_path_factory):
    """Returns a function that gives the desk a copy of the home that `make` builds, and builds that only once."""

    def copy(make):
        folder = tmp_path_factory.getbasetemp() / f"made_by{make.__name__}"
        if not folder.exists():
            draft = Desk(tmp_path_factory.mktemp("draft"), capsys)
            make(draft)
            draft.folder.rename(folder)
        shutil.copytree(folder, desk.folder, dirs_exist_ok=True)
        return desk

    return copy


@pytest.fixture
def toy(made_once):
    """Returns a desk with the toy market loaded and checked."""

    def _toy(desk):
        desk.load_toy()
        check_inputs(desk)

    return made_once(_toy)


@pytest.fixture
def published(made_once):
    """Returns a desk with the toy index published up to the last prices."""

    def _published(desk):
        desk.load_toy()
        publish(desk)

    return made_once(_published)


@pytest.fixture
def strict(made_once):
    """Returns a desk whose index was published without A's split, and whose corrections need approval."""

    def _strict(desk):
        desk.load_toy(closes=UNTOLD_SPLIT)
        desk.rulebook(corrections={"policy": "approval"})
        publish(desk)

    return made_once(_strict)


@pytest.fixture
def daemon(made_once):
    """Yields a daemon for the desk's home, which ticks only when the test asks."""

    def _instance(desk):
        desk.home.settings.write_text("settle_seconds = 0\n")
        open_instance(desk.home).dispose()

    desk = made_once(_instance)
    with open_instance(desk.home) as instance:
        yield Daemon(desk, instance)
