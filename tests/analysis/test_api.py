"""The Python API: its public names, `calculate` on DataFrames, and `open_home`."""

import datetime as dt
import gc
import subprocess
import sys
import weakref
from unittest import mock

import pandas as pd
import pytest

import index_pipelines
from index_pipelines import IndexPipelinesError, calculate, open_home
from index_pipelines.api import history_of
from index_pipelines.market.prices import Prices
from tests.analysis.toys import toy_index
from tests.desk import TOY_LEVELS, price_rows
from tests.support import ROOT, TOY


def test_the_public_names_are_few_and_documented():
    assert index_pipelines.__all__ == ["Index", "IndexPipelinesError", "Store", "calculate", "open_home"]
    public = [getattr(index_pipelines, name) for name in index_pipelines.__all__]
    methods = [member for kind in public[0:3:2] for name, member in vars(kind).items() if not name.startswith("_")]
    assert all(part.__doc__ for part in public + methods)


def test_a_calculation_needs_no_home_and_no_dagster(tmp_path):
    code = (
        "import sys; from tests.analysis.toys import toy_index; print(toy_index('A 1 2').levels().iloc[-1], "
        "'dagster' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env={"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert (done.stdout, list(tmp_path.iterdir())) == ("2000.0 False\n", [])


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"price": pd.DataFrame()}, "Did you mean 'prices'"),
        ({"prices": [1]}, "must be a DataFrame"),
        (
            {"prices": pd.DataFrame({"date": ["2024-01-02"] * 2, "security_id": ["A", 7], "close": [1, -1]})},
            "row 2, column close",
        ),
        ({}, "prices are missing"),
    ],
)
def test_bad_frames_get_the_same_messages_as_bad_files(tables, words):
    with pytest.raises(IndexPipelinesError, match=words):
        calculate(TOY, **tables)


def test_a_home_opens_as_it_stands_or_as_it_stood(toy):
    toy.step()
    then, opened = dt.datetime.fromisoformat(toy.now()), open_home(toy.path)
    toy.load(prices="date,security_id,close\n2024-01-05,A,150")
    toy.step()
    assert (
        opened.index("toy").levels().tolist()
        == open_home(toy.path, as_of=then).index("toy").levels().tolist()
        == TOY_LEVELS
    )
    assert open_home(toy.path).index("toy").levels().iloc[-1] == 1150
    with pytest.raises(IndexPipelinesError, match="not a home"):
        open_home(toy.folder / "elsewhere")


def test_a_dropped_index_frees_its_market_at_once():
    """Otherwise a loop over many rulebooks would pile up their prices until the garbage collector ran."""
    gc.disable()
    try:
        index = toy_index("A 1 2")
        market = weakref.ref(history_of(index).market())
        del index
        assert market() is None
    finally:
        gc.enable()


@pytest.mark.without_dagster
def test_the_members_of_a_recent_close_need_no_old_prices_unless_one_of_them_does(desk):
    """B stops trading in January and splits in February. A spins off C, which first trades on the last day."""
    days = [f"{day:%Y-%m-%d}" for day in pd.bdate_range("2024-01-02", "2024-06-28")]
    closes = {"A": [100] * 10 + [80] * (len(days) - 10), "B": [60] * 5 + [None] * (len(days) - 5)}
    desk.load_toy(days, closes)
    split = {"security_id": "B", "ex_date": "2024-02-01", "kind": "split", "new_shares": 2, "old_shares": 1}
    spin_off = {"security_id": "A", "ex_date": days[10], "kind": "spin_off", "new_shares": 1, "old_shares": 1}
    desk.load(
        securities=[{"security_id": "C", "currency": "USD", "country": "US"}],
        prices=price_rows(days[-1:], C=[25]),
        corporate_actions=[split, spin_off | {"other_security_id": "C", "other_price": 20}],
    )
    desk.do("run", desk.rulebook(calendar="weekdays", treatment="morningstar-cap"))

    def members_and_first_price_read(day):
        with mock.patch.object(Prices, "from_rows", side_effect=Prices.from_rows) as read:
            rows = open_home(desk.path).index("toy").constituents(day)
        first_read = min(call.args[0]["date"].min() for call in read.call_args_list)
        return rows[["security_id", "price", "index_shares"]].to_numpy().tolist(), f"{first_read:%Y-%m-%d}"

    assert members_and_first_price_read(days[-1]) == ([["A", 80, 10], ["B", 30, 20], ["C", 25, 10]], "2024-05-01")
    assert members_and_first_price_read(days[-2]) == ([["A", 80, 10], ["B", 30, 20], ["C", 20, 10]], "2024-01-02")
