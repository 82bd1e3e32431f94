"""The study's files, and its page with the paper's figures."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sparsefolio.folders import whole_folder
from sparsefolio.numerics.performance import sessions_per_year
from sparsefolio.reports import charts
from sparsefolio.reports.pages import write_page
from sparsefolio.reports.text import number, percent, write_csv
from sparsefolio.studies.tables.published import mean_absolute_errors
from sparsefolio.studies.tables.study import Study, compounded

_TITLES = {
    "return": "Return, %",
    "volatility": "Volatility, %",
    "var": "Daily value at risk (2.5%), %",
    "risk_adjusted": "Return over volatility",
}
_FEWEST_GARCH_DAYS = 100
Rows = tuple[list[str], list[list[str]]]


def garch_volatility(log_returns: pd.Series) -> pd.Series:
    """The yearly volatility that a GARCH(1,1) model with a constant mean gives each day.

    It is NaN if there are too few days, or if the fit does not converge.
    """
    from arch import arch_model

    if len(log_returns) < _FEWEST_GARCH_DAYS or not log_returns.any():
        return log_returns * np.nan
    fit = arch_model(100 * log_returns, p=1, q=1, rescale=False).fit(disp="off", show_warning=False)
    if fit.convergence_flag:
        return log_returns * np.nan
    daily = pd.Series(fit.conditional_volatility) / 100
    return pd.Series(daily * np.sqrt(sessions_per_year(log_returns.index)))


def bridge_with(study: Study, published: pd.DataFrame | None) -> pd.DataFrame:
    """The bridge, led by the published figure where that covers the same years."""
    if published is None:
        return study.bridge
    returns = published.reindex_like(study.tables).loc["equal"].loc["return"]
    days = study.log_returns["equal"].index
    rates = {name: compounded(returns[name], days) for name in study.bridge.columns}
    return pd.concat([pd.DataFrame(rates, ["as published"]), study.bridge]).rename_axis("step")


def bridge_rows(bridge: pd.DataFrame) -> Rows:
    rows = [[str(step), *map(percent, row)] for step, row in bridge.iterrows()]
    return ["Step", *bridge], rows


def error_rows(errors: pd.DataFrame) -> Rows:
    rows = [
        [", ".join(key), *map(number, row)]
        for key, row in zip(errors.index, errors.to_numpy(), strict=True)
    ]
    return ["Mean absolute error", *errors], rows


def write_study(study: Study, published: pd.DataFrame | None, folder: Path, *, page: bool) -> None:
    garch = {
        weights: returns.apply(garch_volatility) for weights, returns in study.log_returns.items()
    }
    with whole_folder(folder) as draft:
        write_csv(study.tables.round(4).reset_index(), draft / "tables.csv")
        write_csv(bridge_with(study, published).reset_index(), draft / "bridge.csv")
        write_csv(pd.concat(garch, names=["weights", "date"]).reset_index(), draft / "garch.csv")
        if published is not None:
            both = study.tables.round(4).join(published.add_suffix(" published"))
            write_csv(both.reset_index(), draft / "comparison.csv")
        if page:
            _write_page(study, published, garch, draft / "report.html")


def _write_page(
    study: Study, published: pd.DataFrame | None, garch: dict[str, pd.DataFrame], path: Path
) -> None:
    names = [study.benchmark, *study.tables.columns[1:]]
    colours = [charts.INK, *map(charts.colour, range(len(names) - 1))]
    if published is None:
        theirs = study.tables * np.nan
        errors = None
    else:
        theirs = published.reindex_like(study.tables)
        errors = error_rows(mean_absolute_errors(study.tables, published))
    sections = []
    for weights, returns in study.log_returns.items():
        curves = _curves(returns, names, colours)
        draw_garch = partial(_draw_garch, garch[weights], colours)
        sections.append(
            {
                "title": f"{weights.capitalize()} weights",
                "curves": curves,
                "growth": charts.chart("Portfolio value", partial(charts.draw_growth, curves)),
                "garch": charts.chart("GARCH volatility", draw_garch, height=2.6),
                "tables": _metric_tables(study.tables, theirs, weights, colours),
            }
        )
    write_page(
        "tables.html",
        path,
        title="Das and Sen's empirical study, reproduced",
        sessions=study.log_returns["equal"].index,
        header=["Year", *names],
        sections=sections,
        bridge=bridge_rows(bridge_with(study, published)),
        errors=errors,
        warnings=study.warnings,
    )


def _curves(log_returns: pd.DataFrame, names: list[str], colours: list[str]) -> list[charts.Curve]:
    """Each column's growth, from 1 on the day before its first return."""
    day_before = pd.DatetimeIndex(log_returns.index[:1]) - pd.Timedelta(days=1)
    from_zero = log_returns.reindex(day_before.append(log_returns.index), fill_value=0)
    growth = pd.DataFrame(np.exp(from_zero.cumsum()))
    return [
        charts.Curve(name, growth[column], colour)
        for name, column, colour in zip(names, growth, colours, strict=True)
    ]


def _metric_tables(
    ours: pd.DataFrame, theirs: pd.DataFrame, weights: str, colours: list[str]
) -> list[dict[str, Any]]:
    """A title, a chart and the rows for each metric under these weights."""
    tables = []
    for metric, title in _TITLES.items():
        our_figures = pd.DataFrame(ours.loc[weights].loc[metric])
        their_figures = pd.DataFrame(theirs.loc[weights].loc[metric])
        chart = charts.chart(title, partial(_draw_by_year, our_figures, colours), height=2.4)
        tables.append({"title": title, "chart": chart, "rows": _beside(our_figures, their_figures)})
    return tables


def _beside(ours: pd.DataFrame, theirs: pd.DataFrame) -> list[list[str]]:
    """A row for each year, with each published figure in brackets after ours."""

    def cell(figure: float, published: float) -> str:
        if np.isnan(published):
            return number(figure)
        return f"{number(figure)} ({number(published)})"

    rows = zip(ours.index, ours.to_numpy(), theirs.to_numpy(), strict=True)
    return [[str(year), *map(cell, our_row, their_row)] for year, our_row, their_row in rows]


def _draw_by_year(table: pd.DataFrame, colours: list[str], axes: Axes) -> None:
    for name, colour in zip(table, colours, strict=True):
        axes.plot(table[name], color=colour, marker="o", markersize=3)
    charts.year_axis(axes, table.index.to_numpy())


def _draw_garch(volatility: pd.DataFrame, colours: list[str], axes: Axes) -> None:
    for name, colour in reversed(list(zip(volatility, colours, strict=True))):
        axes.plot(volatility[name], color=colour, lw=0.7)
    charts.percent_axis(axes)
    charts.date_axis(axes)
