"""The warehouse keeps every version of a row, writes all of a load or none of it, and migrates older formats."""

import datetime as dt
import hashlib

import duckdb
import pytest

from index_pipelines.store import format as warehouse_format
from index_pipelines.store.schemas.columns import Kind, kind_of
from index_pipelines.store.schemas.inputs import SCHEMAS, key_of
from index_pipelines.store.schemas.results import RESULT_SCHEMAS
from index_pipelines.store.tables import INPUT_KEYS, RESULT_KEYS

PRICES = "date,security_id,close\n2024-01-02,A,100\n2024-01-03,A,101"
HISTORY = "SELECT close, recorded_at, superseded_at, source_row FROM history.prices ORDER BY date, recorded_at"


def test_stored_tables_are_the_schemas(desk):
    sql_types = {
        Kind.DATE: {"DATE"},
        Kind.TIME: {"TIMESTAMP"},
        Kind.NUMBER: {"DOUBLE", "INTEGER"},
        Kind.FLAG: {"BOOLEAN"},
    }
    assert {name: list(key) for name, key in INPUT_KEYS.items()} == {n: key_of(s) for n, s in SCHEMAS.items()}
    assert {n: list(key[1:]) for n, key in RESULT_KEYS.items()} == {n: key_of(s) for n, s in RESULT_SCHEMAS.items()}
    with desk.home.warehouse.reading() as reader:
        for name, schema in (SCHEMAS | RESULT_SCHEMAS).items():
            stored = reader.column_types(name)
            assert list(stored) == ["index_id"] * (name in RESULT_SCHEMAS) + list(schema.columns)
            for column_name, column in schema.columns.items():
                assert stored[column_name] in sql_types.get(kind_of(column), {"VARCHAR"}), (name, column_name)


def test_an_amended_row_supersedes_the_old_one_and_keeps_it(desk):
    desk.load(prices=PRICES)
    answer = desk.load(prices="date,security_id,close\n2024-01-03,A,102\n2024-01-04,A,103")
    assert "1 new, 1 amended" in answer.out
    kept, old, amended, new = desk.query(HISTORY)
    assert [row[0] for row in (kept, old, amended, new)] == [100, 101, 102, 103]
    assert kept[1] == old[1] < old[2] == amended[1] == new[1]
    assert kept[2] is amended[2] is new[2] is None
    assert (old[3], amended[3]) == (3, 2)


def test_loading_the_same_files_twice_changes_nothing(toy):
    stored = hashlib.sha256(toy.home.warehouse.path.read_bytes()).digest()
    toy.load_toy()
    assert hashlib.sha256(toy.home.warehouse.path.read_bytes()).digest() == stored


def test_a_blank_in_a_key_still_identifies_the_row(desk):
    desk.load(withholding_tax="country,rate\nUS,0.3")
    desk.load(withholding_tax="country,rate\nUS,0.15")
    assert desk.query("SELECT rate FROM withholding_tax") == [(0.15,)]


def test_going_back_to_an_earlier_file_restores_its_values(desk):
    for close in (101, 5, 101):
        desk.load(prices=f"date,security_id,close\n2024-01-03,A,{close}")
    assert desk.query("SELECT close FROM prices") == [(101,)]
    assert len(desk.query(HISTORY)) == 3


def test_one_bad_file_stops_the_whole_load(desk):
    good, bad = (
        desk.write("prices.csv", PRICES),
        desk.write("shares.csv", "date,security_id,shares_outstanding\n2024-01-02,A,-5"),
    )
    message = desk.refused("load", good, bad)
    assert "shares.csv, row 2, column shares_outstanding" in message
    assert desk.query(HISTORY) == []


def test_a_failure_in_the_middle_of_a_write_leaves_nothing(desk):
    def write_and_fail():
        with desk.home.warehouse.writing("test") as writer:
            writer.put("rulebooks", index_id="x", rules="")
            raise KeyError

    with pytest.raises(KeyError):
        write_and_fail()
    assert desk.query("FROM history.rulebooks") == []


def test_the_later_of_two_files_in_one_call_wins_with_a_notice(desk):
    files = desk.write("prices_1.csv", PRICES), desk.write("prices_2.csv", "date,security_id,close\n2024-01-03,A,7")
    assert "prices_1.csv: a later file has other values for 1" in desk.do("load", *files).err
    desk.do("load", *files)
    assert [row[0] for row in desk.query(HISTORY)] == [100, 7]


def test_commits_stay_in_order_when_the_clock_goes_back(desk):
    future = dt.datetime(2999, 1, 1)
    desk.load(prices=PRICES)
    with duckdb.connect(desk.home.warehouse.path) as connection:
        connection.execute("UPDATE commits SET recorded_at = ?", [future])
    desk.load(prices="date,security_id,close\n2024-01-04,A,1")
    assert desk.query(HISTORY)[-1][1] > future


def test_a_newer_format_is_refused_by_name(toy):
    with duckdb.connect(toy.home.warehouse.path) as connection:
        connection.execute("INSERT INTO format_version VALUES (99)")
    for arguments in (("export", "levels", "--index", "toy"), ("load", toy.folder / "prices.csv")):
        assert "format version 99" in toy.refused(*arguments)


def test_an_older_format_is_migrated_with_its_rows(desk, monkeypatch):
    desk.load(prices=PRICES)
    script = desk.folder / "next.sql"
    script.write_text("ALTER TABLE history.prices ADD COLUMN venue VARCHAR DEFAULT 'lit'")
    monkeypatch.setattr(warehouse_format, "MIGRATIONS", [*warehouse_format.MIGRATIONS, script])
    assert desk.query("SELECT close, venue FROM prices ORDER BY date") == [(100, "lit"), (101, "lit")]
    assert desk.query("SELECT max(version) FROM format_version") == [(len(warehouse_format.MIGRATIONS),)]


def test_the_file_is_in_a_storage_format_that_duckdb_1_opens(toy):
    [(tags,)] = toy.query("SELECT tags FROM duckdb_databases() WHERE path IS NOT NULL")
    assert tags["storage_version"].startswith("v1.")
