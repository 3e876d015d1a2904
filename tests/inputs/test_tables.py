"""Input files in their plain form: what is read from them, and what a bad one is told."""

import datetime as dt

import pandas as pd
import pyarrow as arrow
import pyarrow.parquet
import pytest

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import read_file, read_paths
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.store.schemas.inputs import SCHEMAS
from tests.support import as_csv

JANUARY, JUNE = dt.date(2024, 1, 2), dt.date(2024, 6, 28)

# For each table, a value for every required column and then one for every optional column.
ROWS = {
    "securities": (
        {"security_id": "A", "currency": "GBX"},
        {"valid_from": JANUARY, "name": "Société, S.A.", "ticker": "A.L", "isin": "GB0000000001", "issuer_id": "I"}
        | {"security_type": "common", "mic": "XLON", "country": "GB", "country_of_incorporation": "JE"}
        | {"industry": "Life Insurance", "listing_date": JUNE, "has_options": True, "pending_deal": False}
        | {"in_bankruptcy": False, "audit_opinion_withdrawn": True},
    ),
    "prices": ({"date": JANUARY, "security_id": "A", "close": 0.1 + 0.2}, {"volume": 0}),
    "shares": (
        {"date": JANUARY, "security_id": "A", "shares_outstanding": 15_441_881_001},
        {"free_float": 0.85, "unlisted_shares": 1000},
    ),
    "fx": ({"date": JANUARY, "base": "EUR", "quote": "USD", "rate": 1.095}, {}),
    "corporate_actions": (
        {"security_id": "A", "ex_date": JANUARY, "kind": "delisting"},
        {"event_id": "E1", "status": "cancelled", "amount": 0.25, "currency": "EUR", "taxable": False}
        | {"amount_basis": "new", "new_shares": 3, "old_shares": 2, "price": 0, "other_security_id": "B"}
        | {"other_price": 12.5, "pay_date": JUNE, "announced_date": JANUARY},
    ),
    "withholding_tax": ({"country": "DE", "rate": 0.26375}, {"valid_from": JANUARY, "schedule": "treaty"}),
    "compositions": ({"index_id": "toy", "date": JANUARY, "security_id": "A"}, {"index_shares": 100, "weight": 0.5}),
    "memberships": ({"universe_id": "large", "security_id": "A"}, {"valid_from": JANUARY, "valid_to": JUNE}),
    "financials": (
        {"entity_id": "S1", "period_start": JANUARY, "period_end": JUNE, "published": JUNE, "currency": "GBP"},
        {"net_written_premium": -5e6, "net_earned_premium": 2.5e7, "total_revenue": 3e10},
    ),
    "syndicate_control": ({"syndicate_id": "0033", "issuer_id": "I"}, {"valid_from": JANUARY, "valid_to": JUNE}),
    "index_levels": ({"index_id": "^GSPC", "date": JANUARY, "level": 4742.83}, {"variant": "net", "currency": "USD"}),
    "interest_rates": ({"rate_id": "estr", "date": JANUARY, "rate": -0.00565}, {}),
    "fx_forwards": ({"date": JANUARY, "base": "EUR", "quote": "USD", "rate": 1.0963}, {}),
    "futures_prices": ({"date": JANUARY, "root": "CL", "contract": "2024-05", "settlement": -37.63}, {}),
    "futures_contracts": ({"root": "CL", "contract": "2024-07", "expiry": JUNE}, {}),
    "overrides": (
        {"index_id": "kix", "security_id": "A", "action": "exclude", "valid_from": JANUARY}
        | {"reason": 'Mostly a "bank"', "author": "committee"},
        {"valid_to": JUNE, "status": "confirmed", "price": 1.5, "index_shares": 10.0, "weight": 0.1},
    ),
    "attributes": ({"date": JANUARY, "security_id": "A", "attribute": "score"}, {"value": 1.5, "text": "1.5"}),
    "disruptions": (
        {
            "index_id": "kix",
            "action": "suspend_publication",
            "valid_from": JANUARY,
            "reason": "A storm",
            "author": "committee",
        },
        {"valid_to": JUNE, "status": "confirmed"},
    ),
}
IDENTIFIERS = ["NA", "TRUE", "0700", "12345E105", "700", "NULL", "nan", "1.10", "2024-01-02"]
PRICES = "date,security_id,close,volume\n2024-01-02,A,10,100\n"
EVENTS = "security_id,ex_date,kind,amount,new_shares,old_shares,price\nA,2024-01-02,cash_dividend,1,,,\n"


