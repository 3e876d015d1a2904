"""Files in the shapes of real downloads, from the load to the levels."""

import re
from pathlib import Path

import pytest

FILES = Path(__file__).with_name("awkward")
PAIR = ["securities.csv", "compositions.csv", "prices_bbb.csv"]


def load(desk, *names, options=()):
    return desk.do("load", *(FILES / name for name in names), *options).err


def levels(desk, index="pair"):
    if index == "pair":
        (desk.folder / "pair.toml").write_bytes((FILES / "pair.toml").read_bytes())
    desk.step(index=index, registered=index != "pair")
    rows = desk.query("SELECT variant, list(level ORDER BY date) FROM levels GROUP BY ALL")
    return {variant: pytest.approx(variant_levels) for variant, variant_levels in rows}


@pytest.mark.parametrize("more", [[], ["corporate_actions_split.csv"]])
def test_quandls_close_is_raw_and_its_events_count_once(desk, more):
    assert "Quandl" in load(desk, *PAIR, "raw_close_AAA.csv", *more)
    assert desk.query("SELECT DISTINCT adjusted_for FROM prices") == [(None,)]
    assert levels(desk) == {"price": [1000, 1000, 990, 990], "gross": [1000] * 4}


def test_a_row_with_only_a_time_is_left_out(desk):
    assert re.search(r"row 2\b.*16:00", load(desk, *PAIR, "unfinished_day_AAA.csv"))
    assert levels(desk)["price"] == [1000, 1005, 1010, 1010]


@pytest.mark.parametrize(
    "order", [[["securities.csv", "prices_other_currency.csv"]], [["prices_other_currency.csv"], ["securities.csv"]]]
)
def test_a_close_in_another_currency_is_refused(desk, order):
    for names in order[:-1]:
        load(desk, *names)
    message = desk.refused("load", *(FILES / name for name in order[-1]))
    assert all(word in message for word in ("prices_other_currency.csv, row 3", "EUR", "USD"))
    assert not desk.query("FROM securities")


@pytest.mark.parametrize(
    ("name", "options", "notice"),
    [
        ("fund_by_column.csv", ["--date-order", "month-first"], "Invesco"),
        ("fund_german.csv", [], "USD CASH"),
        ("fund_ticker_twice.csv", [], "THIRD EXAMPLE CVR (CCC); THIRD EXAMPLE ESCROW (CCC)"),
        (
            "fund_look_through.csv",
            [],
            "row 10, which holds shares. Left out the one at row 4, with EXAMPLE UNHEDGED",
        ),
    ],
)
def test_a_fund_becomes_an_index_of_its_shares(desk, name, options, notice):
    assert notice in load(desk, name, options=["--index", "fund", *options])
    load(desk, "prices_aaa.csv", "prices_bbb.csv")
    held = desk.query("SELECT date::TEXT, security_id, index_shares FROM compositions ORDER BY ALL")
    assert held == [("2024-01-02", "AAA", 3000), ("2024-01-02", "BBB", 1000)]
    assert levels(desk, "fund")["price"] == [1000, 1030, 1030, 1030]


def test_a_date_in_either_order_is_asked_about(desk):
    assert "--date-order" in desk.refused("load", FILES / "fund_by_column.csv", "--index", "fund")
