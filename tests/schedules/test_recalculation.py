"""The sensor that runs what new data touches."""

from unittest.mock import Mock

import dagster as dg
import pytest

from index_pipelines.assets.names import LOCK_TAG
from index_pipelines.schedules import recalculation
from index_pipelines.schedules.run_failures import failure_metadata
from index_pipelines.store.registry import register
from tests.desk import TOY_CLOSES, TOY_DAYS, TOY_LEVELS, price_rows
from tests.schedules.daemon import DECREMENT, SPLIT, UNTOLD_SPLIT, check_inputs, drop, publish, years_of
from tests.support import TOY, rulebook_of


def load(desk, **tables):
    desk.load(**tables)
    check_inputs(desk)


@pytest.mark.slow
def test_an_event_runs_only_the_indices_that_it_touches_from_its_year_and_in_order(desk, daemon):
    days = ["2023-12-29", *TOY_DAYS]
    desk.load_toy(days, {"A": [100, *UNTOLD_SPLIT["A"]], "B": [100] * 5})
    desk.load(compositions="index_id,date,security_id,index_shares\nother,2023-12-29,B,1")
    desk.rulebook(id="other", base_date=days[0])
    desk.rulebook(DECREMENT)
    for index in ("toy", "other", "less"):
        publish(desk, index=index)
    assert daemon.sense("recalculate") == []

    load(desk, corporate_actions=SPLIT)
    [request] = daemon.sense("recalculate")
    made = daemon.execute(request).get_asset_materialization_events()
    assert [(event.asset_key.path[0], event.partition) for event in made if event.asset_key.path[1] == "levels"] == [
        ("toy", "2024"),
        ("less", "2024"),
    ]
    assert (request.job_name, daemon.settle()) == ("close", [])
    assert desk.levels().iloc[-1] == pytest.approx(1020)
    assert desk.levels(index="less").iloc[-1] == pytest.approx(1020 * (1 - 0.05 * 3 / 365), rel=1e-5)


@pytest.mark.slow
def test_a_new_index_is_run_but_not_into_a_day_that_is_only_partly_in(toy, daemon):
    load(toy, prices=price_rows(["2024-01-08"], A=[1]))
    register(toy.home, rulebook_of(TOY))
    assert set(daemon.settle()) == {("calculate_toy", True)}
    assert toy.levels().tolist() == TOY_LEVELS


def test_rows_from_the_command_line_are_checked_before_any_index_runs(published, daemon):
    published.load(prices=price_rows(["2024-01-08"], A=[140], B=[80]))
    [check] = daemon.sense("recalculate")
    assert (check.job_name, daemon.execute(check).success) == ("check_inputs", True)
    [request] = daemon.sense("recalculate")
    assert (request.job_name, years_of(request)) == ("calculate_toy", ("2024", "2024"))
    assert daemon.execute(request).success
    assert published.levels()["2024-01-08"] == 1100


def test_a_failed_run_is_not_repeated_until_something_is_new(strict, daemon):
    load(strict, corporate_actions=SPLIT)
    assert daemon.settle() == [("calculate_toy", False)]
    daemon.cursors.clear()
    assert daemon.sense("recalculate") == []
    load(strict, prices=price_rows(["2024-01-05"], B=[101]))
    assert len(daemon.sense("recalculate")) == 1


def test_a_killed_run_is_marked_and_tried_again(toy, daemon):
    publish(toy, "2024-01-04")
    assert len(daemon.sense("recalculate")) == 1
    run = daemon.pretend_running("calculate_toy", **{LOCK_TAG: "held"})
    assert daemon.settle() == [("calculate_toy", True)]
    assert daemon.instance.get_run_by_id(run.run_id).status == dg.DagsterRunStatus.FAILURE
    assert toy.levels().tolist() == TOY_LEVELS


def test_going_back_to_earlier_rules_runs_again(published, daemon):
    for base_value in (100, 10, 100):
        register(published.home, rulebook_of(TOY | {"base_value": base_value}))
        assert len(daemon.sense("recalculate")) == 1


def test_a_file_that_is_still_arriving_holds_up_a_run_only_for_a_while(toy, daemon, monkeypatch):
    publish(toy, "2024-01-04")
    drop(toy, "corporate_actions.csv", SPLIT)
    monkeypatch.setattr(recalculation, "_WAIT_FOR_MORE_FILES_SECONDS", 3600)
    assert daemon.sense("recalculate") == []
    monkeypatch.setattr(recalculation, "_WAIT_FOR_MORE_FILES_SECONDS", 0)
    assert len(daemon.sense("recalculate")) == 1


@pytest.mark.slow
def test_a_load_closes_several_indices_itself_and_the_sensor_does_not_repeat_a_failure(desk, daemon, monkeypatch):
    desk.load_toy(closes=TOY_CLOSES | {"C": [10] * 4})
    desk.load(compositions="index_id,date,security_id,index_shares\nother,2024-01-02,B,1")
    desk.rulebook(checks={"hold_publication": True})
    desk.rulebook(id="other")
    for index in ("toy", "other"):
        publish(desk, index=index)
    sensor = Mock(instigator_name="recalculate", is_running=False)
    monkeypatch.setattr(dg.DagsterInstance, "all_instigator_state", lambda _: [sensor])
    drop(desk, "prices_1.csv", price_rows(["2024-01-08"], A=[130], B=[82], C=[10]))
    assert daemon.load().success
    assert desk.levels(index="other").index[-1] == "2024-01-05"

    sensor.is_running = True
    drop(desk, "prices_2.csv", price_rows(["2024-01-09"], A=[130], B=[84], C=[1000]))
    assert daemon.load().success
    assert (desk.levels().index[-1], desk.levels(index="other")["2024-01-09"]) == ("2024-01-05", 840)
    [close] = daemon.instance.get_runs(dg.RunsFilter(job_name="close"))
    assert list(failure_metadata(daemon.instance, close.run_id)) == ["toy"]
    assert daemon.sense("recalculate") == []
