"""The `rulebook` commands, and the JSON Schema that editors use."""

import json
import os
import subprocess
import tomllib
from pathlib import Path

import jsonschema
import pytest

from index_pipelines.rulebook.loader import SHIPPED, as_toml, load_rulebook, rulebooks_in
from index_pipelines.store.registry import register
from tests.desk import command
from tests.review.markets import MarketBuilder
from tests.support import levels_of

SCHEMA = SHIPPED.parent / "rulebook.schema.json"


@pytest.fixture(autouse=True)
def in_the_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def complaints():
    """Returns a function that lists what an editor would mark in some TOML. An editor sees dates as text."""
    validator = jsonschema.Draft202012Validator
    schema = json.loads(SCHEMA.read_text(encoding="utf-8"))
    validator.check_schema(schema)

    def of(text):
        fields = json.loads(json.dumps(tomllib.loads(text), default=str))
        return [error.message for error in validator(schema).iter_errors(fields)]

    return of


def write(text, name="mine.toml"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def shown(desk, index):
    return tomllib.loads(desk.do("rulebook", "show", index).out)


class TestNew:
    def test_the_template_runs_as_it_is(self, desk):
        market = MarketBuilder("2024-01-02", "2024-01-31")
        for number in range(13):
            market.add(f"S{number:02}", 1e9 if number else 1e11, volume=1 if number == 12 else 1e6)
        market.quote("S00", "2024-01-31", close=100)
        desk.do("rulebook", "new", "mine", "--base-date", "2024-01-30")
        results = market.run(Path("mine.toml").read_text(encoding="utf-8"))
        assert list(results["weights"]["weight"]) == pytest.approx([0.1] + [0.9 / 11] * 11)
        assert list(levels_of(results)) == pytest.approx([1000, 1100])

    def test_the_first_line_leads_editors_to_the_schema(self, desk):
        desk.do("rulebook", "new", "mine.toml")
        directive, name = Path("mine.toml").read_text(encoding="utf-8").splitlines()[0].split()
        assert directive == "#:schema"
        assert Path(name).read_bytes() == SCHEMA.read_bytes()

    @pytest.mark.parametrize("parent", ["kix", "eurozone-banks-select-decrement-5pct"])
    def test_an_extension_changes_only_the_name_and_the_base(self, desk, parent):
        desk.do("rulebook", "new", "mine", "--extends", parent, "--base-date", "2024-01-30")
        mine, theirs = shown(desk, "mine.toml"), shown(desk, parent)
        assert {name for name in theirs if mine[name] != theirs[name]} - {"base_value"} == {"id", "name", "base_date"}
        assert (str(mine["base_date"]), mine["base_value"]) == ("2024-01-30", 1000)

    def test_a_file_is_never_overwritten(self, desk):
        write("# my work")
        assert "mine.toml exists" in desk.refused("rulebook", "new", "mine")
        assert Path("mine.toml").read_text(encoding="utf-8") == "# my work"

    @pytest.mark.parametrize(
        ("arguments", "words"),
        [
            (["my index"], "cannot be an id"),
            (["mine", "--extends", "kixx"], "'kix'"),
            (["mine", "--extends", "anne's.toml"], "quote"),
            (["mine", "--base-date", "soon"], "--base-date"),
        ],
    )
    def test_a_mistake_writes_nothing(self, desk, arguments, words):
        assert words in desk.refused("rulebook", "new", *arguments)
        assert not [*Path().glob("*.toml"), *Path().glob("*.json")]


class TestCheck:
    def test_a_good_file_needs_no_data_and_is_not_registered(self, desk):
        assert desk.do("rulebook", "check", write('extends = "kix"\nid = "mine"')).out == "mine is valid.\n"
        assert "no index is called 'mine'" in desk.refused("rulebook", "check", "mine")

    @pytest.mark.parametrize(
        ("text", "words"),
        [
            ("[selection]\ncuont = 5", "'count'"),
            ("[caps.mine]\nlimit = 10", "caps.mine.limit"),
            ('calendar = "XXXX"', "XXXX"),
            ('[schedule]\ndetermination = { day = "last" }', "must come in that order"),
        ],
    )
    def test_a_mistake_is_named_with_its_file(self, desk, text, words):
        message = desk.refused("rulebook", "check", write(f'extends = "kix"\nid = "mine"\n{text}'))
        assert "mine.toml" in message
        assert words in message

    def test_a_decrement_needs_its_underlying(self, desk):
        file = write('extends = "eurozone-banks-select-decrement-5pct"\nid = "mine"\nunderlying = "nowhere"')
        assert "no index is called 'nowhere'" in desk.refused("rulebook", "check", file)


class TestShow:
    def test_the_output_is_a_rulebook_that_stands_alone(self, desk):
        file = write('extends = "kix"\nid = "mine"\nremove = ["caps"]\n[caps.own]\nlimit = 0.2')
        text = desk.do("rulebook", "show", file).out
        fields = tomllib.loads(text)
        assert not {"extends", "remove"} & set(fields)
        assert (list(fields["caps"]), fields["selection"]["count"]) == (["own"], 24)
        assert desk.do("rulebook", "show", write(text, "copy.toml")).out == text

    def test_it_lists_each_column_with_the_rules_that_need_it(self, desk):
        rules = '[weighting]\nby = "attributes.score"\n[caps.land]\nper = "country"\nlimit = 0.5'
        text = desk.do("rulebook", "show", write(f'extends = "kix"\nid = "mine"\n{rules}')).out
        lines = [line.split() for line in text.splitlines()]
        assert ["#", "attributes.score", "weighting"] in lines
        assert ["#", "securities.country", "caps.land"] in lines

    def test_an_id_means_the_copy_that_was_registered(self, desk):
        register(desk.home, load_rulebook(desk.rulebook()))
        desk.rulebook(base_value=50)
        assert (shown(desk, "toy")["base_value"], shown(desk, "toy.toml")["base_value"]) == (1000, 50)


class TestSchema:
    @pytest.mark.parametrize("path", rulebooks_in(SHIPPED).values(), ids=lambda path: path.stem)
    def test_a_shipped_file_is_valid_as_written_and_in_full(self, complaints, path):
        assert complaints(path.read_text(encoding="utf-8")) == []
        assert complaints(as_toml(load_rulebook(path))) == []

    @pytest.mark.parametrize("options", [[], ["--extends", "kix"]], ids=["whole", "extending"])
    def test_the_template_is_valid(self, complaints, desk, options):
        desk.do("rulebook", "new", "mine", *options)
        assert complaints(Path("mine.toml").read_text(encoding="utf-8")) == []

    @pytest.mark.parametrize(
        ("text", "word"),
        [
            ("base_vaule = 1000", "base_vaule"),
            ("[selection]\ncuont = 5", "cuont"),
            ("[caps.mine]\nlimt = 0.1", "limt"),
            ("[caps.mine]\nlimit = 10", "10"),
            ('[caps.mine]\nmethod = "prorata"', "prorata"),
            ('treatment = "icy"', "icy"),
            ('[selection]\ncount = "five"', "five"),
        ],
    )
    def test_a_mistake_is_marked(self, complaints, text, word):
        (complaint,) = complaints(text)
        assert word in complaint


@pytest.mark.slow
def test_a_name_is_shown_where_there_is_no_locale(desk):
    words = command("rulebook", "show", desk.rulebook(name="Zoë"), "--home", desk.path)
    bare = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert 'name = "Zoë"' in subprocess.check_output(words, env=bare).decode()
