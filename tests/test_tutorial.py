"""Follows docs/tutorial.md as a reader does, on the generated market."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from index_pipelines.demo.install import install_demo
from tests.support import ROOT

FILES = {"toml": "dividend.toml", "csv": "attributes.csv"}

# Yields in per cent. In June EU0001 is held to 25%, Germany to 30%, and the rest share 45%.
JUNE = {
    "EU0001": 0.25,
    "EU0002": 0.45 * 4 / 10.5,
    "EU0003": 0.30 * 5 / 9.5,
    "EU0004": 0.30 * 4.5 / 9.5,
    "EU0005": 0.45 * 3.5 / 10.5,
    "EU0006": 0.45 * 3 / 10.5,
}
# In December the Netherlands is held to 30% too, which leaves 15% for the one Italian stock.
DECEMBER = {
    "EU0001": 0.25,
    "EU0002": 0.30 * 4 / 10,
    "EU0003": 0.30 * 5 / 9.5,
    "EU0004": 0.30 * 4.5 / 9.5,
    "EU0005": 0.15,
    "EU0010": 0.30 * 6 / 10,
}


def output_of(desk, line):
    command, _, filters = line.partition(" | ")
    program, *arguments = shlex.split(command)
    if program == "export":
        return ""  # The desk names its own home.
    assert program == "index-pipelines"
    if arguments == ["demo"]:
        install_demo(desk.home)
        return ""
    out = desk.do(*arguments).out
    return subprocess.check_output(["sh", "-c", filters], input=out, text=True) if filters else out


def words(text):
    """Without the last digits of floats, which differ between machines."""
    return re.sub(r"\d\.\d{10,}|0\.\d+", lambda number: f"{float(number[0]):.9f}", text).split()


def follow(desk, page):
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language in FILES:
            with Path(FILES[language]).open("a", encoding="utf-8") as file:
                file.write(block)
        elif language == "sh":
            for line in block.splitlines():
                output_of(desk, line)
        else:
            for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE):
                assert words(output_of(desk, line)) == words(shown), line


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("sh"), reason="the page's commands need a POSIX shell")
def test_the_tutorial_gives_what_it_shows_and_what_its_rules_imply(desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    follow(desk, (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"))

    weights = desk.export("weights", index="dividend").set_index(["implementation_date", "security_id"])["weight"]
    assert weights["2024-06-21"].to_dict() == pytest.approx(JUNE, rel=1e-9)
    assert weights["2024-12-20"].to_dict() == pytest.approx(DECEMBER, rel=1e-9)

    # These stocks are all quoted in euros, and have no event but ordinary dividends in the period.
    prices = pd.read_parquet(desk.path / "generated-inputs" / "prices.parquet")
    closes = prices[prices["security_id"].isin(JUNE | DECEMBER)].pivot(index="date", columns="security_id")["close"]
    closes = closes.set_axis(pd.to_datetime(closes.index)).ffill()

    def growth(targets, fixed, start, end):
        shares = pd.Series(targets) / closes.loc[fixed]
        return (shares * closes.loc[end]).sum() / (shares * closes.loc[start]).sum()

    at_review = 1000 * growth(JUNE, "2024-05-31", "2024-06-21", "2024-12-20")
    at_end = at_review * growth(DECEMBER, "2024-11-29", "2024-12-20", "2024-12-31")
    levels = desk.levels(index="dividend")
    assert list(levels[["2024-06-21", "2024-12-20", "2024-12-31"]]) == pytest.approx([1000, at_review, at_end])
