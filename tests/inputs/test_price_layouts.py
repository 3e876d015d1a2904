"""What a price column means, and what else a price file can hold."""

import re

import pandas as pd
import pytest

from index_pipelines import calculate
from index_pipelines.errors import InputError
from tests.desk import TOY_DAYS, price_rows
from tests.inputs.price_layouts import expected_levels, in_each_layout, raw_history
from tests.support import TOY

SPLIT = "Date,Close,{}\n2024-01-02,100,1\n2024-01-03,{},{}\n"


def index_of(rows, **tables):
    held = pd.DataFrame(
        [{"index_id": "toy", "date": "2024-01-02", "security_id": rows["security_id"].iloc[0], "index_shares": 10}]
    )
    tables = {"securities": held[["security_id"]].assign(currency="USD")} | tables
    return calculate(
        TOY | {"calendar": "weekdays", "variants": ["price", "gross"]}, prices=rows, compositions=held, **tables
    )


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))])
def test_a_raw_history_gives_the_same_levels_in_every_layout(tables_in, seed):
    raw = raw_history(seed)
    dated = raw.rename_axis("ex_date").reset_index()
    raw_events = pd.concat(
        [
            dated.query("dividend > 0").assign(kind="cash_dividend").rename(columns={"dividend": "amount"}),
            dated.query("split != 1").assign(kind="split", old_shares=1).rename(columns={"split": "new_shares"}),
        ]
    )[["ex_date", "kind", "amount", "new_shares", "old_shares"]]
    for name, (text, has_events) in in_each_layout(raw).items():
        tables = tables_in("AAA.csv", text)
        assert ("corporate_actions" in tables) == has_events, name
        events = (
            tables["corporate_actions"]
            if has_events
            else raw_events.assign(security_id=tables["prices"]["security_id"].iloc[0])
        )
        index = index_of(tables["prices"], corporate_actions=events)
        for variant, expected in expected_levels(raw).items():
            assert index.levels(variant).tolist() == pytest.approx(expected, rel=1e-11), name
        assert index.table("levels")["market_value"][0] == pytest.approx(10 * raw["close"].iloc[0]), name


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "A.csv",
            "Date,Open,High,Low,Close,Adj Close\n2024-01-02,1,1,1,100,50\n2024-01-03,1,1,1,50,50\n",
            "Yahoo Finance, whose closes are adjusted, but they fall",
        ),
        ("A.csv", SPLIT.format("Split", 99, 1.05), "nothing shows whether its closes are adjusted"),
        ("A.csv", SPLIT.format("Split", 50, 0.5), "move against its splits"),
        ("A.csv", "Date,Close,Div,Split\n2024-01-02,50,1,1\n2024-01-03,50,0,2\n", "hold its dividends too"),
        (
            "prices.csv",
            "date,security_id,close,split\n2024-01-02,A,50,\n2024-01-03,A,50,2\n",
            "as quoted, but they do not fall",
        ),
        ("prices.csv", "date,security_id,close,Gross Dividend\n2024-01-02,A,50,1\n", "Gross Dividend.*--map"),
        ("prices.csv", "date,security_id,close,Local CCY\n2024-01-02,A,50,EUR\n", "column Local CCY: it looks like"),
        ("A.csv", "Date,High,Close,Adj Factor\n2024-01-02,1,50,0.5\n", "column Adj Factor: it looks like a split"),
        ("A.csv", "Date,Close,Dividend (%)\n2024-01-02,50,2.5\n", "it is a rate"),
        ("A.csv", "Date,Close,Dividend\n2024-01-02,50,2\n2024-01-03,50,2\n2024-01-04,50,2\n", "day after day"),
        ("A.csv", "Datetime,High,Close\n2024-01-02 09:30,1,50\n2024-01-02 09:35,1,51\n", "row 3.*intraday file"),
        ("prices.csv", "date,time,ticker,close\n2024-01-02,0930,A,50\n2024-01-02,0935,A,51\n", "intraday file"),
        ("A.csv", "date,high,close\n09:30,1,50\n09:35,1,51\n", "intraday file"),
        ("sheet.csv", "Name,FIRST\nCode,@A(RI)\n2024-01-02,5\n", "no price in the quote currency"),
        ("sheet.csv", "Date,A US Equity\n2024-01-02,#N/A Requesting Data...\n", "is not a number"),
    ],
)
def test_what_is_in_doubt_is_refused(tables_in, name, text, message):
    with pytest.raises(InputError, match=message):
        tables_in(name, text)


