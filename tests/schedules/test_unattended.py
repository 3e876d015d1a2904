"""One real `index-pipelines ui`, with its daemon, driven through the inbox and in Chromium."""

import dagster as dg
import duckdb
import pytest

from index_pipelines.assets.acts import ACTS
from index_pipelines.schedules.alerting import ALERTS
from index_pipelines.schedules.instance import open_instance
from index_pipelines.schedules.requests import busy_jobs
from tests.desk import TOY_DAYS, Desk, price_rows
from tests.schedules.daemon import SPLIT, drop
from tests.servers import page_at, ui_of, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Each test has its own index, of B and one other stock, so that none depends on another's having run."""
    desk = Desk(tmp_path_factory.mktemp("unattended"))
    missed = [100, 50, 51, 52]
    stocks = {"toy": "A", "held": "H", "daily": "D", "new": "N", "recorded": "R"}
    closes = {"A": missed, "H": missed, "D": [100] * 4, "N": [100, 110, 120, 130], "R": [100] * 4, "B": [100] * 4}
    desk.load(
        securities=[{"security_id": name, "currency": "USD", "country": "US"} for name in closes],
        prices=price_rows(TOY_DAYS, **closes),
        withholding_tax="country,rate\nUS,0.15",
        compositions=[
            {"index_id": index, "date": TOY_DAYS[0], "security_id": name, "index_shares": 10}
            for index, stock in stocks.items()
            for name in (stock, "B")
        ],
    )
    held = desk.rulebook(id="held", corrections={"policy": "approval"})
    desk.do(
        "run", desk.rulebook(), desk.rulebook(id="daily"), held, desk.rulebook(id="recorded", record_from=TOY_DAYS[0])
    )
    return desk


@pytest.fixture(scope="module")
def address(desk):
    with ui_of(desk) as address:
        yield address


@pytest.fixture(scope="module")
def instance(desk, address):
    with open_instance(desk.home) as instance:
        yield instance


@pytest.fixture
def page(address):
    with page_at(address) as page:
        yield page


def published(desk, index, day, revision):
    """The price level in a revision of a day's client files, once that is there."""
    wait_for(f"{index}/{day}/{revision}", (desk.home.published / index / day / revision).exists)
    return desk.files(day, index)["levels"].set_index("variant")["published_level"]["price"]


def test_a_dropped_split_restates_the_level_and_gives_clients_new_files(desk, address):
    assert published(desk, "toy", "2024-01-05", "r001") == 760

    def for_analysts():
        with duckdb.connect(desk.home.analytics, read_only=True) as connection:
            return connection.sql("SELECT count(*) FROM restatements WHERE index_id = 'toy'").fetchall()[0][0]

    with duckdb.connect(desk.home.analytics, read_only=True):
        drop(desk, "corporate_actions.csv", SPLIT)
        assert published(desk, "toy", "2024-01-05", "r002") == 1020
    assert wait_for("the analysts' copy", for_analysts) == 9


def test_dropped_prices_give_the_next_level_and_a_restore_takes_them_back(desk, instance):
    desk.do("backup", desk.folder / "backup.zip")
    drop(desk, "prices.csv", price_rows(["2024-01-08"], D=[120], B=[100]))
    assert published(desk, "daily", "2024-01-08", "r001") == 1100
    assert desk.levels(index="toy").index[-1] == "2024-01-05"

    desk.do("restore", desk.folder / "backup.zip")
    assert desk.levels(index="daily").index[-1] == "2024-01-05"
    drop(desk, "prices.csv", price_rows(["2024-01-08"], D=[140], B=[100]))
    assert published(desk, "daily", "2024-01-08", "r002") == 1200


