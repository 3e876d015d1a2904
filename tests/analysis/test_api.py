"""The Python API: its public names, `calculate` on DataFrames, and `open_home`."""

import datetime as dt
import gc
import subprocess
import sys
import weakref

import pandas as pd
import pytest

import index_pipelines
from index_pipelines import IndexPipelinesError, calculate, open_home
from index_pipelines.api import history_of
from tests.analysis.toys import toy_index
from tests.desk import TOY_LEVELS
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
