"""The everyday commands, from `load` to `export`, and what each says about a user's mistake."""

import subprocess
import sys

import pytest

from tests.desk import TOY_DAYS, TOY_LEVELS, read_csv


def test_load_run_and_export(toy):
    assert "1,050.00" in toy.run().out
    levels = toy.export("levels")
    assert list(levels) == ["index_id", "date", "variant", "currency", "level", "divisor", "market_value", "on_record"]
    assert toy.levels().to_dict() == dict(zip(TOY_DAYS, TOY_LEVELS, strict=True))
    assert toy.export("weights")["weight"].tolist() == [0.5, 0.5]
    assert toy.do("export", "universe", "--index", "toy").out.splitlines()[1].startswith("toy,2024-01-02,A,true,")


@pytest.mark.slow
def test_run_stops_at_a_date_goes_on_from_it_and_never_cuts_history(toy):
    toy.run("--to", "2024-01-03")
    assert len(toy.levels()) == 2
    assert "2024-01-05" in toy.do("run", "--to", "2030-01-01").err
    toy.run("--to", "2024-01-03")
    assert toy.levels().tolist() == TOY_LEVELS
    assert toy.query("SELECT count(*) FROM history.levels WHERE superseded_at IS NOT NULL") == [(0,)]


@pytest.mark.slow
def test_as_of_gives_a_table_as_it_stood(toy):
    toy.run()
    first_run = toy.now()
    toy.load(prices="date,security_id,close\n2024-01-05,A,150")
    toy.do("run")
    assert toy.levels().iloc[-1] == 1150
    assert toy.levels("--as-of", first_run).iloc[-1] == 1050
    assert toy.export("levels", "--as-of", "2001-01-01").empty


@pytest.mark.without_dagster
def test_odd_identifiers_stay_text_from_load_to_export(desk):
    ids = ["0700", "12345E105", "=1+1", "NA", "TRUE", "x'); DROP TABLE levels; --", "Zürich"]
    desk.load_toy(TOY_DAYS[:2], {name: [3, 7] for name in ids})
    desk.run()
    assert desk.export("weights", "--raw")["security_id"].tolist() == sorted(ids)
    assert "'=1+1" in desk.export("weights")["security_id"].tolist()
    [(stored,)] = desk.query("SELECT level FROM levels WHERE date = '2024-01-03' AND variant = 'price'")
    assert desk.levels().iloc[-1] == stored == pytest.approx(7000 / 3, rel=1e-14)


def test_a_base_date_before_the_data_shows_the_file_to_write(toy):
    message = toy.refused("run", "kix")
    assert "2003-09-01 precedes the data" in message
    assert 'extends = "kix"' in message
    assert not list(toy.home.rulebooks.iterdir())


def test_one_failing_index_stops_no_other(toy):
    message = toy.refused("run", toy.rulebook(id="other"), toy.folder / "toy.toml")
    assert "other: compositions has no rows" in message
    assert toy.levels().tolist() == TOY_LEVELS


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run"], "no rulebook is registered"),
        (["run", "kxi"], "'kix'"),
        (["run", "kix"], "no prices are loaded"),
        (["run", "missing.toml"], "missing.toml cannot be read"),
        (["run", "kix", "--to", "03/04/2024"], "YYYY-MM-DD"),
        (["load", "nowhere.csv"], "does not exist"),
        (["export", "level", "--index", "toy"], "'levels'"),
        (["export", "levels", "--index", "toy"], "no index 'toy'"),
        (["export", "levels", "--index", "toy", "--as-of", "yesterday"], "ISO 8601"),
        (["calendar", "kix", "--from", "2025", "--to", "2024"], "Swap"),
    ],
)
def test_a_mistake_gets_its_cause_and_no_traceback(desk, arguments, words):
    assert words in desk.refused(*arguments)


def test_calendar_needs_no_data(desk):
    rows = read_csv(desk.do("calendar", "kix", "--from", "2026", "--to", "2026").out)
    assert rows["implementation_date"].tolist() == ["2026-03-20", "2026-06-18", "2026-09-18", "2026-12-18"]


def test_the_demo_keeps_out_of_a_home_with_real_data(toy):
    assert "holds your own data" in toy.refused("demo")


@pytest.mark.parametrize("arguments", [["--help"], ["export", "levels", "--index", "toy"]])
@pytest.mark.without_dagster
def test_help_and_export_import_nothing_heavy(toy, arguments):
    toy.run()
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "index_pipelines", *arguments],
        env={"INDEX_PIPELINES_HOME": str(toy.path)},
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"dagster", "pandera", "exchange_calendars"}