def test_a_dropped_rulebook_is_run_and_appears_in_the_ui(desk, page):
    desk.rulebook(id="new").rename(desk.home.inbox / "new.toml")
    assert published(desk, "new", "2024-01-05", "r001") == 1150

    def has_its_definition():
        page.goto("/assets/new/levels")
        page.get_by_text("Last level").first.wait_for()
        return page.get_by_text("Closing levels and divisors").count()

    wait_for("the UI to reload", has_its_definition)


def test_a_backfill_from_the_asset_graph_succeeds(desk, instance, page):
    wait_for("the runs so far", lambda: not busy_jobs(instance))
    page.goto("/locations/index_pipelines.definitions/asset-groups/daily")
    page.get_by_text("client_files", exact=True).first.wait_for()
    page.get_by_role("button", name="Materialize all").click()
    page.get_by_role("dialog").get_by_role("button", name="All", exact=True).click()
    page.get_by_role("button", name="Launch backfill").click()

    [backfill] = wait_for("the launch", instance.get_backfills)
    wait_for("the backfill", lambda: instance.get_backfill(backfill.backfill_id).backfill_end_timestamp)
    assert instance.get_backfill(backfill.backfill_id).status.value == "COMPLETED_SUCCESS"
    page.goto("/runs?view=backfills")
    page.get_by_role("link", name=backfill.backfill_id).first.wait_for()
    page.get_by_text("Success", exact=True).first.wait_for()
    assert {"2024", "2025"} <= instance.get_materialized_partitions(dg.AssetKey(["daily", "levels"]))
    assert desk.export("restatements", index="daily").empty


def test_a_held_correction_shows_as_a_failed_check_and_an_alert(desk, instance, page):
    drop(desk, "corporate_actions_held.csv", SPLIT.replace("\nA,", "\nH,"))
    wait_for("the alert", lambda: any("approve held" in path.read_text() for path in desk.home.alerts.glob("*.json")))
    assert desk.levels(index="held")["2024-01-05"] == 760

    page.goto("/assets/held/levels?view=checks")
    page.get_by_text("correction_policy", exact=True).first.click()
    page.get_by_text("9 published levels from 2024-01-03 would change").first.wait_for()
    page.get_by_text("Failed", exact=True).first.wait_for()
    wait_for("the alert's event", lambda: "approve held" in str(instance.fetch_observations(ALERTS.key, limit=100)))
    page.goto("/assets/operations/alerts?view=events")
    page.get_by_text("Observed").first.wait_for()


def test_a_held_day_is_found_and_accepted_in_the_ui_and_then_published(desk, instance, page):
    drop(desk, "prices_recorded.csv", price_rows(["2024-01-08"], R=[50], B=[100]))
    wait_for("the alert", lambda: any(desk.home.alerts.glob("held-*.json")))
    assert desk.levels(index="recorded").index[-1] == "2024-01-05"

    page.goto("/assets/recorded/levels?view=checks")
    page.get_by_text("suspicious_data", exact=True).first.click()
    page.get_by_text("2024-01-08 R move_without_event").first.wait_for()
    page.get_by_text("Failed", exact=True).first.wait_for()

    page.goto("/locations/index_pipelines.definitions/jobs/calculate_recorded/runs")
    page.get_by_text("Failure", exact=True).first.wait_for()
    page.goto("/assets/recorded/levels")
    page.get_by_text("held: 2024-01-08 R move_without_event").first.wait_for()

    page.goto("/locations/index_pipelines.definitions/jobs/accept_flags/playground")
    page.locator(".CodeMirror").first.click()
    page.keyboard.press("Control+A")
    page.keyboard.insert_text("index: recorded\nauthor: the desk\nreason: the exchange confirms it")
    page.locator("button:enabled", has_text="Launch Run").click()
    assert published(desk, "recorded", "2024-01-08", "r001") == 750

    wait_for(
        "the list of acts", lambda: "the exchange confirms it" in str(instance.get_latest_materialization_event(ACTS))
    )
    page.goto("/assets/operations/acts")
    page.get_by_text("released 2024-01-08 R move_without_event").first.wait_for()
