"""Deliveries: every revision arrives, in order, whole, and with its manifest last."""

import base64
import hmac
import json

import openpyxl
import pytest

from tests.desk import TOY_DAYS, played_once, price_rows
from tests.transfers.far_ends import PASSWORD, Sftp, Smtp, settle, webhook, whole_revisions

pytestmark = pytest.mark.without_dagster

REVISIONS = ["toy/2024-01-04/r001", "toy/2024-01-05/r001", "toy/2024-01-04/r002"]


@played_once
def publish_and_restate(desk):
    """Publishes two days, and then restates the first from 1,050 to 1,055. `other` is another client's."""
    desk.load_toy()
    desk.load(compositions=[{"index_id": "other", "date": TOY_DAYS[0], "security_id": "B", "index_shares": 10}])
    desk.run("--to", TOY_DAYS[2])
    desk.do("run", desk.rulebook(id="other"), desk.folder / "toy.toml")
    desk.load(prices=price_rows([TOY_DAYS[2]], A=[121]))
    desk.run()


@pytest.fixture
def published(desk):
    publish_and_restate(desk)
    return desk


def to(name, url, **fields):
    return {"name": name, "url": str(url), "indices": ["toy"], **fields}


def sent(answer):
    return [line.split()[-1].rstrip(".") for line in answer.out.splitlines()]


def test_a_client_gets_its_own_indices_once_and_again_on_request(published):
    folder = published.folder / "fund"
    settle(published, deliveries=[to("fund", folder)])
    assert sent(published.do("deliver")) == REVISIONS
    assert whole_revisions(folder) == sorted(REVISIONS)
    assert sent(published.do("deliver")) == []
    (folder / REVISIONS[1] / "levels.csv").unlink()
    assert sent(published.do("deliver", "fund", "--again", "2024-01-05")) == [REVISIONS[1]]
    assert whole_revisions(folder) == sorted(REVISIONS)
    assert [entry["outcome"] for entry in published.json("transfers", "fund")].count("sent") == 4


def test_a_client_that_is_down_stops_no_other_and_later_gets_everything(published, monkeypatch):
    monkeypatch.setenv("SFTP_PASSWORD", PASSWORD)
    server = Sftp(published.folder / "sftp")
    settle(published, deliveries=[to("down", f"{server.url}/in"), to("fund", published.folder / "fund")])
    assert published.refused("deliver").count("down: ") == 1
    assert whole_revisions(published.folder / "fund") == sorted(REVISIONS)
    assert "down" in published.attempt("status").out
    with server.up():
        assert sent(published.do("deliver")) == REVISIONS
    assert whole_revisions(server.root / "in") == sorted(REVISIONS)
    last_of_each = {name.rpartition("/")[0]: name for name in server.renamed}
    assert list(last_of_each.values()) == [f"/in/{item}/manifest.json" for item in REVISIONS]


def test_a_mistyped_index_is_reported(published):
    settle(published, deliveries=[to("fund", published.folder / "fund", indices=["tyo"])])
    assert "tyo" in published.do("deliver").err


def test_a_damaged_file_is_not_sent_and_nothing_overtakes_it(published):
    settle(published, deliveries=[to("fund", published.folder / "fund")])
    (published.home.published / REVISIONS[1] / "levels.csv").write_text("damaged")
    assert "levels.csv" in published.refused("deliver")
    assert whole_revisions(published.folder / "fund") == REVISIONS[:1]


def test_the_workbook_has_each_file_as_a_sheet_and_text_stays_text(toy):
    toy.load(securities="security_id,currency,country,name\nA,USD,US,=1+1")
    toy.run()
    settle(toy, deliveries=[to("fund", toy.folder / "fund", workbook=True)])
    toy.do("deliver")
    workbook = openpyxl.load_workbook(toy.folder / "fund/toy/2024-01-05/r001/workbook.xlsx")
    header, *rows = workbook["levels"].values
    assert {row[header.index("level")] for row in rows} == {1050}
    cells = [cell for row in workbook["closing_constituents"].rows for cell in row if "1+1" in str(cell.value)]
    assert {cell.data_type for cell in cells} == {"s"}


def test_an_announcement_goes_by_mail(published):
    with Smtp().up() as server:
        fields = {"sender": "desk@example.com", "to": ["fund@example.com"], "only_announcements": True}
        settle(published, deliveries=[to("news", server.url, **fields)])
        published.do("deliver")
    [message] = server.messages
    assert message["Subject"] == "toy, 2024-01-04: Restatement"
    assert all("1,055.00" in message.get_body([kind]).get_content() for kind in ("plain", "html"))


def test_a_webhook_is_signed_and_a_refused_revision_comes_again(published, monkeypatch):
    monkeypatch.setenv("HOOK_KEY", "a key")
    with webhook([200, 503, 200, 200]) as (url, requests):
        settle(published, deliveries=[to("hook", url, secret="${HOOK_KEY}")])
        assert "503" in published.refused("deliver")
        published.do("deliver")
    bodies = [json.loads(body) for _, body in requests]
    assert ["{index_id}/{date}/{revision}".format(**body) for body in bodies] == [*REVISIONS[:2], *REVISIONS[1:]]
    levels = (published.home.published / REVISIONS[0] / "levels.csv").read_bytes()
    assert base64.b64decode(bodies[0]["files"]["levels.csv"]) == levels
    for headers, body in requests:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
        assert base64.b64decode(headers["webhook-signature"][3:]) == hmac.digest(b"a key", signed, "sha256")
