"""Intraday levels, calculated from a stream of trades.

After the toy's close of 3 January, A stands at 110 and B at 100, with ten shares each and a divisor of 2.
"""

import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from index_pipelines.analytics.intraday import LiveIndex
from index_pipelines.analytics.latest_prices import LatestPrices
from index_pipelines.rulebook.loader import SHIPPED, load_rulebook
from index_pipelines.rulebook.rounding import Rounding
from tests.calculation.toy import DAYS, TREATMENTS, fx_rows, toy_tables
from tests.desk import command, played_once, read_csv
from tests.operations.test_client_files import CLOSES, EVENTS

HEADER = "time,security_id,price,status,trade_id\n"


def session(desk, trades, *options):
    """Runs `intraday` on some trades, and returns the levels by time of day and the notices."""
    answer = desk.do("intraday", "toy", desk.write("trades.csv", HEADER + trades), *options)
    rows = read_csv(answer.out)
    return rows.set_index(rows["time"].str[11:19]), answer.err


@played_once
def close_the_eve(desk):
    desk.load_toy()
    desk.step("2024-01-03")


@pytest.fixture
def eve(desk):
    close_the_eve(desk)
    return desk


def test_levels_come_at_the_interval_and_an_untraded_name_stands(eve):
    rows, _ = session(eve, "09:30:15,A,112\n09:30:16,A,114\n2024-01-04T14:30:31Z,B,98\n")
    assert rows["price"].iloc[:5].tolist() == [1050, 1060, 1070, 1060, 1060]
    assert (len(rows), rows["time"].iloc[0], rows.index[-1]) == (6.5 * 240 + 1, "2024-01-04T09:30:00-05:00", "16:00:00")


def test_an_untraded_name_stands_at_its_adjusted_close(toy):
    toy.load(corporate_actions="security_id,ex_date,kind,new_shares,old_shares\nA,2024-01-04,split,2,1")
    toy.step("2024-01-03")
    assert session(toy, "09:30:10,A,56\n")[0]["price"].iloc[:2].tolist() == [1050, 1060]


def test_a_correction_or_a_cancellation_applies_from_then_on(eve):
    trades = "09:30:01,A,112,,1\n09:30:16,A,141,,2\n09:30:31,A,114,correction,2\n"
    trades += "09:30:46,A,5,correction,1\n09:31:01,A,,cancel,2\n"
    assert session(eve, trades)[0]["price"].iloc[:6].tolist() == [1050, 1060, 1205, 1070, 1070, 525]


def test_a_far_trade_waits_until_the_next_confirms_it(eve):
    trades = "09:30:01,A,112\n09:30:16,A,11200\n09:30:31,A,114\n09:30:46,A,40\n09:31:01,A,42\n"
    rows, notices = session(eve, trades)
    assert rows["price"].iloc[:6].tolist() == [1050, 1060, 1060, 1070, 1070, 710]
    assert "ignored 2 trades: far from the last price" in notices


def test_a_feed_that_stops_is_reported(eve):
    assert "the first at 2024-01-04T09:32:15" in session(eve, "09:30:01,A,112\n")[1]


def test_a_saved_file_may_have_a_title_semicolons_and_grouped_prices(eve):
    file = eve.write(
        "trades.csv",
        "Trades of the day\nTime;Ticker;Last\n09:30:00;A;1.097,00\n09:30:01;A;1.098,50\n09:30:02;B;$101,50",
    )
    assert read_csv(eve.do("intraday", "toy", file).out)["price"].iloc[-1] == 6000
    assert "row 1, column price: missing" in eve.refused(
        "intraday", "toy", eve.write("bad.csv", "time,ticker\n09:30:01,A")
    )


def test_a_bad_line_is_reported_and_skipped(eve):
    bad = [
        "09:30:02,A,-1",
        "soon,A,1",
        "09:30:03,A,nan",
        "09:30:04,,5",
        "09:30:05,A,1,oops",
        "09:30:06,B,9,correction",
        "2024-01-05T10:00,A,1",
    ]
    rows, notices = session(
        eve, "\n".join(["09:00:00,A,1", *bad, "09:30:07,Z,1", "09:30:08,A,112", "09:30:01,A,1", "16:30:00,A,1"])
    )
    assert set(rows["price"].iloc[1:]) == {1060}
    assert [f"row {row}: skipped" in notices for row in range(3, 10)] == [True] * 7
    assert "ignored 2 trades: outside the hours" in notices


@pytest.mark.slow
@pytest.mark.parametrize("treatment", TREATMENTS)
def test_the_official_closes_give_the_end_of_day_level(desk, treatment):
    rates = [1.2, 1.21, 1.25, 1.22, 1.3, 1.28]
    tables = toy_tables(CLOSES.replace("7900 -", "7900 7450"), EVENTS, quoted={"B": "GBX"})
    desk.load(**tables, fx=fx_rows("GBP", "USD", rates))
    desk.rulebook(treatment=treatment, intraday={"interval_seconds": 3600})
    desk.step()
    published = desk.export("levels").set_index(["date", "variant"])["level"]
    for day, rate in list(zip(DAYS, rates, strict=True))[2:]:
        closes = [
            f"16:00:05,{row['security_id']},{row['close']},close" for row in tables["prices"] if row["date"] == day
        ]
        rows, _ = session(desk, "\n".join(["10:00:00,A,77", f"11:00:00,GBP/USD,{rate}", *closes]), "--date", day)
        assert rows.iloc[-1].drop("time").to_dict() == pytest.approx(published[day].to_dict(), rel=1e-12)


