"""What an operator sees: `status`, and the metadata of a materialisation."""

import base64
import datetime as dt
import json
import re
from xml.etree import ElementTree

import dagster as dg
import pytest

from index_pipelines.admin.state import state_of
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.registry import register
from tests.desk import TOY_DAYS, price_rows
from tests.schedules.daemon import SPLIT, UNTOLD_SPLIT, check_inputs, drop, publish
from tests.support import TOY, rulebook_of

# At the close of the 3rd, A is 1100 and B 1000 of 2100. Then A is 1100 and C 3300 of 4400.
TURNOVER = (abs(1100 / 4400 - 1100 / 2100) + 1000 / 2100 + 3300 / 4400) / 2


@pytest.fixture
def reviewed(toy):
    """Returns a desk on which C replaces B, and has no close on the last day.

    The levels are 1000, 1050, 1073.86 and 1097.73.
    """
    toy.load(
        securities="security_id,currency,country\nC,USD,US",
        prices=price_rows(TOY_DAYS, C=[33, 33, 33, None]),
        compositions="index_id,date,security_id,index_shares\ntoy,2024-01-03,A,10\ntoy,2024-01-03,C,100",
    )
    return toy


def state(desk, now="2024-01-08T12:00Z"):
    pipeline = Pipeline(desk.home)
    return state_of(pipeline, pipeline.rulebook("toy"), dt.datetime.fromisoformat(now)).state


def test_a_first_review_promises_no_turnover(toy):
    toy.run()
    assert "turnover none at the first review" in toy.do("status", "toy").out


def test_a_materialisation_shows_what_an_operator_looks_for(reviewed, daemon):
    check_inputs(reviewed)
    reviewed.run()
    event = daemon.instance.get_latest_materialization_event(dg.AssetKey(["toy", "levels"]))
    shown = event.asset_materialization.metadata
    assert shown["Last level"].value == round(1050 * 4600 / 4400, 2)
    assert shown["Change"].value == f"{4600 / 4500 - 1:+.2%}"
    assert [list(row.data.values()) for row in shown["Top target weights"].records] == [
        ["C", "75.00%"],
        ["A", "25.00%"],
    ]
    assert [shown[name].value for name in ("Joiners", "Leavers", "Turnover")] == ["C", "B", f"{TURNOVER:.2%}"]
    assert shown["Exceptions on the day"].value == 1
    [exception] = shown["Latest exceptions"].records
    assert (exception.data["date"], exception.data["security"]) == ("2024-01-05", "C")

    chart = ElementTree.fromstring(
        base64.b64decode(re.search(r"base64,(.*)\)", shown["Chart of the last year"].value)[1])
    )
    heights = [-int(point.split(",")[1]) for point in chart.find("{*}polyline").get("points").split()]
    assert len(heights) == 4
    assert heights == sorted(set(heights))


@pytest.mark.slow
def test_status_shows_the_same_with_the_inbox_and_the_alerts(reviewed, daemon):
    publish(reviewed)
    drop(reviewed, "notes.csv", "a,b")
    daemon.load()
    daemon.sense("alerts")
    drop(reviewed, "prices.csv", "date")

    text = reviewed.do("status").out
    assert re.search(r"toy +2024-01-05 +1,097\.73 +\+2\.22% +2 +1 +late: waits for the closes of 2024-01-08", text)
    assert re.search(r"In the inbox:\s+prices.csv\s+Set aside:\s+rejected/\w{64}/notes.csv\s+Open alerts:", text)
    assert f"turnover {TURNOVER:.2%}\nJoiners: C\nLeavers: B" in reviewed.do("status", "toy").out

    report = json.loads(reviewed.do("status", "--json").out)
    [index] = report["indices"]
    assert index["standing"]["state"] == "late"
    assert index["summary"]["level"] == pytest.approx(1050 * 4600 / 4400)
    assert index["review"]["turnover"] == pytest.approx(TURNOVER)
    assert report["inbox"] == ["prices.csv"]
    assert sorted(alert["kind"] for alert in report["alerts"]) == ["late", "run_failed"]


def test_status_of_a_new_home_and_of_an_unknown_index(desk):
    assert "No index is registered" in desk.do("status").out
    assert "no index is called 'nothing'" in desk.refused("status", "nothing")


@pytest.mark.slow
def test_an_index_passes_through_its_states(desk):
    desk.load_toy(closes=UNTOLD_SPLIT)
    desk.rulebook(corrections={"policy": "approval"})
    register(desk.home, rulebook_of(TOY))
    assert state(desk) == "not run"
    desk.step()
    # The close is at 17:00 in New York, and late three hours after.
    assert [state(desk, "2024-01-09T00:59Z"), state(desk, "2024-01-09T01:00Z")] == ["current", "late"]
    desk.decide("disruptions", action="suspend_publication", valid_from="2024-01-08")
    assert state(desk, "2024-01-09T01:00Z") == "suspended"
    desk.load(corporate_actions=SPLIT)
    assert state(desk) == "outdated"
    desk.step()
    assert state(desk) == "held"
    desk.decide("overrides", security_id="UNKNOWN", action="remove", valid_from="2024-01-05")
    assert state(desk) == "failing"
