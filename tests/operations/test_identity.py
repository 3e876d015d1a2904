"""One security under several ids, one key for two dividends, and sessions that a calendar lacks."""

import numpy as np
import pandas as pd
import pytest

from index_pipelines import calculate, open_home
from index_pipelines.market.calendars import Calendar, calendar_for
from tests.desk import TOY_DAYS, TOY_LEVELS, price_rows, values_in
from tests.support import TOY

RENAME = {"security_id": "A", "ex_date": TOY_DAYS[2], "kind": "identifier_change", "other_security_id": "Z"}


def test_a_new_id_keeps_the_member_and_its_weight(desk):
    desk.load_toy(closes={"A": [100, 110, None, None], "B": [100, 100, 90, 80]})
    desk.step(TOY_DAYS[1])
    desk.load(corporate_actions=[RENAME], prices=price_rows(TOY_DAYS[2:], Z=[120, 130]))
    desk.step()
    desk.publish()
    assert desk.levels().tolist() == pytest.approx(TOY_LEVELS)
    assert desk.export("restatements").empty
    assert desk.files(TOY_DAYS[3])["closing_constituents"]["security_id"].tolist()[:2] == ["Z", "B"]
    [(security_id, kind, detail)] = desk.export("exceptions")[["security_id", "kind", "detail"]].to_numpy()
    assert (security_id, kind, values_in(detail)) == ("Z", "identifier_change", ["A", "Z"])
    index = open_home(desk.path).index("toy")
    assert [index.constituents(day)["security_id"][0] for day in TOY_DAYS[1:3]] == ["A", "Z"]
    assert index.why("Z").selected
    assert "id of two securities" in desk.refused("load", desk.write("events.csv", [RENAME | {"security_id": "B"}]))


def renamed_market(change, whole_history):
    """Returns a market's tables twice: as they are, and with A renamed to Z from the day `change`."""
    random, days = np.random.default_rng(3), pd.bdate_range("2023-09-01", "2024-07-10")
    closes = {name: 50 * np.exp(random.normal(0, 0.01, len(days)).cumsum()) for name in "ABC"}
    paid = [{"security_id": "A", "ex_date": day, "kind": "cash_dividend", "amount": 1} for day in days[20::40]]
    plain = {
        "securities": pd.DataFrame({"security_id": list("ABC"), "currency": "USD", "industry": "Banks"}),
        "prices": pd.DataFrame(price_rows(days, **closes)),
        "shares": pd.DataFrame({"security_id": list("ABC"), "date": days[0], "shares_outstanding": [30, 20, 10]}),
        "corporate_actions": pd.DataFrame(paid),
    }
    renamed = dict(plain)
    for name, dated in (("prices", "date"), ("corporate_actions", "ex_date")):
        rows = plain[name]
        later = (rows["security_id"] == "A") & (rows[dated] >= change)
        new = rows[(rows["security_id"] == "A") if whole_history else later].assign(security_id="Z")
        renamed[name] = pd.concat([rows[~later], new])
    renamed["securities"] = pd.concat([plain["securities"], pd.DataFrame([{"security_id": "Z", "currency": "USD"}])])
    renamed["corporate_actions"] = pd.concat(
        [renamed["corporate_actions"], pd.DataFrame([RENAME | {"ex_date": pd.Timestamp(change)}])]
    )
    return plain, renamed


REVIEWED = TOY | {
    "calendar": "weekdays",
    "composition": "reviews",
    "variants": ["gross"],
    "schedule": {
        "reconstitution_months": [3, 6],
        "determination": {"day": "last", "months_before": 1},
        "implementation": {"day": "third friday"},
    },
    "screens": {
        "seasoned": {"measure": "close_count", "min": 80},
        "banks": {"measure": "industry", "one_of": ["Banks"]},
    },
    "selection": {"count": 2, "rank_by": "market_cap"},
    "weighting": {"by": "1 / volatility(60)"},
}


@pytest.mark.parametrize(
    ("change", "whole_history"), [("2024-02-20", False), ("2024-03-05", False), ("2024-03-05", True)]
)
def test_a_new_id_keeps_the_history_that_reviews_read(change, whole_history):
    plain, renamed = (calculate(REVIEWED, **tables) for tables in renamed_market(change, whole_history))
    pd.testing.assert_series_equal(plain.levels(), renamed.levels())
    assert renamed.table("weights")["security_id"].tolist() == ["A", "B", "Z", "B", "Z", "B"]


