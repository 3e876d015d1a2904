"""Which days may be published with nobody watching."""

import datetime as dt

import pytest

from index_pipelines.admin.state import state_of
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.readiness import readiness
from tests.desk import price_rows, values_in

LONG_AFTER = dt.datetime(2025, 6, 1, tzinfo=dt.UTC)


def ready(desk, now=LONG_AFTER):
    """Returns the last day that can be published, and the day, securities and currencies that the index waits for."""
    pipeline = Pipeline(desk.home)
    answer = readiness(pipeline, pipeline.rulebook("toy"), now)
    return str(answer.through), values_in(answer.waiting_for)


def two_exchanges(desk, day):
    """Publishes one day of an index with A in New York and B in London."""
    desk.rulebook(base_date=day, calendar="weekdays", variants=["price"])
    desk.load(
        securities="security_id,currency,mic\nA,USD,XNYS\nB,GBP,XLON",
        prices=price_rows([day], A=[100], B=[100]),
        fx=f"date,base,quote,rate\n{day},GBP,USD,1.25",
        compositions=f"index_id,date,security_id,index_shares\ntoy,{day},A,10\ntoy,{day},B,10",
    )
    desk.step()


def test_a_day_with_no_closes_stops_all_later_days_until_the_market_is_declared_closed(published):
    published.load(prices=price_rows(["2024-01-09"], A=[1], B=[1]) + price_rows(["2024-01-08"], OTHER=[1]))
    assert ready(published) == ("2024-01-05", ["2024-01-08"])
    published.decide("disruptions", action="close_market", valid_from="2024-01-08", valid_to="2024-01-08")
    assert ready(published) == ("2024-01-09", ["2024-01-10"])


def test_a_partial_day_waits_until_a_later_one_shows_that_the_name_did_not_trade(published):
    published.load(prices=price_rows(["2024-01-08"], A=[1]))
    assert ready(published) == ("2024-01-05", ["2024-01-08", "B"])
    published.load(prices=price_rows(["2024-01-09"], A=[1]))
    assert ready(published)[0] == "2024-01-09"


@pytest.mark.parametrize("excuse", ["coverage", "delisting", "set_price"])
def test_a_missing_close_can_be_excused(toy, excuse):
    toy.rulebook(close={"coverage": 0.5 if excuse == "coverage" else 1})
    toy.step()
    toy.load(prices=price_rows(["2024-01-08"], A=[1]))
    if excuse == "delisting":
        toy.load(corporate_actions="security_id,ex_date,kind\nB,2024-01-08,delisting")
    elif excuse == "set_price":
        toy.decide("overrides", security_id="B", action="set_price", valid_from="2024-01-08", price=70)
    assert ready(toy)[0] == "2024-01-08"


def test_an_exchange_that_was_carried_in_a_run_by_hand_is_waited_for_the_next_day(desk):
    two_exchanges(desk, "2024-01-09")
    desk.load(prices=price_rows(["2024-01-10"], A=[1]))
    desk.step()
    desk.load(prices=price_rows(["2024-01-11"], A=[1]))
    assert ready(desk) == ("2024-01-10", ["2024-01-11", "B"])


def test_an_exchange_on_holiday_is_not_waited_for_but_an_open_one_is(desk):
    two_exchanges(desk, "2024-01-12")
    desk.load(prices=price_rows(["2024-01-15", "2024-01-16"], B=[1, 1]))
    assert ready(desk) == ("2024-01-15", ["2024-01-16", "A"])


def test_a_day_on_which_every_exchange_is_shut_is_not_late_and_goes_with_the_next(desk):
    two_exchanges(desk, "2024-12-24")
    assert ready(desk) == ("2024-12-24", ["2024-12-26"])
    pipeline = Pipeline(desk.home)
    noons = [dt.datetime(2024, 12, day, 12, tzinfo=dt.UTC) for day in (26, 27)]
    assert [state_of(pipeline, pipeline.rulebook("toy"), now).state for now in noons] == ["current", "late"]
    desk.load(prices=price_rows(["2024-12-26"], A=[1]))
    assert ready(desk)[0] == "2024-12-26"


def test_a_late_rate_is_waited_for_until_the_deadline(desk):
    two_exchanges(desk, "2024-01-10")
    desk.load(prices=price_rows(["2024-01-11"], A=[1], B=[1]))
    deadline = dt.datetime(2024, 1, 12, 1, tzinfo=dt.UTC)
    before = deadline - dt.timedelta(minutes=1)
    assert ready(desk, before) == ("2024-01-10", ["GBP", "2024-01-11"])
    assert ready(desk, deadline)[0] == "2024-01-11"
    desk.load(fx="date,base,quote,rate\n2024-01-11,GBP,USD,1.3")
    assert ready(desk, before)[0] == "2024-01-11"
