"""Times the commands as whole processes, with their imports, checks, Dagster's records and client files."""

import shutil
import sys
from collections.abc import Iterator
from functools import partial

from benchmarks.homes import Desk
from benchmarks.measure import HEADER, PRODUCT, ROOT, BenchmarkError, Run, Setting, Timing, in_turn, timed, verdict
from index_pipelines.rulebook.template import template

_US_MARKET = ROOT.parent / "shared" / "data" / "us-market"
_FLOOR = """
import sys
import dagster, duckdb, pandas, pandera
with duckdb.connect(sys.argv[1]) as connection:
    connection.execute("CREATE TABLE prices AS FROM read_parquet(?) ORDER BY date", [sys.argv[2]])
"""
_NAMES, _DAYS = 500, 1300


def real_market(setting: Setting) -> Iterator[str]:
    """Times five rulebooks on 5.1 million real US closes."""
    if not _US_MARKET.exists():
        yield "Not measured: the data, which is not part of this project, is not in `../shared/data/us-market`."
        return
    home, file = setting.folder / "home", setting.folder / "floor.duckdb"

    def floor() -> Run:
        file.unlink(missing_ok=True)
        return timed(sys.executable, "-c", _FLOOR, file, _US_MARKET / "inputs" / "prices.parquet")

    def load() -> Run:
        shutil.rmtree(home, ignore_errors=True)
        return timed(*PRODUCT, "load", _US_MARKET / "inputs", "--home", home)

    run = partial(timed, *PRODUCT, "run", *sorted(_US_MARKET.glob("*.toml")), "--home", home)
    timings = in_turn(setting.rounds + 2, floor=floor, load=load, run=run)
    both = Timing([first + second for first, second in zip(timings["load"].runs, timings["run"].runs, strict=True)])
    yield HEADER
    yield timings["floor"].row("The floor: import the libraries, and store the prices by date")
    yield from (timings["load"].row("`load`"), timings["run"].row("`run`"), both.row("Both"))
    ratio = both.median / timings["floor"].median
    yield verdict(f"{ratio:.1f} times the floor. The limit is 6.", ratio <= 6)
    yield verdict(f"{both.peak_bytes / 1e9:.2f} GB. The limit is 2.", both.peak_bytes < 2e9)


def growth(setting: Setting) -> Iterator[str]:
    """Times ten times the history, ten times the securities, and one more day."""
    sizes = {"usual": (_NAMES, _DAYS), "history": (_NAMES, 10 * _DAYS), "names": (10 * _NAMES, _DAYS)}
    count = setting.rounds + 2
    desks = {name: Desk.with_one_index(setting.folder / name, *size, nights=count) for name, size in sizes.items()}
    whole = in_turn(setting.rounds, **{name: desk.history for name, desk in desks.items()})
    daily = in_turn(count, **{name: desks[name].nights().__next__ for name in ("usual", "history")})
    yield HEADER
    for timings, work in ((whole, "`load` and `run`"), (daily, "One more day")):
        for name, timing in timings.items():
            yield timing.row(f"{work}: {sizes[name][0]:,} names, {sizes[name][1]:,} days")
    for name in ("history", "names"):
        ratio = whole[name].median / whole["usual"].median
        yield verdict(f"ten times the {name} takes {ratio:.1f} times as long. The limit is 12.", ratio <= 12)
    ratio = daily["history"].median / daily["usual"].median
    yield verdict(
        f"one more day on ten times the history takes {ratio:.2f} times as long. The limit is 1.5.", ratio <= 1.5
    )


def twenty_years(setting: Setting) -> Iterator[str]:
    """Times an index of 3,000 securities over 20 years, in three variants."""
    desk = Desk.with_one_index(setting.folder, 3000, 5220, nights=setting.rounds)
    whole = in_turn(setting.rounds, whole=desk.history)["whole"]
    trial = "import sys, index_pipelines; index_pipelines.open_home(sys.argv[1]).calculate('all').levels()"
    tried = in_turn(setting.rounds, trial=partial(timed, sys.executable, "-c", trial, desk.home))["trial"]
    yield HEADER
    yield whole.row("`load` and `run`", "15.7 million closes")
    yield tried.row("Trying a rule: `open_home().calculate()`", "stores nothing")
    yield Timing(list(desk.nights())).row("One more day")


def intraday(setting: Setting) -> Iterator[str]:
    """Times intraday levels from a million trades."""
    count, sides = 1_000_000, {}
    for members in (24, 3000):
        desk = Desk.with_one_index(setting.folder / str(members), members, 10)
        desk.history()
        sides[f"{members:,} members"] = partial(desk.command, "intraday", "all", desk.write_trades(count))
    timings = in_turn(setting.rounds, **sides)
    if complaints := [run.stderr for timing in timings.values() for run in timing.runs if "trades.csv" in run.stderr]:
        raise BenchmarkError(f"some trades were not taken: {complaints[0][:500]}")
    yield HEADER
    yield from (timing.row(label, f"{count / timing.median:,.0f} trades a second") for label, timing in timings.items())
    few, many = (timing.median for timing in timings.values())
    yield verdict(f"3,000 members take {many / few:.2f} times as long. The limit is 1.5.", many / few <= 1.5)


def start_up(setting: Setting) -> Iterator[str]:
    """Times the commands that must start quickly."""
    desk = Desk.with_one_index(setting.folder, 24, 260)
    desk.history()
    commands = {"`--help`": ["--help"], "`export`": ["export", "levels", "--index", "all", "--home", desk.home]}
    timings = in_turn(
        setting.rounds + 2, **{label: partial(timed, *PRODUCT, *words) for label, words in commands.items()}
    )
    yield HEADER
    yield from (timing.row(label) for label, timing in timings.items())
    imports = "".join(
        timed(sys.executable, "-X", "importtime", *PRODUCT[1:], *words).stderr for words in commands.values()
    )
    yield verdict("neither imports Dagster.", "typer" in imports and "dagster" not in imports)


def variations(setting: Setting) -> Iterator[str]:
    """Times ten variations of the momentum example, on 3,000 securities over 20 years."""
    desk = Desk.with_one_index(setting.folder, 3000, 20 * 261)
    desk.command("load", desk.folder / "history")
    rules = template("momentum", str(desk.market.days[300].date()), None, "momentum", None)
    (path := desk.folder / "momentum.toml").write_text(rules.replace('"XNYS"', '"weekdays"'), encoding="utf-8")
    # Each has a window of its own, so that they cannot share all their measures.
    windows = ",".join(f"volatility({days})" for days in range(162, 253, 10))
    one = partial(desk.command, "backtest", path)
    ten = partial(desk.command, "backtest", path, "--vary", f"measures.risk={windows}")
    timings = in_turn(setting.rounds, one=one, ten=ten)
    yield HEADER
    yield from (timing.row(f"`backtest` of {name}") for name, timing in timings.items())
    ratio = timings["ten"].median / timings["one"].median
    yield verdict(f"ten take {ratio:.1f} times as long as one. The limit is 4.", ratio <= 4)
