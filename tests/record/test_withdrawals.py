"""A load that was a mistake can be withdrawn, and a single row can be cancelled."""

import json
import random
import re

import pandas as pd
import pytest

import index_pipelines
from index_pipelines.governance.withdrawing import withdraw
from index_pipelines.store.signature import Signature
from index_pipelines.store.tables import INPUT_KEYS
from tests.desk import TOY_DAYS, TOY_LEVELS, price_rows, values_in
from tests.record.five import LATE_COUNT, MARCH, RULES, go_on, members_at, start
from tests.schedules.daemon import DECREMENT
from tests.support import TOY

pytestmark = pytest.mark.without_dagster

SIGNED = ("--author", "the committee", "--reason", "a ruling")


def closes(desk):
    return desk.query("SELECT security_id, close FROM prices ORDER BY date, security_id")


def load_closes(desk, name, **values):
    path = desk.write(
        name, [{"date": TOY_DAYS[0], "security_id": key, "close": value} for key, value in values.items()]
    )
    desk.do("load", path)
    return path


@pytest.mark.parametrize("rules", [{"record_from": TOY_DAYS[0]}, {}], ids=["on record", "back-test"])
def test_a_wrong_file_is_loaded_published_and_withdrawn(toy, rules):
    toy.rulebook(**rules)
    toy.step()
    toy.publish()
    wrong = toy.write("prices_wrong.csv", price_rows(["2024-01-05", "2024-01-08"], A=[140, 150], B=[80, 80]))
    toy.do("load", wrong)
    toy.step()
    toy.publish()
    published = toy.now()
    assert "restored 1 earlier row, and removed 2" in toy.act("withdraw", wrong, reason="a test feed").out
    toy.run()

    assert toy.levels().tolist() == TOY_LEVELS
    assert toy.levels("--as-of", published).tolist() == [1000, 1050, 1050, 1100, 1150]
    restated = toy.export("restatements").query("variant == 'price'").sort_values(["restated_at", "date"])
    assert restated[["old_level", "new_level"]].fillna(0).to_numpy().tolist() == [[1050, 1100], [1100, 1050], [1150, 0]]
    assert toy.restatement_causes() == [("load", "prices")] * 2
    assert re.search("prices_wrong.csv.*withdrawn.*the committee.*a test feed", restated["cause"].iloc[-1])
    assert re.search("withdrawn.*the committee.*a test feed", toy.do("loads").out.splitlines()[-1])
    *earlier, act = toy.json("acts")
    # On record, the wrong file has an entry of its own, as it restated a level.
    assert [entry["act"] for entry in earlier] == ["load"] * ("record_from" in rules)
    assert act["act"] == "withdraw"
    assert values_in(act["changed"], "prices", "toy") == ["prices", "3", "1", "6", "toy", "2024-01-05"]
    for options in ((), ("--as-of", published)):
        assert toy.json("replay", "toy", *options)["matches"]

    back, gone = toy.files("2024-01-05"), toy.files("2024-01-08")
    assert back["levels"]["level"].tolist() == [1050] * 3
    assert (set(gone), len(gone["levels"])) == ({"levels", "restatements"}, 0)
    last = toy.export("restatements").query("restated_at == restated_at.max()").reset_index(drop=True)
    for_clients = last.assign(cause=last["cause"].str.replace(" from prices_wrong.csv", "")).drop(
        columns=["client_cause", "segment_id"]
    )
    for files in (back, gone):
        pd.testing.assert_frame_equal(files["restatements"], for_clients)

    toy.load(prices=price_rows(["2024-01-08"], A=[132], B=[80]))
    toy.step()
    toy.publish()
    assert toy.files("2024-01-08")["levels"]["level"].tolist() == [1060] * 3


def test_a_row_that_a_later_file_repeats_outlasts_the_first(desk):
    first = load_closes(desk, "prices_1.csv", A=1, B=2)
    second = load_closes(desk, "prices_2.csv", A=1)
    desk.act("withdraw", first)
    assert closes(desk) == [("A", 1)]
    desk.act("withdraw", second)
    assert closes(desk) == []


def test_the_loser_of_one_call_stands_once_the_winner_is_withdrawn(desk):
    files = [desk.write(f"prices_{n}.csv", price_rows(TOY_DAYS[:1], A=[n])) for n in (1, 2)]
    desk.do("load", *files)
    desk.act("withdraw", files[1])
    assert closes(desk) == [("A", 1)]


