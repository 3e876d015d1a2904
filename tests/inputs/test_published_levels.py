"""Made-up levels, in the old workbooks that index owners hand out."""

import datetime as dt

import pytest
import xlwt

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import read_file
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.series import read_series

NOTICE = [
    [],
    ["Source: Example Indices."],
    [],
    ["The launch date of the index was March 4, 1957. All earlier levels, as of 2024, are made up."],
    ["Copyright 2024"],
]
SIDE_BY_SIDE = [
    ["Example Indices"],
    ["As of:", "Jan 03, 2024"],
    [],
    ["Effective date ", "E&X 500 (TR)", "E&X 500 (Net TR)", "E&X 500"],
    [dt.date(2024, 1, 2), 3000.5, 2000.5, 1000.5],
    [dt.date(2024, 1, 3), 3001.25, 2001.25, 1001.25],
    *NOTICE,
]
STATED_ABOVE = [
    [],
    ["Index Level :", "Net"],
    ["Currency :", "USD"],
    [],
    ["Date", "WORLD Standard (Large+Mid Cap)", "EUROPE Standard (Large+Mid Cap)"],
    ["Jan 02, 2024", "2,000.500", ""],
    ["Jan 03, 2024", "2,001.250", "100.000"],
    *NOTICE,
]


def xls(path, rows):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="mm/dd/yyyy")
    page = book.add_sheet("Performance Graph")
    for number, row in enumerate(rows):
        for column, value in enumerate(row):
            page.write(number, column, value, *[dated] * isinstance(value, dt.date))
    book.save(path / "export.xls")
    return path / "export.xls"


def loaded(path, **hints):
    [file] = read_file(path, Hints(**hints), Conventions(), print)
    return {
        key: levels.tolist()
        for key, levels in file.rows.fillna({"currency": ""}).groupby(["index_id", "variant", "currency"])["level"]
    }


def test_variants_side_by_side_are_one_series(tmp_path):
    path = xls(tmp_path, SIDE_BY_SIDE)
    expected = {"gross": [3000.5, 3001.25], "net": [2000.5, 2001.25], "price": [1000.5, 1001.25]}
    assert loaded(path) == {("ex-500", variant, ""): levels for variant, levels in expected.items()}
    assert {
        variant: read_series(path, Conventions(), print, None, variant).tolist() for variant in expected
    } == expected


def test_the_lines_above_give_the_variant_and_the_currency(tmp_path):
    path = xls(tmp_path, STATED_ABOVE)
    assert loaded(path) == {
        ("world-standard-large-mid-cap", "net", "USD"): [2000.5, 2001.25],
        ("europe-standard-large-mid-cap", "net", "USD"): [100],
    }
    assert loaded(path, index="world", column=STATED_ABOVE[4][1]) == {("world", "net", "USD"): [2000.5, 2001.25]}
    with pytest.raises(InputError, match="--column"):
        read_series(path, Conventions(), print, None, "net")
