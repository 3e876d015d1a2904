"""Writes a factsheet's chart as SVG, for `factsheet.py`.

A charting library would take longer to draw the chart than a day takes to calculate. No text of the user's goes into
the SVG, because it is set into the HTML unescaped.
"""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from index_pipelines.market.arrays import Day, Days, Floats

# Each variant's colour and dashes. The lines differ in lightness and dash too, so that they can be printed in grey.
_LINES = {"price": ("#1f4e8c", "none"), "gross": ("#d08a1d", "none"), "net": ("#2f8f6b", "5 3")}
_LINES |= {"excess": _LINES["price"], "total": _LINES["gross"]}
_OTHER_LINE = ("#566070", "2 2")
_DRAWDOWN = "#d69a92"
_BACK_TEST = "#e6e9ee"
# The edges of the plotting area, and other sizes, in pixels.
_LEFT = 54
_TOP = 46
_BOTTOM = 346
_HEIGHT = 370
_DRAWDOWN_HEIGHT = 70
_PANE_GAP = 16
_PIXELS_FOR_A_DATE = 80


@dataclass(frozen=True)
class _Pane:
    """A band of the chart, with the values at its lower and upper edges."""

    top: int
    bottom: int
    low: float
    high: float

    def y(self, values: Floats) -> Floats:
        return self.bottom - (values - self.low) / (self.high - self.low) * (self.bottom - self.top)


def history_chart(
    days: Days, levels: Mapping[str, Floats], drawdown: Floats | None, back_tested_until: Day | None, width: int
) -> Markup:
    """Draws each variant's levels over the drawdown, if there is one, and shades the back-tested days."""

    def x_of(dates: Days) -> Floats:
        across: Floats = (dates - days[0]) / (days[-1] - days[0])
        return _LEFT + across * (width - _LEFT - 2)

    x = x_of(days)
    parts = []
    legend = {name.capitalize(): _LINES.get(name, _OTHER_LINE)[0] for name in levels}
    if back_tested_until is not None and back_tested_until > days[0]:
        [end] = x_of(np.array([min(back_tested_until, days[-1])]))
        size = f'width="{end - _LEFT:.0f}" height="{_BOTTOM - _TOP}"'
        parts.append(f'<rect x="{_LEFT}" y="{_TOP}" {size} fill="{_BACK_TEST}" opacity=".6"/>')
        legend["Back-tested"] = _BACK_TEST
    low = min(values.min() for values in levels.values())
    high = max(values.max() for values in levels.values())
    margin = (high - low) / 20 or 1
    levels_bottom = _BOTTOM if drawdown is None else _BOTTOM - _DRAWDOWN_HEIGHT - _PANE_GAP
    pane = _Pane(_TOP, levels_bottom, low - margin, high + margin)
    parts += _grid(pane, width, most=6, form=",.{}f", digits_shifted=0)
    for name, values in levels.items():
        colour, dashes = _LINES.get(name, _OTHER_LINE)
        style = f'fill="none" stroke="{colour}" stroke-width="1.4" stroke-dasharray="{dashes}"'
        parts.append(f'<polyline {style} points="{_points(x, pane.y(values))}"/>')
    if drawdown is not None:
        pane = _Pane(_BOTTOM - _DRAWDOWN_HEIGHT, _BOTTOM, min(drawdown.min(), -0.01), 0)
        parts += _grid(pane, width, most=3, form=".{}%", digits_shifted=2)
        outline = f"{_LEFT},{pane.top} {_points(x, pane.y(drawdown))} {x[-1]:.0f},{pane.top}"
        parts.append(f'<polygon fill="{_DRAWDOWN}" points="{outline}"/>')
        legend["Drawdown"] = _DRAWDOWN
    ticks, form = _date_ticks(days[0], days[-1], (width - _LEFT) // _PIXELS_FOR_A_DATE)
    for tick, tick_x in zip(ticks.astype(dt.date), x_of(ticks), strict=True):
        anchor = "end" if tick_x > width - 30 else "middle"
        parts.append(f'<path d="M{tick_x:.0f} {_BOTTOM}v5" stroke="#566070"/>')
        parts.append(f'<text x="{tick_x:.0f}" y="{_BOTTOM + 18}" text-anchor="{anchor}">{tick:{form}}</text>')
    parts += _legend(legend, width)
    return Markup(f'<svg viewBox="0 0 {width} {_HEIGHT}" font-size="12" fill="#566070">{"".join(parts)}</svg>')


def _points(x: Floats, y: Floats) -> str:
    """Lists a line's points. Where several days share a pixel, only their highest and lowest are drawn."""
    columns, starts = np.unique(x.round(), return_index=True)
    if len(x) > 2 * len(columns):
        extremes = np.column_stack([np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)])
        x = columns.repeat(2)
        y = extremes.ravel()
    return " ".join(map("{:.0f},{:.0f}".format, x.tolist(), y.tolist()))


def _grid(pane: _Pane, width: int, most: int, form: str, digits_shifted: int) -> Iterator[str]:
    """Draws labelled lines at round values, with about `most` steps at most.

    `form` is a number format with a gap for the count of decimals. A percentage needs `digits_shifted`, two, fewer.
    """
    rough_step = (pane.high - pane.low) / most
    power = math.floor(math.log10(rough_step))
    step = next(size * 10.0**power for size in (1, 2, 5, 10) if size * 10.0**power >= rough_step)
    values = step * np.arange(math.ceil(pane.low / step), math.floor(pane.high / step) + 1)
    decimals = max(-math.floor(math.log10(step)) - digits_shifted, 0)
    for value, y in zip(values, pane.y(values.astype(float)), strict=True):
        yield f'<path d="M{_LEFT} {y:.0f}H{width}" stroke="#dde1e7"/>'
        yield f'<text x="{_LEFT - 6}" y="{y + 4:.0f}" text-anchor="end">{value:{form.format(decimals)}}</text>'


def _date_ticks(first: Day, last: Day, most: int) -> tuple[Days, str]:
    """Chooses the starts of years, months or days to mark, and returns them with the format of their labels."""
    for unit, form in (("Y", "%Y"), ("M", "%b %Y"), ("D", "%d %b")):
        kind = f"datetime64[{unit}]"
        starts = np.arange(first.astype(kind), last.astype(kind) + 1).astype("datetime64[D]")
        starts = starts[starts >= first]
        if len(starts) >= 3 or unit == "D":
            return starts[:: math.ceil(len(starts) / most)], form
    raise AssertionError


def _legend(colours: Mapping[str, str], width: int) -> Iterator[str]:
    x = _LEFT
    y = 14
    for name, colour in colours.items():
        room = 32 + 7 * len(name)
        if x + room > width:
            x = _LEFT
            y += 18
        yield f'<rect x="{x}" y="{y - 8}" width="14" height="8" fill="{colour}"/>'
        yield f'<text x="{x + 19}" y="{y}">{name}</text>'
        x += room
