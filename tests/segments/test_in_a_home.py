"""A family in a home: its runs, its record, its client files, and the commands that take a segment's id."""

import pandas as pd
import pytest

from tests.desk import Desk, played_once, price_rows, read_csv
from tests.record import five
from tests.support import TOY, assert_has_values

pytestmark = pytest.mark.without_dagster

DAYS = pd.bdate_range("2024-07-08", periods=10).strftime("%Y-%m-%d").tolist()
CLOSES = {
    "A": [10, 11, 12, 12, 12, 13, 14, 14, 15, 15],
    "B": [30, 30, 30, 33, 33, 33, 30, 30, 31, 32],
    "C": [60, 54, 54, 54, 57, 60, 60, 66, 66, 60],
}
TABLES = [{"id": "toy-{country}"}, {"id": "equal-{country}", "weight_by": "equal"}]
FAMILY = TOY | {"base_date": DAYS[0], "variants": ["price", "gross"], "extra_currencies": ["EUR"], "segments": TABLES}
ES = [1000, 1025, 1050, 1125, 1125, 1150, 1100, 1100, 1150, 1175]


def closes_of(first, last):
    return price_rows(DAYS[first : last + 1], **{name: row[first : last + 1] for name, row in CLOSES.items()})


@played_once
def start(desk, last=9, **rules):
    """Loads a market in which France is empty on days 4 to 6, and runs the family up to the day numbered `last`."""
    desk.rulebook(FAMILY, **rules)
    members = {0: "ABC", 3: "AB", 6: "ABC"}
    desk.load(
        securities="security_id,currency,country\nA,USD,ES\nB,USD,ES\nC,USD,FR",
        prices=closes_of(0, last),
        fx=[{"date": day, "base": "USD", "quote": "EUR", "rate": 0.9 - n / 100} for n, day in enumerate(DAYS)],
        compositions=[
            {"index_id": "toy", "date": DAYS[day], "security_id": name, "index_shares": 10}
            for day, names in members.items()
            for name in names
        ],
    )
    desk.step()


def levels(desk, segment_id, *options):
    rows = desk.export("levels", *options, index=segment_id).query("variant == 'price' and currency == 'USD'")
    return rows["level"].tolist()


def stored(desk):
    tables = ("segments", "segment_members", "segment_levels")
    return [pd.DataFrame(desk.query(f"FROM {table} ORDER BY ALL")) for table in tables]


def assert_same(desk, other):
    for got, expected in zip(stored(desk), stored(other), strict=True):
        pd.testing.assert_frame_equal(got, expected, rtol=1e-13)


def test_day_by_day_equals_one_run(desk, capsys):
    start(desk, last=0)
    for day in range(1, len(DAYS)):
        desk.load(prices=closes_of(day, day))
        since = desk.step()["levels"].since
    assert str(since) == DAYS[-2], "the last run did not resume"
    (desk.folder / "at-once").mkdir()
    start(at_once := Desk(desk.folder / "at-once", capsys))
    assert_same(desk, at_once)
    assert levels(desk, "toy-es") == pytest.approx(ES)
    assert levels(desk, "toy-fr") == pytest.approx([1000, 900, 900, 900, 990, 990, 900])
    assert desk.query("FROM restatements") == []
    assert desk.json("replay", "toy-fr")["matches"]


def test_the_client_files_give_every_segments_level(desk):
    start(desk, last=6)
    desk.publish()
    files = desk.files(DAYS[6])
    rows = files["segment_members"].merge(files["closing_constituents"], on="security_id")
    values = (
        (rows["index_shares"] * rows["price"] * rows["fx_rate"] * rows["factor"])
        .groupby([rows["segment_id"], rows["variant"]])
        .sum()
    )
    published = files["segment_levels"].set_index(["currency", "segment_id", "variant"]).sort_index()
    assert (values / published.loc["USD", "divisor"]).to_dict() == pytest.approx(
        published.loc["USD", "level"].to_dict()
    )
    assert published["published_level"]["EUR", "toy-es", "price"] == pytest.approx(1100 * 0.84)
    assert set(files["segments"]["segment_id"]) == {"toy-es", "toy-fr", "equal-es", "equal-fr"}
    joins = files["segment_changes"].query("segment_id == 'toy-fr'")
    assert joins[["date", "security_id", "factor"]].to_numpy().tolist() == [[DAYS[7], "C", 1]]


