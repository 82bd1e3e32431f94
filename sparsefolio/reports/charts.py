"""Matplotlib charts: their style and axes, equity curves, and embedding them in a page."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparsefolio.numerics.arrays import Ints
from sparsefolio.numerics.performance import yearly_returns
from sparsefolio.reports.palette import COLOURS, GREY, INK, colour

__all__ = ["COLOURS", "GREY", "INK", "colour"]

_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "grid.color": "#e6e9ed",
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "xtick.color": "#4a5565",
    "ytick.color": "#4a5565",
    "svg.hashsalt": "sparsefolio",
}
_WIDE_INCHES, _NARROW_INCHES = 9.5, 4.0


@dataclass(frozen=True)
class Chart:
    """One chart as data URLs: drawn for a wide screen, and again for a phone."""

    description: str
    wide: str
    narrow: str


@dataclass(frozen=True, eq=False)
class Curve:
    """An account's value by session, starting with the close before its first trade."""

    name: str
    values: pd.Series
    colour: str
    dashed: bool = False

    @property
    def growth(self) -> pd.Series:
        return self.values / float(self.values.iloc[0])

    @property
    def yearly_returns(self) -> pd.Series:
        return yearly_returns(self.values)


@contextmanager
def styled() -> Iterator[None]:
    """Our style, whatever the user's or QuantStats' settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def chart(
    description: str, draw: Callable[[Axes], None], height: float = 3.2, width: float = _WIDE_INCHES
) -> Chart:
    """The chart that `draw` makes. Sizes are in inches."""
    wide = picture(draw, width, height)
    if width <= _NARROW_INCHES + 1:
        return Chart(description, wide, narrow=wide)
    return Chart(description, wide, narrow=picture(draw, _NARROW_INCHES, min(height, 3.2)))


def _label_room(axes: Axes) -> int:
    """How many years can be written side by side under the axes."""
    return int(axes.bbox.width / axes.figure.dpi * 2)


def date_axis(axes: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=max(_label_room(axes), 6))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.margins(x=0)


def year_axis(axes: Axes, years: Ints) -> None:
    axes.set_xticks(years[:: math.ceil(len(years) / _label_room(axes))])


def percent_axis(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(percent_label))


def percent_label(value: float, position: int | None = None) -> str:
    """A tick's label: whole percent from 50% on, and up to two decimals below that."""
    decimals = 0 if abs(value) >= 0.5 else 2
    return f"{round(100 * value, decimals):z,.10g}%"


def growth_axis(axes: Axes) -> None:
    """A log scale in multiples of the starting value."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high / low < 4:
        axes.yaxis.set_major_locator(ticker.MaxNLocator(6))
    else:
        steps = (1, 2, 3, 5) if high / low < 200 else (1,)
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.4g}×"))


def draw_growth(curves: Sequence[Curve], axes: Axes) -> None:
    """Each curve as a multiple of its starting value, on a log scale."""
    for curve in curves:
        axes.plot(curve.growth, color=curve.colour, linestyle=":" if curve.dashed else "-", lw=1.0)
    growth_axis(axes)
    date_axis(axes)


def draw_years(curves: Sequence[Curve], axes: Axes) -> None:
    """Each curve's yearly returns, as bars side by side."""
    width = 0.8 / len(curves)
    years = curves[0].yearly_returns.index.to_numpy()
    for position, curve in enumerate(curves):
        offset = (position - (len(curves) - 1) / 2) * width
        axes.bar(years + offset, curve.yearly_returns, width, color=curve.colour, label=curve.name)
    axes.axhline(0, color=GREY, lw=0.8)
    year_axis(axes, years)
    axes.grid(visible=False, axis="x")
    percent_axis(axes)


def picture(draw: Callable[[Axes], None], width: float, height: float) -> str:
    """An SVG as a data URL. Sizes are in inches."""
    with styled():
        figure = Figure(figsize=(width, height), layout="constrained")
        draw(figure.add_subplot())
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
