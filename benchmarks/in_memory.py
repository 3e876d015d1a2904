"""Measures the calculation alone, on data in memory, beside other libraries that do the same work."""

import json
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks import research
from benchmarks.equal_risk import returns
from benchmarks.measure import HEADER, BenchmarkError, Run, Setting, Timing, timed, verdict
from index_pipelines.indices.equity.review.weighting.optimiser import Risk

_OURS = sys.executable


def _sides(count: int, sides: dict[str, tuple[str, str, int]]) -> tuple[dict[str, Timing], dict[str, np.ndarray]]:
    """Times each side in `count` processes, and returns the times and the answers by label.

    A side is given as a Python executable, a function of this package, and how often one process times that function.
    """
    runs: dict[str, list[Run]] = {label: [] for label in sides}
    answers = {}
    for _ in range(count):
        for label, (python, function, repeats) in sides.items():
            process = timed(python, "-m", "benchmarks.side", function, str(repeats))
            report = json.loads(process.stdout.splitlines()[-1])
            answers[label] = np.array(report["answer"])
            runs[label] += [Run(seconds, process.peak_bytes) for seconds in report["seconds"]]
    return {label: Timing(side_runs) for label, side_runs in runs.items()}, answers


def agreement(label: str, answer: np.ndarray, reference: np.ndarray, limit: float) -> str:
    """Returns the largest relative gap between two answers, and stops the benchmark if it is over the limit."""
    gap = np.abs(answer / reference - 1).max() if answer.shape == reference.shape else np.inf
    if not gap <= limit:
        raise BenchmarkError(f"{label} gives another answer: it is off by {gap:.1e}, and {limit:.0e} is allowed.")
    return f"{gap:.0e}"


def levels(setting: Setting) -> Iterator[str]:
    """Times the levels of 500 securities over 5,000 days, with quarterly reviews."""
    peers = {"vectorbt": ("vectorbt", 3), "py-beacon-kit": ("beacon", 1), "bt": ("bt", 1)}
    plain, eventful = "Ours", "Ours, with dividends, splits and three variants"
    # Each of ours is timed for about as long as vectorbt is, or one slow second of the machine would decide its median.
    timings, answers = _sides(
        setting.rounds,
        {
            "NumPy products alone": (_OURS, "levels.numpy", 50),
            plain: (_OURS, "levels.ours", 50),
            "Ours, and every result table": (_OURS, "levels.ours_with_tables", 15),
            "Ours, from a row for each close": (_OURS, "levels.ours_from_rows", 7),
            **{name: (setting.peers, f"levels.{function}", count) for name, (function, count) in peers.items()},
            eventful: (_OURS, "levels.ours_with_events", 12),
        },
    )
    loop = _sides(1, {"loop": (_OURS, "levels.day_by_day_with_events", 1)})[1]["loop"]
    yield HEADER
    for label, timing in timings.items():
        reference = loop if label == eventful else answers["NumPy products alone"]
        gap = agreement(label, answers[label], reference, 1e-9 if label in peers else 1e-12)
        yield timing.row(label, "" if answers[label] is reference else f"agrees to {gap}")
    fastest = min(peers, key=lambda name: timings[name].median)
    lead = timings[fastest].median / timings[plain].median
    cost = timings[eventful].median / timings[plain].median
    yield verdict(f"{lead:.1f} times as fast as {fastest}, the fastest peer. The target is 20.", lead >= 20)
    yield verdict(f"events and variants take {cost:.1f} times as long. The limit is 5.", cost <= 5)


def allocation(setting: Setting) -> Iterator[str]:
    """Times 20 years of a ten-part allocation by inverse volatility."""
    sides = {"Ours": (_OURS, "allocation.ours", 15), "bt": (setting.peers, "allocation.bt", 3)}
    timings, answers = _sides(setting.rounds, sides)
    yield HEADER
    yield timings["Ours"].row("Ours")
    yield timings["bt"].row("bt", f"agrees to {agreement('bt', answers['bt'], answers['Ours'], 1e-9)}")
    lead = timings["bt"].median / timings["Ours"].median
    yield verdict(f"{lead:.1f} times as fast as bt. The target is 10.", lead >= 10)


def equal_risk(setting: Setting) -> Iterator[str]:
    """Times the equal-risk weights of 125 securities."""
    peers = {"riskparityportfolio": "riskparityportfolio", "skfolio": "skfolio", "riskfolio-lib": "riskfolio"}
    if subprocess.run([setting.peers, "-c", "import riskparityportfolio"], capture_output=True, check=False).returncode:
        del peers["riskparityportfolio"]
        yield "riskparityportfolio is not installed, so it is left out.\n"
    sides = {name: (setting.peers, f"equal_risk.{function}", 15) for name, function in peers.items()}
    timings, answers = _sides(setting.rounds, {"Ours": (_OURS, "equal_risk.ours", 15), **sides})
    covariance = returns().cov().to_numpy()
    contributions = {label: weights * (covariance @ weights) for label, weights in answers.items()}
    spreads = {label: np.ptp(risks) / risks.mean() for label, risks in contributions.items()}
    yield HEADER
    for label, timing in timings.items():
        agreement(label, answers[label], answers["Ours"], 1e-2)
        yield timing.row(label, f"contributions equal to {spreads[label]:.0e}")
    lead = timings["skfolio"].median / timings["Ours"].median
    claim = f"{lead:.0f} times as fast as skfolio. The target is 10, with contributions equal to 1e-10."
    yield verdict(claim, lead >= 10 and spreads["Ours"] <= 1e-10)


def factors(setting: Setting) -> Iterator[str]:
    """Times a low-volatility rule, and minimum variance, on 500 securities."""
    timings, answers = _sides(
        setting.rounds, {"Ours": (_OURS, "research.ours", 5), "bt": (setting.peers, "research.bt", 1)}
    )
    yield HEADER
    yield timings["Ours"].row("Low volatility, ours")
    yield timings["bt"].row("Low volatility, bt", f"agrees to {agreement('bt', answers['bt'], answers['Ours'], 1e-9)}")
    lead = timings["bt"].median / timings["Ours"].median
    sides = {"ours": (_OURS, "research.our_least_variance", 7), "skfolio": (setting.peers, "research.skfolio", 7)}
    timings, answers = _sides(setting.rounds, sides)
    covariance = Risk.of(research.returns().to_numpy(), "ledoit_wolf").covariance(500)
    variances = {label: weights @ covariance @ weights for label, weights in answers.items()}
    agreement("skfolio", np.array(variances["skfolio"]), np.array(variances["ours"]), 1e-3)
    gap = np.abs(answers["ours"] - answers["skfolio"]).max()
    yield timings["ours"].row("Minimum variance, ours")
    note = f"its variance is {variances['skfolio'] / variances['ours'] - 1:+.0e} of ours; weights within {gap:.0e}"
    yield timings["skfolio"].row("Minimum variance, skfolio", note)
    yield verdict(f"{lead:.1f} times as fast as bt. The target is 10.", lead >= 10)
    lead = timings["skfolio"].median / timings["ours"].median
    yield verdict(f"{lead:.1f} times as fast as skfolio. The target is 1.", lead >= 1)