@pytest.mark.parametrize("seed", range(3))
def test_what_stands_is_what_the_other_files_would_give(desk, seed):
    """Compares the table with a plain replay of the files that are not withdrawn.

    The files hold whole compositions and cancellations.
    """
    chance, standing = random.Random(seed), {}
    for number in range(10):
        if len(standing) > 1 and chance.random() < 0.4:
            del standing[name := chance.choice(list(standing))]
            withdraw(desk.home, name, Signature("the committee", "a ruling"))
        else:
            rows = {name: chance.choice([1, 1, 2, None]) for name in chance.sample("ABCD", chance.randint(1, 3))}
            standing[name := f"compositions_{number}.csv"] = rows
            common = {"index_id": "toy", "date": TOY_DAYS[0], "note": number}
            lines = [
                common | {"security_id": key, "index_shares": value, "status": None if value else "cancelled"}
                for key, value in rows.items()
            ]
            desk.do("load", desk.write(name, lines))
        expected = {}
        for rows in standing.values():
            expected = rows if any(rows.values()) else expected | rows
        stored = dict(desk.query("SELECT security_id, index_shares FROM compositions"))
        assert stored == {key: value for key, value in expected.items() if value}


def test_a_file_is_found_by_content_name_or_number(desk):
    load_closes(desk, "prices.csv", A=1)
    path = load_closes(desk, "prices.csv", A=2)
    load_closes(desk, "prices_b.csv", B=3).unlink()
    assert "'prices_b.csv'" in desk.refused("withdraw", "price_b.csv", *SIGNED)
    desk.act("withdraw", "prices_b.csv")
    desk.act("withdraw", path)
    assert closes(desk) == [("A", 1)]
    assert "already withdrawn" in desk.refused("withdraw", path, *SIGNED)
    assert "load 1 (prices.csv" in desk.refused("withdraw", "prices.csv", *SIGNED)
    desk.act("withdraw", 1)
    assert closes(desk) == []
    desk.do("load", path)
    assert closes(desk) == [("A", 2)]


PERIOD = {"period_start": "2022-01-01", "period_end": "2022-12-31", "published": "2023-03-31"}
ROWS = {
    "securities": {"security_id": "A", "currency": "USD"},
    "prices": {"date": "2024-01-02", "security_id": "A", "close": 1},
    "shares": {"date": "2024-01-02", "security_id": "A", "shares_outstanding": 1},
    "fx": {"date": "2024-01-02", "base": "EUR", "quote": "USD", "rate": 1.1},
    "withholding_tax": {"country": "US", "rate": 0.3},
    "compositions": {"index_id": "toy", "date": "2024-01-02", "security_id": "A", "weight": 1},
    "memberships": {"universe_id": "all", "security_id": "A"},
    "financials": {"entity_id": "A", "currency": "USD", **PERIOD},
    "syndicate_control": {"syndicate_id": "33", "issuer_id": "A"},
    "attributes": {"date": "2024-01-02", "security_id": "A", "attribute": "score", "value": 7},
    "index_levels": {"index_id": "published", "date": "2024-01-02", "level": 100},
    "interest_rates": {"rate_id": "overnight", "date": "2024-01-02", "rate": 0.04},
    "fx_forwards": {"date": "2024-01-02", "base": "EUR", "quote": "USD", "rate": 1.1},
    "futures_prices": {"date": "2024-01-02", "root": "KC", "contract": "2024-03", "settlement": 190},
    "futures_contracts": {"root": "KC", "contract": "2024-03", "expiry": "2024-03-18"},
}


@pytest.mark.parametrize("whole", [True, False], ids=["whole row", "key alone"])
def test_a_cancelled_row_is_withdrawn_from_any_table(desk, whole):
    assert set(INPUT_KEYS) - set(ROWS) == {"corporate_actions", "overrides", "disruptions"}
    desk.load(**{table: [row] for table, row in ROWS.items()})
    before = desk.home.warehouse
    with before.reading() as reader:
        loaded = reader.last_commit()
    cancelled = {
        table: [
            {name: value for name, value in row.items() if whole or name in INPUT_KEYS[table]} | {"Status": "Cancelled"}
        ]
        for table, row in ROWS.items()
    }
    assert desk.load(**cancelled).out.count("1 withdrawn") == len(ROWS)
    with before.reading() as reader:
        assert [(len(reader.table(table)), len(reader.table(table, as_of=loaded))) for table in ROWS] == [(0, 1)] * len(
            ROWS
        )


def test_a_cancelled_close_is_carried_and_comes_back_with_the_withdrawal(toy):
    toy.step()
    toy.load(
        prices="date,security_id,close,status\n2024-01-03,A,,cancelled\n2024-01-04,A,121,\n2024-01-09,A,,cancelled"
    )
    toy.step()
    assert toy.levels().tolist() == [1000, 1000, 1055, 1050]
    assert "close of A on 2024-01-03, taken out" in toy.export("restatements")["cause"].iloc[0]
    toy.act("withdraw", toy.folder / "prices.csv")
    toy.step()
    assert toy.levels().tolist() == TOY_LEVELS


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("date,security_id,close,status\n2024-01-03,A,1,canceld", "row 2, column status: 'canceld'"),
        ("date,security_id,close,status\n2024-01-03,A,1,cancelled\n2024-01-04,A,1,final", "row 3, column status"),
        ("date,security_id,close,status\n2024-01-03,A,1,cancelled\n2024-01-03,A,1,", "duplicate key"),
        ("date,security_id,close,status\n2024-01-03,A,,cancelled\n2024-01-04,A,,", "row 3, column close"),
        ("date,A,B,status\n2024-01-03,,,cancelled\n2024-01-04,1,1,", "fills none"),
    ],
)
def test_a_doubtful_cancellation_is_refused(desk, rows, words):
    assert words in desk.refused("load", desk.write("prices.csv", rows))


