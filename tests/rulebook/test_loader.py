"""Loading rulebook files: what they inherit, and how their mistakes are reported."""

import datetime as dt
import tomllib

import pytest

from index_pipelines.errors import RulebookError
from index_pipelines.rulebook.loader import SHIPPED, as_toml, build_rulebook, load_rulebook
from tests.support import TOY, rulebook_of

MY_KIX = 'extends = "kix"\nid = "my-kix"\n'
SHIPPED_FILES = sorted(SHIPPED.glob("*.toml"))


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def assert_refused(path, *words, registry=None):
    """Asserts that a rulebook file is refused, with a message that has all these words."""
    with pytest.raises(RulebookError) as error:
        load_rulebook(path, registry)
    message = str(error.value).replace(str(path.parent), "")
    assert [word for word in words if word not in message] == [], message


class TestExtends:
    def test_a_shipped_index_keeps_all_but_the_fields_given(self):
        mine = rulebook_of(MY_KIX + "base_date = 2021-09-17\nbase_value = 1000")
        shipped = load_rulebook(SHIPPED / "kix.toml")
        assert (shipped.id, shipped.base_date, shipped.base_value) == ("kix", dt.date(2003, 9, 1), 100)
        changed = {"id": "my-kix", "base_date": dt.date(2021, 9, 17), "base_value": 1000}
        assert mine.model_dump() == shipped.model_dump() | changed

    def test_a_nested_field_changes_alone(self):
        mine = rulebook_of(MY_KIX + "[screens.volume]\nmin = 5")
        assert (mine.screens["volume"].min, mine.screens["volume"].window) == (5, "1 month")
        assert list(mine.screens) == list(rulebook_of(MY_KIX).screens)

    def test_a_list_is_replaced(self):
        assert rulebook_of(MY_KIX + 'variants = ["net"]').variants == ("net",)

    def test_a_date_rule_is_replaced_whole(self):
        rule = rulebook_of(MY_KIX + '[schedule]\ndetermination = { day = "first friday" }').schedule.determination
        assert (rule.day, rule.months_before) == ("first friday", 0)

    def test_a_new_screen_comes_after_the_inherited_ones(self):
        mine = rulebook_of(MY_KIX + '[screens.american]\nmeasure = "country"\none_of = ["US"]')
        assert list(mine.screens) == [*rulebook_of(MY_KIX).screens, "american"]

    def test_one_setting_of_a_treatment_changes_alone(self):
        treatment = rulebook_of(MY_KIX + '[treatment]\nrights = "keep_value"').treatment
        assert (treatment.rights, treatment.bankruptcy_without_close) == ("keep_value", "last_close")

    def test_another_preset_drops_the_inherited_settings(self, tmp_path):
        write(tmp_path / "parent.toml", as_toml(rulebook_of(MY_KIX)))
        child = write(tmp_path / "child.toml", 'extends = "parent.toml"\nid = "child"\ntreatment = "ice"')
        assert load_rulebook(child).treatment.ordinary_dividend == "divisor"

    def test_a_file_is_found_from_the_file_that_names_it(self, tmp_path):
        write(tmp_path / "house" / "base.toml", MY_KIX + "base_value = 1\n[selection]\ncount = 30")
        write(tmp_path / "house" / "style.toml", 'extends = "base.toml"\nid = "style"\nbase_value = 2')
        mine = load_rulebook(write(tmp_path / "mine.toml", 'extends = "house/style.toml"\nid = "mine"'))
        assert (mine.id, mine.base_value, mine.selection.count, mine.calendar) == ("mine", 2, 30, "XNYS")

    def test_a_registered_index_is_found_by_id(self, tmp_path):
        write(tmp_path / "registry" / "my-kix.toml", MY_KIX + "base_value = 7")
        child = write(tmp_path / "child.toml", 'extends = "my-kix"\nid = "child"')
        assert load_rulebook(child, tmp_path / "registry").base_value == 7
        assert_refused(child, "child.toml", "extends", "my-kix")

    def test_a_registered_rulebook_may_take_the_id_that_it_extends(self, tmp_path):
        path = write(tmp_path / "kix.toml", 'extends = "kix"\nid = "kix"\nbase_date = 2021-09-17')
        mine = load_rulebook(path, tmp_path)
        assert (mine.id, mine.base_date, mine.selection.count) == ("kix", dt.date(2021, 9, 17), 24)

    def test_a_file_may_not_extend_itself(self, tmp_path):
        assert_refused(write(tmp_path / "a.toml", 'extends = "a.toml"\nid = "a"'), "a.toml", "circular")

    @pytest.mark.parametrize("suffix", [".toml", ""], ids=["files", "registered"])
    def test_a_circle_is_refused(self, tmp_path, suffix):
        write(tmp_path / "b.toml", f'extends = "a{suffix}"\nid = "b"')
        path = write(tmp_path / "a.toml", f'extends = "b{suffix}"\nid = "a"')
        assert_refused(path, "extends", "circular", registry=tmp_path)


