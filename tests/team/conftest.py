"""A home with a held day and a user of each role, and the web application on it, called in this process."""

import asyncio
from functools import cache
from unittest import mock

import argon2
import pytest
from starlette.responses import PlainTextResponse
from starlette.testclient import TestClient

from index_pipelines.store import snapshots
from index_pipelines.store.people import Role
from index_pipelines.team import credentials, users
from index_pipelines.web.application import application
from index_pipelines.web.listening import Listening
from tests.desk import TOY_DAYS, played_once, price_rows
from tests.plain_runs import plain_runs

PASSWORD = "correct horse"
ROLES = {"cleo": "client", "vic": "viewer", "olga": "operator", "anna": "approver", "ben": "approver", "ada": "admin"}
HELD_DAY = "2024-01-08"
ACCEPT = {"act": "accept", "index_id": "toy", "reason": "the fall is real"}
SIGNED_BY_OLGA = ("--author", "olga", "--reason", "the fall is real")


@pytest.fixture(autouse=True)
def _quickly():
    """Argon2 is slow on purpose, and a snapshot waits for a clock's tick. Neither is the subject of these tests."""
    cheap = argon2.PasswordHasher(time_cost=1, memory_cost=8, parallelism=1)
    with mock.patch.object(credentials, "_HASHER", cheap), mock.patch.object(snapshots, "_SETTLING_SECONDS", 0.005):
        yield


def hold_a_day(desk):
    """`toy` is on record at 1,050, and A then halves to 65 with no event: (650 + 800) / 2 gives 725, which is held.

    `other` holds only B, and belongs to another client.
    """
    desk.load_toy()
    desk.load(compositions=[{"index_id": "other", "date": TOY_DAYS[0], "security_id": "B", "index_shares": 10}])
    desk.do("run", desk.rulebook(record_from=TOY_DAYS[0]), desk.rulebook(id="other"))
    desk.do("load", desk.write("prices_monday.csv", price_rows([HELD_DAY], A=[65], B=[80])))
    desk.refused("run")


def add_users(desk):
    for name, role in ROLES.items():
        user = users.new_user(desk.home, name, Role(role), ["toy"] if role == "client" else [])
        users.add_user(desk.home, user)
        credentials.set_password(desk.home, user, credentials.hash_password(PASSWORD))
        (desk.folder / f"{name}.token").write_text(credentials.issue_token(desk.home, user))


@played_once
def _set_up(desk, has_users):
    with plain_runs():
        hold_a_day(desk)
    if has_users:
        add_users(desk)


@pytest.fixture
def held(desk):
    """Returns a desk with a held day and no users."""
    _set_up(desk, False)
    return desk


@pytest.fixture
def team(desk):
    """Returns a desk with a held day, and the users in `ROLES`."""
    _set_up(desk, True)
    return desk


@pytest.fixture
def four_eyes(team):
    team.home.settings.write_text("four_eyes = true\n")
    return team


async def _in_place_of_dagster(scope, receive, send):
    if scope["type"] == "http":
        await PlainTextResponse("Dagster")(scope, receive, send)
        return
    await receive()
    await send({"type": "websocket.accept"})
    try:
        while (message := await receive())["type"] == "websocket.receive":
            await send({"type": "websocket.send", "text": message["text"]})
    except Exception:
        await asyncio.sleep(0)


class Web:
    """Makes clients of one application. `web("olga")` has her token, and `web.signed_in("olga")` has her session."""

    def __init__(self, desk):
        self._desk = desk
        self.app = cache(lambda: application(desk.home, _in_place_of_dagster, Listening()))

    def __call__(self, name=None):
        headers = {"Authorization": f"Bearer {(self._desk.folder / f'{name}.token').read_text()}"} if name else {}
        return TestClient(self.app(), "http://127.0.0.1:3000", headers=headers, follow_redirects=False)

    def signed_in(self, name, password=PASSWORD):
        browser = self()
        assert browser.post("/desk/sign-in", data={"name": name, "password": password}).status_code == 303
        return browser


@pytest.fixture
def web(desk):
    return Web(desk)