@pytest.fixture
def read(tmp_path, notices):
    """Returns a function that reads text, bytes, or a list of rows saved as CSV or Parquet."""

    def read(table, content, suffix=".csv"):
        path = tmp_path / f"{table}_2024{suffix}"
        if isinstance(content, list) and suffix == ".parquet":
            pyarrow.parquet.write_table(arrow.Table.from_pylist(content), path)
        else:
            content = as_csv(content) if isinstance(content, list) else content
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        [file] = read_file(path, Hints(table), Conventions(), notices.append)
        return file.rows.reset_index(drop=True)

    return read


@pytest.fixture
def refusal(read, tmp_path):
    """Returns a function that reads a bad file and returns the error's message, which must name the file."""

    def refusal(table, content, suffix=".csv"):
        with pytest.raises(InputError) as error:
            read(table, content, suffix)
        assert f"{table}_2024{suffix}" in str(error.value)
        return str(error.value).replace(str(tmp_path), "")

    return refusal


def assert_mentions(text, *words):
    assert [word for word in words if word not in text] == [], text


def test_every_table_has_an_example():
    assert set(ROWS) == set(SCHEMAS)


@pytest.mark.parametrize("table", ROWS)
def test_csv_and_parquet_give_the_rows_as_written(read, notices, table):
    row = ROWS[table][0] | ROWS[table][1]
    from_csv = read(table, [row])
    pd.testing.assert_frame_equal(read(table, [row], ".parquet"), from_csv, check_exact=True)
    expected = {name: pd.Timestamp(value) if isinstance(value, dt.date) else value for name, value in row.items()}
    assert from_csv[list(row)].to_dict("records") == [expected]
    assert notices == []


@pytest.mark.parametrize("table", ROWS)
def test_optional_columns_may_be_absent_or_blank(read, table):
    required, optional = ROWS[table]
    row = required | ({"weight": 1} if table == "compositions" else {})
    absent = read(table, [row])
    for suffix in (".csv", ".parquet"):
        pd.testing.assert_frame_equal(read(table, [dict.fromkeys(optional) | row], suffix), absent)
    assert len(absent) == 1


@pytest.mark.parametrize("table", ROWS)
def test_each_required_column_is_asked_for(refusal, table):
    row = ROWS[table][0] | ROWS[table][1]
    # Without `attribute`, the other columns of that table are the user's own.
    for column in ROWS[table][0].keys() - {"attribute"}:
        message = refusal(table, [{name: value for name, value in row.items() if name != column}])
        assert_mentions(message, "row 1", f"column {column}", "missing", "Add")


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_identifiers_stay_text(read, suffix):
    columns = ["security_id", "issuer_id", "ticker"]
    rows = read("securities", [dict.fromkeys(columns, name) | {"currency": "USD"} for name in IDENTIFIERS], suffix)
    assert rows[columns].to_dict("list") == dict.fromkeys(columns, IDENTIFIERS)


@pytest.mark.parametrize("name", IDENTIFIERS[:4])
def test_an_identifier_stays_text_when_its_column_holds_nothing_else(read, name):
    assert list(read("prices", f"date,security_id,close\n2024-01-02,{name},10\n")["security_id"]) == [name]


def test_a_whole_number_in_parquet_is_an_identifier_too(read):
    rows = read("prices", [{"date": JANUARY, "security_id": 7203, "close": 10}], ".parquet")
    assert list(rows["security_id"]) == ["7203"]


def test_namibia_is_a_country(read):
    assert list(read("withholding_tax", "country,rate\nNA,0.2\n")["country"]) == ["NA"]


def test_pence_are_not_pounds(read):
    rows = read("securities", "security_id,currency\nA,GBp\nB,GBX\nC,GBP\nD,ZAc\nE,ILA\n")
    assert list(rows["currency"]) == ["GBX", "GBX", "GBP", "ZAc", "ILA"]


