"""What the UI is told of an index that is held, has failed or is retired. `test_unattended.py` looks at the pages."""

import sys

import dagster as dg
import pytest

from index_pipelines.assets.names import step_key
from tests.desk import TOY_DAYS, price_rows
from tests.schedules.daemon import DECREMENT, SPLIT, UNTOLD_SPLIT, drop, publish
from tests.schedules.test_acts import launch, states

pytestmark = pytest.mark.slow

RED, GREEN = ("FAILED", "FAILURE"), ("MATERIALIZED", "SUCCESS")
TOO_LARGE = "security_id,ex_date,kind,amount\nA,2024-01-04,special_dividend,500"


def shown(daemon, year="2024", index_id="toy"):
    """Returns the metadata of the latest materialisation of an index's levels for a year, as plain values."""
    latest = dg.AssetRecordsFilter(step_key(index_id, "levels"), asset_partitions=[year])
    [record] = daemon.instance.fetch_materializations(latest, limit=1).records
    metadata = record.asset_materialization.metadata
    return {
        name: [[row.data[column.name] for column in value.schema.columns] for row in value.records]
        if hasattr(value, "records")
        else value.value
        for name, value in metadata.items()
    }


def colours(daemon, index_id):
    """Returns the status of an index's levels for 2024 in the catalog, and the status of its job's last run."""
    key = step_key(index_id, "levels")
    runs = daemon.instance.get_runs(dg.RunsFilter(job_name=f"calculate_{index_id}"), limit=1)
    years = daemon.definitions.resolve_assets_def(key).partitions_def
    year_status = daemon.instance.get_status_by_partition(key, ["2024"], years)["2024"].value
    run_status = runs[0].status.value if runs else None
    return year_status, run_status


def test_an_index_that_fails_in_a_close_of_many_is_red_until_it_is_mended(published, daemon):
    desk = published
    desk.load(compositions=[{"index_id": "other", "date": TOY_DAYS[0], "security_id": "B", "index_shares": 10}])
    desk.rulebook(id="other")
    desk.rulebook(DECREMENT)
    for index_id in ("other", "less"):
        publish(desk, index=index_id)
    desk.load(corporate_actions=TOO_LARGE, prices=price_rows(["2024-01-08"], A=[130], B=[80]))
    assert daemon.settle()[-1] == ("close", False)
    daemon.sense("alerts")
    assert [colours(daemon, name) for name in ("toy", "less", "other")] == [RED, RED, ("MATERIALIZED", None)]
    assert states(desk) == {"toy": "failed", "less": "failed", "other": "late"}
    alerted = [event.metadata["Index"].value for event in daemon.events if event.metadata["Kind"].value == "run_failed"]
    assert sorted(alerted) == ["less", "toy"]

    desk.act("withdraw", "corporate_actions.csv")
    daemon.settle()
    daemon.sense("alerts")
    assert (colours(daemon, "toy"), colours(daemon, "less"), states(desk)["toy"]) == (GREEN, GREEN, "late")
    assert desk.query("FROM failures") == []


def test_a_held_day_makes_its_index_and_its_follower_red_until_it_is_accepted(toy, daemon):
    toy.rulebook(record_from=TOY_DAYS[0])
    toy.rulebook(DECREMENT)
    for index_id in ("toy", "less"):
        publish(toy, index=index_id)
    toy.load(prices=price_rows(["2024-01-08"], A=[65], B=[80]))
    daemon.settle()
    daemon.sense("alerts")
    assert [colours(daemon, name) for name in ("toy", "less")] == [RED, RED]
    assert shown(daemon)["State"] == "held: 2024-01-08 is held by move_without_event on A"
    assert "held: it follows toy" in (toy.path / "reports" / "less.html").read_text(encoding="utf-8")
    runs = daemon.instance.get_runs_count()
    daemon.cursors.clear()
    daemon.sense("alerts")
    assert daemon.instance.get_runs_count() == runs

    launch(daemon, "accept_flags", index="toy")
    daemon.settle()
    daemon.sense("alerts")
    assert [colours(daemon, name) for name in ("toy", "less")] == [GREEN, GREEN]
    assert shown(daemon)["State"] == "late: waits for the closes of 2024-01-09"


def test_levels_shows_the_members_the_leavers_the_restatements_and_each_year(desk, daemon):
    days = ["2023-12-29", *TOY_DAYS[1:]]
    desk.load_toy(days, UNTOLD_SPLIT | {"C": [100] * 4})
    publish(desk)
    desk.load(corporate_actions=f"{SPLIT}\nC,2024-01-05,delisting,,")
    daemon.settle()
    latest = shown(daemon)
    assert latest["Closing weights"] == [["A", f"{1040 / 2040:.2%}"], ["B", f"{1000 / 2040:.2%}"]]
    assert latest["Since the last review"] == [["2024-01-05", "C", "left", "delisting"]]
    [(_, restated, _, cause)] = latest["Latest restatements"]
    assert (restated, "split of A" in cause) == ("2024-01-03 to 2024-01-05", True)

    job = daemon.definitions.resolve_job_def("calculate_toy")
    tags = {"dagster/asset_partition_range_start": "2023", "dagster/asset_partition_range_end": "2024"}
    assert job.execute_in_process(instance=daemon.instance, tags=tags).success
    assert [shown(daemon, year)["Last close"][:10] for year in ("2023", "2024")] == [days[0], days[-1]]

    desk.act("retire", "toy", "--on", "2024-01-05")
    daemon.sense("alerts")
    retired = shown(daemon)
    assert (retired["State"], retired["Closing weights"]) == (
        "retired: its last level is of 2024-01-05",
        latest["Closing weights"],
    )


def test_a_slip_in_a_form_raises_no_alert(published, daemon):
    for config in ({"index": "toi", "last_day": "2024-01-08"}, {"index": "toy", "last_day": "soon"}):
        assert not launch(daemon, "retire", **config).success
    for indices in ({"toi": "2024-01-08"}, {"toy": "soon"}):
        form = {"ops": {"close_indices": {"config": {"indices": indices}}}}
        error = (
            daemon.execute(dg.RunRequest(job_name="close", run_config=form))
            .failure_data_for_node("close_indices")
            .error
        )
        assert (error.cls_name, error.stack, error.context) == ("Failure", [], None)
    assert not hasattr(sys, "tracebacklimit")
    daemon.sense("alerts")
    assert [event.metadata["Kind"].value for event in daemon.events] == ["late"]


def test_a_refused_load_names_the_setting_and_fails_again_when_it_is_run_again(published, daemon):
    drop(published, "prices.csv", "date,security_id,close\n01/08/2024,A,130")
    [request] = daemon.sense("inbox")
    for _ in range(2):
        refusal = daemon.execute(request).failure_data_for_node("load_files").user_failure_data.description
        assert ("set date_order to" in refusal, "--date-order" in refusal) == (True, False)