class TestRemove:
    def test_inherited_tables_go(self):
        mine = rulebook_of(MY_KIX + 'remove = ["screens.volume", "caps.outside_top_five"]')
        assert set(rulebook_of(MY_KIX).screens) - set(mine.screens) == {"volume"}
        assert list(mine.caps) == ["all"]

    def test_a_field_returns_to_its_default(self):
        assert rulebook_of(MY_KIX + 'remove = ["selection.count"]').selection.count is None

    def test_what_is_removed_can_be_written_afresh(self):
        mine = rulebook_of(MY_KIX + 'remove = ["screens.price"]\n[screens.price]\nmeasure = "price"\nabove = 5')
        screen = mine.screens["price"]
        assert (screen.above, screen.min, screen.window) == (5, None, None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("base_valeu = 1", ["base_valeu", "'base_value'"]),
        ("[selection]\ncuont = 30", ["selection", "cuont", "'count'"]),
        ("[screens.volume]\nwindwo = '1 month'", ["screens.volume", "windwo", "'window'"]),
        ("[treatment]\nspinoff = 'divisor'", ["treatment", "spinoff", "'spin_off'"]),
        ("variants = ['price', 'gros']", ["variants", "'gros'", "'gross'"]),
        ("variants = ['total']", ["variants", "price", "gross", "net"]),
        ("variants = 'price'", ["variants", "list"]),
        ("variants = ['price', 'price']", ["variants", "once"]),
        ("treatment = 'kwb'", ["treatment", "kwb", "kbw"]),
        ("composition = 'suplied'", ["composition", "'supplied'"]),
        ("currency = 'EURO'", ["currency", "EURO", "'EUR'"]),
        ("[screens.volume]\nmeasure = 'avg_volume'", ["screens.volume.measure", "'average_volume'"]),
        ("[screens.volume]\nwindow = '1m'", ["screens.volume.window", "3 months"]),
        ("[screens.industry]\nmin = 1", ["screens.industry", "contains"]),
        ("[screens.size]\nmin = 1", ["screens.size", "measure: is missing"]),
        ("[screens.liquid]\nmeasure = 'traded_value'\nmin = 1", ["screens.liquid", "window"]),
        ("[schedule]\nrelease = { day = 'second fryday' }", ["schedule.release", "'second friday'"]),
        ("[schedule]\nrebalance_months = [13]", ["schedule.rebalance_months", "13", "12"]),
        ("[caps.all]\nlimit = 8", ["caps.all.limit", "1", "8"]),
        ("[selection]\ncount = 0", ["selection.count", "1"]),
        ("base_value = -1", ["base_value", "-1"]),
        ("base_value = nan", ["base_value", "nan"]),
        ("base_date = 20210917", ["base_date", "YYYY-MM-DD"]),
        ("remove = ['screens.volumes']", ["remove", "screens.volumes", "'volume'"]),
        ("name = My index", ["TOML", "line 3"]),
        ("base_valeu = 1\ncurency = 'USD'", ["'base_value'", "'currency'"]),
    ],
)
def test_a_mistake_is_named_with_its_file_and_remedy(tmp_path, text, words):
    assert_refused(write(tmp_path / "mine.toml", MY_KIX + text), "mine.toml", *words)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('extends = "kixx"\nid = "mine"', ["mine.toml", "kixx", "'kix'"]),
        ('extend = "kix"\nid = "mine"', ["mine.toml", "'extend'", "'extends'"]),
        ('extends = "kix"', ["mine.toml", "id", "missing"]),
        ('extends = "gone.toml"\nid = "mine"', ["gone.toml", "cannot be read"]),
        ('id = "mine"', ["mine.toml", "currency", "calendar", "base_date", "base_value", "treatment", "missing"]),
    ],
)
def test_a_file_with_nothing_to_stand_on_is_refused(tmp_path, text, words):
    assert_refused(write(tmp_path / "mine.toml", text), *words)


def test_an_index_needs_a_schedule_or_a_supplied_composition():
    with pytest.raises(RulebookError, match=r"schedule.*supplied"):
        build_rulebook({name: value for name, value in TOY.items() if name != "composition"})


@pytest.mark.parametrize("name", ["../kix", "a/b", "/kix", "a\\b", "C:kix", "..", ".kix", "", "kix\n", "k" * 65])
def test_an_id_that_is_no_plain_file_name_is_refused(name):
    with pytest.raises(RulebookError, match=r"id: .*letters"):
        build_rulebook(TOY | {"id": name})


@pytest.mark.parametrize("name", ["ice-us-500", "My_Index.v2", "500", "k" * 64])
def test_a_plain_id_is_kept(name):
    assert build_rulebook(TOY | {"id": name}).id == name


@pytest.mark.parametrize("path", SHIPPED_FILES, ids=lambda path: path.stem)
def test_a_shipped_rulebook_is_named_by_its_id_and_survives_as_toml(path, tmp_path):
    rulebook = load_rulebook(path)
    assert rulebook.id == path.stem
    assert load_rulebook(write(tmp_path / "copy.toml", as_toml(rulebook))) == rulebook


@pytest.mark.parametrize(
    "rules",
    [
        pytest.param(TOY | {"name": 'Zürich "20"'}, id="supplied"),
        pytest.param(MY_KIX + 'remove = ["selection.count", "caps"]\n[treatment]\nrights = "subscribe"', id="changed"),
    ],
)
def test_as_toml_stands_alone_and_round_trips(rules):
    rulebook = rulebook_of(rules)
    fields = tomllib.loads(as_toml(rulebook))
    assert not {"extends", "remove"} & set(fields)
    assert build_rulebook(fields) == rulebook


def test_as_toml_keeps_the_order_of_screens_and_caps():
    rulebook = rulebook_of(MY_KIX + '[screens.a]\nmeasure = "price"\nmin = 1\n[caps.a]\nlimit = 0.5')
    copy = rulebook_of(as_toml(rulebook))
    assert (list(copy.screens), list(copy.caps)) == (list(rulebook.screens), ["all", "outside_top_five", "a"])
