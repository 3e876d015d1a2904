"""What the API reads: tables, pages, files, and for a client only what is published."""

import io
import threading
from unittest import mock

import pandas as pd
import pytest
from filelock import FileLock

from index_pipelines.store.tables import RESULT_KEYS
from index_pipelines.web.api import tables
from index_pipelines.web.catalogue import CLIENTS_TABLES
from tests.desk import TOY_DAYS, TOY_LEVELS, price_rows
from tests.operations.test_announcements import review_in_march
from tests.strategies.test_futures import stack
from tests.support import TOY
from tests.team.conftest import HELD_DAY

pytestmark = pytest.mark.without_dagster

INDEX = "/api/v1/indices/toy"


def levels(client, index=INDEX, **parameters):
    answer = client.get(f"{index}/levels", params={"variant": "price"} | parameters)
    assert answer.status_code == 200, answer.text
    return [row["level"] for row in answer.json()]


def test_levels_are_a_list_of_rows_with_the_tables_columns(team, web):
    [row] = web("cleo").get(f"{INDEX}/levels?variant=price&from=2024-01-03&to=2024-01-03").json()
    figures = {"level": 1050, "divisor": 2, "market_value": 2100, "on_record": True}
    assert row == {"index_id": "toy", "date": "2024-01-03", "variant": "price", "currency": "USD"} | figures
    assert len(web("cleo").get(f"{INDEX}/levels?variant=&from=&to=").json()) == 12


def test_a_mistyped_parameter_is_refused_rather_than_ignored(team, web):
    answer = web("vic").get(f"{INDEX}/levels?asof=2024-01-01T00:00:00Z")
    assert (answer.status_code, "as_of" in answer.json()["detail"]) == (400, True)
    assert levels(web("vic"), _="1700000000", limit=9) == TOY_LEVELS


def test_each_table_as_csv_is_what_export_writes(team, web):
    for table in RESULT_KEYS:
        assert web("vic").get(f"{INDEX}/{table}?format=csv").text == team.do("export", table, "--index", "toy").out
    text = web("vic").get(f"{INDEX}/constituents", headers={"Accept": "text/csv"}).text
    members = pd.read_csv(io.StringIO(text)).set_index("security_id")
    assert members["weight"].to_dict() == pytest.approx({"A": 130 / 210, "B": 80 / 210})


def test_pages_join_up_and_nothing_is_cut_off_in_silence(team, web):
    client, address, rows = web("vic"), f"{INDEX}/levels?limit=5", []
    while address:
        answer = client.get(address)
        assert answer.headers["X-Total-Count"] == "12"
        rows += answer.json()
        address = answer.links.get("next", {}).get("url")
    assert rows == client.get(f"{INDEX}/levels").json()
    assert client.get(f"{INDEX}/levels?offset=50").headers["X-Total-Count"] == "12"
    with mock.patch.object(tables, "MOST_ROWS", 11):
        assert client.get(f"{INDEX}/levels").status_code == 400


@pytest.mark.parametrize(
    ("address", "status"),
    [
        ("nothing/levels", 404),
        ("toy/level", 404),
        ("toy/levels?variant=total", 400),
        ("toy/levels?from=03/04/2024", 422),
        ("toy/levels?from=20", 422),
        ("toy/levels?as_of=yesterday", 400),
        ("toy/weights?variant=price", 400),
        (f"toy/constituents?date={HELD_DAY}", 404),
        ("toy/files/latest/latest/..%2F..%2Fsettings.toml", 404),
        ("toy/files/%2E%2E/rulebooks/toy.toml", 404),
    ],
)
def test_a_wrong_request_is_refused(team, web, address, status):
    assert web("vic").get(f"/api/v1/indices/{address}").status_code == status


