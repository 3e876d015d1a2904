"""A backup gives a home back with all its history, and a bad one changes nothing."""

import zipfile

import duckdb
import pytest

from tests.desk import TOY_DAYS, TOY_LEVELS, Desk

CORRECTED = [1000, 1050, 1060, 1050]


@pytest.fixture
def saved(toy):
    """Returns the path of a backup of the toy home, taken after its first publication."""
    toy.step()
    toy.publish()
    toy.do("backup", toy.folder / "backup.zip")
    return toy.folder / "backup.zip"


def correct(desk):
    desk.load(prices="date,security_id,close\n2024-01-04,B,92")
    desk.step()


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.mark.slow
def test_a_new_home_gets_the_history_and_goes_on_from_it(toy, capsys):
    toy.step()
    first_run = toy.now()
    correct(toy)
    toy.publish()
    toy.home.settings.write_text("# kept\n")
    toy.do("backup", toy.folder / "backup.zip")
    new = Desk(toy.folder, capsys)
    new.path = toy.folder / "elsewhere"
    new.do("restore", toy.folder / "backup.zip")
    assert (new.levels().tolist(), new.levels("--as-of", first_run).tolist()) == (CORRECTED, TOY_LEVELS)
    assert new.export("restatements").equals(toy.export("restatements"))
    assert contents(new.home.published) == contents(toy.home.published) != {}
    assert new.home.settings.read_text() == "# kept\n"
    assert new.json("replay", "toy", "--as-of", first_run)["matches"]
    assert new.step() == {}


@pytest.mark.slow
def test_the_same_home_goes_back_and_keeps_what_was_replaced(toy, saved):
    toy.rulebook(base_value=100)
    correct(toy)
    toy.publish()
    toy.do("restore", saved)
    assert toy.levels().tolist() == TOY_LEVELS
    assert "base_value = 1000" in (toy.home.rulebooks / "toy.toml").read_text()
    [kept] = toy.path.glob("before-restore-*")
    for path, first in ((kept / "warehouse.duckdb", 100), (toy.home.analytics, 1000)):
        with duckdb.connect(path, read_only=True) as connection:
            assert connection.sql("SELECT min(level) FROM levels").fetchall() == [(first,)]
    # Clients have the second revision, so it stays, and a third takes it back.
    assert [folder.name for folder in toy.publish().folders] == ["r003"]


@pytest.mark.parametrize("damage", [lambda data: bytes(len(data)), lambda data: data[:20_000]], ids=["zeros", "cut"])
def test_a_damaged_warehouse_is_refused_and_then_restored(toy, saved, damage):
    path = toy.home.warehouse.path
    path.write_bytes(damaged := damage(path.read_bytes()))
    assert "restore" in toy.refused("export", "levels", "--index", "toy")
    toy.refused("backup", toy.folder / "damaged.zip")
    assert not (toy.folder / "damaged.zip").exists()
    toy.do("restore", saved)
    assert toy.levels().tolist() == TOY_LEVELS
    assert [kept.read_bytes() == damaged for kept in toy.path.glob("before-restore-*/warehouse.duckdb")] == [True]


def test_a_bad_backup_changes_nothing(toy, saved):
    with zipfile.ZipFile(saved) as backup:
        warehouse = backup.read("warehouse.duckdb")
    (newer := toy.folder / "newer.duckdb").write_bytes(warehouse)
    with duckdb.connect(newer) as connection:
        connection.execute("INSERT INTO format_version VALUES (999)")
    before, bad = contents(toy.path), toy.folder / "bad.zip"

    def refusal():
        message = toy.refused("restore", bad)
        assert contents(toy.path) == before
        assert "Nothing was restored" in message
        return message

    bad.write_bytes(saved.read_bytes()[:-100])
    assert "not a whole backup" in refusal()
    for content, words in ((newer.read_bytes(), "format version 999"), (warehouse[:-300_000], "damaged")):
        with zipfile.ZipFile(bad, "w") as backup:
            backup.writestr("warehouse.duckdb", content)
        assert words in refusal()
    assert "exists" in toy.refused("backup", saved)


def test_old_client_files_go_to_an_archive_and_revisions_go_on(toy):
    for day in TOY_DAYS:
        toy.step(day)
        toy.publish()

    def files():
        return {path: path.read_bytes() for path in toy.home.published.rglob("*.*")}

    before, target = files(), toy.folder / "old.zip"
    toy.do("archive", target, "--before", "2025-01-01")
    assert {path.parts[-3] for path in before.keys() - files().keys()} == set(TOY_DAYS[:3])
    assert "exists" in toy.refused("archive", target, "--before", "2025-01-01")
    assert "left to archive" in toy.refused("archive", toy.folder / "again.zip", "--before", "2025-01-01")

    toy.load(prices="date,security_id,close\n2024-01-04,A,121")
    toy.step()
    assert [folder.parts[-2:] for folder in toy.publish().folders] == [("2024-01-04", "r002")]
    with zipfile.ZipFile(target) as archive:
        archive.extractall(toy.path)
    assert before.items() <= files().items()
