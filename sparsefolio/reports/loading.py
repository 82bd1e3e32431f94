"""Opens a results folder of any version."""

import dataclasses
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from sparsefolio.errors import DataError
from sparsefolio.folders import MANIFEST, changed_files
from sparsefolio.formats import RESULTS_FOLDER, UnknownVersionError, upgraded
from sparsefolio.market.symbols import listing
from sparsefolio.notices import grave
from sparsefolio.reports.schema import StrategySummary, Summary
from sparsefolio.reports.text import read_csv
from sparsefolio.settings.resolve import validated
from sparsefolio.settings.run import RunSettings
from sparsefolio.settings.run_file import read_run_file
from sparsefolio.verdict.result import Result, StrategyResult

_OLD_VERDICT = grave(
    "This folder's verdict is from an earlier rule, which could take market exposure, ties or "
    "leaks for skill. Run `sparsefolio backtest` on its run.toml for today's.",
    "changed",
)


@dataclass(frozen=True, eq=False)
class SavedTables:
    """The folder of a sweep, a study or a paper report: its summary.json, and its CSV files."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"{self.summary.get('verdict', '')}\nTables: {', '.join(self.tables)}".strip()


def load_folder(folder: Path, *, with_paper: bool = False) -> Result | SavedTables:
    """A paper report loads as tables, unless `with_paper` asks for its Result."""
    path = folder / "summary.json"
    if not (path.is_file() or (folder / MANIFEST).is_file()):
        raise DataError(f"{folder} is not a folder of results. Name the folder that a run wrote.")
    try:
        stored = json.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
        version = stored.get("format_version", 1)
        if "strategies" in stored and (with_paper or "paper" not in stored):
            summary = Summary.model_validate(upgraded(RESULTS_FOLDER, stored, version))
            return _result(folder, summary)
        # Tables are handed over as they were stored, but not from a version that we do not know.
        RESULTS_FOLDER.steps_from(version)
        tables = {table.stem: read_csv(table) for table in sorted(folder.glob("*.csv"))}
        return SavedTables(stored, tables)
    except UnknownVersionError as error:
        raise DataError(f"{folder} {error}. Upgrade sparsefolio.") from error
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise DataError(
            f"{folder} is damaged or incomplete ({_cause(error)}). Restore it, or make the run "
            "again."
        ) from error


def _cause(error: Exception) -> str:
    if isinstance(error, ValidationError):
        fault = error.errors()[0]
        return f"summary.json, at {'.'.join(map(str, fault['loc']))}: {fault['msg']}"
    return f"{type(error).__name__}: {error}"


def _result(folder: Path, summary: Summary) -> Result:
    run_file = read_run_file(folder / "run.toml")
    warnings: list[str] = []
    if edited := changed_files(folder):
        warnings.append(grave(f"Edited since the run wrote them: {listing(edited)}.", "changed"))
    if summary.is_from_version_1:
        warnings.append(_OLD_VERDICT)
        daily = pd.DataFrame(columns=["benchmark", "universe", "risk_free"], dtype=float)
    else:
        daily = _by_date(folder / "baselines.csv")
    correlations = None
    if summary.signal_correlations:
        correlations = pd.DataFrame(summary.signal_correlations).rename_axis("selector")
    return Result(
        settings=validated(RunSettings, run_file.options),
        strategies={
            name: _strategy(folder / name, strategy)
            for name, strategy in summary.strategies.items()
        },
        benchmark=summary.benchmark.with_equity(daily["benchmark"]),
        universe=summary.universe.with_equity(daily["universe"]),
        verdict=summary.verdict,
        warnings=[*warnings, *summary.notices],
        risk_free=daily["risk_free"].iloc[1:],
        coverage=daily.get("members_with_prices"),
        record=run_file.record,
        signal_correlations=correlations,
    )


def _strategy(folder: Path, summary: StrategySummary) -> StrategyResult:
    """The summary's fields, joined by the tables in the strategy's folder."""
    equity, holdings = _by_date(folder / "equity.csv"), read_csv(folder / "holdings.csv")
    fields = dict(summary)
    band = pd.DataFrame()
    if summary.chance and (folder / "chance.csv").exists():
        band = _by_date(folder / "chance.csv")
        fields["chance"] = dataclasses.replace(summary.chance, band=band)
    if summary.ranking:
        rank_ic = _by_date(folder / "rank_ic.csv").rename(columns=int)
        fields["ranking"] = summary.ranking.with_rank_ic(rank_ic)
    if summary.rebalance_days is None:
        fields["rebalance_days"] = _rebalance_days_in_tables(equity, holdings, band)
    else:
        fields["rebalance_days"] = pd.DatetimeIndex(summary.rebalance_days)
    exposures = _optional(folder / "exposures.csv")
    return StrategyResult(
        **fields,
        equity=equity,
        trades=_trades(folder),
        holdings=holdings,
        events=read_csv(folder / "events.csv"),
        contributions=_optional(folder / "contributions.csv"),
        exposures=None if exposures is None else exposures.set_index("date"),
        lead_parts=_optional(folder / "lead_parts.csv"),
    )


def _trades(folder: Path) -> pd.DataFrame:
    """With their slippage, which is NaN where it was not stored or its rows no longer match."""
    trades = read_csv(folder / "trades.csv").astype({"shares": float})
    slippage = _optional(folder / "slippage.csv")
    key = ["date", "symbol"]
    if slippage is None or not slippage[key].equals(trades[key]):
        return trades.assign(slippage=math.nan)
    return trades.assign(slippage=slippage["slippage"].astype(float))


def _rebalance_days_in_tables(
    equity: pd.DataFrame, holdings: pd.DataFrame, band: pd.DataFrame
) -> pd.DatetimeIndex:
    if band.empty:
        return pd.DatetimeIndex(holdings["date"].unique())
    # A rebalance into cash has no holdings, but chance's band has the close before every one.
    return pd.DatetimeIndex(equity.index[equity.index.get_indexer(band.index[:-1]) + 1])


def _optional(path: Path) -> pd.DataFrame | None:
    return read_csv(path) if path.exists() else None


def _by_date(path: Path) -> pd.DataFrame:
    return read_csv(path).set_index("date")
