"""Funds' holdings from any house, and layouts that a user describes."""

import pandas as pd
import pytest

from index_pipelines.errors import InputError
from index_pipelines.ingest.inbox import digest, take_in
from index_pipelines.store.settings import Settings
from index_pipelines.team.files import propose_from_inbox
from tests.desk import price_rows
from tests.inputs.holdings_layouts import ISHARES_US, LAYOUTS

pytestmark = pytest.mark.without_dagster

HEAD = "As of 2024-01-16\nTicker,Name,Asset Class,Weight,Shares,Location,Exchange,Currency\n"


def held(tables):
    return tables["compositions"].set_index("security_id")["index_shares"].to_dict()


@pytest.mark.parametrize("house", LAYOUTS)
def test_each_house_gives_the_same_fund(tables_in, notices, house):
    tables = tables_in("download.csv", LAYOUTS[house])
    rows = tables["compositions"]
    assert rows["security_id"].tolist() == ["AAA", "BBB"]
    assert rows["index_shares"].fillna(rows["weight"] * 4000).tolist() == pytest.approx([3000, 1000])
    assert set(rows["date"]) == {pd.Timestamp("2024-01-16")}
    assert set(tables["securities"]["currency"]) == {"USD"}
    assert set(tables["securities"]["country"].dropna()) == (set() if house in ("Invesco", "ARK") else {"US"})
    assert f" {house}, for" in " ".join(notices)


def test_ishares_holdings_become_a_shadow_index_in_three_commands(desk):
    # The file's own prices, and then a day on which only AAA moves, by a tenth. It is 60% of the shares' value.
    closes = price_rows(["2022-12-30", "2023-01-03"], AAA=[150, 165], BBBB=[1250, 1250], NA=[20, 20])
    files = desk.write("FND_holdings.csv", ISHARES_US), desk.write("prices.csv", closes)

    assert "left out 5 lines" in desk.do("load", *files).err
    desk.do("run", "fnd")

    assert desk.levels(index="fnd").tolist() == pytest.approx([1000, 1060])
    loaded = dict(desk.query("SELECT security_id, index_shares FROM compositions"))
    assert loaded == {"AAA": 40_000, "BBBB": 2_400, "NA": 50_000}


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ("A,FIRST RIGHTS,Equity,1,5,United States,NASDAQ,USD", {"A": 30}),
        ("A,OTHER,Equity,1,5,Germany,Xetra,EUR", {"A.US": 30, "A.DE": 5}),
        ("A,FIRST,Equity,1,5,United States,Cboe BZX,USD", {"A.XNAS": 30, "A.BATS": 5}),
        ("A,FIRST,Equity,1,5,United States,NASDAQ,USD", {"A": 35}),
    ],
)
def test_one_ticker_on_two_lines(tables_in, notices, second, expected):
    assert held(tables_in("fund.csv", f"{HEAD}A,FIRST,Equity,9,30,United States,NASDAQ,USD\n{second}\n")) == expected
    assert len(notices) == 2


def test_the_date_can_come_from_the_name_or_an_option(tables_in):
    text = "ISIN,Quantity\nUS0000000001,30\n"
    with pytest.raises(InputError, match="--date"):
        tables_in("fund.csv", text)
    for tables in (
        tables_in("fund_20240116.csv", text),
        tables_in("fund.csv", text, date=pd.Timestamp("2024-01-16").date()),
    ):
        assert tables["compositions"]["date"].tolist() == [pd.Timestamp("2024-01-16")]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("F,OTHER UCITS ETF,Equity,100,30,Ireland,Xetra,EUR", "only other funds"),
        ("A,FIRST,Equity,100,3O,United States,NASDAQ,USD", "row 3, column Shares: '3O'"),
        (
            "A,FIRST, INC,Equity,100,30,United States,NASDAQ,USD\nB,SECOND,Equity,1,5,United States,NASDAQ,USD",
            "row 3.*more cells",
        ),
    ],
)
def test_holdings_that_cannot_be_right_are_refused(tables_in, line, message):
    with pytest.raises(InputError, match=message):
        tables_in("fund.csv", f"{HEAD}{line}\n")


def test_a_mapping_is_shown_and_then_serves_the_inbox(desk):
    text = "Handelstag;Papier;Schluss;Volume\n0{}.01.2024;A;10,5;7"
    first = desk.write("feed_0102.csv", text.format(2))
    message = desk.refused("load", first)
    assert "Handelstag, Papier, Schluss, Volume." in message
    assert "--table prices --map date=Handelstag --map security_id=Papier --map close=Schluss" in message
    mapping = ["--map", "date=Handelstag", "--map", "security_id=Papier", "--map", "close=Schluss"]
    desk.do("load", first, "--table", "prices", *mapping, "--save-as", "feed")
    later = desk.write("home/inbox/anything.csv", text.format(3))
    assert take_in(desk.home, Settings(), later.name, digest(later), print, propose_from_inbox).accepted
    assert desk.query("SELECT day(date), close FROM prices ORDER BY ALL") == [(2, 10.5), (3, 10.5)]


def test_a_saved_index_serves_only_the_files_of_its_name(desk):
    text = "Tag,Papier,Bestand\n2024-01-0{},A,30"
    mapping = ["--map", "date=Tag", "--map", "ticker=Papier", "--map", "quantity=Bestand"]
    desk.do("load", desk.write("fund1_20240102.csv", text.format(2)), "--index", "one", *mapping, "--save-as", "one")
    desk.do("load", desk.write("fund1_20240103.csv", text.format(3)))
    assert "no layout fits" in desk.refused("load", desk.write("fund2_20240103.csv", text.format(3)))
    assert desk.query("SELECT index_id, count(*) FROM compositions GROUP BY ALL") == [("one", 2)]


def test_a_line_is_judged_by_its_name_only_where_it_has_no_class(tables_in):
    lines = [
        "FUTR,,FUTURE PLC,1",
        ",US0000000001,NO TICKER INC,2",
        "GBP,,POUND STERLING,3",
        "-CASH-,,Other,4",
        "ESH4,,INDEX FUTURE MAR 24,5",
    ]
    text = "\n".join(["As of 2024-01-16", "Ticker,ISIN,Name,Quantity", *lines, ""])
    assert held(tables_in("fund.csv", text)) == {"FUTR": 1, "US0000000001": 2}


def test_our_own_compositions_are_no_fund(tables_in):
    text = "index,trade_date,ticker,weight\none,2024-01-02,A,1\ntwo,2024-01-03,A,1\n"
    assert tables_in("compositions_2024-01-16.csv", text)["compositions"]["index_id"].tolist() == ["one", "two"]


def test_a_title_of_several_cells_does_not_hide_an_unknown_feeds_headers(desk):
    feed = desk.write("feed.csv", "Kursliste;Abendlauf\nHandelstag;Papier;Schluss\n02.01.2024;A;10,5")
    assert " Handelstag, Papier, Schluss." in desk.refused("load", feed)


@pytest.mark.parametrize(
    "totals", ["Total,,,100,400,,,", "Subtotal Equity,,Equity,100,400,,,USD", "Gesamt,,,100,400,,,"]
)
def test_a_line_of_totals_is_no_member_but_a_company_called_total_is(tables_in, notices, totals):
    lines = (
        f"AAA,First Inc,Equity,75,300,United States,NYSE,USD\nTOTAL,Total SA,Equity,25,100,France,Paris,EUR\n{totals}"
    )
    assert held(tables_in("fund.csv", HEAD + lines)) == {"AAA": 300, "TOTAL": 100}
    assert any(totals.split(",")[0] in notice for notice in notices)
