"""Charts of growing accounts."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from sparsefolio.numerics.performance import yearly_returns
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
        return yearly_returns(self.values)


def draw_growth(curves: Sequence[Curve], axes: Axes) -> None:
    for curve in curves:
        axes.plot(curve.growth, color=curve.colour, linestyle=":" if curve.dashed else "-", lw=1.0)
    charts.growth_axis(axes)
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