def test_each_question_takes_a_segment(desk):
    start(desk)
    assert desk.json("explain", "toy-es", DAYS[3])["total"] == pytest.approx(1125 / 1050 - 1)
    assert desk.export("holdings", "--on", DAYS[7], index="toy-fr")["security_id"].tolist() == ["C", "C"]
    assert desk.json("why", "equal-es", "A")["weight"] == pytest.approx(0.5)
    elsewhere = desk.json("why", "toy-es", "C")
    assert (elsewhere["selected"], "toy-fr" in elsewhere["reason"]) == (False, True)
    page = desk.home.path / "reports" / "toy-es.html"
    assert desk.do("report", "toy-es").out.strip() == str(page)
    assert_has_values(page.read_text(encoding="utf-8"), "toy: ES", "1,175.00")
    assert desk.json("compare", "toy-es", "equal-es")
    assert [entry["index_id"] for entry in desk.json("status", "toy-es")["indices"]] == ["toy"]
    assert "Did you mean 'toy-es'" in desk.refused("export", "levels", "--index", "toy-ess")
    assert_has_values(
        desk.refused("override", "toy-es", "remove", "A", "--from", DAYS[9], "--author", "a", "--reason", "b"),
        "segment of toy",
    )


@pytest.mark.parametrize(
    "table",
    [
        "calendar",
        "universe",
        "weights",
        "adjustments",
        "exceptions",
        "restatements",
        "corrections",
        "base_shares",
        "holds",
        "fixed_reviews",
        "fixed_weights",
        "measures",
        "reserves",
        "workings",
        "holdings",
        "segments",
        "segment_members",
        "segment_levels",
    ],
)
def test_a_segments_table_has_the_columns_of_an_indexs(desk, table):
    start(desk)
    rows = desk.export(table, index="equal-es")
    assert list(rows.columns) == list(desk.export(table).columns)
    assert set(rows["index_id"]) <= {"equal-es"}
    assert "C" not in set(rows.get("security_id", [])) or table == "universe"


def test_reconcile_finds_a_dividend_that_the_other_side_missed(desk):
    start(desk)
    theirs = desk.write("theirs.csv", pd.DataFrame({"date": DAYS, "level": ES}))
    desk.load(corporate_actions=[{"security_id": "B", "ex_date": DAYS[6], "kind": "cash_dividend", "amount": 3}])
    desk.step()
    assert desk.json("reconcile", "toy-es", theirs)["days_outside"] == 0
    answer = desk.attempt("reconcile", "toy-es", theirs, "--variant", "gross")
    assert answer.status == 1
    assert_has_values(answer.out, DAYS[6], "B")


def test_intraday_levels_of_a_segment_end_at_its_next_close(desk):
    start(desk, last=6)
    trades = desk.write("trades.csv", "time,security_id,price\n10:00:00,C,66")
    assert read_csv(desk.do("intraday", "toy-fr", trades).out)["price"].iloc[-1] == pytest.approx(990)


def test_a_strategy_index_follows_a_segment_and_its_restatements(desk):
    start(desk)
    twice = {"id": "twice", "underlying": "toy-es", "base_date": DAYS[0], "base_value": 100, "leverage": {"factor": 2}}
    desk.rulebook(twice)
    desk.run(index="twice")
    assert desk.levels(index="twice").iloc[1] == pytest.approx(105)
    desk.load(prices=price_rows(DAYS[1:2], A=[12]))
    assert "index-pipelines run twice" in desk.do("run", "toy").err
    desk.do("run", "twice")
    assert desk.levels(index="twice").iloc[1] == pytest.approx(110)
    assert "toy was restated" in desk.export("restatements", index="twice")["cause"][0]


def test_a_corrected_close_restates_only_its_own_segments(desk):
    start(desk)
    before = desk.now()
    desk.load(prices=price_rows(DAYS[8:9], C=[63]))
    desk.step()
    [row] = desk.export("restatements", index="toy-fr").query("variant == 'price'").to_dict("records")
    assert (row["date"], row["old_level"], row["new_level"]) == (DAYS[8], pytest.approx(990), pytest.approx(945))
    assert "prices.csv" in row["cause"]
    assert desk.export("restatements", index="toy-es").empty
    assert levels(desk, "toy-fr", "--as-of", before)[-2] == pytest.approx(990)


