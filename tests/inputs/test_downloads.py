"""Made-up files in each vendor's layout."""

import pandas as pd
import pytest

from index_pipelines.errors import InputError
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.series import read_series
from tests.desk import TOY_DAYS


def history(header, line, *columns):
    rows = (line.format(day, *cells) for day, *cells in zip(TOY_DAYS, *columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


# Quoted at 100, 100, 50, 48: a 2-for-1 split on the third day, and a dividend of 2 on the fourth.
QUOTED, SPLIT_ADJUSTED, ADJUSTED = [100, 100, 50, 48], [50, 50, 50, 48], [48, 48, 48, 48]
EVENTS = (
    "security_id,ex_date,kind,amount,new_shares,old_shares\nA,2024-01-04,split,,2,1\nA,2024-01-05,cash_dividend,2,,"
)
YAHOO = history("Date,Open,High,Low,Close,Adj Close,Volume", "{},1,1,1,{},{},10", SPLIT_ADJUSTED, ADJUSTED)
YFINANCE = history("Price,Close,High,Low,Open,Volume\nTicker,A,A,A,A,A\nDate,,,,,", "{},{},1,1,1,10", ADJUSTED)
ACTIONS = history(
    "Date,Open,High,Low,Close,Volume,Dividends,Stock Splits",
    "{} 00:00:00-05:00,1,1,1,{},10,{},{}",
    *(ADJUSTED, [0, 0, 0, 2], [0, 0, 2, 0]),
)
STACKED = history("Date,Ticker,Open,High,Low,Close,Adj Close", "{},A,1,1,1,{},{}", SPLIT_ADJUSTED, ADJUSTED)
NASDAQ = history("Date,Close/Last,Volume,Open,High,Low", "{}, ${}, 10, $1, $1, $1", SPLIT_ADJUSTED)
ALPHA = history(
    "timestamp,open,high,low,close,adjusted_close,volume,dividend_amount,split_coefficient",
    "{},1,1,1,{},{},10,{},{}",
    *(QUOTED, ADJUSTED, [0, 0, 0, 2], [1, 1, 2, 1]),
)
ECB = "Date,USD,JPY,BGN,CYP,CZK,DKK,GBP,HUF,PLN,SEK,\n2024-01-02,1.1,155,1.9,N/A,24,7.4,0.86,380,4.3,11,\n"
ISHARES = """Example Fund ETF
Fund Holdings as of,"Jan 02, 2024"
\u00a0
Ticker,Name,Sector,Asset Class,Weight (%),Quantity,Price,Location,Exchange,Currency,Market Currency
"A","ALPHA INC","Energy","Equity","60.00","1,500.00","100.00","United States","NASDAQ","USD","USD"
"B","BETA INC","Energy","Equity","39.00","1,000.00","100.00","Ireland","NASDAQ","USD","USD"
"USD","USD CASH","Cash and/or Derivatives","Cash","1.00","2,500.00","100.00","United States","-","USD","USD"
"ESH4","EMINI MAR 24","Cash and/or Derivatives","Futures","0.00","1.00","4,000.00","-","CME","USD","USD"
\u00a0
"These are made-up holdings, and this
is a made-up notice."
"""
SPDR = """Fund Name:,Example Trust
Ticker Symbol:,EXT
Holdings:,As of 02-Jan-2024

Name,Ticker,Identifier,SEDOL,Weight,Sector,Shares Held,Local Currency
Alpha Inc.,A,1,1,60.0,Energy,1500.000,USD
U.S. Dollar,CASH_USD,CASH_USD,Unassigned,1.0,Unassigned,2500.000,USD
Beta Inc.,B,2,2,39.0,Energy,1000.000,USD
"""


@pytest.mark.parametrize(
    ("text", "closes", "adjusted_for", "notice"),
    [
        (YAHOO, SPLIT_ADJUSTED, "splits", "Yahoo Finance. Its closes are adjusted for splits."),
        (STACKED, SPLIT_ADJUSTED, "splits", "Yahoo Finance. Its closes are adjusted for splits."),
        (YFINANCE, ADJUSTED, "dividends", "yfinance. Its closes are adjusted for splits and dividends."),
        (ACTIONS, ADJUSTED, "dividends", "yfinance. Its closes are adjusted for splits and dividends."),
        (NASDAQ, SPLIT_ADJUSTED, "splits", "Nasdaq.com. Its closes are adjusted for splits."),
        (ALPHA, QUOTED, "", "Alpha Vantage. Its closes are as quoted."),
    ],
    ids=["yahoo", "stacked", "yfinance", "actions", "nasdaq", "alpha"],
)
def test_a_history_gives_its_closes_and_says_what_they_hold(tables_in, notices, text, closes, adjusted_for, notice):
    rows = tables_in("A.csv", text)["prices"].fillna({"adjusted_for": ""})
    assert rows["date"].tolist() == list(pd.to_datetime(TOY_DAYS))
    assert rows[["security_id", "close", "adjusted_for"]].to_numpy().tolist() == [
        ["A", c, adjusted_for] for c in closes
    ]
    assert notice in " ".join(notices)
    assert set(tables_in("history.csv", text, security="X")["prices"]["security_id"]) == {"X"}


@pytest.mark.parametrize(
    ("text", "order"),
    [
        *((YAHOO, order) for order in ("before", "with", "after")),
        *((YFINANCE, order) for order in ("before", "after")),
        *((ACTIONS, order) for order in ("never", "with")),
        (ALPHA, "after"),
    ],
    ids=lambda value: value.partition("\n")[0][-12:],
)
def test_an_event_applies_exactly_once(desk, text, order):
    desk.rulebook(variants=["price", "gross"])
    desk.load(
        securities="security_id,currency\nA,USD",
        compositions="index_id,date,security_id,index_shares\ntoy,2024-01-02,A,10",
    )
    closes, events = desk.write("A.csv", text), desk.write("corporate_actions.csv", EVENTS)
    loads = {"before": [[events], [closes]], "with": [[closes, events]], "after": [[closes], [events]]}
    for paths in loads.get(order, [[closes]]):
        desk.do("load", *paths)
        if order == "after" and paths == [closes]:
            desk.step()
    desk.step()
    levels = "SELECT level FROM levels WHERE variant = ? ORDER BY date"
    assert [level for (level,) in desk.query(levels, "price")] == pytest.approx([1000, 1000, 1000, 960])
    assert [level for (level,) in desk.query(levels, "gross")] == pytest.approx([1000] * 4)
    assert desk.query("SELECT market_value FROM levels ORDER BY date LIMIT 1")[0][0] == pytest.approx(10 * 100)


def test_yahoos_dividend_before_a_split_is_put_back_per_share_of_its_day(tables_in):
    text = history("Date,Close,Dividends,Stock Splits", "{},50,{},{}", [0, 0.5, 0, 0.6], [0, 0, 2, 0])
    assert tables_in("A.csv", text)["corporate_actions"]["amount"].dropna().tolist() == [1, 0.6]


def test_a_history_needs_its_security(tables_in):
    with pytest.raises(InputError, match="--security"):
        tables_in("history.csv", YAHOO)


def test_a_history_that_is_cut_off_before_its_last_close_is_refused(tables_in):
    with pytest.raises(InputError, match=r"row 6.*cut off"):
        tables_in("A.csv", YAHOO + "2024-01-08,1,1")


def test_a_wide_table_has_a_security_in_each_column(tables_in):
    rows = tables_in("prices.csv", "Date,A,LOW\n2024-01-02,1.5,\n2024-01-03,2.5,7\n")["prices"]
    assert rows[["security_id", "close"]].to_numpy().tolist() == [["A", 1.5], ["A", 2.5], ["LOW", 7]]
    with pytest.raises(InputError, match="row 3, column B"):
        tables_in("prices.csv", "Date,A,B\n2024-01-02,1.5,\n2024-01-03,2.5,-7\n")


def test_the_ecb_quotes_each_currency_for_one_euro(tables_in):
    rows = tables_in("eurofxref-hist.csv", ECB)["fx"].set_index("quote")
    assert (set(rows["base"]), len(rows), rows["rate"]["GBP"]) == ({"EUR"}, 9, 0.86)


def test_a_fred_series_skips_its_holidays(tmp_path):
    (path := tmp_path / "X.csv").write_text("observation_date,X\n2024-01-01,\n2024-01-02,10.5\n2024-01-15,.\n")
    assert read_series(path, Conventions(), print).to_dict() == {pd.Timestamp("2024-01-02"): 10.5}


@pytest.mark.parametrize(("text", "left_out"), [(ISHARES, "EMINI"), (SPDR, "U.S. Dollar")], ids=["ishares", "spdr"])
def test_holdings_become_securities_and_a_composition(tables_in, notices, text, left_out):
    tables = tables_in("holdings.csv", text, index="mine")
    assert tables["securities"][["security_id", "currency"]].to_numpy().tolist() == [["A", "USD"], ["B", "USD"]]
    assert tables["compositions"][["index_id", "date", "index_shares"]].to_numpy().tolist() == [
        ["mine", pd.Timestamp("2024-01-02"), shares] for shares in (1500, 1000)
    ]
    assert any("left out" in notice and left_out in notice for notice in notices)


@pytest.mark.parametrize(
    "text", ['{"error": "none"}', "<!DOCTYPE html><html>", "Too Many Requests\r\n", "404 Not Found"]
)
def test_a_failed_download_is_named_as_one(tables_in, text):
    with pytest.raises(InputError, match="failed download"):
        tables_in("prices.csv", text)