@pytest.mark.slow
@pytest.mark.parametrize("record", [{}, {"record_from": "2024-01-02"}])
def test_a_change_of_id_within_a_review_is_the_same_from_day_to_day(desk, record):
    plain, tables = renamed_market("2024-03-05", False)
    desk.rulebook(REVIEWED | record)
    before = pd.Timestamp.min
    for day in map(pd.Timestamp, ["2024-03-04", "2024-03-06", "2024-03-20", "2024-06-05", "2024-07-09", "2024-07-10"]):
        dates = {"prices": "date", "corporate_actions": "ex_date", "shares": "date"}
        arrived = {
            name: tables[name][tables[name][dated].between(before, day, "right")] for name, dated in dates.items()
        }
        arrived["securities"], before = (plain if day.day == 4 else tables)["securities"], day
        desk.load(**{name: rows for name, rows in arrived.items() if len(rows)})
        desk.step()
    assert desk.levels(variant="gross").tolist() == pytest.approx(
        calculate(REVIEWED, **plain).levels().tolist(), rel=1e-12
    )
    assert desk.export("restatements").empty
    assert desk.json("replay", "toy")["matches"]


SPELT = {
    "securities": "security_id,currency\nBRK.B,USD",
    "prices": price_rows(TOY_DAYS[:2], **{"BRK-B": [100, 50]}),
    "corporate_actions": "security_id,ex_date,kind,new_shares,old_shares\nBRK/B,2024-01-03,split,2,1",
    "compositions": "index_id,date,security_id,index_shares\ntoy,2024-01-02,BRKB,10",
}


@pytest.mark.slow
@pytest.mark.parametrize("first", [[], ["securities"], ["prices", "corporate_actions", "compositions"]])
def test_spellings_of_a_share_class_are_matched_in_any_order(desk, first):
    loads = [{name: rows for name, rows in SPELT.items() if (name in first) == early} for early in (True, False)]
    notices = "".join(desk.load(**tables).err for tables in loads if tables)
    assert all(f"matched {spelling} to BRK.B" in notices for spelling in ("BRK-B", "BRK/B", "BRKB"))
    assert "0 new, 0 amended, 1 unchanged" in desk.load(corporate_actions=SPELT["corporate_actions"]).out
    desk.rulebook(variants=["price"])
    desk.step()
    assert desk.levels().tolist() == [1000, 1000]
    desk.act("withdraw", "prices.csv")
    assert not desk.query("FROM prices")


def test_a_spelling_that_two_securities_fit_is_matched_to_neither(desk):
    notices = desk.load(
        securities="security_id,currency\nAB.C,USD\nABC,USD", prices=price_rows(TOY_DAYS[:1], **{"AB-C": [1]})
    ).err
    assert values_in(notices)[-3:] == ["AB-C", "AB.C", "ABC"]
    assert desk.query("SELECT security_id FROM prices") == [("AB-C",)]


@pytest.mark.slow
def test_a_dividend_that_replaces_another_is_flagged_until_both_are_kept(desk):
    desk.load_toy()
    dividend = {"security_id": "A", "ex_date": TOY_DAYS[1], "kind": "cash_dividend"}
    desk.load(corporate_actions=[dividend | {"amount": 1.25}])
    notices = desk.load(corporate_actions_2=[dividend | {"amount": 0.5}]).err
    desk.step()
    [detail] = desk.export("exceptions").query("kind == 'dividend_replaced'")["detail"]
    assert values_in(detail)[-4:-2] == ["0.5", "1.25"]
    assert detail in notices
    desk.load(corporate_actions_3=[dividend | {"amount": 1.25, "event_id": "first"}])
    desk.step()
    assert desk.export("exceptions").empty
    assert desk.levels(variant="gross").iloc[1] == pytest.approx(1000 * 2100 / (2000 - 17.5))


@pytest.mark.slow
def test_prices_on_a_closed_day_are_flagged_until_its_session_is_added(desk):
    days = ["2024-01-19", "2024-01-20", "2024-01-21", "2024-01-22"]
    desk.load_toy(days, {"A": [100, 110, 110, 120], "B": [100, 101, 101, 100]})
    desk.step()
    assert desk.export("exceptions")[["date", "kind"]].to_numpy().tolist() == [[days[1], "prices_on_closed_day"]]
    desk.decide("disruptions", action="open_market", valid_from=days[1], valid_to=days[1])
    desk.step()
    assert desk.levels().to_dict() == pytest.approx({days[0]: 1000, days[1]: 1055, days[3]: 1100})
    assert desk.export("exceptions")["kind"].tolist() == ["override"]


