"""The close schedule and the nightly backfill."""

import datetime as dt
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from index_pipelines.schedules.instance import open_instance
from index_pipelines.store.registry import register
from tests.desk import TOY_LEVELS, price_rows, values_in
from tests.schedules.daemon import DECREMENT, Daemon, publish
from tests.support import TOY, rulebook_of

NEW_YORK = "close_1700_america_new_york"


def evening(day):
    return dt.datetime(2024, 1, day, 17, tzinfo=ZoneInfo("America/New_York"))


@pytest.mark.parametrize(
    ("rules", "name", "cron", "zone"),
    [
        ({}, "close_1700_america_new_york", "0 17 * * *", "America/New_York"),
        ({"calendar": "XPAR"}, "close_1830_europe_paris", "30 18 * * *", "Europe/Paris"),
        ({"calendar": "weekdays"}, "close_2200_utc", "0 22 * * *", "UTC"),
        (
            {"close": {"time": dt.time(19, 15), "time_zone": "Asia/Tokyo"}},
            "close_1915_asia_tokyo",
            "15 19 * * *",
            "Asia/Tokyo",
        ),
    ],
)
def test_the_close_follows_the_clock_of_its_market(desk, rules, name, cron, zone):
    for fields in (TOY | rules, DECREMENT):
        register(desk.home, rulebook_of(fields))
    schedules = Daemon(desk, None).definitions.schedules
    assert {s.name: (s.cron_schedule, s.execution_timezone) for s in schedules} == {
        name: (cron, zone),
        "backfill": ("0 3 * * *", "UTC"),
    }


def test_the_close_says_what_it_waits_for_and_runs_when_that_is_in(published, daemon):
    published.rulebook(DECREMENT)
    publish(published, index="less")
    assert daemon.schedule(NEW_YORK, evening(6)) == []
    assert values_in(daemon.skip_message, "toy", "less", "current")[:5] == [
        "toy",
        "current",
        "2024-01-08",
        "less",
        "current",
    ]
    published.load(prices=price_rows(["2024-01-08"], A=[140]))
    assert daemon.schedule(NEW_YORK, evening(8)) == []
    assert values_in(daemon.skip_message)[:2] == ["2024-01-08", "B"]

    published.load(prices=price_rows(["2024-01-08"], B=[80]))
    run = daemon.pretend_running("calculate_toy")
    assert daemon.schedule(NEW_YORK, evening(8)) == []
    assert "under way" in daemon.skip_message
    daemon.instance.report_run_canceled(run)
    [request] = daemon.schedule(NEW_YORK, evening(8))
    assert daemon.execute(request).success
    assert published.levels().tolist() == [*TOY_LEVELS, 1100]
    assert published.files("2024-01-08")["levels"]["published_level"].tolist() == [1100] * 3
    assert published.levels(index="less").index[-1] == "2024-01-08"
    assert daemon.schedule(NEW_YORK, evening(8)) == []


@pytest.mark.slow
def test_the_backfill_fills_missing_and_then_outdated_years(desk, daemon):
    days = [str(day) for day in (dt.date(2022, 12, 29) + dt.timedelta(n) for n in range(372)) if day.weekday() < 5]
    desk.load_toy(days, {"A": [100] * len(days), "B": [100] * len(days)})
    publish(desk)

    # As after a restore into a new home: the results are there, but Dagster has no record of any year.
    [request] = daemon.schedule("backfill", evening(9))
    steps = [event.asset_key.path[-1] for event in daemon.execute(request).get_asset_materialization_events()]
    assert list(dict.fromkeys(steps)) == ["calendar", "universe", "weights", "levels", "client_files"]
    assert daemon.instance.get_materialized_partitions(dg.AssetKey(["toy", "levels"])) == {"2022", "2023", "2024"}
    assert daemon.schedule("backfill", evening(9)) == []
    assert daemon.skip_message == "Every year is current."

    desk.load(prices=price_rows(["2023-06-01"], A=[120]))
    [request] = daemon.schedule("backfill", evening(9))
    assert {event.partition for event in daemon.execute(request).get_asset_materialization_events()} == {"2023", "2024"}
    assert desk.levels()["2023-06-01"] == 1100
    assert daemon.schedule("backfill", evening(9)) == []


@pytest.mark.slow
def test_dagsters_records_can_be_archived_by_moving_their_folder(desk):
    desk.load_toy()
    desk.run()
    before = desk.query("FROM history.levels ORDER BY ALL")
    desk.home.dagster.rename(desk.folder / "records-2023")
    with open_instance(desk.home) as instance:
        daemon = Daemon(desk, instance)
        [request] = daemon.schedule("backfill", evening(9))
        assert daemon.execute(request).success
        assert [run.job_name for run in instance.get_runs()] == ["close"]
        assert instance.get_materialized_partitions(dg.AssetKey(["toy", "levels"])) == {"2024"}
    assert desk.query("FROM history.levels ORDER BY ALL") == before
    assert [path.name for path in desk.home.published.glob("toy/*/*")] == ["r001"]
