"""One real `index-pipelines ui`, with its daemon, driven through the inbox and in Chromium.

Each run that the daemon starts costs a process. So most files are dropped together, for one load and one close.
"""

import json
import re
from contextlib import suppress
from pathlib import Path

import dagster as dg
import duckdb
import pytest

from index_pipelines.assets.acts import ACTS
from index_pipelines.schedules.banner import read_banner
from index_pipelines.schedules.instance import open_instance
from tests.desk import TOY_DAYS, Desk, price_rows
from tests.schedules.daemon import DECREMENT, SPLIT, drop
from tests.servers import living, page_at, ui_process, wait_for

pytestmark = pytest.mark.slow

JOBS = "/locations/index_pipelines.definitions/jobs"
LAST_YEAR = "2023-12-29"
CANADA = {
    "composition": "reviews",
    "schedule": {"reconstitution_months": [3]},
    "screens": {"country": {"measure": "country", "none_of": ["US"]}},
}
EVENTS = f"""{SPLIT},
H,2024-01-03,split,2,1,
M,2024-01-05,delisting,,,
F,2024-01-04,special_dividend,,,500""".replace("old_shares", "old_shares,amount")


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Each index has a stock of its own, so that no test depends on another's having run."""
    desk = Desk(tmp_path_factory.mktemp("unattended"))
    stocks = {"toy": "A", "held": "H", "daily": "D", "new": "N", "recorded": "R", "failed": "F"}
    closes = {name: [100] * 5 for name in "BDRFMK"} | {name: [100, 100, 50, 51, 52] for name in "AH"}
    closes["N"] = [100, 100, 110, 120, 130]
    members = [
        {"index_id": index, "date": TOY_DAYS[0], "security_id": name, "index_shares": 10}
        for index, stock in stocks.items()
        for name in (stock, "B")
    ]
    desk.load(
        securities=[
            {"security_id": name, "currency": "USD", "country": "CA" if name in "MK" else "US"} for name in closes
        ],
        prices=price_rows([LAST_YEAR, *TOY_DAYS], **closes),
        withholding_tax="country,rate\nUS,0.15\nCA,0.15",
        compositions=members,
        shares=[{"date": LAST_YEAR, "security_id": name, "shares_outstanding": 10, "free_float": 1} for name in "MK"],
    )
    desk.do(
        "run",
        *(desk.rulebook(id=index) for index in ("toy", "daily", "failed")),
        desk.rulebook(id="held", corrections={"policy": "approval"}),
        desk.rulebook(id="recorded", record_from=TOY_DAYS[0]),
        desk.rulebook(id="moved", base_date=LAST_YEAR, **CANADA),
        desk.rulebook(DECREMENT),
    )
    desk.home.settings.write_text("settle_seconds = 0\n")
    drop(desk, "corporate_actions.csv", EVENTS)
    drop(desk, "prices_recorded.csv", price_rows(["2024-01-08"], R=[50], B=[100]))
    drop(desk, "prices_unclear.csv", "date,security_id,close\n01/08/2024,A,130")
    desk.rulebook(id="new").rename(desk.home.inbox / "new.toml")
    return desk


@pytest.fixture(scope="module")
def ui(desk):
    with duckdb.connect(desk.home.analytics, read_only=True), ui_process(desk) as ui:
        yield ui


@pytest.fixture(scope="module")
def instance(desk, ui):
    """Yields Dagster's instance, once the files that waited in the inbox have been loaded and calculated."""
    with open_instance(desk.home) as instance:
        wait_for("the first close", lambda: len(read_banner(desk.home)["stopped"]) == 3)
        yield instance


@pytest.fixture(scope="module")
def page(ui, instance):
    with page_at(ui[1]) as page:
        yield page


def published(desk, index, day, revision):
    """Waits for a revision of a day's client files, and returns the price level in it."""
    wait_for(f"{index}/{day}/{revision}", (desk.home.published / index / day / revision).exists)
    return desk.files(day, index)["levels"].set_index("variant")["published_level"]["price"]


def last_day(desk, index):
    return str(desk.query("SELECT max(date) FROM levels WHERE index_id = ?", index)[0][0])


def see(page, *texts):
    """Waits until each of some texts is visible on a page."""
    for text in texts:
        page.get_by_text(text).locator("visible=true").first.wait_for()


def launch(page, job, form):
    page.goto(f"{JOBS}/{job}/playground")
    page.locator(".CodeMirror").first.click()
    page.keyboard.press("Control+A")
    page.keyboard.insert_text(form)
    # The Launchpad takes a moment to store what was typed.
    page.wait_for_function("text => JSON.stringify({...localStorage}).includes(text)", arg=form.splitlines()[-1])
    page.locator("button:enabled", has_text="Launch Run").click()
    page.wait_for_url("**/runs/*")


