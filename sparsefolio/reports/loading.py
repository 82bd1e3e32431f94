"""Opens a results folder of any version."""

import dataclasses
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.folders import MANIFEST, changed_files
from sparsefolio.market.symbols import listing
from sparsefolio.notices import (
    Notice,
    from_records,
    grave,
    of_kind,
)
from sparsefolio.reports.summary import FORMAT_VERSION
from sparsefolio.reports.text import read_csv
from sparsefolio.settings.resolve import validated
from sparsefolio.settings.run import RunSettings
from sparsefolio.settings.run_file import read_run_file
from sparsefolio.verdict.benchmark_lead import Alpha, SharpeLead
from sparsefolio.verdict.chance import Chance
from sparsefolio.verdict.ranking_report import RankingReport
from sparsefolio.verdict.result import Baseline, Result, StrategyResult, Verdict
from sparsefolio.verdict.skill import Skill
from sparsefolio.verdict.tries import Search

_OLD_VERDICT = grave(
    "This folder's verdict is from an earlier rule, which could take market exposure, ties or "
    "leaks for skill. Run `sparsefolio backtest` on its run.toml for today's.",
    "changed",
)
_PARTS = ("chance", "skill", "search", "sentence", "ranking")
_SINGLE_FIGURES = ("break_even_cost_bps", "alpha_over_universe", "universe_break_even_cost_bps")


@dataclass(frozen=True, eq=False)
class SavedTables:
    """The folder of a sweep, a study or a paper report: its summary.json, and its CSV files."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"{self.summary.get('verdict', '')}\nTables: {', '.join(self.tables)}".strip()


def load_folder(folder: Path, *, with_paper: bool = False) -> Result | SavedTables:
    """A paper report is tables, as it always was, unless it is wanted `with_paper` as a Result."""
    if not ((folder / "summary.json").is_file() or (folder / MANIFEST).is_file()):
        raise DataError(f"{folder} is not a folder of results. Name the folder that a run wrote.")
    try:
        path = folder / "summary.json"
        summary = json.loads(path.read_text(encoding="utf-8-sig")) if path.exists() else {}
        if summary.get("format_version", 1) > FORMAT_VERSION:
            raise DataError(f"{folder} was written by a later sparsefolio. Upgrade sparsefolio.")
        if "strategies" in summary and (with_paper or "paper" not in summary):
            return _result(folder, summary)
        return SavedTables(summary, {p.stem: read_csv(p) for p in sorted(folder.glob("*.csv"))})
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise DataError(
            f"{folder} is damaged or incomplete ({type(error).__name__}: {error}). Restore it, or "
            "make the run again."
        ) from error


def _result(folder: Path, summary: dict[str, Any]) -> Result:
    run_file, is_old = read_run_file(folder / "run.toml"), summary["format_version"] == 1
    daily = pd.DataFrame(columns=["benchmark", "universe", "risk_free"], dtype=float)
    daily = daily if is_old else _dated(folder / "baselines.csv")
    warnings = [_OLD_VERDICT] * is_old + _notices(summary, "warning")
    if changed := changed_files(folder):
        warnings.insert(
            0, grave(f"Edited since the run wrote them: {listing(changed)}.", "changed")
        )
    benchmark, universe = (
        Baseline(summary[key]["name"], daily[key], _figures(summary[key]), _alpha(summary[key]))
        for key in ("benchmark", "universe")
    )
    matrix = summary.get("signal_correlations")
    return Result(
        settings=validated(RunSettings, run_file.options),
        strategies={
            name: _strategy(folder / name, own) for name, own in summary["strategies"].items()
        },
        benchmark=benchmark,
        universe=universe,
        verdict=summary["verdict"],
        warnings=list(warnings),
        risk_free=daily["risk_free"].iloc[1:],
        coverage=daily.get("members_with_prices"),
        record=run_file.record,
        signal_correlations=matrix and pd.DataFrame(matrix, dtype=float).rename_axis("selector"),
    )


def _strategy(folder: Path, stored: dict[str, Any]) -> StrategyResult:
    equity, holdings = _dated(folder / "equity.csv"), read_csv(folder / "holdings.csv")
    band, chance, verdict, skill, ranking = pd.DataFrame(), None, None, None, None
    if (folder / "chance.csv").exists():
        band = _dated(folder / "chance.csv")
    if stored["chance"]:
        chance, verdict = (
            _made(Chance, stored["chance"], band=band),
            _made(Verdict, stored["chance"]),
        )
    if stored.get("skill"):
        skill = _made(Skill, stored["skill"], doubts=_notices(stored["skill"], "doubt"))
        if verdict is None and stored.get("sentence"):
            verdict = Verdict(math.nan, skill.passed, stored["sentence"])
    if stored.get("ranking"):
        horizons = pd.DataFrame.from_dict(stored["ranking"]["horizons"], "index", dtype=float)
        ranking = RankingReport(
            _dated(folder / "rank_ic.csv").rename(columns=int),
            horizons.rename(index=int).rename_axis("periods"),
            pd.Series(stored["ranking"]["quintiles"], dtype=float)
            .rename(int)
            .rename_axis("quintile"),
            _number(stored["ranking"].get("coverage")),
        )
    # A rebalance into cash has no holdings; chance's band has the close before every one.
    days = (
        equity.index[equity.index.get_indexer(band.index[:-1]) + 1]
        if len(band)
        else holdings["date"].unique()
    )
    exposures = _optional(folder / "exposures.csv")
    single = {name: _number(stored.get(name)) for name in _SINGLE_FIGURES}
    return StrategyResult(
        equity=equity,
        trades=read_csv(folder / "trades.csv").astype({"shares": float}),
        holdings=holdings,
        events=read_csv(folder / "events.csv"),
        rebalance_days=pd.DatetimeIndex(days),
        figures={name: value for name, value in _figures(stored).items() if name not in single},
        alpha=_alpha(stored),
        sharpe_lead=_made(SharpeLead, stored["sharpe_lead"]),
        chance=chance,
        verdict=verdict,
        skill=skill,
        search=_made(Search, stored["search"]) if stored.get("search") else None,
        ranking=ranking,
        contributions=_optional(folder / "contributions.csv"),
        exposures=None if exposures is None else exposures.set_index("date"),
        lead_parts=_optional(folder / "lead_parts.csv"),
        **single,
    )


def _notices(stored: dict[str, Any], name: str) -> list[Notice]:
    """Before version 3, only the texts were stored."""
    if f"{name}_details" in stored:
        return from_records(stored[f"{name}_details"])
    return of_kind("other", stored[f"{name}s"])


def _optional(path: Path) -> pd.DataFrame | None:
    return read_csv(path) if path.exists() else None


def _dated(path: Path) -> pd.DataFrame:
    return read_csv(path).set_index("date")


def _figures(stored: dict[str, Any]) -> dict[str, float]:
    return {
        name: _number(value)
        for name, value in stored.items()
        if isinstance(value, int | float | None) and name not in _PARTS
    }


def _alpha(stored: dict[str, Any]) -> Any:
    return _made(Alpha, stored["alpha"], factors=tuple(stored["alpha"]["factors"]))


def _made(kind: Any, stored: dict[str, Any], **others: object) -> Any:
    """A field that was added after the folder's version keeps its default."""
    names = {field.name for field in dataclasses.fields(kind)} & stored.keys() - others.keys()
    return kind(**{name: _number(stored[name]) for name in names}, **others)


def _number(value: Any) -> Any:
    """JSON has null for a figure that does not exist."""
    return math.nan if value is None else value
