"""report.html: all selectors side by side."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sparsefolio.numerics.performance import drawdowns
from sparsefolio.reports import charts
from sparsefolio.reports.pages import write_page
from sparsefolio.reports.summary import HEADER, summary_rows
from sparsefolio.results import Result


@dataclass(frozen=True, eq=False)
class _Curve:
    name: str
    growth: pd.Series
    colour: str
    dashed: bool = False


def write_comparison(result: Result, path: Path) -> None:
    curves = _curves(result)
    selectors, yardsticks = curves[:-2], curves[-2:]
    bands = {
        name: own.chance.band / own.equity["equity"].iloc[0]
        for name, own in result.strategies.items()
        if own.chance
    }
    against_chance = {
        curve.name: charts.chart(
            f"Growth of {curve.name} against the band of its chance portfolios",
            partial(_draw_growth, [*yardsticks, curve], [bands[curve.name]]),
            height=2.6,
            width=4.6,
        )
        for curve in selectors
        if len(bands) > 1
    }
    yearly = pd.concat([_yearly_returns(curve.growth) for curve in curves], axis="columns")
    write_page(
        "report.html",
        path,
        title=result.settings.title,
        result=result,
        settings=result.settings,
        header=HEADER,
        rows=summary_rows(result),
        curves=curves,
        has_bands=bool(bands),
        growth=charts.chart(
            "Growth of each selector, the benchmark and all stocks, on a log scale",
            partial(_draw_growth, [*yardsticks, *selectors], list(bands.values())),
            height=4.0,
        ),
        against_chance=against_chance,
        drawdown=charts.chart(
            "Falls from the previous peak", partial(_draw_drawdowns, curves[:-1]), 2.6
        ),
        yearly_chart=charts.chart("Returns by year", partial(_draw_years, curves, yearly), 2.8),
        yearly=[(year, list(row)) for year, row in yearly.iterrows()],
        holdings={
            name: own.holdings[own.holdings["date"] == own.rebalance_days.max()]
            for name, own in result.strategies.items()
        },
    )


def _curves(result: Result) -> list[_Curve]:
    def curve(name: str, equity: pd.Series, colour: str, dashed: bool = False) -> _Curve:
        return _Curve(name, equity / equity.iloc[0], colour, dashed)

    return [
        *(
            curve(name, own.equity["equity"], charts.colour(position))
            for position, (name, own) in enumerate(result.strategies.items())
        ),
        curve(result.benchmark.name, result.benchmark.equity, charts.INK),
        curve(result.universe.name, result.universe.equity, charts.GREY, dashed=True),
    ]


def _yearly_returns(growth: pd.Series) -> pd.Series:
    invested = growth.iloc[1:]
    year_ends = invested.groupby(pd.DatetimeIndex(invested.index).year).last()
    return year_ends / year_ends.shift(fill_value=1.0) - 1


def _draw_growth(curves: list[_Curve], bands: list[pd.DataFrame], axes: Axes) -> None:
    for band in bands:
        shade = 0.3 / len(bands)
        axes.fill_between(
            band.index, band["low"], band["high"], color=charts.GREY, alpha=shade, lw=0
        )
    for curve in curves:
        axes.plot(curve.growth, color=curve.colour, linestyle=":" if curve.dashed else "-", lw=1.0)
    charts.growth_axis(axes)
    charts.date_axis(axes)


def _draw_drawdowns(curves: list[_Curve], axes: Axes) -> None:
    for curve in curves:
        axes.plot(
            curve.growth.index, drawdowns(curve.growth.to_numpy()), color=curve.colour, lw=0.8
        )
    charts.percent_axis(axes)
    charts.date_axis(axes)


def _draw_years(curves: list[_Curve], yearly: pd.DataFrame, axes: Axes) -> None:
    width = 0.8 / len(curves)
    years = yearly.index.to_numpy()
    for position, curve in enumerate(curves):
        offset = (position - (len(curves) - 1) / 2) * width
        axes.bar(years + offset, yearly.iloc[:, position], width, color=curve.colour)
    axes.axhline(0, color=charts.GREY, lw=0.8)
    axes.set_xticks(years[:: int(np.ceil(len(years) / charts.label_room(axes)))])
    axes.grid(visible=False, axis="x")
    charts.percent_axis(axes)
