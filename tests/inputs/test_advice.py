"""A refusal suggests only commands that work, and `--dry-run` shows a load without storing it."""

import shutil

import pytest

from tests.desk import Desk
from tests.inputs.advice import suggested_commands
from tests.inputs.test_self_checks import FOLDERS
from tests.support import assert_has_values

CLOSES = "SELECT date::TEXT, security_id, close FROM prices ORDER BY ALL"
# Each case has a file's name and text, and what each of its suggested commands must store, in order.
REFUSED = {
    "date order": (
        "prices.csv",
        "date,security_id,close\n03/04/2024,A,10",
        CLOSES,
        [[("2024-04-03", "A", 10)], [("2024-03-04", "A", 10)]],
    ),
    "decimal mark": (
        "prices.csv",
        "date;security_id;close\n2024-01-02;A;1,234",
        CLOSES,
        [[("2024-01-02", "A", 1234)], [("2024-01-02", "A", 1.234)]],
    ),
    "unknown headers": (
        "my feed.csv",
        "Handelstag;Papier;Schluss\n15.01.2024;A;10,5",
        CLOSES,
        [[("2024-01-15", "A", 10.5)]],
    ),
    "a known date beside unknown headers": (
        "feed.csv",
        "Datum;Papier;Schluss\n15.01.2024;A;10,5\n15.01.2024;B;7",
        CLOSES,
        [[("2024-01-15", "A", 10.5), ("2024-01-15", "B", 7)]],
    ),
    "no security": (
        "history.csv",
        "Date,Open,High,Low,Close,Adj Close,Volume\n2024-01-02,1,1,1,10,10,5",
        CLOSES,
        [[("2024-01-02", "ID", 10)]],
    ),
    "twin rows": (
        "prices.csv",
        "date,security_id,close,board\n2024-01-02,A,10,EQ\n2024-01-02,A,990,N1\n2024-01-02,B,5,EQ",
        CLOSES,
        [[("2024-01-02", "A", 10), ("2024-01-02", "B", 5)], [("2024-01-02", "A", 990)]],
    ),
    "tax in percent": ("withholding_tax.csv", "country,rate\nUS,30", "SELECT rate FROM withholding_tax", [[(0.3,)]]),
    "a rate's id and unit": (
        "interest_rates.csv",
        "date,rate\n2024-01-02,0.15",
        "SELECT rate_id, rate FROM interest_rates",
        [[("ID", 0.0015)], [("ID", 0.15)]],
    ),
    "a time zone": (
        "prices.csv",
        "date,security_id,close\n2024-03-03 23:00:00+00:00,A,10\n2024-03-04 23:00:00+00:00,A,11",
        CLOSES,
        [[("2024-03-04", "A", 10), ("2024-03-05", "A", 11)]],
    ),
    "a FRED series": (
        "X.csv",
        "observation_date,SP500\n2024-01-02,4742.83",
        "SELECT index_id, level FROM index_levels",
        [[("sp500", 4742.83)]],
    ),
}


@pytest.mark.parametrize(("name", "text", "query", "stored"), REFUSED.values(), ids=REFUSED)
def test_each_suggested_command_loads_what_it_says(desk, capsys, name, text, query, stored):
    commands = suggested_commands(desk.refused("load", desk.write(name, text)))
    results = []
    for number, command in enumerate(commands):
        another = Desk(desk.folder / str(number), capsys)
        another.do(*command)
        results.append(another.query(query))
    assert results == stored


@pytest.mark.parametrize("name", ["bhavcopy-series/bhav.csv", "close-price-header/history.csv"])
def test_the_advice_on_an_exchanges_download_works(desk, capsys, name):
    path = shutil.copy(FOLDERS / name, desk.folder)
    commands = suggested_commands(desk.refused("load", path))
    assert commands
    for number, command in enumerate(commands):
        assert " new, 0 amended" in Desk(desk.folder / str(number), capsys).do(*command).out


def test_a_command_that_would_fail_is_not_suggested(desk):
    path = desk.write("prices.csv", "date,security_id,close\n03/04/2024,A,10\n03/04/2024,A,11")
    message = desk.refused("load", path)
    assert suggested_commands(message) == []
    assert desk.query("FROM prices") == []


