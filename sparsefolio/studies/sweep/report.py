"""A sweep's table, heat maps and verdict."""

import itertools
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsefolio.folders import whole_folder
from sparsefolio.notices import (
    to_records,
)
from sparsefolio.reports.pages import write_page
from sparsefolio.reports.text import NO_FIGURE, json_text, number, percent, signed, write_csv
from sparsefolio.studies.sweep.result import Sweep
from sparsefolio.verdict.lead import Lead

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 3
YEAR_HEADER = ("Year", "Cell held", "Return", "All stocks")
_MOST_MAPS = 10
_MOST_LABELLED_SQUARES = 150


def header_and_rows(sweep: Sweep) -> tuple[list[str], list[list[str]]]:
    header = [*sweep.axes, "CAGR", "Sharpe", "Drawdown", "Lead"]
    rows = [
        [
            *(_label(row[axis]) for axis in sweep.axes),
            "failed" if row["error"] else percent(row["cagr"]),
            number(row["sharpe"]),
            percent(row["max_drawdown"]),
            signed(row["lead"]),
        ]
        for _, row in sweep.table.iterrows()
    ]
    return header, rows


def write_sweep(sweep: Sweep, folder: Path, *, pages: bool) -> None:
    record = sweep.walk_forward
    best = sweep.table.iloc[0].drop(["warnings", "error"]).to_dict()
    summary = {
        "format_version": FORMAT_VERSION,
        "start": f"{sweep.sessions[1]:%Y-%m-%d}",
        "end": f"{sweep.sessions[-1]:%Y-%m-%d}",
        "verdict": sweep.verdict,
        "skill": {
            "p_value": sweep.p_value,
            "passed": sweep.passed,
            "cell": sweep.leader,
            **_figures(sweep.lead, len(sweep.table)),
            "expected_lead": sweep.expected_lead,
            "doubts": list(sweep.doubts),
            "doubt_details": to_records(sweep.doubts),
        },
        "search": sweep.search and vars(sweep.search),
        "walk_forward": record
        and {
            "verdict": sweep.walk_forward_verdict,
            **record.figures,
            "p_value": record.lead.p_value,
            **_figures(record.lead),
        },
        "assumes_zero_rate": sweep.assumes_zero_rate,
        "cells": len(sweep.table),
        "failed": int((sweep.table["error"] != "").sum()),
        "best": best,
        "overfitting_probability": sweep.overfitting_probability,
        "yardsticks": sweep.baselines,
        "warnings": sweep.warnings,
        "warning_details": to_records(sweep.warnings),
    }
    with whole_folder(folder) as draft:
        write_csv(sweep.table, draft / "sweep.csv")
        (draft / "summary.json").write_text(json_text(summary), encoding="utf-8")
        if record:
            write_csv(record.years, draft / "walk_forward.csv")
        if not pages:
            return
        from sparsefolio.reports.charts import chart

        pairs = list(itertools.combinations(sweep.axes, 2))[:_MOST_MAPS] or [(sweep.axes[0], "")]
        maps = [
            chart(
                f"Sharpe ratio by {' and '.join(filter(None, pair))}",
                partial(_draw_map, sweep, *pair),
                3.0,
                4.6,
            )
            for pair in pairs
        ]
        header, rows = header_and_rows(sweep)
        content = {"summary": summary, "header": header, "rows": rows, "maps": maps}
        content |= {"year_header": YEAR_HEADER, "years": year_rows(sweep)}
        write_page("sweep.html", draft / "report.html", title=sweep.settings.title, **content)


def year_rows(sweep: Sweep) -> list[list[str]]:
    """Under YEAR_HEADER: the walk forward's years, if there was one."""
    if sweep.walk_forward is None:
        return []
    years = sweep.walk_forward.years.to_numpy()
    return [[str(year), cell, percent(own), percent(rest)] for year, cell, own, rest in years]


def _figures(lead: Lead, tried: int = 1) -> dict[str, float]:
    low, high = lead.interval
    return {
        "lead": lead.estimate,
        "low": low,
        "high": high,
        "detectable_lead": lead.detectable(tried),
    }


def _label(value: object) -> str:
    return NO_FIGURE if value is None else str(value)


def _draw_map(sweep: Sweep, down: str, across: str, axes: "Axes") -> None:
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
    for (row, column), value in np.ndenumerate(grid if grid.size <= _MOST_LABELLED_SQUARES else []):
        shade = "white" if value > low + 0.6 * (high - low) else "black"
        axes.text(column + 0.5, row + 0.5, number(value), ha="center", va="center", color=shade)
