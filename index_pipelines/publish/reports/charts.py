"""Charts of levels. No text of the user's goes into a factsheet's, which is set into HTML as it is."""

import io
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from index_pipelines.analytics.statistics import drawdown

# They differ in lightness and dash too, so that they print in grey.
_LINES = {"price": ("#1f4e8c", "-"), "gross": ("#d08a1d", "-"), "net": ("#2f8f6b", "--")}
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.edgecolor": "#b8bec8",
    "xtick.color": "#566070",
    "ytick.color": "#566070",
}


def history_chart(levels: pd.DataFrame, growth: pd.DataFrame, live: pd.Timestamp | None, width: float) -> Markup:
    """Each variant's levels, over the drawdown of the first of `growth`, if it has any. Back-tested days are shaded."""
    with mpl.rc_context({**_STYLE, "svg.hashsalt": str(width)}):  # type: ignore[dict-item]
        figure = Figure(figsize=(width, 4.2))
        panes: list[Any] = (
            [figure.subplots()] if growth.empty else list(figure.subplots(2, sharex=True, height_ratios=[3, 1]))
        )
        top, bottom = panes[0], panes[-1]
        figure.subplots_adjust(left=0.62 / width, right=0.99, top=0.98, bottom=0.07, hspace=0.12)
        for variant in levels.columns:
            colour, dash = _LINES[variant]
            top.plot(levels[variant], dash, color=colour, linewidth=1.2, label=variant.capitalize())
        top.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}" if np.ptp(levels.to_numpy()) > 10 else "{x:,.1f}"))
        if bottom is not top:
            falls = drawdown(growth.iloc[:, 0])
            bottom.fill_between(falls.index, falls, color="#b5483a", alpha=0.55, linewidth=0, label="Drawdown")
            bottom.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if falls.min() < -0.05 else 1))
        locator = AutoDateLocator(minticks=2, maxticks=int(width * 1.4) + 2)  # type: ignore[no-untyped-call]
        bottom.xaxis.set_major_locator(locator)
        bottom.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
        for axes, corner in zip(panes, ("upper left", "lower left"), strict=False):
            if live is not None and live > levels.index[0]:
                axes.axvspan(
                    levels.index[0],
                    min(live, levels.index[-1]),
                    facecolor="#eceef2",
                    edgecolor="#c5cad3",
                    linewidth=0.6,
                    zorder=0,
                    label="Back-tested" if axes is top else None,
                )
            _plain(axes)
            axes.legend(loc=corner, frameon=False, ncols=2 if width < 5 else 4)
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return Markup(text.getvalue()[text.getvalue().index("<svg") :])


def backtest_chart(levels: pd.DataFrame, title: str, path: Path) -> None:
    """Each series from 100, over its drawdown."""
    with mpl.rc_context({**_STYLE, "text.parse_math": False}):  # type: ignore[dict-item]
        figure = Figure(figsize=(9.2, 5 + 0.18 * len(levels.columns)), layout="constrained")
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        for at, (_, series) in enumerate(levels.items()):
            style = f"C{at % 10}{('-', '--', ':')[at // 10 % 3]}"
            top.plot(100 * series / series.iloc[0], style, linewidth=1.2)
            bottom.plot(drawdown(series), style, linewidth=0.9)
        top.set_title(f"{title}. Not official.", loc="left")
        bottom.yaxis.set_major_formatter(PercentFormatter(1))
        bottom.xaxis.set_major_formatter(ConciseDateFormatter(bottom.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
        for axes, name in ((top, "Level, from 100"), (bottom, "Drawdown")):
            _plain(axes).set_ylabel(name)
        figure.legend(
            top.lines, [str(label)[:130] for label in levels.columns], loc="outside lower left", frameon=False
        )
        figure.savefig(path, dpi=130)


def _plain(axes: Axes) -> Axes:
    axes.grid(axis="y", color="#dde1e7", linewidth=0.6)
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
    return axes
