"""A sweep's table, heat maps and verdict."""

import itertools
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsefolio.folders import whole_folder
from sparsefolio.formats import RESULTS_FOLDER
from sparsefolio.notices import to_records
from sparsefolio.reports.pages import write_page
from sparsefolio.reports.text import NO_FIGURE, json_text, number, percent, signed, write_csv
from sparsefolio.studies.sweep.result import Sweep
from sparsefolio.verdict.skill import Skill

if TYPE_CHECKING:
    from matplotlib.axes import Axes

YEAR_HEADER = ("Year", "Cell held", "Return", "All stocks")
_MOST_MAPS = 10
_MOST_LABELLED_SQUARES = 150


def header_and_rows(sweep: Sweep) -> tuple[list[str], list[list[str]]]:
    header = [*sweep.axes, "CAGR", "Sharpe", "Drawdown", "Lead"]
    rows = [
        [
            *(_label(cell[axis]) for axis in sweep.axes),
            "failed" if cell["error"] else percent(cell["cagr"]),
            number(cell["sharpe"]),
            percent(cell["max_drawdown"]),
            signed(cell["lead"]),
        ]
        for _, cell in sweep.table.iterrows()
    ]
    rivals = sweep.table["rival"]
    if rivals.nunique() > 1:
        header.append("Over")
        for row, rival in zip(rows, rivals.fillna(NO_FIGURE), strict=True):
            row.append(rival)
    return header, rows


def year_rows(sweep: Sweep) -> list[list[str]]:
    """One row under YEAR_HEADER for each year of the walk forward, if there was one."""
    if sweep.walk_forward is None:
        return []
    return [
        [str(year), cell, percent(earned), percent(all_stocks)]
        for year, cell, earned, all_stocks in sweep.walk_forward.years.to_numpy()
    ]


def write_sweep(sweep: Sweep, folder: Path, *, pages: bool) -> None:
    summary = _summary(sweep)
    with whole_folder(folder) as draft:
        write_csv(sweep.table, draft / "sweep.csv")
        (draft / "summary.json").write_text(json_text(summary), encoding="utf-8")
        if sweep.walk_forward:
            write_csv(sweep.walk_forward.years, draft / "walk_forward.csv")
        if pages:
            _write_page(sweep, summary, draft / "report.html")


def _summary(sweep: Sweep) -> dict[str, object]:
    walk = None
    if sweep.walk_forward:
        walk = {
            "verdict": sweep.walk_forward_verdict,
            **sweep.walk_forward.figures,
            **_skill(sweep.walk_forward.judgement.skill),
        }
    return {
        "format_version": RESULTS_FOLDER.version,
        "start": f"{sweep.sessions[1]:%Y-%m-%d}",
        "end": f"{sweep.sessions[-1]:%Y-%m-%d}",
        "verdict": sweep.verdict,
        "skill": {"cell": sweep.leader, **_skill(sweep.judgement.skill)},
        "search": vars(sweep.search) if sweep.search else None,
        "walk_forward": walk,
        "assumes_zero_rate": sweep.assumes_zero_rate,
        "cells": len(sweep.table),
        "failed": int((sweep.table["error"] != "").sum()),
        "best": sweep.table.iloc[0].drop(["warnings", "error"]).to_dict(),
        "overfitting_probability": sweep.overfitting_probability,
        "yardsticks": sweep.baselines,
        "warnings": sweep.warnings,
        "warning_details": to_records(sweep.warnings),
    }


def _skill(skill: Skill) -> dict[str, object]:
    return vars(skill) | {"doubt_details": to_records(skill.doubts)}


def _write_page(sweep: Sweep, summary: dict[str, object], path: Path) -> None:
    from sparsefolio.reports.charts import chart

    pairs = list(itertools.combinations(sweep.axes, 2))[:_MOST_MAPS]
    maps = []
    for down, across in pairs or [(sweep.axes[0], "")]:
        title = f"Sharpe ratio by {down} and {across}" if across else f"Sharpe ratio by {down}"
        maps.append(chart(title, partial(_draw_map, sweep, down, across), 3.0, 4.6))
    header, rows = header_and_rows(sweep)
    write_page(
        "sweep.html",
        path,
        title=sweep.settings.title,
        summary=summary,
        header=header,
        rows=rows,
        maps=maps,
        year_header=YEAR_HEADER,
        years=year_rows(sweep),
    )


def _label(value: object) -> str:
    return NO_FIGURE if value is None else str(value)


def _draw_map(sweep: Sweep, down: str, across: str, axes: "Axes") -> None:
    """A heat map of two axes. Each square is the median Sharpe ratio of its cells."""
    cells = sweep.table.sort_index()
    rows = cells[down].map(_label)
    columns = cells[across].map(_label) if across else pd.Series("", cells.index)
    medians = cells["sharpe"].groupby([rows.rename("row"), columns.rename("column")]).median()
    grid = medians.unstack().reindex(index=rows.unique(), columns=columns.unique()).to_numpy()
    low, high = cells["sharpe"].min(), cells["sharpe"].max()
    axes.pcolormesh(grid, cmap="Blues", vmin=low, vmax=high, edgecolors="white", linewidth=1)
    axes.set_xticks(np.arange(grid.shape[1]) + 0.5, columns.unique())
    axes.set_yticks(np.arange(grid.shape[0]) + 0.5, rows.unique())
    axes.set(xlabel=across, ylabel=down)
    axes.invert_yaxis()
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
    if grid.size > _MOST_LABELLED_SQUARES:
        return
    for (row, column), value in np.ndenumerate(grid):
        shade = "white" if value > low + 0.6 * (high - low) else "black"
        axes.text(column + 0.5, row + 0.5, number(value), ha="center", va="center", color=shade)
