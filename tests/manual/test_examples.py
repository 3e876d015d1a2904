"""Every command of the README, the tutorials and the guides works, and prints what its page shows."""

import io
import re
import shlex
import shutil

import pandas as pd
import pytest
import typer

from index_pipelines.cli.main import app
from tests.manual.pages import PAGES_TO_FOLLOW, Command, Reader, agrees, steps_of
from tests.support import ROOT

TRY_A_RULE = ROOT / "docs" / "tutorials" / "try-a-rule.md"


def name_of(page):
    return page.stem


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES_TO_FOLLOW if page != TRY_A_RULE], ids=name_of)
def test_a_page_prints_what_it_shows(page, tmp_path):
    if page.stem == "use-workers" and not shutil.which("redis-server"):
        pytest.skip("needs Redis and PostgreSQL")
    Reader(tmp_path).follow(page)


@pytest.mark.slow
def test_the_first_tutorial_prints_what_it_shows_and_what_its_rules_imply(tmp_path):
    reader = Reader(tmp_path)
    reader.follow(TRY_A_RULE)

    def exported(table):
        return pd.read_csv(io.StringIO(reader.shell(f"index-pipelines export {table} --index calm").stdout))

    # June's members are all quoted in euros, and have no event but ordinary dividends and one split.
    weights = exported("weights").query("implementation_date == '2024-06-21'").set_index("security_id")
    prices = pd.read_parquet(reader.folder / "index-home/generated-inputs/prices.parquet").astype({"security_id": str})
    closes = prices[prices["security_id"].isin(weights.index)].pivot(index="date", columns="security_id")["close"]
    closes = closes.set_axis(pd.to_datetime(closes.index)).reindex(pd.bdate_range("2023-01-02", "2024-12-31")).ffill()
    closes.loc["2024-01-16":, "BK0003"] *= 3
    sizes = 1 / closes.pct_change().loc[:"2024-05-31"].tail(252).std()
    assert weights["uncapped_weight"].to_dict() == pytest.approx((sizes / sizes.sum()).to_dict(), rel=1e-9)
    values = (weights["weight"] / closes.loc["2024-05-31"] * closes).sum(axis="columns")
    levels = exported("levels").query("variant == 'price'").set_index("date")["level"]
    assert levels["2024-12-20"] == pytest.approx(1000 * values["2024-12-20"] / values["2024-06-21"])


@pytest.mark.parametrize("page", PAGES_TO_FOLLOW, ids=name_of)
def test_a_page_has_an_example_before_its_second_heading(page):
    opening = re.split(r"(?m)^## ", page.read_text(encoding="utf-8"))
    first_part = opening[1] if page.name == "README.md" else opening[0]
    assert steps_of(first_part)


def test_a_command_that_is_only_mentioned_exists_with_its_options():
    """Prose names commands too, as in `export --as-of`. Those cannot be run, but they can be looked up."""
    commands = dict(typer.main.get_command(app).commands)
    groups = ("rulebook", "user")
    commands |= {
        f"{group} {name}": command for group in groups for name, command in commands.pop(group).commands.items()
    }
    options = {name: {word for p in command.params for word in p.opts} for name, command in commands.items()}
    every_option = {"--help"}.union(*options.values())
    checked = 0
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        prose = re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))
        for mention in re.findall(r"`([^`]+)`", prose):
            words = mention.removeprefix("index-pipelines ").split()
            name = " ".join(words[:2]) if words[0] in groups else words[0]
            if mention.startswith("index-pipelines ") and name != "COMMAND":
                assert name in commands, f"{page.name}: {mention}"
            if name in commands or name.startswith("--"):
                named = {word for word in words if word.startswith("--")}
                assert named <= options.get(name, every_option), f"{page.name}: {mention}"
                checked += len(named)
    assert checked > 50


def test_every_command_has_an_example():
    steps = [step for page in PAGES_TO_FOLLOW for step in steps_of(page.read_text(encoding="utf-8"))]
    lines = [shlex.split(step.line, comments=True) for step in steps if isinstance(step, Command)]
    shown = {words[words.index("index-pipelines") + 1] for words in lines if "index-pipelines" in words}
    assert shown == set(typer.main.get_command(app).commands)


@pytest.mark.parametrize(
    ("shown", "is_agreed"),
    [
        ("a   1\nb 2\n", True),
        ("Loading\na 1\nb 2\n", True),
        ("a ...\n...\n", True),
        ("a 1\n", False),
        ("a 1\nb 3\n", False),
        ("b 2\na 1\n", False),
        ("Saving\na 1\nb 2\n", False),
    ],
)
def test_shown_output_must_be_what_was_printed(shown, is_agreed):
    assert agrees(shown, out="a 1\n\nb  2\n", err="Loading\n") == is_agreed