@pytest.mark.parametrize(
    ("table", "text", "column", "words"),
    [
        ("prices", PRICES + "2024-02-30,A,10,1", "date", ["2024-02-30", "YYYY-MM-DD"]),
        ("prices", PRICES + "0024-01-03,A,10,1", "date", ["year"]),
        ("prices", PRICES + "2024-01-03,,10,1", "security_id", ["blank", "Fill"]),
        ("prices", PRICES + "2024-01-03,A,,1", "close", ["blank", "Fill"]),
        ("prices", PRICES + "2024-01-03,A,ten,1", "close", ["ten", "number"]),
        ("prices", PRICES + "2024-01-03,A,0,1", "close", ["above zero"]),
        ("prices", PRICES + "2024-01-03,A,-10,1", "close", ["-10", "above zero"]),
        ("prices", PRICES + "2024-01-03,A,inf,1", "close", ["inf", "number"]),
        ("prices", PRICES + "2024-01-03,A,10,-1", "volume", ["-1", "zero or more"]),
        ("prices", PRICES + "2024-01-03,A,10,1,000", "volume", ["5 cells", "quotes"]),
        ("securities", "security_id,currency\nA,USD\nB,EURO", "currency", ["EURO", "'EUR'"]),
        ("securities", "security_id,currency,country\nA,USD,US\nB,USD,USA", "country", ["USA", "two letters"]),
        ("securities", "security_id,currency,has_options\nA,USD,\nB,USD,maybe", "has_options", ["maybe", "true"]),
        ("withholding_tax", "country,rate\nGB,0\nUS,30", "rate", ["30", "fraction"]),
        ("fx", "date,base,quote,rate\n2024-01-02,EUR,USD,1.1\n2024-01-02,EUR,EUR,1.1", "rate", ["itself", "Correct"]),
        ("corporate_actions", EVENTS + "A,2024-01-03,spinoff,,1,2,", "kind", ["spinoff", "'spin_off'"]),
        ("corporate_actions", EVENTS + "A,2024-01-03,cash_dividend,,,,", "amount", ["needs", "amount"]),
        ("corporate_actions", EVENTS + "A,2024-01-03,split,,2,,", "old_shares", ["N new for every O held"]),
        ("corporate_actions", EVENTS + "A,2024-01-03,split,,2,0,", "old_shares", ["above zero"]),
        ("corporate_actions", EVENTS + "A,2024-01-03,consolidation,,10,1,", "new_shares", ["fewer"]),
        ("corporate_actions", EVENTS + "A,2024-01-03,rights_issue,,1,4,", "price", ["needs", "price"]),
        ("corporate_actions", EVENTS + "A,2024-01-03,spin_off,,1,4,", "other_price", ["other_security_id"]),
        (
            "shares",
            "date,security_id,shares_outstanding,free_float\n2024-01-02,A,5,1\n2024-01-02,B,5,85",
            "free_float",
            ["85", "fraction"],
        ),
        (
            "compositions",
            "index_id,date,security_id,weight\ntoy,2024-01-02,A,1\ntoy,2024-01-02,B,",
            "index_shares",
            ["needs", "weight"],
        ),
        (
            "memberships",
            "universe_id,security_id,valid_from,valid_to\nu,A,2024-01-02,2024-01-02\nu,B,2024-01-02,2024-01-01",
            "valid_to",
            ["before", "Swap"],
        ),
    ],
    ids=lambda value: value.splitlines()[-1] if isinstance(value, str) else "",
)
def test_a_bad_cell_is_named_by_file_row_and_column_with_a_remedy(refusal, table, text, column, words):
    message = refusal(table, text)
    assert_mentions(message, "row 3", f"column {column}", *words)
    assert "row 2" not in message


@pytest.mark.parametrize(
    ("content", "suffix", "words"),
    [
        (b"", ".csv", ["empty", "again"]),
        (bytes(range(128)) * 4, ".csv", ["binary", "Save"]),
        (b"PAR1 and no more", ".parquet", ["Parquet", "again"]),
        ("date,security_id,clsoe\n2024-01-02,A,10", ".csv", ["row 1", "column close", "clsoe"]),
        ("date,security_id,close,close\n2024-01-02,A,10,11", ".csv", ["row 1", "column close", "Rename"]),
        (PRICES + '2024-01-03,"A,10,1\n2024-01-04,A,10,1\n', ".csv", ["row 3", "quote", "Close"]),
    ],
    ids=["empty", "binary", "cut short", "misspelt header", "repeated header", "open quote"],
)
def test_a_bad_file_is_named_with_a_remedy(refusal, content, suffix, words):
    assert_mentions(refusal("prices", content, suffix), *words)