def test_a_table_as_it_stood_and_a_clients_cause_that_names_no_file(team, web):
    before = team.now()
    team.act("withdraw", "prices_monday.csv")
    team.do("load", team.write("prices_vendor.csv", price_rows([TOY_DAYS[1]], B=[102])))
    team.do("run")
    assert levels(web("cleo")) == [1000, 1060, 1050, 1050]
    assert levels(web("cleo"), as_of=before) == TOY_LEVELS
    assert levels(web("cleo"), as_of="2020-01-01") == []
    for path in (f"{INDEX}/restatements", "/desk/indices/toy"):
        assert "prices_vendor" in web("vic").get(path).text
        assert "prices_vendor" not in web("cleo").get(path).text


def test_a_client_sees_no_trace_of_a_held_day(team, web):
    assert HELD_DAY in web("vic").get(f"{INDEX}/holds").text
    for table in RESULT_KEYS:
        answer = web("cleo").get(f"{INDEX}/{table}")
        assert answer.status_code == (200 if table in CLIENTS_TABLES else 403)
        assert HELD_DAY not in answer.text
    for path in ("/desk", "/desk/indices/toy", INDEX, f"{INDEX}/files"):
        assert HELD_DAY not in web("cleo").get(path).text


def test_a_client_sees_no_suspended_day(team, web):
    team.decide("disruptions", action="suspend_publication", valid_from=TOY_DAYS[3])
    assert [len(levels(web(name))) for name in ("vic", "cleo")] == [4, 3]
    assert web("cleo").get(f"{INDEX}/constituents?date={TOY_DAYS[3]}").status_code == 404
    assert web("cleo").get(f"{INDEX}/files/{TOY_DAYS[3]}/latest/levels.csv").status_code == 404
    assert web("cleo").get(f"{INDEX}/constituents").json()[0]["date"] == TOY_DAYS[2]


def test_a_client_sees_a_review_from_its_release_day(team, web):
    team.act("withdraw", "prices_monday.csv")
    days = [str(day.date()) for day in pd.bdate_range("2024-01-08", "2024-02-29")]
    team.load(
        prices=price_rows(days, A=[130] * len(days), B=[80] * len(days)),
        shares=[{"date": TOY_DAYS[0], "security_id": name, "shares_outstanding": 10, "free_float": 1} for name in "AB"],
    )
    dates = {"selection": {"day": "second monday"}, "determination": {"day": "second monday"}}
    dates |= {"release": {"day": "second wednesday"}, "implementation": {"day": "third friday"}}
    rules = team.rulebook(id="reviewed", composition="reviews", schedule={"reconstitution_months": [2]} | dates)
    team.do("user", "change", "cleo", "--role", "client", "--index", "reviewed")

    def reviews(name):
        return {row["implementation_date"] for row in web(name).get("/api/v1/indices/reviewed/weights").json()}

    team.do("run", rules, "--to", "2024-02-13")
    assert (reviews("vic"), reviews("cleo")) == ({TOY_DAYS[0], "2024-02-16"}, {TOY_DAYS[0]})
    assert "2024-02-16" not in web("cleo").get("/desk/indices/reviewed").text
    team.do("run", rules, "--to", "2024-02-14")
    assert reviews("cleo") == {TOY_DAYS[0], "2024-02-16"}


def test_a_segments_client_reads_that_segment_and_a_familys_client_reads_them_all(team, web):
    team.load(
        compositions=[
            {"index_id": "family", "date": TOY_DAYS[0], "security_id": name, "index_shares": 10} for name in "AB"
        ]
    )
    team.do("run", team.rulebook(TOY, id="family", segments=[{"id": "family-{security_id}"}]))
    team.do("user", "change", "cleo", "--role", "client", "--index", "family-b")
    segment = "/api/v1/indices/family-b"
    assert levels(web("cleo"), segment, to=TOY_DAYS[3]) == pytest.approx([1000, 1000, 900, 800])
    for table in CLIENTS_TABLES:
        answer = web("cleo").get(f"{segment}/{table}?format=csv")
        assert answer.text == team.do("export", table, "--index", "family-b").out
        assert "family-a" not in answer.text
    assert web("cleo").get(f"{segment}/files").json() == []
    assert web("cleo").get("/desk/indices/family-b").status_code == 200
    assert [web("cleo").get(f"/api/v1/indices/{name}/levels").status_code for name in ("family", "family-a")] == [
        403
    ] * 2
    team.do("user", "change", "cleo", "--role", "client", "--index", "family")
    assert [row["index_id"] for row in web("cleo").get("/api/v1/indices?family=family").json()] == [
        "family-a",
        "family-b",
    ]


