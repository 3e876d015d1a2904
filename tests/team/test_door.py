"""Signing in and out, tokens, requests from other sites, and the limits on attempts and sizes."""

import io
import re
import sqlite3
import sys
import zipfile
from contextlib import closing
from pathlib import Path
from unittest import mock

import pytest
from starlette.testclient import TestClient
from starlette.websockets import WebSocketDisconnect

from index_pipelines.errors import InputError
from index_pipelines.store.home import Home
from index_pipelines.store.people import People
from index_pipelines.web.application import application
from index_pipelines.web.attempts import Attempts, TooManyAttemptsError
from index_pipelines.web.listening import MOST_REQUEST_BYTES, Listening
from tests.team.conftest import ACCEPT, PASSWORD

LEVELS = "/api/v1/indices/toy/levels"
SOCKET = "ws://127.0.0.1:3000/graphql"


def with_password(desk, password, *arguments):
    with mock.patch.object(sys, "stdin", io.StringIO(password)):
        return desk.attempt("user", *arguments, "--password-stdin")


def test_the_first_user_shuts_the_door_with_no_restart_and_losing_the_file_does_not_open_it(held, web):
    assert [web().get(path).status_code for path in (LEVELS, "/desk", "/")] == [200] * 3
    assert with_password(held, f"{PASSWORD}\r\n", "add", "Zoë", "--role", "viewer").status == 0
    assert [web().get(path).status_code for path in (LEVELS, "/desk", "/", "/graphql")] == [401] * 4
    assert web.signed_in("ZOË").get(LEVELS).status_code == 200
    token = held.do("token", "zoë").out
    assert re.fullmatch(r"\S+\n", token)
    assert web().get(LEVELS, headers={"Authorization": f"Bearer {token.strip()}"}).status_code == 200
    assert web().get(LEVELS, auth=("anything", token.strip())).status_code == 200
    assert web().get(LEVELS, auth=("Zoë", PASSWORD)).status_code == 401
    held.home.people.unlink()
    assert web().get(LEVELS).status_code == 401


@pytest.mark.parametrize(
    ("password", "arguments"),
    [
        ("short", ["new", "--role", "viewer"]),
        (PASSWORD, ["OLGA", "--role", "admin"]),
        (PASSWORD, ["two\nlines", "--role", "viewer"]),
        (PASSWORD, ["new", "--role", "viewer", "--index", "toy"]),
    ],
)
def test_a_user_that_cannot_be_is_not_added(team, password, arguments):
    before = team.json("user", "list")
    assert with_password(team, password, "add", *arguments).status == 2
    assert team.json("user", "list") == before


@pytest.mark.parametrize("end", ["sign-out", "new password", "own new password", "disabled", "expired"])
def test_a_session_ends(team, web, end):
    browser = web.signed_in("vic")
    copy = web()
    copy.cookies = dict(browser.cookies)
    with copy.websocket_connect(SOCKET) as socket:
        socket.send_text("hello")
        assert socket.receive_text() == "hello"
        if end == "sign-out":
            browser.post("/desk/sign-out")
        elif end == "new password":
            with_password(team, "another password", "password", "vic")
        elif end == "own new password":
            browser.post("/desk/account/password", data={"password": PASSWORD, "new_password": "another password"})
        elif end == "disabled":
            team.do("user", "disable", "vic")
            team.do("user", "enable", "vic")
        else:
            expire(team, "session")
        socket.send_text("hello again")
        with pytest.raises(WebSocketDisconnect):
            socket.receive_text()
    assert copy.get(LEVELS).status_code == 401


def expire(desk, kind):
    with closing(sqlite3.connect(desk.home.people)) as people, people:
        people.execute("UPDATE credentials SET expires_at = '2020-01-01T00:00:00Z' WHERE kind = ?", [kind])


def test_a_token_is_revoked_or_expires_and_cannot_make_another(team, web):
    browser = web.signed_in("vic")
    [token] = re.findall(r"ip_[\w-]+", browser.post("/desk/account/tokens", data={"label": "Excel", "days": "30"}).text)
    holder = {"Authorization": f"Bearer {token}"}
    assert web().get(LEVELS, headers=holder).status_code == 200
    assert web().post("/desk/account/tokens", headers=holder).status_code == 403
    made = People(team.home).tokens("vic")[-1]
    assert (made.label, made.expires_at > made.created_at) == ("Excel", True)
    assert web.signed_in("cleo").post("/desk/account/tokens/revoke", data={"number": made.id}).status_code == 404
    team.do("user", "revoke", "vic", made.id)
    assert web().get(LEVELS, headers=holder).status_code == 401
    assert web("vic").get(LEVELS).status_code == 200
    expire(team, "token")
    assert web("vic").get(LEVELS).status_code == 401