def test_a_bad_parquet_cell_is_named_by_its_record(refusal):
    rows = [{"date": JANUARY, "security_id": name, "close": close} for name, close in [("A", 10.0), ("B", -1.0)]]
    assert_mentions(refusal("prices", rows, ".parquet"), "row 2", "column close", "above zero")


def test_row_numbers_count_blank_lines(refusal):
    assert "row 5, column close" in refusal("prices", PRICES + "\n\n2024-01-03,A,ten,1\n")


def test_problems_are_listed_together_in_file_order(refusal):
    first, second = refusal("prices", PRICES + "2024-01-03,A,-1,1\nsoon,A,10,1\n").splitlines()
    assert "row 3, column close" in first
    assert "row 4, column date" in second


def test_a_file_that_is_wrong_throughout_gets_a_short_message(refusal):
    lines = refusal("prices", PRICES + "".join(f"2024-01-02,S{n},-1,1\n" for n in range(500))).splitlines()
    assert len(lines) < 30
    assert "more" in lines[-1]


class TestKeys:
    def test_two_different_rows_with_one_key_are_an_error(self, refusal):
        message = refusal("prices", PRICES + "2024-01-02,B,10,100\n2024-01-02,A,11,100\n")
        assert_mentions(message, "row 4", "row 2", "date", "security_id", "2024-01-02", "'A'", "Keep one")

    def test_a_row_that_is_repeated_exactly_counts_once(self, read):
        assert list(read("prices", PRICES + "2024-01-02,B,10,\n2024-01-02,A,10.0,100\n")["security_id"]) == ["A", "B"]

    def test_a_blank_is_part_of_a_key(self, read, refusal):
        header = "security_id,currency,valid_from\nA,USD,\n"
        assert len(read("securities", header + "A,EUR,2024-01-02\n")) == 2
        assert_mentions(refusal("securities", header + "A,EUR,\n"), "row 3", "row 2", "key")

    def test_an_event_without_an_id_is_keyed_by_security_date_and_kind(self, read, refusal):
        others = "B,2024-01-02,cash_dividend,1,,,\nA,2024-01-03,cash_dividend,1,,,\nA,2024-01-02,special_dividend,1,,,"
        assert read("corporate_actions", EVENTS + others)["event_id"].nunique() == 4
        message = refusal("corporate_actions", EVENTS + "A,2024-01-02,cash_dividend,2,,,")
        assert_mentions(message, "row 3", "row 2", "event_id")

    def test_events_with_their_own_ids_may_share_a_day(self, read):
        dividend = {"security_id": "A", "ex_date": JANUARY, "kind": "cash_dividend", "amount": 1}
        assert len(read("corporate_actions", [dividend | {"event_id": "1"}, dividend | {"event_id": "2"}])) == 2


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_unknown_columns_are_ignored_with_one_notice(read, notices, suffix):
    row = {"date": JANUARY, "close": 10, "vendor": "x", "bid": 9}
    rows = read("prices", [row | {"security_id": name} for name in "ABC"], suffix)
    assert (len(rows), {"vendor", "bid"} & set(rows)) == (3, set())
    assert len(notices) == 1
    assert_mentions(notices[0], f"prices_2024{suffix}", "vendor", "bid")


class TestFindingFiles:
    def tables(self, path, table=None, notify=print):
        return {file.name: file.table for file in read_paths([path], Hints(table), Conventions(), notify)}

    def test_the_start_of_a_name_gives_the_table(self, tmp_path, notices):
        for table, (required, optional) in ROWS.items():
            pd.DataFrame([required | optional]).to_csv(tmp_path / f"{table}_2024-06.csv", index=False)
        (tmp_path / "notes.csv").write_text("to do\nbuy milk\n")
        assert self.tables(tmp_path, None, notices.append) == {f"{table}_2024-06.csv": table for table in ROWS}
        assert len(notices) == 1
        assert "notes.csv" in notices[0]

    def test_any_other_name_needs_its_table_given(self, tmp_path):
        path = tmp_path / "monday.csv"
        path.write_text(PRICES)
        assert self.tables(path, "prices") == {"monday.csv": "prices"}
        with pytest.raises(InputError, match=r"monday\.csv.*--table"):
            self.tables(path)
        with pytest.raises(InputError, match="'prices'"):
            self.tables(path, "price")

    def test_a_missing_file_is_named(self, tmp_path):
        with pytest.raises(InputError, match=r"prices\.csv does not exist"):
            self.tables(tmp_path / "prices.csv")
