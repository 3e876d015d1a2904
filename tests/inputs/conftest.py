"""Fixtures that read a file without a home, and collect the reader's notices."""

import pytest

from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import read_file
from index_pipelines.ingest.reading.cells import Conventions


@pytest.fixture
def notices():
    return []


@pytest.fixture
def tables_in(tmp_path, notices):
    """Returns a function that saves some text under a name, reads the file, and returns its rows by table."""

    def tables_in(name, text, date_order=None, decimal=None, **hints):
        (tmp_path / name).write_text(text, encoding="utf-8")
        files = read_file(tmp_path / name, Hints(**hints), Conventions(date_order, decimal), notices.append)
        return {file.table: file.rows for file in files}

    return tables_in
