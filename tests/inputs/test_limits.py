"""A file past a limit is refused within a cap on memory and processor time, and an id is only ever data."""

import gzip
import io
import subprocess
import sys
import zipfile

import openpyxl
import pyarrow as arrow
import pyarrow.parquet
import pytest

from index_pipelines.errors import RulebookError
from index_pipelines.ingest.reading import limits
from index_pipelines.rulebook.loader import MAX_EXTENDS_DEPTH
from tests.desk import TOY_CLOSES, TOY_LEVELS
from tests.inputs.test_downloads import ISHARES
from tests.support import ROOT, TOY, rulebook_of

HEADER = b"date,security_id,close\n"
CAPPED = """
import pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 1024**3,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from index_pipelines.errors import IndexPipelinesError
from tests.inputs.test_fuzz import read
for name in sys.argv[1:]:
    try:
        read(pathlib.Path(name))
        print(name, "was read")
    except IndexPipelinesError as error:
        print(error)
"""


def zipped(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_each_limit_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    expected = {}

    def case(name, words, content=b""):
        (path := tmp_path / name).write_bytes(content)
        expected[path] = words
        return path

    with case("prices_large.csv", "its size in bytes").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    case("prices_long.csv", "the length of row 2", HEADER + b"x" * (limits.ROW_BYTES + 1))
    case("prices_wide.csv", "the number of columns", b"date" + b",x" * limits.COLUMNS + b"\n")
    case("prices_tall.csv", "the number of rows", HEADER + b"\n" * (limits.ROWS + 1))
    case("prices_sparse.csv", "the number of cells", b"date" + b",x" * 9999 + b"\n1" * 9999)
    case("prices.csv.gz", "its unpacked size", gzip.compress(b"0" * 2**24) * 256)
    case("prices.zip", "its unpacked size", zipped("prices.csv", b"0" * (limits.FREE_BYTES + 1)))
    case("prices.xlsx", "its unpacked size", zipped("xl/sharedStrings.xml", b"0" * (limits.FREE_BYTES + 1)))
    book = openpyxl.Workbook()
    for row in range(1, 3000):
        book.active.cell(row, 16000, 1)
    book.save(case("prices_sparse.xlsx", "the number of cells"))
    pyarrow.parquet.write_table(
        arrow.table({"close": arrow.nulls(limits.FREE_CELLS + 1)}), case("prices_nulls.parquet", "the number of cells")
    )
    repeated = arrow.DictionaryArray.from_arrays(arrow.array([0] * 100_000), arrow.array(["x" * 100_000]))
    pyarrow.parquet.write_table(
        arrow.table({"security_id": repeated, "currency": repeated}),
        case("securities.parquet", "its unpacked size"),
        store_schema=False,
    )
    for depth in range(1, MAX_EXTENDS_DEPTH + 2):
        (tmp_path / f"{depth}.toml").write_text(f'extends = "{depth + 1}.toml"')
    case("deep.toml", f"over {MAX_EXTENDS_DEPTH} files", b'id = "deep"\nextends = "1.toml"')
    case("circle.toml", "circular", b'id = "circle"\nextends = "circle.toml"')

    done = subprocess.run([sys.executable, "-c", CAPPED, *expected], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stdout + done.stderr
    for words, line in zip(expected.values(), done.stdout.splitlines(), strict=True):
        assert words in line


@pytest.mark.parametrize("name", ["..", "../x", "/x", "a/b", "a\\b", "a'--", "", "a\n", "x" * 65])
def test_an_index_id_is_never_a_path_or_a_query(name):
    with pytest.raises(RulebookError, match="id:"):
        rulebook_of(TOY | {"id": name})


def test_an_index_id_from_an_option_stays_in_the_home(toy):
    assert "id:" in toy.refused("load", toy.write("holdings.csv", ISHARES), "--index", "../../outside")
    assert list(toy.folder.rglob("outside*")) == []
    toy.step()
    assert "no index" in toy.refused("export", "levels", "--index", "x' OR 'a'='a")


def test_a_security_id_is_only_data(desk):
    names = ["../../outside", "x'); DROP TABLE levels; --"]
    desk.load_toy(closes=dict(zip(names, TOY_CLOSES.values(), strict=True)))
    desk.step()
    desk.publish()
    assert desk.levels().tolist() == TOY_LEVELS
    assert set(desk.files("2024-01-05")["closing_constituents"]["security_id"]) == set(names)
    assert list(desk.folder.rglob("outside*")) == []
