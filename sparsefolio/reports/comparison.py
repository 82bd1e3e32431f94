"""report.html: all selectors side by side."""

from functools import partial
from pathlib import Path

import pandas as pd

from sparsefolio.engine.result import Result
from sparsefolio.reports import charts
from sparsefolio.reports.curves import Curve, draw_drawdowns, draw_growth, draw_years
from sparsefolio.reports.pages import write_page
from sparsefolio.reports.summary import HEADER, summary_rows


def write_comparison(result: Result, path: Path) -> None:
    curves = _curves(result)
    selectors, baselines = curves[:-2], curves[-2:]
    bands = {
        name: own.chance.band / own.equity["equity"].iloc[0]
        for name, own in result.strategies.items()
        if own.chance
    }
    against_chance = {
        curve.name: charts.chart(
            f"Growth of {curve.name} against the band of its chance portfolios",
            partial(draw_growth, [*baselines, curve], [bands[curve.name]]),
            height=2.6,
            width=4.6,
        )
        for curve in selectors
        if len(bands) > 1
    }
    yearly = pd.concat([curve.yearly_returns for curve in curves], axis="columns")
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
            partial(draw_growth, [*baselines, *selectors], list(bands.values())),
            height=4.0,
        ),
        against_chance=against_chance,
        drawdown=charts.chart(
            "Falls from the previous peak", partial(draw_drawdowns, curves[:-1]), 2.6
        ),
        yearly_chart=charts.chart("Returns by year", partial(draw_years, curves), 2.8),
        yearly=[(year, list(row)) for year, row in yearly.iterrows()],
        holdings={
            name: own.holdings[own.holdings["date"] == own.rebalance_days.max()]
            for name, own in result.strategies.items()
        },
    )


def _curves(result: Result) -> list[Curve]:
    return [
        *(
            Curve(name, own.equity["equity"], charts.colour(position))
            for position, (name, own) in enumerate(result.strategies.items())
        ),
        Curve(result.benchmark.name, result.benchmark.equity, charts.INK),
        Curve(result.universe.name, result.universe.equity, charts.GREY, dashed=True),
    ]
