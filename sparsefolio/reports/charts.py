"""The look of every chart, and charts as pictures inside a page."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparsefolio.numerics.arrays import Ints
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
    """One chart as data addresses: drawn for a wide screen, and again for a phone."""

    description: str
    wide: str
    narrow: str


@contextmanager
def styled() -> Iterator[None]:
    """Our style, whatever the user's or QuantStats' settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def chart(
    description: str, draw: Callable[[Axes], None], height: float = 3.2, width: float = _WIDE_INCHES
) -> Chart:
    wide = picture(draw, width, height)
    narrow = (
        wide if width <= _NARROW_INCHES + 1 else picture(draw, _NARROW_INCHES, min(height, 3.2))
    )
    return Chart(description, wide, narrow)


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
    return f"{round(100 * value, 0 if abs(value) >= 0.5 else 2):z,.10g}%"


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


def picture(draw: Callable[[Axes], None], width: float, height: float) -> str:
    """An SVG as a data address. Sizes are in inches."""
    with styled():
        figure = Figure(figsize=(width, height), layout="constrained")
        draw(figure.add_subplot())
        picture = io.BytesIO()
        figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