@pytest.mark.slow
def test_a_calendar_warns_90_days_before_its_end_and_can_be_taken_further(desk, monkeypatch):
    weekdays, end = calendar_for("weekdays", 2020, 2029), np.datetime64("2024-12-31")
    short = Calendar("SHORT", weekdays.between(weekdays.first, end), weekdays.first, end)
    assert short.ending(end - 91) is None
    assert values_in(short.ending(end - 90))[:2] == ["SHORT", "2024-12-31"]
    monkeypatch.setattr("index_pipelines.market.calendars._calendar", lambda *_: short)
    days = ["2024-12-27", "2024-12-30", "2024-12-31", "2025-01-02"]
    desk.load_toy(days)
    assert values_in(desk.step(days[1])["levels"].notices[0])[:2] == ["SHORT", "2024-12-31"]
    desk.decide("disruptions", action="open_market", valid_from="2025-01-01", valid_to="2025-12-31")
    desk.decide("disruptions", action="close_market", valid_from="2025-01-01", valid_to="2025-01-01")
    desk.step()
    assert desk.levels().to_dict() == pytest.approx(dict(zip(days, TOY_LEVELS, strict=True)))


def test_another_companys_ticker_is_not_matched(desk):
    desk.load(
        securities="security_id,currency,country\nHEI.A,USD,US\nMC,USD,US\nON,USD,US",
        prices=price_rows(TOY_DAYS[:1], **{"HEI.A": [140]}),
    )
    assert (
        "HEIA is not matched to HEI.A"
        in desk.load(prices_2=price_rows(TOY_DAYS[:1], **{"HEIA": [90], "O.N": [57]})).err
    )
    fund = "As of 2024-01-02\nTicker,Name,Quantity,Country,Currency\nHEIA,BREWER,1,NL,EUR\nMC,MAISON,2,FR,EUR"
    desk.do("load", desk.write("fund.csv", fund), "--index", "fund")
    assert desk.query("SELECT security_id FROM compositions ORDER BY ALL") == [("HEIA",), ("MC.FR",)]
    assert dict(desk.query("SELECT security_id, close FROM prices")) == {"HEI.A": 140, "HEIA": 90, "O.N": 57}


def test_a_misspelt_id_in_a_price_file_gets_a_notice(desk):
    desk.load(securities="security_id,currency\nGAMMA,USD\nDELTA,USD")
    assert "Did you mean 'GAMMA'?" in desk.load(prices=price_rows(TOY_DAYS[:1], GAMA=[23], DELTA=[5])).err
    assert dict(desk.query("SELECT security_id, close FROM prices")) == {"GAMA": 23, "DELTA": 5}
    # Two ids in one file are two securities.
    assert "Did you mean" not in desk.load(prices_2=price_rows(TOY_DAYS[1:2], GAMA=[23], GAMMA=[9])).err


def test_stored_spellings_are_joined_and_an_acquirers_too(desk):
    desk.load(prices=price_rows(TOY_DAYS[:2], **{"BRK-B": [1, 2]}))
    merger = {"security_id": "T", "ex_date": TOY_DAYS[1], "kind": "merger", "amount": 1, "other_security_id": "BRK-B"}
    desk.load(prices_2=price_rows(TOY_DAYS[1:3], **{"BRK.B": [3, 4]}), corporate_actions=[merger])
    desk.load(securities=SPELT["securities"])
    assert desk.query("SELECT security_id, list(close ORDER BY date) FROM prices GROUP BY ALL") == [
        ("BRK.B", [1, 3, 4])
    ]
    assert desk.query("SELECT other_security_id FROM corporate_actions") == [("BRK.B",)]


def test_a_new_id_is_known_as_its_security_is(desk):
    desk.load(
        securities="security_id,currency\nA.B,GBX\nC,GBX", prices=price_rows(TOY_DAYS[:1], **{"A.B": [100], "C": [10]})
    )
    assert "different closes" in desk.refused(
        "load", desk.write("events.csv", [RENAME | {"security_id": "A.B", "other_security_id": "C"}])
    )
    desk.load(corporate_actions=[RENAME | {"security_id": "A-B", "other_security_id": "Z.B"}])
    desk.load(prices_2=price_rows(TOY_DAYS[2:3], **{"Z-B": [101]}))
    desk.do("load", desk.write("fund.csv", "As of 2024-01-04\nTicker,Name,Quantity,Currency\nZ.B,NEW NAME,1,GBP"))
    assert desk.query("SELECT security_id FROM corporate_actions UNION ALL SELECT max(security_id) FROM prices") == [
        ("A.B",),
        ("Z.B",),
    ]
    assert desk.query("SELECT DISTINCT currency FROM securities") == [("GBX",)]
