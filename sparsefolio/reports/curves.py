"""Charts of growing accounts."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from sparsefolio.numerics.performance import drawdowns
from sparsefolio.reports import charts


@dataclass(frozen=True, eq=False)
class Curve:
    """Values by session, the first being the close before the first trade."""

    name: str
    values: pd.Series
    colour: str
    dashed: bool = False

    @property
    def growth(self) -> pd.Series:
        return self.values / float(self.values.iloc[0])

    @property
    def yearly_returns(self) -> pd.Series:
        invested = self.growth.iloc[1:]
        year_ends = invested.groupby(pd.DatetimeIndex(invested.index).year).last()
        return year_ends / year_ends.shift(fill_value=1.0) - 1


def draw_growth(curves: Sequence[Curve], bands: Sequence[pd.DataFrame], axes: Axes) -> None:
    for band in bands:
        shade = 0.3 / len(bands)
        axes.fill_between(
            band.index, band["low"], band["high"], color=charts.GREY, alpha=shade, lw=0
        )
    for curve in curves:
        axes.plot(curve.growth, color=curve.colour, linestyle=":" if curve.dashed else "-", lw=1.0)
    charts.growth_axis(axes)
    charts.date_axis(axes)


def draw_drawdowns(curves: Sequence[Curve], axes: Axes) -> None:
    for curve in curves:
        axes.plot(
            curve.values.index, drawdowns(curve.values.to_numpy()), color=curve.colour, lw=0.8
        )
    charts.percent_axis(axes)
    charts.date_axis(axes)


def draw_years(curves: Sequence[Curve], axes: Axes) -> None:
    width = 0.8 / len(curves)
    years = curves[0].yearly_returns.index.to_numpy()
    for position, curve in enumerate(curves):
        offset = (position - (len(curves) - 1) / 2) * width
        axes.bar(years + offset, curve.yearly_returns, width, color=curve.colour, label=curve.name)
    axes.axhline(0, color=charts.GREY, lw=0.8)
    charts.year_axis(axes, years)
    axes.grid(visible=False, axis="x")
    charts.percent_axis(axes)
