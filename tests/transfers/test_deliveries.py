"""Deliveries: every revision arrives, in order, whole, and with its manifest last."""

import base64
import hmac
import json
import ssl
import subprocess

import openpyxl
import pytest
from aiosmtpd.smtp import AuthResult

from index_pipelines.transfers import channels
from tests.desk import TOY_DAYS, played_once, price_rows, read_csv
from tests.operations.test_announcements import review_in_march
from tests.transfers.far_ends import PASSWORD, Sftp, Smtp, settle, webhook, whole_revisions

pytestmark = pytest.mark.without_dagster

REVISIONS = ["toy/2024-01-04/r001", "toy/2024-01-05/r001", "toy/2024-01-04/r002"]
MAIL = {"sender": "desk@example.com", "to": ["fund@example.com"]}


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
        settle(published, deliveries=[to("news", server.url, **MAIL, only_announcements=True)])
        published.do("deliver")
    [message] = server.messages
    assert message["Subject"] == "toy, 2024-01-04: Restatement"
    assert all("1,055.00" in message.get_body([kind]).get_content() for kind in ("plain", "html"))


def test_a_wrong_recipient_makes_nobody_get_a_mail_twice(published):
    with Smtp().up() as server:
        settle(published, deliveries=[to("mail", server.url, **MAIL | {"to": [*MAIL["to"], "nobody@example.com"]})])
        assert "nobody@example.com" in published.refused("deliver")
        settle(published, deliveries=[to("mail", server.url, **MAIL)])
        published.do("deliver")
    assert len({message["Message-ID"] for message in server.messages}) == len(server.messages) == len(REVISIONS)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_mail_goes_over_tls_and_only_to_a_server_that_is_trusted(published, monkeypatch, scheme):
    certificate, key = published.folder / "server.crt", published.folder / "server.key"
    options = ["-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=tests"]
    options += ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", "req", *options, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(certificate, key)
    logins = []

    def authenticator(server, session, envelope, mechanism, login):
        logins.append((login.password.decode(), server.transport.get_extra_info("ssl_object") is not None))
        return AuthResult(success=True)

    def send_to(server):
        settle(published, deliveries=[to("mail", f"{scheme}://desk:${{MAIL}}@127.0.0.1:{server.port}", **MAIL)])
        return published.attempt("deliver")

    # The server stands in for one on another machine.
    monkeypatch.setattr(channels, "_THIS_MACHINE", ())
    monkeypatch.setenv("MAIL", PASSWORD)
    with Smtp(authenticator=authenticator, auth_require_tls=False).up() as plain:
        assert send_to(plain).status != 0
    secured = {"tls_context" if scheme == "smtp" else "ssl_context": tls}
    with Smtp(authenticator=authenticator, auth_require_tls=False, **secured).up() as server:
        assert "certificate" in send_to(server).err
        assert logins == plain.messages == server.messages == []
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert sent(send_to(server)) == REVISIONS
    assert logins == [(PASSWORD, True)]
    attached = {part.get_filename(): part.get_payload(decode=True) for part in server.messages[0].iter_attachments()}
    assert attached["levels.csv"] == (published.home.published / REVISIONS[0] / "levels.csv").read_bytes()


def test_a_fund_gets_the_trades_for_its_own_size(desk):
    review_in_march(desk)
    settle(desk, deliveries=[to("fund", desk.folder / "fund", fund_size=2e6)])
    desk.do("deliver")
    assert not (desk.folder / "fund/toy/2024-03-11/r001/fund_trades.csv").exists()
    rows = read_csv((desk.folder / "fund/toy/2024-03-12/r001/fund_trades.csv").read_text())
    # A goes from 60% to 30% at 60, B from 40% to nothing at 40, and C from nothing to 70% at 14.
    assert rows["trade_value"].tolist() == pytest.approx([-0.6e6, -0.8e6, 1.4e6])
    assert rows["trade_shares"].tolist() == pytest.approx([-10_000, -20_000, 100_000])
    assert "toy/2024-03-12/r001" in whole_revisions(desk.folder / "fund")


def test_a_revision_that_is_archived_is_not_skipped_in_silence(published):
    published.do("archive", published.folder / "old.zip", "--before", TOY_DAYS[3])
    settle(published, deliveries=[to("fund", published.folder / "fund")])
    assert REVISIONS[0] in published.do("deliver").out
    assert whole_revisions(published.folder / "fund") == [REVISIONS[1]]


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
