"""However a table is saved, it reads as the values that were written. What is ambiguous is refused."""

import datetime as dt
import random
import re

import pandas as pd
import pytest

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import read_file
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.series import read_series
from index_pipelines.rulebook.loader import load_rulebook
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark
from tests.inputs.dialects import CHOICES, Dialect
from tests.inputs.test_tables import JANUARY, ROWS

TABLES = [*ROWS, "series"]
PRICES = "date,security_id,close\n"


def example(table):
    """Returns a full row of a table, and a row with its optional cells blank.

    A day after the 12th settles the order of dates, and a fraction settles the decimal mark.
    """
    if table == "series":
        return [{"date": JANUARY, "level": 1234.5}, {"date": dt.date(2024, 6, 28), "level": 999.25}]
    required, optional = ROWS[table]
    # A workbook holds 15 digits.
    required = required | ({"close": 1234.56} if table == "prices" else {})
    later = {name: dt.date(2024, 6, 27) for name, value in required.items() if value == JANUARY}
    other = {"security_id": "0700", "syndicate_id": "0044", "entity_id": "S2", "country": "FR", "rate": 0.25}
    other |= {"contract": "2024-09"}
    second = required | later | {name: value for name, value in other.items() if name in required}
    second |= {name: None for name in optional if name != "weight" or table != "compositions"}
    second |= {"variant": "gross"} if table == "index_levels" else {}
    settled = {"withholding_tax": {"valid_from": dt.date(2024, 1, 31)}, "financials": {"total_revenue": 3e10 + 0.5}}
    first = required | optional | settled.get(table, {})
    return [first, first | second | ({"event_id": "E2"} if table == "corporate_actions" else {})]


def assert_reads_back(folder, table, rows, dialect):
    path = dialect.write(folder, table, rows)
    if table == "series":
        frame = read_series(path, Conventions(), print).reset_index()
    else:
        [file] = read_file(path, Hints(), Conventions(), print)
        frame = file.rows[list(rows[0])]
    plain = lambda value: None if pd.isna(value) else value.date() if isinstance(value, pd.Timestamp) else value  # noqa: E731
    read = [{name: plain(value) for name, value in row.items()} for row in frame.to_dict("records")]
    assert read in (rows, rows[::-1]), path.read_bytes()[:600]


@pytest.mark.parametrize("step", [5, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("table", TABLES)
def test_each_saved_form_gives_the_values_written(tmp_path, table, step):
    """By default the tables take the forms in turns. The slow run gives every form to every table."""
    forms = [(field, choice) for field, choices in CHOICES.items() for choice in choices]
    for field, choice in forms[TABLES.index(table) % step :: step]:
        # The text of an attribute is the user's own, and may be the word None.
        if table != "attributes" or choice not in ("NULL", "NaN", "None"):
            assert_reads_back(tmp_path, table, example(table), Dialect(**{field: choice}))


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))])
def test_a_table_in_a_random_dialect_reads_back(tmp_path, seed):
    draw = random.Random(seed)
    for _ in range(30):
        ids = draw.sample(["A", "NA", "0700", "BRK B US Equity", "Nestlé", "TOTAL", "1E5", "a,b", "x;y", 'Q"R'], 5)
        rows = [
            {
                "security_id": name,
                "date": dt.date(2024, draw.randint(1, 12), draw.randint(1, 28) if position else 25),
                "shares_outstanding": draw.randint(1, 10 ** draw.randint(1, 11)),
                "free_float": draw.choice([None, draw.randint(1, 9999) / 10000]) if position else 0.5,
            }
            for position, name in enumerate(ids)
        ]
        order = draw.sample(list(rows[0]), 4)
        dialect = Dialect(**{field: draw.choice(ways) for field, ways in CHOICES.items() if draw.random() < 0.5})
        assert_reads_back(tmp_path, "shares", [{name: row[name] for name in order} for row in rows], dialect)


@pytest.mark.parametrize("name", ["PRICES.CSV", "Closing Prices 2024.csv", "eod-2024.txt"])
def test_names_may_be_synonyms(tables_in, notices, name):
    rows = tables_in(name, "Trade Date,Symbol,Last Price (USD)\n2024-01-02,A,10\n")["prices"]
    assert rows[["date", "security_id", "close"]].to_numpy().tolist() == [[pd.Timestamp(JANUARY), "A", 10]]
    assert "'Symbol' as security_id" in notices[0]


