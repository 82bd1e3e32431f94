"""Each experiment's figures, by file name."""

from itertools import product
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sparsefolio.reports.charts import GREY, INK, colour, percent_axis
from sparsefolio.studies.simulations import containment, portfolios, rivals
from sparsefolio.studies.simulations.rates import RATES

SPARSITY = "Share of mispriced stocks, p"


def statistics_figures(table: pd.DataFrame) -> dict[str, Figure]:
    by_window = [(100, days, noise) for days, noise in product((20, 50), (0.1, 0.05))]
    return {
        "experiment-1": _statistics_figure(table, by_window),
        "experiment-1-stocks": _statistics_figure(table, [(10, 20, 0.1), (500, 20, 0.1)]),
    }


def rivals_figures(table: pd.DataFrame) -> dict[str, Figure]:
    title = f"Six tests: {rivals.STOCKS} stocks, {rivals.DAYS} days, σ = {rivals.NOISE}"
    figure, panels = _grid(title, rows=2)
    for axes, (rate, name) in zip(panels, RATES.items(), strict=True):
        for position, method in enumerate(rivals.METHODS):
            rows = table[table["method"] == method]
            if method == rivals.LIMIT:
                axes.plot(rows["sparsity"], rows[rate], ":", color=INK, label=method)
            else:
                axes.plot(rows["sparsity"], rows[rate], "-", color=colour(position), label=method)
        axes.set(title=name, xlabel=SPARSITY, ylim=(0, None))
    return {"experiment-2": _with_legend(figure)}


def portfolios_figures(table: pd.DataFrame) -> dict[str, Figure]:
    figure, panels = _grid("Mean daily return out of sample", rows=2, sharey=True)
    names = list(portfolios.PORTFOLIOS)
    cases = table.groupby(["size", "noise"], sort=False)
    for axes, ((size, noise), rows) in zip(panels, cases, strict=True):
        dots = {"markersize": 2, "markeredgecolor": GREY}
        axes.boxplot(rows[names], tick_labels=names, flierprops=dots)
        axes.set_title(f"{size} stocks held, σ = {noise}")
    return {"experiment-3": figure}


def containment_figures(table: pd.DataFrame) -> dict[str, Figure]:
    title = (
        f"Chance that {containment.SIZE} picks hold all {containment.MISPRICED} mispriced stocks"
    )
    figure, panels = _grid(title, rows=1, columns=len(containment.MARKETS), sharey=True)
    for axes, (stocks, days) in zip(panels, containment.MARKETS, strict=True):
        market = table[(table["stocks"] == stocks) & (table["days"] == days)]
        for position, (factors, rows) in enumerate(market.groupby("factors")):
            label = f"{factors}-factor model"
            axes.plot(rows["noise"], rows["probability"], ".-", color=colour(position), label=label)
        axes.set(title=f"{stocks} stocks, {days} days", xlabel="Residual sd, σ", xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
    return {"experiment-4": _with_legend(figure)}


def _statistics_figure(table: pd.DataFrame, points: list[tuple[int, int, float]]) -> Figure:
    """A panel for each point, which is (stocks, days, noise)."""
    figure, panels = _grid("S (solid) and S-tilde (dashed)", rows=len(points) // 2, sharey=True)
    for axes, (stocks, days, noise) in zip(panels, points, strict=True):
        rows = table.query(f"stocks == {stocks} and days == {days} and noise == {noise}")
        rows = rows.dropna(subset="type_2")  # where [pP] = 0, every rejection is false
        s = rows[rows["method"] == "s"]
        s_tilde = rows[rows["method"] == "s-tilde"]
        for position, (rate, name) in enumerate(RATES.items()):
            axes.plot(s["sparsity"], s[rate], color=colour(position), label=name)
            axes.plot(s_tilde["sparsity"], s_tilde[rate], "--", color=colour(position))
        axes.set(title=f"{stocks} stocks, {days} days, σ = {noise}", xlabel=SPARSITY)
    return _with_legend(figure)


def _grid(title: str, rows: int, columns: int = 2, **sharing: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9.5, 0.8 + 3 * rows), layout="constrained")
    figure.suptitle(title)
    figure.subplots(rows, columns, **sharing)
    for axes in figure.axes:
        percent_axis(axes)
    return figure, figure.axes


def _with_legend(figure: Figure) -> Figure:
    lines, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(lines, labels, loc="outside lower center", ncols=len(labels))
    return figure