MOVED = "security_id,currency,country\nB,USD,FR"


def test_a_late_class_waits_for_approval_though_the_index_is_unchanged(desk):
    start(desk, corrections={"policy": "approval"})
    desk.load(securities=MOVED)
    assert desk.step()["levels"].withheld
    assert levels(desk, "toy-es") == pytest.approx(ES)
    assert desk.export("corrections")["segment_id"].notna().all()
    desk.act("approve", "toy")
    assert levels(desk, "toy-es") == pytest.approx([100 * close for close in CLOSES["A"]])
    assert "securities.csv" in desk.export("restatements", index="toy-es")["cause"][0]


def test_a_late_class_can_be_corrected_going_forward(desk, capsys):
    start(desk, last=5, corrections={"policy": "limited", "within_days": 1})
    desk.load(securities=MOVED)
    desk.step()
    for day in range(6, 10):
        desk.load(prices=closes_of(day, day))
        desk.step()
        desk.publish()
    assert levels(desk, "toy-es") == pytest.approx([*ES[:6], 1400, 1400, 1500, 1500])
    assert levels(desk, "toy-fr")[:4] == pytest.approx([1000, 900, 900, 900])
    assert desk.export("holdings", "--on", DAYS[6], index="toy-es")["security_id"].unique().tolist() == ["A"]
    assert desk.json("replay", "toy")["matches"]


def test_deleting_the_tables_of_a_back_test_deletes_its_segments(desk):
    start(desk)
    desk.rulebook({name: value for name, value in FAMILY.items() if name != "segments"})
    desk.step()
    assert [len(rows) for rows in stored(desk)] == [0, 0, 0]


def test_no_index_and_no_other_family_may_take_a_segments_id(desk):
    start(desk)
    assert "segment of toy" in desk.refused("run", desk.rulebook(id="toy-es", base_date=DAYS[0]))
    assert "toy has the segments" in desk.refused("run", desk.rulebook(FAMILY, id="copy"))
    desk.rulebook(FAMILY, segments=[*TABLES, {"id": "other", "rule": "true"}])
    desk.load(compositions=[{"index_id": "other", "date": DAYS[0], "security_id": "A", "index_shares": 1}])
    desk.do("run", desk.rulebook(id="other", base_date=DAYS[0], variants=["price"]))
    assert "take the id of other" in desk.refused("run", desk.folder / "toy.toml")


ON_RECORD = five.RULES | {"segments": [{"id": "toy-{attributes.size}"}]}


def sizes(day, **values):
    return [{"date": day, "security_id": name, "size": size} for name, size in values.items()]


def members(desk, segment_id, day):
    return "".join(desk.export("holdings", "--on", day, index=segment_id)["security_id"])


def test_a_fixed_review_keeps_its_classes_and_a_table_can_be_added_on_record(desk):
    five.start(desk, "2024-03-11")
    desk.load(attributes=sizes("2024-01-02", A="big", B="big", C="small"))
    desk.rulebook(ON_RECORD)
    desk.step()
    five.go_on(desk, "2024-06-17")
    assert (members(desk, "toy-big", "2024-06-17"), members(desk, "toy-small", "2024-06-17")) == ("AB", "C")
    # June's review is fixed by now, on the data of 31 May.
    desk.load(attributes=sizes("2024-05-15", B="small"))
    five.go_on(desk, "2024-06-25")
    assert members(desk, "toy-big", "2024-06-25") == "AB"
    assert desk.json("replay", "toy")["matches"]
    assert "segments" in desk.refused("run", desk.rulebook(five.RULES))


def test_a_hold_and_an_override_reach_every_segment(desk):
    desk.load(attributes=sizes("2024-01-02", A="big", B="big", C="small"))
    five.start(desk, "2024-01-10", rules=ON_RECORD)
    desk.act("override", "toy", "remove", "B", "--from", "2024-01-12")
    five.go_on(desk, "2024-01-16", C={"2024-01-16": 1000})
    assert desk.states() == {"toy": "held"}
    assert desk.levels(index="toy-big").index[-1] == "2024-01-15"
    assert members(desk, "toy-big", "2024-01-15") == "A"