def test_the_shipped_intervals_and_hours():
    kix, ice = (load_rulebook(SHIPPED / name).intraday for name in ("kix.toml", "ice-us-500.toml"))
    assert (kix.interval_seconds, str(kix.start), str(kix.end)) == (1, "09:30:01", "17:16:00")
    assert (ice.interval_seconds, str(ice.start), str(ice.end)) == (15, "09:30:00", "16:00:00")


def test_kix_takes_trades_until_the_bell_and_corrections_until_a_quarter_past_five(toy):
    toy.rulebook(intraday=load_rulebook(SHIPPED / "kix.toml").intraday.model_dump(exclude_none=True))
    toy.step("2024-01-03")
    trades = "16:00:00,A,112\n16:00:01,A,200\n17:15:00,A,114,correction\n17:15:01,B,50,close\n"
    rows, notices = session(toy, trades)
    assert rows["price"][["16:30:00", "17:15:00", "17:16:00"]].tolist() == [1060, 1070, 1070]
    assert "ignored 2 trades: outside the hours" in notices


def test_ice_takes_no_trade_after_an_early_close(desk):
    desk.load_toy(["2024-11-27"], {"A": [100], "B": [100]})
    hours = load_rulebook(SHIPPED / "ice-us-500.toml").intraday.model_dump(exclude_none=True)
    desk.rulebook(base_date="2024-11-27", intraday=hours)
    desk.step()
    rows, _ = session(desk, "13:00:00,A,110\n13:00:01,A,120\n")
    assert (rows.index[-1], rows["price"].iloc[-1]) == ("13:00:00", 1050)


def test_levels_stream_while_standard_input_is_open(eve):
    with subprocess.Popen(
        command("intraday", "toy", "--home", eve.path), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        process.stdin.write(HEADER + "09:30:01,A,112\n09:30:20,A,1\n")
        process.stdin.flush()
        lines = [process.stdout.readline() for _ in range(3)]
        process.communicate()
    assert lines[2].startswith("2024-01-04T09:30:15-05:00,1060.0")


def test_a_trade_and_a_level_run_the_same_lines_whatever_the_number_of_members():
    def lines_run(count):
        facts = {
            "variant": "price",
            "currency": "USD",
            "price": 10.0,
            "fx_rate": 1.0,
            "index_shares": 1.0,
            "divisor": 1.0,
            "dividend": 0.0,
        }
        index = LiveIndex(pd.DataFrame({"security_id": map(str, range(count)), **facts}), "USD", Rounding())
        latest = LatestPrices(index.opening_prices, 0.5)
        events = []

        def tracer(*event):
            events.append(event)
            return tracer

        sys.settrace(tracer)
        latest.trade(np.array([7]), np.array([1.0]), np.array([11.0]), [""])
        level = index.levels(latest.prices, lambda source, target: np.nan).item()
        sys.settrace(None)
        assert level == 10 * count + 1
        return len(events)

    assert lines_run(3000) == lines_run(24)


def test_rounding_is_that_of_the_close(toy):
    toy.rulebook(rounding={"prices": 1, "level": 0})
    toy.step("2024-01-03")
    # (112.3 + 100) * 10 / 2 = 1061.5
    assert session(toy, "09:30:01,A,112.25")[0]["price"].iloc[-1] == 1062


@pytest.mark.parametrize("clock", ["{}", "2024-01-04T{}-05:00", "2024-01-04 {}"])
def test_a_long_stream_gives_what_a_plain_loop_does(eve, clock):
    draw, lines, bad = random.Random(3), [], []
    trades_by_security, marks, expected = {"A": [], "B": []}, list(range(34_200, 57_601, 15)), []

    def level():
        return (
            sum(max(trades_by_security[name], default=[0, 0, close])[2] for name, close in (("A", 110), ("B", 100))) * 5
        )

    for number in range(3000):
        # Some arrive late.
        second, name, price = 34_210 + number * 2 - draw.choice([0, 0, 0, 9]), draw.choice("ABZ"), draw.randint(90, 120)
        time = clock.format(f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}")
        if number % 700 == 699:
            bad.append(number + 2)
            lines.append(f"{time},{name},0,,")
            continue
        while marks[len(expected)] < second:
            expected.append(level())
        status, trades = draw.choices(["", "correction", "cancel"], [30, 1, 1])[0], trades_by_security.get(name, [])
        if status and trades:
            target = trades.pop(draw.randrange(max(len(trades) - 3, 0), len(trades)))
            trades += [[*target[:2], price]] * (status == "correction")
            lines.append(f"{time},{name},{price},{status},{target[1]}")
        else:
            trades.append([second, number, price])
            lines.append(f"{time}, {name} ,{price},,{number}")
    rows, notices = session(eve, "\n".join(lines))
    assert rows["price"].tolist() == expected + [level()] * (len(marks) - len(expected))
    assert [int(line.split("row ")[1].split(":")[0]) for line in notices.splitlines() if "skipped" in line] == bad