def test_the_user_settles_a_doubt(tables_in):
    assert (
        tables_in("A.csv", SPLIT.format("Split", 99, 1.05), adjusted_for="splits")["prices"]["adjusted_for"].tolist()
        == ["splits"] * 2
    )
    text = "date,security_id,close,Gross Dividend,Dividend Yield\n2024-01-02,A,50,1,0.02\n"
    assert tables_in("prices.csv", text, mapping={"dividend": "Gross Dividend"})["corporate_actions"][
        "amount"
    ].tolist() == [1]
    assert list(tables_in("prices.csv", text, ignored=["gross dividend"])) == ["prices"]


def test_closes_at_different_times_of_one_day_are_no_intraday_file(tables_in):
    assert (
        len(tables_in("prices.csv", "date,ticker,close\n2024-01-02 16:00,A,50\n2024-01-02 17:30,B,51\n")["prices"]) == 2
    )


def test_bloombergs_blocks_each_have_their_own_dates(tables_in, notices):
    text = (
        "A US Equity,,,,B LN Equity,,,C US Equity,\nDate,PX_LAST,PX_VOLUME,,Date,PX_LAST,,Date,PX_LAST\n"
        "2024-01-02,1.5,10,,2024-01-03,7,,#N/A Invalid Security,\n2024-01-03,#N/A N/A,#N/A Field Not Applicable,,,,,,\n"
    )
    rows = tables_in("book1.csv", text)["prices"].astype({"date": str}).fillna({"volume": 0})
    assert rows[["security_id", "date", "close", "volume"]].to_numpy().tolist() == [
        ["A US Equity", "2024-01-02", 1.5, 10],
        ["B LN Equity", "2024-01-03", 7, 0],
    ]
    assert [name for name in "ABC" if re.search(rf"\b{name} \w\w Equity", " ".join(notices))] == ["C"]


def test_datastreams_errors_are_left_out(tables_in, notices):
    text = "Start,02/01/2024,\nEnd,15/01/2024,\nName,FIRST,#ERROR\nCode,U:A(UP),\n"
    text += '15/01/2024,5,"$$ER: E100,NO WORLDSCOPE DATA"\n16/01/2024,NA,\n'
    rows = tables_in("book1.csv", text)["prices"]
    assert (rows["security_id"].tolist(), rows["close"].tolist(), rows["adjusted_for"].isna().all()) == (
        ["U:A"],
        [5],
        True,
    )
    assert "left out 1 column for" in " ".join(notices)


@pytest.mark.parametrize(
    "last", ["10001,20240103,-40,-0.25,574\n", "10001,20240103,-40,,\n10001,20240104,,-0.25,574\n"]
)
def test_crsps_delisting_return_is_an_exit(tables_in, last):
    other = "".join(f"10002,2024010{day},50,,\n" for day in (2, 3, 4))
    tables = tables_in("dsf.csv", f"PERMNO,date,PRC,DLRET,DLSTCD\n10001,20240102,50,,\n{last}{other}")
    tables["securities"] = pd.DataFrame({"security_id": ["10001", "10002"], "currency": "USD"})
    tables["compositions"] = tables["securities"][["security_id"]].assign(
        index_id="toy", date="2024-01-02", index_shares=1
    )
    assert calculate(TOY | {"variants": ["price"]}, **tables).levels().tolist() == pytest.approx([1000, 800, 800])


@pytest.mark.slow
def test_pounds_are_converted_to_pence_also_in_a_carried_close(desk):
    days = [f"{day:%Y-%m-%d}" for day in pd.bdate_range("2024-01-02", "2024-05-10")]
    desk.rulebook(currency="GBP", calendar="weekdays", variants=["price"])
    desk.load(
        securities="security_id,currency\nA,GBX\nB,GBP",
        compositions="index_id,date,security_id,index_shares\ntoy,2024-01-02,A,1\ntoy,2024-01-02,B,1",
        prices=price_rows(days, B=[10] * len(days)),
        prices_a="date,security_id,close,currency\n2024-01-02,A,1000,\n2024-01-03,A,12,GBP",
    )
    desk.step(days[-2])
    assert desk.step()["levels"].since.month == 5
    assert desk.levels().iloc[[1, -1]].tolist() == pytest.approx([1100, 1100])


