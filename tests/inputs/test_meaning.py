"""Cells that read cleanly but do not mean what they seem to, and what a load says it has passed over."""

import datetime as dt
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from index_pipelines.errors import InputError
from index_pipelines.store.schemas.notation import DateOrder
from tests.desk import price_rows
from tests.support import assert_has_values

HEADER = ["date", "security_id", "close"]


def workbook(path, *, hidden=(), epoch=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_formula_with_no_saved_value_is_no_blank(desk):
    rows = [["date", "security_id", "shares_outstanding", "free_float"], ["2024-01-02", "A", 100, "=1/2"]]
    message = desk.refused("load", workbook(desk.folder / "shares.xlsx", shares=rows))
    assert_has_values(message, "row 2", "free_float", "formula")


@pytest.mark.parametrize(("epoch", "number"), [(None, 45293), (CALENDAR_MAC_1904, 45293 - 1462)])
def test_a_bare_date_number_counts_from_its_workbooks_first_day(desk, epoch, number):
    desk.do("load", workbook(desk.folder / "prices.xlsx", epoch=epoch, prices=[HEADER, [number, "A", 10]]))
    assert desk.query("SELECT date FROM prices") == [(dt.date(2024, 1, 2),)]


def test_the_ecbs_count_of_banks_is_no_rate(tables_in, notices):
    rate, banks = "EST.B.EU000A2X2A25.WT", "EST.B.EU000A2X2A25.NB"
    text = "KEY,TIME_PERIOD,OBS_VALUE\n"
    rows = tables_in("data.csv", f"{text}{rate},2024-01-02,3.9\n{banks},2024-01-02,45\n")["interest_rates"]
    assert rows[["rate_id", "rate"]].to_numpy().tolist() == [[rate, pytest.approx(0.039)]]
    assert banks in " ".join(notices)
    with pytest.raises(InputError, match=banks):
        tables_in("data.csv", f"{text}{banks},2024-01-02,45\n")


@pytest.mark.parametrize(("rate", "notice_count"), [("0.15", 1), ("0.0533", 0), ("15%", 0)])
def test_a_rate_that_may_be_meant_in_percent_is_pointed_out(tables_in, notices, rate, notice_count):
    tables_in("interest_rates.csv", f"rate_id,date,rate\nX,2024-01-02,{rate}\n")
    assert len([notice for notice in notices if "--unit percent" in notice]) == notice_count


@pytest.mark.parametrize(("ex_close", "paid"), [(92, 8), (86, 14)])
def test_the_closes_say_whether_a_dividend_includes_the_capital_gain(tables_in, ex_close, paid):
    header = "Date,Close,Adj Close,Dividends,Stock Splits,Capital Gains"
    text = f"{header}\n2024-03-04,100,86,0,0,0\n2024-03-05,{ex_close},{ex_close},8,0,6\n"
    assert tables_in("AAA.csv", text, adjusted_for="splits")["corporate_actions"]["amount"].sum() == paid


def test_no_column_sheet_or_file_is_passed_over_without_a_word(desk):
    folder = desk.folder / "feed"
    (folder / "old").mkdir(parents=True)
    (folder / "manual.pdf").write_text("not a table")
    prices = [[*HEADER, "broker"], ["2024-01-02", "A", 10, "X"]]
    workbook(folder / "market.xlsx", hidden=["draft"], prices=prices, Notes=[["As of close"]], draft=prices)
    with zipfile.ZipFile(folder / "shares.zip", "w") as archive:
        archive.writestr("shares.csv", "date,security_id,shares_outstanding\n2024-01-02,A,5\n")
        archive.writestr("licence.html", "<p>Terms</p>")
    notices = desk.do("load", folder).err
    assert [
        name for name in ("old/", "manual.pdf", "broker", "Notes", "draft", "licence.html") if name not in notices
    ] == []
    assert desk.query("SELECT count(*) FROM prices JOIN shares USING (security_id)") == [(1,)]


@pytest.mark.parametrize(
    ("name", "asset_class", "is_kept"),
    [
        ("EXAMPLE GOVT & AGENCY PORTFOLIO", "Equity", False),
        ("EXAMPLE USD LIQUIDITY FUND", "Equity", False),
        ("EXAMPLE PHARMA CVR", "Equity", False),
        ("CONTRA EXAMPLE INC", "Equity", False),
        ("EXAMPLE AG", "Bezugsrechte", False),
        ("CVR ENERGY INC", "Equity", True),
        ("LIQUIDITY SERVICES INC", "Equity", True),
        ("RIGHTMOVE PLC", "Equity", True),
    ],
)
def test_one_rule_says_what_is_a_listed_share(tables_in, name, asset_class, is_kept):
    text = (
        f"As of 2024-01-16\nTicker,Name,Asset Class,Weight,Shares\nA,FIRST,Equity,60,30\nB,{name},{asset_class},40,20\n"
    )
    assert list(tables_in("fund.csv", text)["compositions"]["security_id"]) == ["A", "B"][: 1 + is_kept]


def test_closes_that_are_all_a_day_early_are_refused(desk):
    desk.load(securities="security_id,currency,mic\nA,EUR,XETR")
    days = (pd.bdate_range("2024-03-04", periods=10) - pd.Timedelta(days=1)).strftime("%Y-%m-%d")
    assert_has_values(
        desk.refused("load", desk.write("prices.csv", price_rows(days, A=[10] * 10))), "A", "early", "XETR"
    )


def test_a_close_on_a_holiday_is_loaded_with_a_notice(desk):
    desk.load(securities="security_id,currency,mic\nA,USD,XNYS")
    notices = desk.load(prices=price_rows(["2024-07-03", "2024-07-04", "2024-07-05"], A=[10, 10, 11])).err
    assert_has_values(notices, "XNYS", "2024-07-04")
    assert desk.query("SELECT count(*) FROM prices") == [(3,)]


@pytest.mark.parametrize(
    ("stamp", "day"),
    [
        ("2024-03-11 23:00:00+00:00", 12),
        ("2024-03-12 16:30:00+00:00", 12),
        ("2024-03-12 23:59:00+00:00", 12),
        ("2024-03-12 00:00:00+00:00", 12),
    ],
)
def test_a_timestamp_takes_its_day_at_the_exchange(tables_in, stamp, day):
    rows = tables_in("prices.csv", f"date,security_id,close\n{stamp},A,10\n", timezone="Europe/Berlin")["prices"]
    assert rows["date"].tolist() == [pd.Timestamp(2024, 3, day)]


@pytest.mark.parametrize("text", ["Date,Dividends\n3/5/2024,2.0\n", "Date,Stock Splits\n3/5/2024,2:1\n"])
def test_an_events_date_in_either_order_is_asked_about(tables_in, text):
    with pytest.raises(InputError, match="--date-order"):
        tables_in("AAA.csv", text)
    events = tables_in("AAA.csv", text, date_order=DateOrder.MONTH_FIRST)["corporate_actions"]
    assert events["ex_date"].tolist() == [pd.Timestamp("2024-03-05")]


def test_a_worksheets_text_with_a_point_may_be_in_thousands(desk):
    path = workbook(
        desk.folder / "prices.xlsx", prices=[HEADER, ["2024-01-02", "A", "1.010"], ["2024-01-03", "A", 999]]
    )
    assert "--decimal" in desk.refused("load", path)


FUND = "Fund Ticker,Ticker,Name,Weight,Shares\n{},A,FIRST,60,30\n{},B,SECOND,40,20\n"


@pytest.mark.parametrize(
    ("above", "tickers", "index_id"),
    [
        ("sep=,\nExample ETF\n", ("", ""), "example-etf"),
        ("Monthly overview\nExample ETF\n", ("", ""), "example-etf"),
        ("# Exported: 2025-06-28\n", ("fnd", "FND"), "fnd"),
    ],
)
def test_what_surrounds_a_fund_changes_neither_its_id_nor_its_day(tables_in, above, tickers, index_id):
    rows = tables_in("holdings_20240116.csv", above + FUND.format(*tickers))["compositions"]
    assert rows[["index_id", "date"]].to_numpy().tolist() == [[index_id, pd.Timestamp("2024-01-16")]] * 2


def test_a_sheet_of_notes_does_not_hide_the_files_name(desk):
    levels = [[None, "Effective date", "Close"], [None, "2024-01-02", 1000.5]]
    path = workbook(desk.folder / "EXMP.xlsx", Notes=[["For information"]], Sheet1=levels)
    desk.do("load", path, "--table", "index_levels")
    assert desk.query("SELECT index_id, level FROM index_levels") == [("exmp", 1000.5)]