def test_no_secret_is_stored_and_a_restored_home_stays_shut(team, web, tmp_path):
    secrets = [PASSWORD, (team.folder / "olga.token").read_text(), *web.signed_in("olga").cookies.values()]
    stored = b"".join(path.read_bytes() for path in team.path.rglob("*") if path.is_file())
    assert [secret for secret in secrets if secret.encode() in stored] == []
    assert team.home.people.stat().st_mode & 0o077 == 0
    team.do("backup", tmp_path / "backup.zip")
    with zipfile.ZipFile(tmp_path / "backup.zip") as backup:
        assert not any(b"$argon2" in backup.read(name) for name in backup.namelist())
    team.path = tmp_path / "elsewhere"
    team.do("restore", tmp_path / "backup.zip")
    cleo = {"name": "cleo", "role": "client", "indices": ["toy"], "disabled": False, "has_password": False}
    assert cleo in team.json("user", "list")


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://evil.example"},
        {"Origin": "http://127.0.0.1:4000"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_another_site_can_change_nothing_even_with_no_users(held, web, headers):
    assert web().post("/api/v1/acts", json=ACCEPT | {"author": "me"}, headers=headers).status_code == 403
    assert web().get("/graphql?query=mutation{x}", headers=headers).status_code == 403
    with pytest.raises(WebSocketDisconnect), web().websocket_connect(SOCKET, headers=dict(headers)):
        pass
    assert web().get("/desk/style.css", headers=headers).status_code == 200
    assert held.json("acts") == []


def test_our_own_pages_can_and_a_foreign_host_name_needs_to_be_the_public_one(held, web):
    ours = {"Origin": "http://127.0.0.1:3000", "Sec-Fetch-Site": "same-origin"}
    assert web().post("/graphql", headers=ours).status_code == 200
    assert web().get(LEVELS, headers={"Host": "desk.example"}).status_code == 403
    held.home.settings.write_text('public_url = "https://desk.example"')
    assert web().get(LEVELS, headers={"Host": "desk.example"}).status_code == 200
    assert web().post("/graphql", headers={"Origin": "https://desk.example"}).status_code == 200


def test_a_page_sends_a_stranger_to_sign_in_and_back_but_never_to_another_site(team, web):
    answer = web().get("/desk/log?search=a", headers={"Accept": "text/html"})
    assert answer.headers["location"] == "/desk/sign-in?next=%2Fdesk%2Flog%3Fsearch%3Da"
    for wanted in ("/desk/log?search=a", "//evil.example", "/\\evil.example", "https://evil.example", "/\t/evil"):
        answer = web().post("/desk/sign-in", data={"name": "vic", "password": PASSWORD, "next": wanted})
        assert answer.headers["location"] == (wanted if wanted.startswith("/desk") else "/desk")
    assert {"httponly", "samesite=lax"} <= set(answer.headers["set-cookie"].lower().split("; "))
    with pytest.raises(WebSocketDisconnect), web().websocket_connect(SOCKET):
        pass


def test_guessing_is_stopped_even_when_the_guess_is_right(team, web):
    guesses = [*["wrong"] * 5, PASSWORD]
    answers = [web().post("/desk/sign-in", data={"name": "ada", "password": guess}) for guess in guesses]
    assert [answer.status_code for answer in answers] == [401] * 5 + [429]
    assert web.signed_in("vic").get(LEVELS).status_code == 200


def test_attempts_are_counted_by_name_and_by_address_for_a_quarter_of_an_hour():
    clock = mock.Mock(return_value=0)
    attempts = Attempts(clock)
    for number in range(25):
        attempts.begin("ada", f"address {number}")
    for number in range(50):
        attempts.begin(f"name {number}", "one address")
    for name, address in (("ADA", "a new address"), ("a new name", "one address")):
        with pytest.raises(TooManyAttemptsError):
            attempts.begin(name, address)
    clock.return_value = 901
    attempts.begin("ada", "one address")


def test_a_large_request_is_refused_whether_or_not_it_states_its_length(team, web):
    large = b" " * (MOST_REQUEST_BYTES + 1)
    as_json = {"Content-Type": "application/json"}
    assert web("olga").post("/api/v1/acts", content=large, headers=as_json).status_code == 413
    assert web("olga").post("/api/v1/acts", content=iter([large]), headers=as_json).status_code == 413
    assert web("cleo").post("/api/v1/loads", files={"file": ("prices.csv", large)}).status_code == 413
    assert web("olga").post("/api/v1/loads", files={"file": ("prices.csv", large)}).status_code == 400


def test_the_network_needs_users_and_tls(team, tmp_path):
    """Only the check is called, so nothing listens."""
    no_users = Home.at(tmp_path / "no users")
    Listening().require_safe(no_users)
    behind_a_proxy = Listening(proxy="127.0.0.1")
    behind_a_proxy.require_safe(team.home)
    for listening, home, remedy in [
        (behind_a_proxy, no_users, "user add"),
        (Listening("desk.invalid"), no_users, "user add"),
        (Listening("desk.invalid"), team.home, "--tls-cert"),
        (Listening(proxy="*"), team.home, "IP address"),
        (Listening(certificate=Path(__file__)), team.home, "PEM"),
    ]:
        with pytest.raises(InputError, match=remedy):
            listening.require_safe(home)
    app = application(team.home, None, behind_a_proxy)
    assert TestClient(app, "http://127.0.0.1").get("/desk/sign-in").status_code == 403
    signing_in = {"data": {"name": "vic", "password": PASSWORD}, "follow_redirects": False}
    assert "Secure" in TestClient(app, "https://127.0.0.1").post("/desk/sign-in", **signing_in).headers["set-cookie"]


def test_an_admin_manages_users_but_cannot_lock_herself_out(team, web):
    admin = web.signed_in("ada")
    added = {"action": "add", "name": "<b>new</b>", "role": "client", "indices": "other, toy", "password": PASSWORD}
    page = admin.post("/desk/users", data=added).text
    assert "<b>new" not in page
    assert "added as client of other, toy" in page
    newcomer = web.signed_in("<b>new</b>")
    assert len(newcomer.get("/api/v1/indices").json()) == 2
    admin.post("/desk/users", data={"action": "change", "name": "<b>new</b>", "role": "client", "indices": "other"})
    assert newcomer.get(LEVELS).status_code == 403
    assert admin.post("/desk/users", data={"action": "disable", "name": "Ada"}).status_code == 403