def test_a_unit_in_a_header_is_never_dropped(tables_in):
    with pytest.raises(InputError, match="column shares_outstanding: missing"):
        tables_in("shares.csv", "date,security_id,Shares Outstanding (MLN)\n2024-01-02,A,15.5\n")
    rows = tables_in("shares.csv", "date,security_id,shares,Free Float (%)\n2024-01-02,A,15,0.5\n")["shares"]
    assert rows["free_float"].tolist() == [0.005]


def test_na_is_missing_only_in_a_file_that_spells_missing_so(tables_in):
    header = "security_id,currency,issuer_id,listing_date\n"
    assert tables_in("securities.csv", header + "A,USD,NA,\n")["securities"]["issuer_id"].tolist() == ["NA"]
    assert tables_in("securities.csv", header + "A,USD,NA,NA\n")["securities"]["issuer_id"].isna().tolist() == [True]


@pytest.mark.parametrize(
    ("cells", "option", "settled", "expected"),
    [
        (["03/04/2024;5"], "--date-order", {"date_order": DateOrder.DAY_FIRST}, ("2024-04-03", 5)),
        (["03/04/2024;5"], "--date-order", {"date_order": DateOrder.MONTH_FIRST}, ("2024-03-04", 5)),
        (["24-01-02;5", "24-01-03;5"], "YYYY-MM-DD", {"date_order": DateOrder.DAY_FIRST}, ("2002-01-24", 5)),
        (["2024-01-02;1,234"], "--decimal", {"decimal": DecimalMark.POINT}, ("2024-01-02", 1234)),
        (["2024-01-02;1,234"], "--decimal", {"decimal": DecimalMark.COMMA}, ("2024-01-02", 1.234)),
        (["2024-01-02;1.234"], "--decimal", {"decimal": DecimalMark.COMMA}, ("2024-01-02", 1234)),
    ],
)
def test_what_is_ambiguous_needs_its_option(tables_in, tmp_path, cells, option, settled, expected):
    text, (day, value) = "\n".join(["date;close", *cells]), expected
    with pytest.raises(InputError, match=f"row 2.*ambiguous.*{option}"):
        tables_in("prices.csv", text, security="A")
    with pytest.raises(InputError, match=f"row 2.*ambiguous.*{option}"):
        read_series(tmp_path / "prices.csv", Conventions(), print)
    row = tables_in("prices.csv", text, security="A", **settled)["prices"].iloc[0]
    assert (row["date"], row["close"]) == (pd.Timestamp(day), value)
    assert read_series(tmp_path / "prices.csv", Conventions(**settled), print)[day] == value


def test_the_option_holds_for_dates_with_full_stops(tables_in):
    rows = tables_in("prices.csv", PRICES + "03.01.2024,A,5\n", date_order=DateOrder.MONTH_FIRST)["prices"]
    assert rows["date"].tolist() == [pd.Timestamp("2024-03-01")]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("prices.csv", PRICES + "13/01/2024,A,5\n01/14/2024,A,5\n", "row 3, column date"),
        ("prices.csv", "date;security_id;close\n2024-01-02;A;5,5\n2024-01-03;A;5.5\n", "row 3, column close"),
        ("prices.csv", PRICES + "2024-01-02,A,5\n2024-01-03,A,1e999\n", "row 3, column close"),
        ("prices.csv", PRICES + "2024-01-02,A,5\n2024-01-03,#N/A,5\n", "row 3, column security_id"),
        ("prices.csv", "date,security_id,close,volume\n2024-01-02,A,15,1\n2024-01-03,A,1", "row 3.*cut off"),
        ("prices.csv", PRICES + "2024-01-02,A,5\n#N/A,A,5\n", "row 3, column date"),
        ("prices.csv", PRICES + "2024-01-02,A,5\n#VALUE!,A,5\n", "row 3, column date"),
        ("securities.csv", "security_id,currency\nA,USD\n\nB,\n", "row 4, column currency"),
        ("securities.csv", "security_id,currency\nA,USD\nBRK B US Equity,\n", "row 3, column currency"),
    ],
)
def test_a_bad_last_row_is_refused_and_not_taken_for_a_note(tables_in, name, text, words):
    with pytest.raises(InputError, match=words):
        tables_in(name, text)


