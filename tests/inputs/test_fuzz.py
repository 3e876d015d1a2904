"""A damaged file ends in a result or in one of our own errors."""

import gzip
import io
import random
import zipfile

import pytest

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.files import read_file
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.series import read_series
from index_pipelines.rulebook.loader import SHIPPED, load_rulebook
from tests.inputs import test_downloads as vendors
from tests.inputs.dialects import Dialect
from tests.inputs.holdings_layouts import LAYOUTS
from tests.inputs.price_layouts import in_each_layout, raw_history
from tests.inputs.test_saved_forms import example

PIECES = [
    b",",
    b";",
    b"\t",
    b'"',
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"\x81",
    b"-",
    b"%",
    b":",
    b"1e999",
    b"9" * 30,
    b"=",
    b"[",
]
PIECES += [b"date", b"close", b"Ticker", b"nan", b"0", b"99/99/99", b"0001-01-01", "²".encode(), b"", b" ", b"\n\n"]

_PRICES = in_each_layout(raw_history(0)[:8])
SAMPLES = {
    **{f"{t}.csv": Dialect().content(example(t)) for t in ("securities", "corporate_actions", "shares", "series")},
    **{f"prices.{c}": Dialect(container=c).content(example("prices")) for c in ("csv.gz", "zip", "xlsx", "parquet")},
    **{
        f"{name}.csv": getattr(vendors, name).encode()
        for name in ("YAHOO", "YFINANCE", "ACTIONS", "STACKED", "NASDAQ", "ALPHA", "ECB", "ISHARES", "SPDR")
    },
    **{f"fund{at}.csv": LAYOUTS[name].encode() for at, name in enumerate(["Amundi", "ARK", "Vanguard"])},
    **{f"{name.upper()}.csv": _PRICES[name][0].encode() for name in ("quandl", "crsp", "datastream")},
    "book.csv": _PRICES["bloomberg, adjusted"][0].encode(),
    "SOFR.csv": b"observation_date,SOFR\n2021-05-28,0.01\n2021-06-01,0.05\n",
    "index_levels.csv": b"As of:,x\nEffective date,X (TR),X\n2021-05-28,2.5,1.5\n2021-06-01,3.5,2.5\n",
    "prices_wide.csv": b"Date,A,B\n2024-01-02,1.5,\n2024-01-03,2.5,7\n",
    "fx.csv": b"date,pair,rate\n2024-01-02,EUR/USD,1.1\n",
    "attributes.csv": b"date,security_id,score,rating\n2024-01-02,A,1.5,AA\n",
    "series_yfinance.csv": vendors.YFINANCE.encode(),
    "mine.toml": (SHIPPED / "kix.toml").read_bytes(),
}


def damaged(content, draw):
    """Returns a file's content with up to three random stretches replaced."""
    if content.startswith(b"\x1f\x8b") and draw.random() < 0.5:
        return gzip.compress(damaged(gzip.decompress(content), draw))
    if content.startswith(b"PK") and draw.random() < 0.7:
        # Damage under a valid checksum reaches the reader behind it.
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
            for name in old.namelist():
                is_data = name.endswith((".csv", "sheet1.xml"))
                new.writestr(name, damaged(old.read(name), draw) if is_data else old.read(name))
        return buffer.getvalue()
    for _ in range(draw.randint(1, 3)):
        start, piece = draw.randint(0, len(content)), draw.choice(PIECES)
        end = start + draw.choice([0, 1, len(piece), len(piece), 8, 40, 10**6])
        content = content[:start] + piece + content[end:]
    return content


def read(path):
    if path.suffix == ".toml":
        return load_rulebook(path)
    if path.name.startswith("series"):
        return read_series(path, Conventions(), lambda _: None)
    return read_file(path, Hints(), Conventions(), lambda _: None)


@pytest.mark.parametrize("rounds", [12, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_result_or_a_message_that_names_the_file(tmp_path, name, rounds):
    draw, path, messages = random.Random(f"{name} {rounds}"), tmp_path / name, []
    for _ in range(rounds):
        path.write_bytes(damaged(SAMPLES[name], draw))
        try:
            read(path)
        except IndexPipelinesError as error:
            messages.append(str(error))
    assert messages
    assert [message for message in messages if name not in message] == []