@pytest.mark.parametrize("none", ["0000-00-00", "00/00/0000", "0", "1900-01-00", "TBA", "#N/A N/A"])
def test_a_placeholder_is_a_blank_only_where_a_date_is_optional(tables_in, none):
    text = "security_id,ex_date,kind,amount,pay_date\nA,{},cash_dividend,1,{}\n"
    assert (
        tables_in("corporate_actions.csv", text.format(TOY_DAYS[0], none))["corporate_actions"]["pay_date"].isna().all()
    )
    with pytest.raises(InputError, match="column ex_date"):
        tables_in("corporate_actions.csv", text.format(none, TOY_DAYS[0]))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,ticker,close,adj_close\n2024-01-02,A,5,5\n2024-01-03,A,5,5\n", {"A"}),
        ("Global Equity\nDesk,US Equity\ndate,ticker,px_last\n2024-01-02,A,5\n", {"A"}),
        ("date,DIV,LAND,O,PLD\n2024-01-02,5,5,5,5\n", {"DIV", "LAND", "O", "PLD"}),
        ("date,ticker,close,dividend_frequency,reporting_currency,Div,split\n2024-01-02,A,5,4,EUR,Retail,N\n", {"A"}),
    ],
)
def test_an_ordinary_file_is_still_closes_as_quoted(tables_in, text, expected):
    tables = tables_in("prices_SPY.csv", text)
    assert (list(tables), set(tables["prices"]["security_id"])) == (["prices"], expected)
    assert tables["prices"]["adjusted_for"].isna().all()


def test_a_currency_in_a_header_is_read(tables_in):
    tables = tables_in("A.csv", "Date,Close (GBp),Dividend (USD)\n2024-01-02,500,0.1\n")
    assert [rows["currency"].item() for rows in tables.values()] == ["GBX", "USD"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "Currency,EUR,\n,PX_OPEN,PX_LAST\nDates,A US Equity,A US Equity\n2024-01-16,4,5\n",
            [["A US Equity", 5, "EUR"]],
        ),
        ("A US Equity,,B US Equity,\n2024-01-16,5,2024-01-17,6\n", [["A US Equity", 5, ""], ["B US Equity", 6, ""]]),
        (",Close,Close,High,High\n,A,B,A,B\nDate,,,,\n2024-01-16,5,6,7,8\n", [["A", 5, ""], ["B", 6, ""]]),
    ],
)
def test_headings_on_several_lines(tables_in, text, expected):
    rows = tables_in("book.csv", text)["prices"].fillna({"currency": ""})
    assert rows[["security_id", "close", "currency"]].to_numpy().tolist() == expected


def test_crsps_newer_file_has_special_dividends_and_a_row_for_the_delisting(tables_in):
    tables = tables_in(
        "dsf.csv",
        "PERMNO,DlyCalDt,DlyDelFlg,DlyPrc,DlyRet,DlyOrdDivAmt,DlyNonOrdDivAmt,DlyFacPrc\n"
        "1,2024-01-02,N,100,,0,0,1\n1,2024-01-03,N,40,0.01,1,20,2\n1,2024-01-04,Y,30,-0.25,0,30,0\n",
    )
    assert tables["prices"]["close"].tolist() == [100, 40]
    events = tables["corporate_actions"].set_index("kind")
    terms = events["amount"].fillna(events["new_shares"]).fillna(events["price"])
    assert sorted(terms.items()) == [("cash_dividend", 1), ("delisting", 30), ("special_dividend", 20), ("split", 2)]
    assert events.loc["delisting", "ex_date"] == pd.Timestamp("2024-01-04")


def test_crsps_factor_for_a_distribution_is_no_split(tables_in):
    text = "PERMNO,date,PRC,DIVAMT,CFACPR\n1,20240102,100,,2.5\n1,20240103,80,20,2\n1,20240104,40,,1\n"
    events = tables_in("dsf.csv", text)["corporate_actions"]
    assert events["amount"].fillna(events["new_shares"]).tolist() == [20, 2]