@pytest.mark.parametrize(
    ("table", "text"),
    [
        ("securities", "security_id,currency,name\nA,USD,Alpha\nBRK B US Equity,USD,Berkshire Inc."),
        ("securities", "name,security_id,currency,isin\nAlpha,A,USD,X\nData Group plc,DG,GBP,"),
        ("securities", "name,security_id,currency,isin\nAlpha,A,USD,X\nTotal SA,FP,EUR,"),
        ("securities", "name,security_id,currency\nAlpha,A,USD\n*ST Kangmei,600518,CNY"),
        ("securities", "name, security_id, currency\nAlpha, A, USD\n\nBank of the West, BW, USD"),
        ("memberships", "security_id,universe_id,valid_to\nA,large,\n\nBRK B US Equity,large,"),
        ("prices", "security_id,date,close,volume\nA,2024-01-02,5,1\nTOTAL,2024-01-02,5,"),
    ],
)
def test_a_last_data_row_is_kept(tables_in, notices, table, text):
    assert len(tables_in(f"{table}.csv", text + "\n")[table]) == 2
    assert notices == []


@pytest.mark.parametrize(
    "note", ["Total,,15", "Source: Exchange, Inc.", "(1 row affected)", "Generated on,2024-01-05", "# end", "\nDraft"]
)
def test_a_note_is_left_out_with_a_notice(tables_in, notices, note):
    assert tables_in("prices.csv", f"{PRICES}2024-01-02,A,15\n{note}")["prices"]["close"].tolist() == [15]
    assert "notes below" in notices[0]


@pytest.mark.parametrize("container", ["csv", "xlsx"])
def test_twenty_problems_come_at_once_with_the_users_row_numbers(tmp_path, container):
    rows = [{"date": JANUARY, "security_id": f"S{number}", "close": [-1, "ten"][number % 2]} for number in range(30)]
    path = Dialect(title=True, gaps=True, container=container).write(tmp_path, "prices", rows)
    with pytest.raises(InputError, match="more problems") as refusal:
        read_file(path, Hints(), Conventions(), print)
    # Three rows of title, then the header and each row with two empty ones after it.
    assert re.findall(r"row (\d+), column close", str(refusal.value)) == [str(7 + 3 * number) for number in range(20)]


def test_one_bad_file_leaves_the_home_as_it_was(desk):
    good = desk.write("securities.csv", "security_id,currency\nA,USD")
    bad = desk.write("prices.csv", PRICES + "03/04/2024,A,5")
    assert "Nothing was loaded" in desk.refused("load", good, bad)
    assert desk.query("FROM securities") == []
    desk.do("load", good, bad, "--date-order", "day-first")
    assert desk.query("SELECT date FROM prices") == [(dt.date(2024, 4, 3),)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_rulebook_from_a_windows_editor_loads(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_bytes('extends = "kix"\r\nid = "mine"\r\nname = "Société €"\r\n'.encode(encoding))
    assert load_rulebook(path).name == "Société €"


def test_an_accent_is_the_same_however_it_is_stored(tables_in):
    rows = tables_in("prices.csv", PRICES + "2024-01-02,Nestl\u00e9,5\n2024-01-03,Nestle\u0301,5\n")["prices"]
    assert set(rows["security_id"]) == {"Nestl\u00e9"}


def test_a_file_in_two_encodings_is_refused(tmp_path):
    path = tmp_path / "securities.csv"
    path.write_bytes("security_id,currency\nSociété,EUR\n".encode() + "Nestlé,CHF\n".encode("cp1252"))
    with pytest.raises(InputError, match="UTF-8"):
        read_file(path, Hints(), Conventions(), print)


def test_a_header_with_no_rows_is_noticed(tables_in, notices):
    assert tables_in("prices.csv", PRICES)["prices"].empty
    assert "no rows" in notices[0]
