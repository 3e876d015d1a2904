"""The acts as the UI's jobs, and what the daemon makes of them."""

import datetime as dt
import json

import pytest

from index_pipelines.admin.status import home_status
from index_pipelines.assets.acts import ACTS
from tests.desk import TOY_DAYS, TOY_LEVELS, price_rows
from tests.schedules.daemon import DECREMENT, SPLIT, publish

pytestmark = pytest.mark.slow

SIGNED = {"author": "the committee", "reason": "a ruling"}
ACT_JOBS = ["approve", "accept_flags", "withdraw", "reopen", "retire", "override"]


def launch(daemon, name, **config):
    job = daemon.definitions.resolve_job_def(name)
    return job.execute_in_process(config | SIGNED, daemon.instance, raise_on_error=False)


def states(desk):
    return {
        entry.index_id: entry.standing.state for entry in home_status(desk.home, None, dt.datetime.now(dt.UTC)).indices
    }


def test_every_field_of_every_job_is_described(daemon):
    for name in ACT_JOBS:
        job = daemon.definitions.resolve_job_def(name)
        fields = job.run_config_schema.config_type.fields
        assert job.description
        assert fields["author"].is_required
        assert fields["reason"].is_required
        assert all(field.description for field in fields.values())


def test_a_held_day_raises_one_alert_and_goes_out_once_its_flag_is_accepted(toy, daemon):
    toy.rulebook(record_from=TOY_DAYS[0])
    publish(toy)
    toy.load(prices=price_rows(["2024-01-08"], A=[65], B=[80]))
    assert daemon.settle()[-1] == ("calculate_toy", True)
    for _ in range(2):
        daemon.sense("alerts")
    [alert] = (json.loads(path.read_text()) for path in toy.home.alerts.glob("held-*"))
    assert "2024-01-08 A move_without_event" in alert["text"]

    assert launch(daemon, "accept_flags", index="toy").success
    daemon.settle()
    assert toy.files("2024-01-08")["levels"]["level"].tolist() == [725] * 3
    daemon.sense("acts")
    [event] = daemon.events
    assert event.asset_key == ACTS
    assert event.metadata["Acts"].records[0].data["Changed"] == "released 2024-01-08 A move_without_event"
    daemon.sense("acts")
    assert not daemon.events


def test_the_other_jobs_do_what_their_commands_do(strict, daemon):
    strict.load(corporate_actions=SPLIT)
    strict.step()
    entry = {"security_id": "B", "action": "set_price", "valid_from": "2024-01-08", "price": 99.5}
    for name, config in {
        "approve": {"index": "toy"},
        "override": {"index": "toy", **entry},
        "withdraw": {"file": "withholding_tax.csv"},
        "reopen": {"index": "toy", "implementation_date": TOY_DAYS[0]},
        "retire": {"index": "toy", "last_day": "2024-01-08"},
    }.items():
        assert launch(daemon, name, **config).success
    acts = json.loads(strict.do("acts", "--json").out)
    assert [act["act"] for act in acts] == ["approve", "set_price", "withdraw", "reopen", "retire"]
    assert acts[1]["subject"] == "B from 2024-01-08 at 99.5"

    failed = launch(daemon, "override", index="toy", **entry | {"security_id": "b"})
    assert "Did you mean 'B'" in failed.failure_data_for_node("override_act").user_failure_data.description


def test_a_retired_index_and_its_follower_stop_and_keep_their_history(published, daemon):
    desk = published
    desk.rulebook(DECREMENT)
    publish(desk, index="less")
    assert "end with it: less" in desk.act("retire", "toy", "--on", "2024-01-08").out
    desk.load(prices=price_rows(["2024-01-08", "2024-01-09"], A=[130, 140], B=[90, 90]))
    daemon.settle()
    assert desk.levels().tolist() == [*TOY_LEVELS, 1100]
    assert desk.levels(index="less").index[-1] == "2024-01-08"
    assert states(desk) == {"toy": "retired", "less": "retired"}

    assert daemon.schedule("close_1700_america_new_york", dt.datetime(2024, 1, 9, 22, tzinfo=dt.UTC)) == []
    assert "retired" in daemon.skip_message
    desk.load(prices=price_rows(["2024-01-08"], A=[132]))
    assert [job for job, _ in daemon.settle()] == ["check_inputs"]
    daemon.sense("alerts")
    assert not daemon.events
    assert daemon.schedule("backfill", dt.datetime(2024, 1, 10, 3, tzinfo=dt.UTC)) == []

    assert "Retired, and not run" in desk.do("run").err
    desk.step()
    assert desk.levels().tolist() == [*TOY_LEVELS, 1110]


@pytest.mark.parametrize(
    ("day", "words"),
    [
        ("2024-01-04", "on record up to 2024-01-05"),
        ("2024-01-06", "The one before is 2024-01-05"),
        ("2023-01-04", "base_date"),
    ],
)
def test_a_last_day_that_cannot_be(toy, day, words):
    toy.rulebook(record_from=TOY_DAYS[0])
    toy.step()
    assert words in toy.refused("retire", "toy", "--on", day, "--author", "a", "--reason", "b")


def test_a_back_test_can_end_in_the_past_and_a_later_ruling_moves_its_end(published):
    for day in (TOY_DAYS[1], TOY_DAYS[3]):
        published.act("retire", "toy", "--on", day)
        published.step()
        assert published.levels().index[-1] == day
