"""One real `index-pipelines ui` with users, over TLS: Dagster's rules, the story in Chromium, and the API's readers."""

import json
import os
import ssl
import subprocess
import sys
import urllib.request
from pathlib import Path

import httpx2
import pandas as pd
import pytest
from dagster_graphql.schema import create_schema
from dagster_webserver.webserver import DagsterWebserver
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from index_pipelines.assets.names import USER_TAG
from index_pipelines.schedules.instance import open_instance
from index_pipelines.schedules.rights import role_for_query, stated_role
from index_pipelines.store.people import Role
from tests.desk import TOY_LEVELS, Desk
from tests.servers import page_at, ui_of, wait_for
from tests.team.conftest import HELD_DAY, PASSWORD, ROLES, add_users, hold_a_day

pytestmark = pytest.mark.slow

LAUNCH = """mutation ($config: RunConfigData, $tags: [ExecutionTag!]) { launchRun(executionParams: {
    selector: {repositoryLocationName: "index_pipelines.definitions", repositoryName: "__repository__",
        jobName: "retire"},
    runConfigData: $config, executionMetadata: {tags: $tags}
}) { __typename ... on LaunchRunSuccess { run { id } } } }"""
AGAIN = """mutation ($run: String!, $tags: [ExecutionTag!]) {
    launchRunReexecution(reexecutionParams: {parentRunId: $run, strategy: ALL_STEPS, extraTags: $tags})
    { __typename ... on LaunchRunSuccess { run { id } } } }"""
AS_ANNA = [{"key": USER_TAG, "value": "anna"}]
RETIREMENT = {"index": "other", "last_day": HELD_DAY, "reason": "no clients", "author": "anna"}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("served"))
    hold_a_day(desk)
    add_users(desk)
    desk.home.settings.write_text("four_eyes = true\n")
    subject = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-keyout", "key.pem", "-out", "certificate.pem"]
    words = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject, *files]
    subprocess.run(words, cwd=desk.folder, check=True, capture_output=True)
    return desk


@pytest.fixture(scope="module")
def address(desk):
    with ui_of(desk, "--tls-cert", desk.folder / "certificate.pem", "--tls-key", desk.folder / "key.pem") as address:
        yield address.replace("http:", "https:")


def trusting(desk):
    return ssl.create_default_context(cafile=desk.folder / "certificate.pem")


def token_of(desk, name):
    return {"Authorization": f"Bearer {(desk.folder / f'{name}.token').read_text()}"} if name else {}


@pytest.fixture
def client(desk, address):
    return lambda name: httpx2.Client(
        base_url=address, headers=token_of(desk, name), verify=trusting(desk), trust_env=False, timeout=300
    )


def test_each_of_dagsters_routes_has_a_rule_and_keeps_it(client):
    routes = DagsterWebserver(None).build_routes()
    assert [route.path for route in routes if stated_role(route) is None] == []
    for name in (None, "cleo", "vic", "olga", "anna", "ada"):
        with client(name) as caller:
            # Dagster fails on some of these made-up requests, and the server then closes the connection.
            caller.headers["Connection"] = "close"
            for route in routes:
                method = "POST" if getattr(route, "methods", None) == {"POST"} else "GET"
                status = caller.request(method, route.path.partition("{")[0] + "x" * ("{" in route.path)).status_code
                if name is None:
                    assert status == 401, route.path
                else:
                    assert (status != 403) == Role(ROLES[name]).includes(stated_role(route)), (name, route.path)
                    assert status != 401


def test_a_viewer_can_read_dagster_and_send_no_mutation(client, desk, address):
    mutations = create_schema().graphql_schema.mutation_type.fields
    assert len(mutations) > 30
    with client("vic") as viewer:
        permissions = viewer.post("/graphql", json={"query": "{ permissions { value } }"}).json()["data"]["permissions"]
        assert not any(permission["value"] for permission in permissions)
        for name in mutations:
            assert viewer.post("/graphql", json={"query": f"mutation {{ {name} {{ __typename }} }}"}).status_code == 403
        assert (
            viewer.get("/graphql", params={"query": "mutation { reloadWorkspace { __typename } }"}).status_code == 403
        )
    hidden = "mutation { ...Harmless } fragment Harmless on Mutation { launchRun: deleteRun(runId: 1) { __typename } }"
    assert role_for_query(hidden, mutations) is Role.ADMIN

    def socket_of(name):
        url, headers = f"{address.replace('https', 'wss')}/graphql", token_of(desk, name)
        return connect(url, ssl=trusting(desk), additional_headers=headers, subprotocols=["graphql-ws"], proxy=None)

    for name in (None, "cleo"):
        with pytest.raises(InvalidStatus):
            socket_of(name)
    with socket_of("vic") as socket:
        socket.send(json.dumps({"type": "start", "id": "1", "payload": {"query": LAUNCH}}))
        assert "needs the role operator" in socket.recv(60)


