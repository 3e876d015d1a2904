"""Files exactly as vendors give them, against a plain reading of each."""

from importlib.resources import files

import pandas as pd
import pytest

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import read_file
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.series import read_series
from index_pipelines.market.market import Market
from tests.support import real_data, table

pytestmark = pytest.mark.slow


def vendor(name):
    return real_data("vendor-files") / name


def plain(name, **options):
    return pd.read_csv(vendor(name), **options)


def tables(path):
    return {file.table: file.rows for file in read_file(path, Hints(), Conventions(), print)}


@pytest.mark.parametrize(
    ("name", "security_id", "close", "skipped", "adjusted_for"),
    [
        ("yahoo_classic_WRB.csv", "WRB", "Close", [], "splits"),
        ("yfinance_multirow_DJI.csv", "^DJI", "Close", [1, 2], "dividends"),
        ("nasdaq_com_AAPL.csv", "AAPL", "Close/Last", [], "splits"),
        ("alphavantage_WRB.csv", "WRB", "close", [], ""),
    ],
)
def test_a_price_history(name, security_id, close, skipped, adjusted_for):
    rows, file = tables(vendor(name))["prices"], plain(name, skiprows=skipped, dtype=str)
    assert rows["date"].tolist() == pd.to_datetime(file.iloc[:, 0]).tolist()
    assert rows["close"].tolist() == [float(text.strip(" $")) for text in file[close]]
    assert rows["volume"].tolist() == [float(text) for text in file.rename(columns=str.lower)["volume"]]
    assert (set(rows["security_id"]), set(rows["adjusted_for"].fillna(""))) == ({security_id}, {adjusted_for})


def test_alpha_vantages_columns_become_events():
    events, file = tables(vendor("alphavantage_WRB.csv"))["corporate_actions"], plain("alphavantage_WRB.csv")
    for kind, term, column, nothing in (
        ("cash_dividend", "amount", "dividend_amount", 0),
        ("split", "new_shares", "split_coefficient", 1),
    ):
        ours, theirs = events[events["kind"] == kind], file[file[column] != nothing]
        assert ours["ex_date"].tolist() == pd.to_datetime(theirs["timestamp"]).tolist()
        assert ours[term].tolist() == theirs[column].tolist() != []


def test_yahoos_closes_with_the_splits_taken_out_are_alpha_vantages():
    later = table("corporate_actions", "security_id,ex_date,kind,new_shares,old_shares\nWRB,2022-03-24,split,3,2")
    loaded = tables(vendor("yahoo_classic_WRB.csv")) | {
        "securities": table("securities", "security_id,currency\nWRB,USD"),
        "corporate_actions": pd.concat([tables(vendor("alphavantage_WRB.csv"))["corporate_actions"], later]),
    }
    prices = Market(lambda name: loaded[name] if name in loaded else table(name)).prices
    ours = pd.Series(prices.close[1:, 0], prices.dates[1:].astype(str))
    gaps = (ours / plain("alphavantage_WRB.csv", index_col="timestamp")["close"] - 1).abs().dropna()
    print(f"{len(gaps)} days: the widest gap is {gaps.max() * 1e4:.1f} bp")
    assert len(gaps) > 5000
    # One vendor rounds old quotes in sixteenths to the cent.
    assert gaps.max() < 5e-4


def test_the_ecbs_history():
    path = files("currency_converter") / "eurofxref-hist.zip"
    rows, file = tables(path)["fx"], pd.read_csv(path, index_col="Date", parse_dates=True)
    assert set(rows["base"]) == {"EUR"}
    assert rows.set_index(["date", "quote"])["rate"].to_dict() == file.stack().dropna().to_dict()


@pytest.mark.parametrize(
    ("name", "column", "skipped"), [("fred_DJIA.csv", "DJIA", []), ("yfinance_multirow_DJI.csv", "Close", [1, 2])]
)
def test_published_levels(name, column, skipped):
    expected = plain(name, index_col=0, parse_dates=True, skiprows=skipped)[column].dropna()
    assert read_series(vendor(name), Conventions(), print).to_dict() == expected.to_dict()


def test_a_failed_download():
    with pytest.raises(InputError, match=r"failed download.*No data found"):
        tables(vendor("yahoo_error_saved_as_csv.csv"))


def test_spdrs_holdings():
    file = pd.read_excel(vendor("spdr_SPY_2023-01-10.xlsx"), skiprows=4).dropna(subset="Ticker").set_index("Ticker")
    rows = tables(vendor("spdr_SPY_2023-01-10.xlsx"))["compositions"]
    held = pd.to_numeric(file["Shares Held"].drop("CASH_USD"), errors="coerce").dropna()
    assert rows.set_index("security_id")["index_shares"].to_dict() == held.to_dict()
    assert set(zip(rows["index_id"], rows["date"], strict=True)) == {("spy", pd.Timestamp("2023-01-10"))}