def failed_years(page, index):
    """Returns the number of failed partitions in the catalog's row for an index's levels."""
    page.goto(f"/assets/{index}?view=folder")
    link = page.locator(f"#root a[href^='/assets/{index}/levels']").first
    row = link.locator("xpath=ancestor::*[.//*[@aria-label='partition_failure']][1]")
    count = row.locator("[aria-label='partition_failure']").locator("..").filter(has_text=re.compile(r"\d"))
    return int(count.inner_text())


def test_a_dropped_split_restates_the_level_for_clients_and_for_analysts(desk, instance):
    assert published(desk, "toy", "2024-01-05", "r002") == 1020
    # A copy, as this process would be given the connection that it has had open all along.
    copy = desk.folder / "analytics.duckdb"
    copy.write_bytes(desk.home.analytics.read_bytes())
    with duckdb.connect(copy, read_only=True) as connection:
        assert connection.sql("SELECT count(*) FROM restatements WHERE index_id = 'toy'").fetchall() == [(9,)]


def test_the_opening_page_shows_the_stopped_indices_the_open_alerts_and_each_close(desk, instance, page):
    page.goto("/")
    banner = page.locator("#index-banner")
    see(banner, "failed is failed", "held is held", re.compile(r"\d+ open alerts"))
    assert banner.evaluate("bar => getComputedStyle(bar).backgroundColor") == "rgb(179, 38, 30)"
    # The command line's close, and the one that the load ran. Neither had a process of its own.
    closes = instance.get_runs(dg.RunsFilter(job_name="close"))[-2:]
    assert [run.status.value for run in closes] == ["FAILURE", "SUCCESS"]
    for job in ("close", "calculate_failed"):
        page.locator("#root").get_by_text(job, exact=True).first.wait_for()
    banner.locator("summary").click(position={"x": 20, "y": 16})
    see(banner, "The run of failed failed", "approve held")
    page.goto(f"{JOBS}/close/runs")
    see(page, *(run.run_id[:8] for run in closes))


def test_an_index_that_failed_in_a_close_is_red_in_the_catalog(page):
    assert failed_years(page, "failed") == 1


def test_a_held_correction_shows_as_a_failed_check_and_an_open_alert(desk, page):
    assert published(desk, "held", "2024-01-05", "r001") == 760
    page.goto("/assets/held/levels?view=checks")
    page.get_by_text("correction_policy", exact=True).first.click()
    see(page.locator("#root"), "9 published levels from 2024-01-03 would change", re.compile("^Failed$"))
    page.locator("#index-banner").get_by_role("link", name="open alerts").click()
    see(page.locator("#root"), "The alerts that are open", "run_failed, ")


def test_levels_shows_what_an_operator_looks_for_each_year_and_a_retirement(desk, page):
    page.goto("/assets/moved/levels")
    see(page, "late: waits for", "Next review", "2024-03-15")
    see(page, "Closing weights", "100.00%", "Since the last review", "delisting", "Top target weights")
    page.goto("/assets/moved/levels?view=partitions&partition=2023")
    see(page, f"{LAST_YEAR}, price, USD")

    desk.act("retire", "less", "--on", "2024-01-05")
    page.goto("/assets/toy/levels")
    see(page, "2024-01-03 to 2024-01-05", " bp", "split of A")
    page.goto("/assets/less/levels")
    see(page, "retired: its last level is of 2024-01-05")


def test_a_refused_file_names_the_setting_and_fails_again_when_its_load_is_run_again(instance, page):
    load = instance.get_runs(dg.RunsFilter(job_name="load_inbox"))[-1]
    page.goto(f"/runs/{load.run_id}")
    see(page.locator("#root"), "set date_order to day-first or month-first")
    assert "--date-order" not in page.inner_text("#root")
    page.get_by_role("button", name=re.compile("Re-execute all")).click()
    page.wait_for_url(lambda url: load.run_id not in url)
    see(page.locator("#root"), "Drop it in the inbox again", re.compile("^Failure$"))


def test_the_reports_show_the_dates_and_the_state_on_a_phone(desk, page):
    phone = page.context.browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
    reports = desk.path / "reports"
    wait_for("the reports", lambda: "held: a correction" in (reports / "_overview.html").read_text(encoding="utf-8"))
    phone.goto((reports / "_overview.html").as_uri())
    see(phone, re.compile(r"Made on .* UTC"), "5 Jan 2024", "held: a correction from 2024-01-03", "1,020.00")
    assert phone.evaluate("document.documentElement.scrollWidth") <= 390
    phone.locator("a[href='less.html']").click()
    see(phone, re.compile(r"Made on .* UTC"), "5 Jan 2024", "Accrual", "-0.0137%")
    assert phone.evaluate("document.documentElement.scrollWidth") <= 390
    phone.goto((reports / "failed.html").as_uri())
    assert phone.inner_text(".state") == "The index is failed"
    phone.close()


