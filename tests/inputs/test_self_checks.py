"""The folders in `awkward/more`: ordinary downloads that could each give a wrong level in silence."""

import shutil
from pathlib import Path

import pytest

from index_pipelines.store.registry import registered_rulebook
from tests.inputs.advice import suggested_commands
from tests.support import assert_has_values

pytestmark = pytest.mark.without_dagster

FOLDERS = Path(__file__).with_name("awkward") / "more"


def files_of(desk, case):
    """Copies a case into the user's folder, and returns its data files in order of name."""
    shutil.copytree(FOLDERS / case, desk.folder, dirs_exist_ok=True)
    return [desk.folder / path.name for path in sorted((FOLDERS / case).iterdir()) if path.suffix != ".toml"]


def load_one_by_one(desk, paths):
    return "".join(desk.do("load", path).err for path in paths)


def levels(desk, index, variant="price"):
    desk.step(index=index, registered=not (desk.folder / f"{index}.toml").exists())
    sql = "SELECT level FROM levels WHERE index_id = ? AND variant = ? ORDER BY date"
    return [level for (level,) in desk.query(sql, index, variant)]


def flags(desk, kind):
    return desk.query("SELECT security_id, detail FROM exceptions WHERE kind = ?", kind)


@pytest.mark.parametrize("together", [True, False])
def test_two_funds_under_one_banner_are_two_indices(desk, together):
    paths = files_of(desk, "two-funds-one-index")
    desk.do("load", *paths) if together else load_one_by_one(desk, paths)
    assert levels(desk, "amundi-nord-ucits-etf") == pytest.approx([1000] * 3)
    assert levels(desk, "amundi-sud-ucits-etf")[-1] == pytest.approx(1100)


def test_levels_in_another_currency_are_another_series(desk):
    notices = load_one_by_one(desk, files_of(desk, "levels-two-currencies"))
    assert "example-50-eur" in notices
    assert desk.query("SELECT DISTINCT index_id, currency FROM index_levels ORDER BY ALL") == [
        ("example-50", None),
        ("example-50-eur", "EUR"),
    ]
    desk.step(index="twice")
    assert desk.query("SELECT level FROM levels ORDER BY date DESC LIMIT 1") == [(1000,)]


def test_a_money_fund_is_no_member_and_a_legal_note_is_no_name(desk):
    desk.do("load", *files_of(desk, "money-fund-as-share"))
    assert levels(desk, "ie0000000012") == pytest.approx([1000, 1100])
    assert desk.query("SELECT DISTINCT country FROM securities") == [("US",)]
    assert "ie0000000012" in registered_rulebook(desk.home, "ie0000000012").name.lower()


def test_a_capital_gain_inside_the_dividend_is_paid_once(desk):
    desk.do("load", *files_of(desk, "capital-gains-twice"))
    assert desk.query("SELECT sum(amount) FROM corporate_actions") == [(8,)]
    assert levels(desk, "toy", "gross") == pytest.approx([1000] * 4)


@pytest.mark.parametrize("order", ["together", "forwards", "backwards"])
def test_a_file_of_dividends_is_restated_for_a_split_in_another_file(desk, order):
    paths = files_of(desk, "yahoo-dividends-before-split")
    if order == "together":
        desk.do("load", *paths)
    else:
        load_one_by_one(desk, paths if order == "forwards" else reversed(paths))
    assert levels(desk, "toy", "gross") == pytest.approx([1000] * 5)


def test_pence_taken_for_pounds_contradict_the_funds_own_price(desk):
    desk.do("load", *files_of(desk, "london-pence"))
    levels(desk, "exeu")
    [(security_id, detail)] = flags(desk, "contradicts_holdings")
    assert security_id == "AAA"
    assert_has_values(detail, 1000, 10)


def test_midnight_in_frankfurt_is_not_the_day_before(desk):
    desk.do("load", *files_of(desk, "utc-midnight"))
    levels(desk, "toy")
    assert desk.levels()["2024-03-12"] == pytest.approx(1060)


def test_a_name_with_a_gap_in_its_closes_is_flagged(desk):
    desk.do("load", *files_of(desk, "gap-in-covariance"))
    desk.step(index="minvar")
    [(security_id, detail)] = flags(desk, "thin_history")
    assert security_id == "C"
    assert_has_values(detail, 28, 41)


def test_a_days_change_is_no_net_variant_and_volume_is_no_index(desk):
    [path] = files_of(desk, "net-change-column")
    desk.do("load", path, "--table", "index_levels", "--map", "date=Exchange Date")
    assert desk.query("SELECT index_id, level FROM index_levels ORDER BY date") == [("exmp", 1010), ("exmp", 1025)]


def test_an_index_among_bloombergs_equities_is_named_as_left_out(desk):
    assert "EX50 Index" in desk.do("load", *files_of(desk, "bloomberg-index-column")).err


def test_freds_workbook_loads_without_its_readme(desk):
    assert "README" in desk.do("load", *files_of(desk, "fred-workbook")).err
    rates = desk.query("SELECT rate_id, rate FROM interest_rates ORDER BY date")
    assert rates == [("SOFR", pytest.approx(0.0411)), ("SOFR", pytest.approx(0.0412))]


def test_the_close_price_is_preferred_to_the_last_price(desk):
    [path] = files_of(desk, "close-price-header")
    first, *_ = suggested_commands(desk.refused("load", path))
    desk.do(*first)
    assert desk.query("SELECT security_id, close FROM prices ORDER BY date") == [("AAA", 10.2), ("AAA", 10.4)]


def test_levels_under_spanish_headers_are_read(desk):
    desk.do("load", *files_of(desk, "sp-spanish"))
    series = desk.query("SELECT variant, list(level ORDER BY date) FROM index_levels GROUP BY ALL")
    assert dict(series) == {"gross": [200, 202], "price": [100, 101]}


def test_a_mapping_keeps_the_rows_of_one_series(desk):
    [path] = files_of(desk, "bhavcopy-series")
    mapping = ["--table", "prices", "--map", "date=DATE1", "--map", "close=CLOSE_PRICE"]
    assert "--where SERIES=EQ" in desk.refused("load", path, *mapping)
    assert "N1" in desk.do("load", path, *mapping, "--where", "SERIES=EQ").err
    assert desk.query("SELECT security_id, close FROM prices") == [("AAA", 10.2)]


def test_json_is_called_json_in_a_folder_too(desk):
    [path] = files_of(desk, "json-called-failed")
    for message in (desk.refused("load", path), desk.refused("load", FOLDERS / "json-called-failed")):
        assert "JSON" in message
        assert "failed download" not in message


def test_every_member_without_a_close_is_listed(desk):
    desk.do("load", *files_of(desk, "missing-closes-one-by-one"))
    assert_has_values(desk.refused("run", "exmp"), "BBB", "CCC", "DDD")