def test_a_refusal_lists_the_faults_of_every_file(desk):
    prices = desk.write("prices.csv", "date,security_id,close\n2024-01-02,A,x\n2024-01-03,A,y")
    shares = desk.write("shares.csv", "date,security_id,shares_outstanding\n2024-01-02,A,z")
    assert_has_values(desk.refused("load", prices, shares), "'x'", "'y'", "'z'")


@pytest.mark.parametrize(
    ("table", "text", "options", "column", "value"),
    [
        ("securities", "Papier,currency\nA,USD", ["--map", "security_id=Papier"], "security_id", "A"),
        ("fx", "date,base,quote,Kurs\n2024-01-02,EUR,USD,1.1", ["--map", "rate=Kurs"], "rate", 1.1),
        ("attributes", "date,Papier,esg\n2024-01-02,A,7", ["--map", "security_id=Papier"], "security_id", "A"),
        (
            "interest_rates",
            "Tag,Satz\n2024-01-02,4",
            ["--map=date=Tag", "--map=rate=Satz", "--rate-id=X", "--unit=percent"],
            "rate",
            0.04,
        ),
        ("interest_rates", "rate_id,date,rate\nX,2024-01-02,15", ["--unit", "basis-points"], "rate", 0.0015),
        (
            "shares",
            "date,security_id,Stück\n2024-01-02,A,1.1",
            ["--map", "shares_outstanding=Stück", "--unit", "millions"],
            "shares_outstanding",
            1_100_000,
        ),
        (
            "shares",
            "date,security_id,shares_outstanding,free_float\n2024-01-02,A,5,0.9",
            ["--unit", "percent"],
            "free_float",
            0.009,
        ),
        ("compositions", "index_id,date,security_id,weight\nx,2024-01-02,A,100", ["--unit", "percent"], "weight", 1),
        ("prices", "date,security_id,close,volume\n2024-01-02,A,5,7", ["--unit", "volume=thousands"], "volume", 7000),
    ],
)
def test_map_and_unit_serve_every_table(desk, table, text, options, column, value):
    desk.do("load", desk.write("feed.csv", text), "--table", table, *options)
    assert desk.query(f"SELECT {column} FROM {table}") == [(pytest.approx(value),)]


def test_a_saved_layout_keeps_its_filter_and_its_unit(desk):
    text = "date,security_id,shares_outstanding,kind\n2024-01-0{0},A,{0},common\n2024-01-0{0},A,9,preferred"
    options = ["--where", "kind=common", "--unit", "millions", "--save-as", "counts"]
    desk.do("load", desk.write("shares_1.csv", text.format(2)), *options)
    desk.do("load", desk.write("shares_2.csv", text.format(3)))
    assert desk.query("SELECT shares_outstanding FROM shares ORDER BY date") == [(2e6,), (3e6,)]


def test_a_filter_that_keeps_no_row_is_refused_with_the_values_there_are(desk):
    path = desk.write("prices.csv", "date,security_id,close,board\n2024-01-02,A,10,EQ")
    assert_has_values(desk.refused("load", path, "--where", "board=BE"), "BE", "EQ")


def test_a_dry_run_shows_each_column_and_each_change_and_stores_nothing(toy):
    before = toy.query("SELECT count(*) FROM commits"), toy.query(CLOSES), sorted(toy.path.rglob("*.csv"))
    path = toy.write("prices.csv", "Ticker,Date,Px Last,Remark\nA,2024-01-03,111,late\nA,2024-01-08,140,")
    shown = toy.do("load", path, "--dry-run", "--save-as", "feed").out
    assert_has_values(shown, "Ticker", "security_id", "Px Last", "close", "Remark", "(not read)")
    assert_has_values(shown, "1 new", "1 amended", "2024-01-03 A", "close", 110, 111)
    assert (toy.query("SELECT count(*) FROM commits"), toy.query(CLOSES), sorted(toy.path.rglob("*.csv"))) == before
    assert list(toy.path.rglob("feed.toml")) == []


def test_a_dry_run_registers_no_index_and_refuses_what_a_load_would(desk):
    assert "exeu" in desk.do("load", FOLDERS / "london-pence", "--dry-run").err
    assert list(desk.home.rulebooks.iterdir()) == []
    assert "'x'" in desk.refused(
        "load", desk.write("prices.csv", "date,security_id,close\n2024-01-02,A,x"), "--dry-run"
    )