def test_a_status_that_means_something_else_is_as_before(desk):
    assert "ignored these columns: status" in desk.load(securities="security_id,currency,status\nA,USD,Active").err
    desk.load(attributes="date,security_id,score,status\n2024-01-02,A,1,cancelled\n2024-01-02,B,2,pending")
    assert desk.query("SELECT text FROM attributes WHERE attribute = 'status' ORDER BY 1") == [
        ("cancelled",),
        ("pending",),
    ]
    assert "match no row" in desk.load(securities="security_id,status\nZ,cancelled").err


def test_the_api_leaves_cancelled_rows_out():
    prices = pd.DataFrame(price_rows(TOY_DAYS[:3], A=[100, 500, 110])).assign(status=[None, "cancelled", None])
    index = index_pipelines.calculate(
        TOY | {"variants": ["price"]},
        prices=prices,
        securities=pd.DataFrame([ROWS["securities"]]),
        compositions=pd.DataFrame([ROWS["compositions"]]),
    )
    assert index.levels().tolist() == pytest.approx([1000, 1000, 1100])


def test_a_composition_sent_again_replaces_its_date(toy):
    answer = toy.load(compositions="index_id,date,security_id,index_shares\ntoy,2024-01-02,A,10")
    assert "no longer holds B" in answer.err
    toy.step()
    assert toy.levels().tolist() == [1000, 1100, 1200, 1300]


def test_a_file_of_zeros_only_takes_its_names_out(toy):
    toy.load(compositions="index_id,date,security_id,index_shares\ntoy,2024-01-02,B,0")
    toy.step()
    assert toy.levels().tolist() == [1000, 1100, 1200, 1300]


@pytest.mark.parametrize("on_record", [True, False])
def test_a_close_with_a_mistyped_year_leaves_nothing_behind(desk, on_record):
    start(desk, "2024-01-05", {name: value for name, value in RULES.items() if on_record or name != "record_from"})
    before = {table: desk.export(table) for table in ("calendar", "universe", "weights", "levels")}
    desk.load(prices="date,security_id,close\n2025-01-08,A,10")
    desk.step()
    assert "selects no security" in desk.export("exceptions").query("kind == 'no_review'")["detail"].item()
    desk.act("withdraw", desk.folder / "prices.csv")
    desk.step()
    for table, rows in before.items():
        pd.testing.assert_frame_equal(desk.export(table), rows)
    assert desk.step() == {}


def test_a_review_stays_fixed_when_the_days_up_to_its_release_are_withdrawn(desk):
    start(desk, "2024-02-26")
    go_on(desk, "2024-03-20")
    desk.act("withdraw", desk.folder / "prices.csv")
    desk.load(shares=LATE_COUNT)
    desk.step()
    assert (desk.levels().index[-1], members_at(desk, MARCH)) == ("2024-02-26", "ABC")
    go_on(desk, "2024-03-20")
    assert (desk.levels().index[-1], members_at(desk, MARCH)) == ("2024-03-20", "ABC")


def test_a_follower_keeps_the_days_that_its_underlying_leaves_standing(desk):
    start(desk, "2024-01-10", RULES | {"variants": DECREMENT["variants"], "corrections": {"policy": "approval"}})
    go_on(desk, "2024-01-12")
    desk.do("run", desk.rulebook(DECREMENT))
    desk.act("withdraw", 4)
    assert "would change or be taken off" in desk.refused("run")
    assert desk.states()["toy"] == "held"
    desk.act("approve", "toy", "--forward")
    desk.do("run")
    assert {str(day) for (day,) in desk.query("SELECT max(date) FROM levels GROUP BY index_id")} == {"2024-01-12"}


def test_cancelling_an_event_that_is_not_there_is_told(desk):
    event = {"security_id": "A", "ex_date": "2024-01-04", "kind": "cash_dividend", "amount": 1}
    desk.load(corporate_actions=[event])
    cancelled = event | {"status": "cancelled"}
    assert "match no event" in desk.load(corporate_actions=[cancelled | {"ex_date": "2024-01-05"}]).err
    assert "match no event" not in desk.load(corporate_actions=[cancelled]).err


def test_a_retired_index_says_nothing_of_later_days(desk):
    start(desk, "2024-03-11")
    desk.publish()
    assert {"opening_constituents", "pro_forma"} <= desk.files("2024-03-11").keys()
    desk.act("retire", "toy", "--on", "2024-03-11")
    desk.step()
    [folder] = desk.publish().folders
    assert desk.files("2024-03-11").keys() == {"levels", "closing_constituents"}
    assert json.loads((folder / "manifest.json").read_text())["retired"]
    assert "was retired" in desk.refused("intraday", "toy", desk.write("trades.csv", "time,security_id,price"))