def test_a_dagster_job_proposes_in_the_name_of_whoever_launched_it(client, desk):
    with client("olga") as operator:
        launched = operator.post(
            "/graphql", json={"query": LAUNCH, "variables": {"config": RETIREMENT, "tags": AS_ANNA}}
        )
        run_id = launched.json()["data"]["launchRun"]["run"]["id"]
        [proposal] = wait_for("the proposal", lambda: operator.get("/api/v1/proposals").json())
        assert proposal["author"] == "olga"
        operator.post(f"/api/v1/acts/{proposal['id']}/reject", json={"reason": "a test"}).raise_for_status()
    with client("ben") as approver, open_instance(desk.home) as instance:
        wait_for("the run's end", lambda: instance.get_run_by_id(run_id).is_finished)
        again = approver.post("/graphql", json={"query": AGAIN, "variables": {"run": run_id, "tags": AS_ANNA}}).json()
        run_id = again["data"]["launchRunReexecution"]["run"]["id"]
        assert instance.get_run_by_id(run_id).tags[USER_TAG] == "ben"
        wait_for("the second run's end", lambda: instance.get_run_by_id(run_id).is_finished)


def test_pandas_reads_a_table_and_a_file(desk, address, monkeypatch):
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trusting(desk))
    )
    monkeypatch.setattr(urllib.request, "_opener", opener)
    index, token = f"{address}/api/v1/indices/toy", token_of(desk, "cleo")
    levels = f"{index}/levels?variant=price&to=2024-01-05"
    assert pd.read_json(levels, storage_options=token)["level"].tolist() == TOY_LEVELS
    assert pd.read_csv(f"{levels}&format=csv", storage_options=token)["level"].tolist() == TOY_LEVELS
    file = pd.read_csv(f"{index}/files/2024-01-05/latest/levels.csv", storage_options=token)
    assert file["published_level"].tolist() == [1050] * 3


def sign_in(page, name):
    """Signs in by keyboard alone."""
    page.goto("/desk")
    page.get_by_label("Name").focus()
    for text, key in ((name, "Tab"), (PASSWORD, "Enter")):
        page.keyboard.type(text)
        page.keyboard.press(key)
    page.get_by_role("button", name="Sign out").wait_for()


def click(page, role, name):
    with page.expect_navigation():
        page.get_by_role(role, name=name).first.click()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{page.url} is wider than the screen"


def test_a_held_day_goes_out_after_two_people_and_reaches_its_client(desk, address):
    with page_at(address) as page:
        page.set_viewport_size({"width": 375, "height": 700})
        sign_in(page, "olga")
        with page.expect_navigation():
            page.get_by_role("listitem").filter(has_text="held").get_by_role("link", name="toy").click()
        assert "\u221250.00%" in page.locator("tr.suspect").inner_text()
        page.get_by_label("Reason").fill("the fall is real")
        click(page, "button", "Propose to accept")
        click(page, "link", "See the proposal")
        assert page.get_by_role("button", name="Confirm").count() == 0
        assert page.request.post(f"{page.url}/confirm").status == 403
        click(page, "button", "Sign out")

        sign_in(page, "anna")
        click(page, "link", "Accept the flags of toy")
        assert page.get_by_role("row").filter(has_text="price, USD").inner_text().split()[3:6] == [
            "none",
            "725.00",
            "\u22123,095.24",
        ]
        assert not (desk.home.published / "toy" / HELD_DAY).exists()
        click(page, "button", "Confirm")
        wait_for("the day's files", (desk.home.published / "toy" / HELD_DAY / "r001").exists)
        click(page, "link", "Audit log")
        assert "olga, confirmed by anna" in page.get_by_role("row").filter(has_text="the fall is real").inner_text()
        page.get_by_role("link", name="Dagster").click()
        page.locator("#index-banner").get_by_role("link", name="Desk").dispatch_event("click")
        click(page, "button", "Sign out")

        sign_in(page, "cleo")
        assert page.get_by_role("link", name="other").count() == 0
        click(page, "link", "toy")
        with page.expect_download() as download:
            page.get_by_role("link", name="levels.csv").click()
        assert pd.read_csv(download.value.path())["published_level"].tolist() == [725] * 3
        for path in ("/desk/indices/other", "/api/v1/indices/other/files/latest/latest/levels.csv", "/runs"):
            assert page.goto(path).status == 403
    desk.do("verify")


def test_schemathesis_finds_no_server_error(desk, address):
    """It sends real ids most of the time, so that its requests get past the first refusal."""
    (desk.folder / "schemathesis.toml").write_text(
        '[dictionaries.indices]\nvalues = ["toy", "other"]\n'
        '[parameters]\n"path.index_id" = { dictionary = "indices", probability = 0.8 }\n'
        '"body.index_id" = { dictionary = "indices", probability = 0.8 }\n'
    )
    [(header, token)] = token_of(desk, "ada").items()
    words = [Path(sys.executable).with_name("schemathesis"), "run", f"{address}/api/v1/openapi.json"]
    words += ["--header", f"{header}: {token}", "--tls-verify", "certificate.pem", "--request-timeout", "120"]
    words += ["--checks", "not_a_server_error", "--phases", "coverage,fuzzing", "--max-examples", "30", "--seed", "1"]
    environment = os.environ | {"no_proxy": "127.0.0.1"}
    done = subprocess.run(words, cwd=desk.folder, env=environment, capture_output=True, text=True, check=False)
    print(done.stdout[-1500:])
    assert done.returncode == 0, done.stdout + done.stderr
