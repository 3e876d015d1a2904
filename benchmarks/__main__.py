"""Prints the figures of docs/explanation/performance.md as Markdown: `python -m benchmarks [CASE ...]`."""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks import family, idle, in_memory, live, night, processes, readers, release, strategies
from benchmarks.measure import ROOT, BenchmarkError, Setting

CASES = {
    case.__name__: case
    for case in (
        *(in_memory.levels, in_memory.equal_risk, in_memory.factors, in_memory.allocation, processes.variations),
        *(processes.real_market, processes.growth, processes.twenty_years, processes.intraday, processes.start_up),
        *(night.night, night.daemon, night.two_thousand, idle.idle, release.beside, strategies.strategies),
        *(family.family, readers.readers, live.live),
    )
}


def main() -> None:
    """Runs the chosen cases, each in a temporary folder, and prints their tables."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"Any of {', '.join(CASES)}. Default: all.")
    parser.add_argument("--peers", default=str(ROOT / ".venv/peers/bin/python"), help="The peers' Python.")
    parser.add_argument("--rounds", type=int, default=3, help="How often the longest work is repeated.")
    parser.add_argument("--release", default="d0c3e10", help="The commit that the case `beside` measures too.")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case {', '.join(sorted(unknown))}. Choose from {', '.join(CASES)}.")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    print(f"{os.cpu_count()} {platform.machine()} cores, {memory:.0f} GB, Python {platform.python_version()}")
    for name in options.cases or CASES:
        print(f"\n## {name}\n\n{CASES[name].__doc__}\n", flush=True)
        # A background process of the product may still be ending when its home is removed.
        with tempfile.TemporaryDirectory(prefix="index-pipelines-bench-", ignore_cleanup_errors=True) as folder:
            try:
                for line in CASES[name](Setting(Path(folder), options.peers, options.rounds, options.release)):
                    print(line, flush=True)
            except BenchmarkError as error:
                sys.exit(f"{name}: {error}")


if __name__ == "__main__":
    main()
