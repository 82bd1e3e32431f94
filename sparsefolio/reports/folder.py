"""A run's folder of results."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from sparsefolio.engine.result import Result
from sparsefolio.folders import whole_folder
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.reports.summary import summary_json
from sparsefolio.reports.tearsheet import Tearsheet
from sparsefolio.reports.text import write_csv
from sparsefolio.settings.run_file import run_file_text


def write_results(result: Result, folder: Path, progress: Progress = silent) -> None:
    with whole_folder(folder) as draft:
        (draft / "summary.json").write_text(summary_json(result), encoding="utf-8")
        run_file = run_file_text(result.settings, result.record, folder)
        (draft / "run.toml").write_text(run_file, encoding="utf-8")
        for name, own in result.strategies.items():
            write_account(draft / name, own.equity, own.trades, own.holdings, own.events)
        if result.settings.report:
            pages = _pages(result, draft)
            jobs = result.settings.jobs
            map_tasks(_call, None, pages, jobs=jobs, progress=progress, label="pages", slow=True)


def write_account(
    folder: Path,
    equity: pd.DataFrame,
    trades: pd.DataFrame,
    holdings: pd.DataFrame,
    events: pd.DataFrame,
) -> None:
    folder.mkdir(exist_ok=True)
    trades = trades[["date", "symbol", "shares", "price", "commission"]]
    if (trades["shares"] % 1 == 0).all():
        trades = trades.astype({"shares": "int64"})
    write_csv(equity.reset_index(), folder / "equity.csv")
    write_csv(trades, folder / "trades.csv")
    write_csv(holdings, folder / "holdings.csv")
    write_csv(events, folder / "events.csv")


def _pages(result: Result, folder: Path) -> list[Callable[[], None]]:
    benchmark = result.benchmark
    sheets = [
        Tearsheet(
            f"{result.settings.title}: {name}",
            name,
            own.equity["equity"],
            benchmark.name,
            benchmark.equity,
            result.risk_free,
        )
        for name, own in result.strategies.items()
    ]
    return [
        *(partial(sheet.write, folder / sheet.name / "tearsheet.html") for sheet in sheets),
        partial(_write_comparison, result, folder / "report.html"),
    ]


def _write_comparison(result: Result, path: Path) -> None:
    from sparsefolio.reports.comparison import write_comparison

    write_comparison(result, path)


def _call(_: None, page: Callable[[], None]) -> None:
    page()