def test_client_files_are_listed_and_downloaded_as_they_are(team, web):
    listed = web("cleo").get(f"{INDEX}/files").json()
    assert {"levels.csv", "manifest.json"} < {row["name"] for row in listed}
    for row in listed:
        stored = team.home.published / "toy" / row["date"] / row["revision"] / row["name"]
        assert web("cleo").get(row["path"]).content == stored.read_bytes()
    assert web("cleo").get(f"{INDEX}/files/latest/latest/manifest.json").json()["date"] == TOY_DAYS[3]


def test_the_workbook_and_the_trades_are_sized_for_a_fund(desk, web):
    review_in_march(desk)
    files = f"{INDEX}/files/2024-03-12/latest"

    def trade_values(query):
        return pd.read_csv(io.StringIO(web().get(f"{files}/trades.csv?{query}").text))["trade_value"].tolist()

    # A goes from 60% to 30%, B from 40% to nothing, and C from nothing to 70%.
    assert trade_values("fund_size=2e6") == pytest.approx([-0.6e6, -0.8e6, 1.4e6])
    assert trade_values("fund_size=") == pytest.approx([-30e6, -40e6, 70e6])
    answer = web().get(f"{files}/workbook.xlsx?fund_size=2e6")
    assert answer.headers["Content-Type"].endswith("spreadsheetml.sheet")
    sheets = pd.read_excel(io.BytesIO(answer.content), sheet_name=None)
    assert sheets["fund_trades"]["trade_value"].tolist() == pytest.approx([-0.6e6, -0.8e6, 1.4e6])
    assert (next(iter(sheets)), sheets["levels"]["level"].tolist()) == ("levels", [1000])
    wrong = ["trades.csv?fund_size=0", "trades.csv?fund_size=nan", "levels.csv?fund_size=1"]
    assert [web().get(f"{files}/{name}").status_code for name in wrong] == [422, 422, 400]
    desk.do("archive", desk.folder / "old.zip", "--before", "2024-03-13")
    answer = web().get(f"{files}/workbook.xlsx")
    assert (answer.status_code, "closing_constituents.csv" in answer.text) == (404, True)


def test_a_futures_index_on_the_api_and_the_desk(desk, web):
    stack(desk, 3)
    client, route, page = web(), "/api/v1/indices/roll", "/desk/indices/roll"
    # The near contract gains 10%, and then half of each gives (120 + 240) / (110 + 210).
    assert levels(client, route, variant="excess") == pytest.approx([1000, 1100, 1237.5])
    rows = client.get(f"{route}/workings?from=2024-07-05").json()
    assert {row["part"]: row["underlying"] for row in rows if row["part"]} == {"KC 2024-08": 120, "KC 2024-12": 240}
    assert client.get(route).json()["variants"] == ["excess"]
    assert "1,237.50" in client.get(page).text
    assert "KC 2024-12" in client.get(f"{page}/move").text
    for path in (f"{route}/constituents", f"{page}/members", f"{page}/why?security=A"):
        assert client.get(path).status_code == 400


def test_a_read_takes_no_lock_even_to_see_new_data(team, web):
    client = web("vic")
    team.act("accept", "toy")
    answers = []
    with team.home.run_lock(), FileLock(team.home.warehouse.path.with_suffix(".lock")):
        reader = threading.Thread(target=lambda: answers.extend([levels(client), client.get("/desk").status_code]))
        reader.start()
        reader.join(60)
        assert answers == [[*TOY_LEVELS, 725], 200]
