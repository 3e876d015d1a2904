"""Draws the chart of `backtest --chart`, with Matplotlib. Factsheets use `history_chart.py` instead."""

from pathlib import Path

import matplotlib as mpl
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from index_pipelines.analytics.statistics import drawdown

_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.edgecolor": "#b8bec8",
    "xtick.color": "#566070",
    "ytick.color": "#566070",
}


def backtest_chart(levels: pd.DataFrame, title: str, path: Path) -> None:
    """Saves a chart of each series, rebased to 100, above its drawdown."""
    with mpl.rc_context({**_STYLE, "text.parse_math": False}):  # type: ignore[dict-item]
        figure = Figure(figsize=(9.2, 5 + 0.18 * len(levels.columns)), layout="constrained")
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        for number, (_, series) in enumerate(levels.items()):
            # Matplotlib has ten colours, so each further ten series get another kind of dash.
            dashes = ("-", "--", ":")[number // 10 % 3]
            style = f"C{number % 10}{dashes}"
            top.plot(100 * series / series.iloc[0], style, linewidth=1.2)
            bottom.plot(drawdown(series), style, linewidth=0.9)
        top.set_title(f"{title}. Not official.", loc="left")
        bottom.yaxis.set_major_formatter(PercentFormatter(1))
        bottom.xaxis.set_major_formatter(ConciseDateFormatter(bottom.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
        for axes, name in ((top, "Level, from 100"), (bottom, "Drawdown")):
            _with_plain_style(axes).set_ylabel(name)
        figure.legend(
            top.lines, [str(label)[:130] for label in levels.columns], loc="outside lower left", frameon=False
        )
        figure.savefig(path, dpi=130)


def _with_plain_style(axes: Axes) -> Axes:
    axes.grid(axis="y", color="#dde1e7", linewidth=0.6)
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
    return axes
