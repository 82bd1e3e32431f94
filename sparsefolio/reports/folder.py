"""A run's folder of results."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from sparsefolio.errors import OutputError
from sparsefolio.folders import whole_folder
from sparsefolio.parallel import Background
from sparsefolio.progress import Progress, silent
from sparsefolio.reports.comparison import write_comparison
from sparsefolio.reports.schema import Summary
from sparsefolio.reports.tearsheet import Tearsheet, load_quantstats
from sparsefolio.reports.text import json_text, write_csv
from sparsefolio.settings.run import RunSettings
from sparsefolio.settings.run_file import run_file_text
from sparsefolio.verdict.result import Baseline, Result, StrategyResult


class Tearsheets(Background):
    """Draws each selector's tearsheet as soon as it has traded, while the others still run."""

    def __init__(self, settings: RunSettings, selectors: int) -> None:
        super().__init__(selectors if settings.report else 0, settings.jobs, load_quantstats)
        self._title = settings.title
        self.pages: dict[str, Callable[[], str]] = {}

    def draw(self, name: str, equity: pd.Series, benchmark: Baseline, risk_free: pd.Series) -> None:
        title = f"{self._title}: {name}"
        sheet = Tearsheet(title, name, equity, benchmark.name, benchmark.equity, risk_free)
        self.pages[name] = self.start(sheet.page)


def write_results(
    result: Result, folder: Path, progress: Progress = silent, begun: Tearsheets | None = None
) -> None:
    """`begun` has the tearsheets that were started during the run."""
    if result.benchmark.equity.empty:
        raise OutputError(
            "This result was loaded from a folder of version 1, which lacks the benchmark's daily "
            "values. Copy that folder, or run `sparsefolio backtest` on its run.toml."
        )
    with whole_folder(folder) as draft:
        fill_folder(result, draft, folder, progress, begun)


def fill_folder(
    result: Result,
    draft: Path,
    folder: Path,
    progress: Progress = silent,
    begun: Tearsheets | None = None,
) -> None:
    """Write the files to `draft`, which will become `folder`."""
    settings, strategies = result.settings, result.strategies
    with ExitStack() as stack:
        sheets = begun or stack.enter_context(Tearsheets(settings, len(strategies)))
        for name, strategy in strategies.items():
            if name not in sheets.pages:
                sheets.draw(name, strategy.equity["equity"], result.benchmark, result.risk_free)
            _write_strategy(strategy, draft / name)
        summary = json_text(Summary.of(result).content())
        (draft / "summary.json").write_text(summary, encoding="utf-8")
        run_file = run_file_text(settings, result.record, folder)
        (draft / "run.toml").write_text(run_file, encoding="utf-8")
        write_csv(_baselines(result).reset_index(), draft / "baselines.csv")
        _write_signals(result, draft)
        if settings.report:
            write_comparison(result, draft / "report.html")
            for done, name in enumerate(strategies):
                progress("tearsheets", done, len(strategies))
                (draft / name / "tearsheet.html").write_text(sheets.pages[name](), encoding="utf-8")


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


def _write_strategy(strategy: StrategyResult, folder: Path) -> None:
    write_account(folder, strategy.equity, strategy.trades, strategy.holdings, strategy.events)
    # It has a file of its own, because programs rely on the columns of trades.csv.
    if strategy.trades["slippage"].notna().any():
        write_csv(strategy.trades[["date", "symbol", "slippage"]], folder / "slippage.csv")
    if strategy.chance:
        write_csv(strategy.chance.band.reset_index(), folder / "chance.csv")
    if strategy.ranking:
        write_csv(strategy.ranking.rank_ic.reset_index(), folder / "rank_ic.csv")
    if strategy.exposures is not None:
        write_csv(strategy.exposures.reset_index(), folder / "exposures.csv")
    if strategy.contributions is not None:
        write_csv(strategy.contributions, folder / "contributions.csv")
    if strategy.lead_parts is not None:
        write_csv(strategy.lead_parts, folder / "lead_parts.csv")


def _write_signals(result: Result, folder: Path) -> None:
    has_several = len(result.strategies) > 1
    if has_several or any(strategy.ranking for strategy in result.strategies.values()):
        write_csv(result.signals.reset_index(), folder / "signals.csv")
    if has_several and result.signal_correlations is not None:
        matrix = result.signal_correlations.reset_index(allow_duplicates=True)
        write_csv(matrix, folder / "signal_correlations.csv")


def _baselines(result: Result) -> pd.DataFrame:
    columns = {
        "benchmark": result.benchmark.equity,
        "universe": result.universe.equity,
        "risk_free": result.risk_free,
    }
    if result.coverage is not None:
        columns["members_with_prices"] = result.coverage
    return pd.DataFrame(columns)