def test_a_slip_in_a_form_gets_a_plain_message_and_no_alert(desk, instance, page):
    launch(page, "retire", "index: toi\nlast_day: 2024-01-08\nauthor: the desk\nreason: a slip")
    see(page.locator("#root"), "Did you mean 'toy'?", "RUN_FAILURE")
    assert not re.search(r"Stack Trace|\.py\b|\s--[a-z]", page.inner_text("#root"))
    [run] = instance.get_run_records(dg.RunsFilter(job_name="retire"))

    def has_seen_the_run():
        [sensor] = (state for state in instance.all_instigator_state() if state.instigator_name == "alerts")
        return json.loads(sensor.instigator_data.cursor)[0] > run.update_timestamp.timestamp()

    wait_for("the alerts sensor", has_seen_the_run)
    assert not any("toi" in path.read_text() for path in desk.home.alerts.glob("*.json"))


def test_a_held_day_is_red_until_it_is_accepted_with_a_reason_that_is_kept_whole(desk, instance, page):
    assert (last_day(desk, "recorded"), failed_years(page, "recorded")) == ("2024-01-05", 1)
    page.goto("/assets/recorded/levels?view=checks")
    page.get_by_text("suspicious_data", exact=True).first.click()
    see(page.locator("#root"), "2024-01-08 R move_without_event", re.compile("^Failed$"))
    see(page.locator("#index-banner"), "recorded is held")

    launch(page, "accept_flags", "index: recorded\nauthor: the desk\nreason: the exchange confirms it in notice #12")
    assert published(desk, "recorded", "2024-01-08", "r001") == 750
    page.locator("#index-banner summary").get_by_text("recorded").wait_for(state="detached")
    assert failed_years(page, "recorded") == 0
    wait_for("the list of acts", lambda: "notice #12" in str(instance.get_latest_materialization_event(ACTS)))
    page.goto("/assets/operations/acts")
    see(page, "released 2024-01-08 R move_without_event", "the exchange confirms it in notice #12")


def test_a_backfill_from_the_asset_graph_succeeds(desk, instance, page):
    page.goto("/locations/index_pipelines.definitions/asset-groups/moved")
    page.get_by_text("client_files", exact=True).first.wait_for()
    page.get_by_role("button", name="Materialize all").click()
    page.get_by_role("dialog").get_by_role("button", name="All", exact=True).click()
    page.get_by_role("button", name="Launch backfill").click()

    [backfill] = wait_for("the launch", instance.get_backfills)
    wait_for("the backfill", lambda: instance.get_backfill(backfill.backfill_id).backfill_end_timestamp)
    assert instance.get_backfill(backfill.backfill_id).status.value == "COMPLETED_SUCCESS"
    assert {"2024", "2025"} <= instance.get_materialized_partitions(dg.AssetKey(["moved", "levels"]))
    assert desk.query("FROM restatements WHERE index_id = 'moved'") == []


def test_dropped_prices_give_the_next_level_and_a_restore_takes_them_back(desk, instance):
    desk.do("backup", desk.folder / "backup.zip")
    drop(desk, "prices.csv", price_rows(["2024-01-08"], D=[120]))
    assert published(desk, "daily", "2024-01-08", "r001") == 1100
    assert last_day(desk, "toy") == "2024-01-05"

    desk.do("restore", desk.folder / "backup.zip")
    assert last_day(desk, "daily") == "2024-01-05"
    drop(desk, "prices.csv", price_rows(["2024-01-08"], D=[140]))
    assert published(desk, "daily", "2024-01-08", "r002") == 1200


def test_a_dropped_rulebook_is_run_and_appears_in_the_ui(desk, page):
    assert published(desk, "new", "2024-01-05", "r001") == 1150
    page.goto("/assets/new/levels")
    see(page, "Last level", "Closing levels and divisors")


def test_the_ui_and_the_daemon_share_one_code_server(ui, instance):
    def code_servers():
        commands = []
        for pid in living(ui[0].pid):
            with suppress(OSError):
                commands.append(Path(f"/proc/{pid}/cmdline").read_text())
        return sum("grpc" in command for command in commands)

    # The one from before the new rulebook ends by itself.
    assert wait_for("one code server", lambda: code_servers() == 1)
