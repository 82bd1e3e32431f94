"""The headline figures: as summary.json, and as the rows of a table."""

import dataclasses
import math
from typing import Any

from sparsefolio.notices import (
    to_records,
)
from sparsefolio.reports.text import json_text, percent, signed
from sparsefolio.verdict.result import COLUMNS, Baseline, Result, StrategyResult

FORMAT_VERSION = 3
HEADER = ("", "CAGR", "Volatility", "Sharpe", "Drawdown", "Turnover", "Costs", "p-value")
LEAD_HEADER = (
    "A year",
    "Lead",
    "95% interval",
    "Detectable",
    "Raw lead",
    "Market",
    "Factors",
    "Costs",
)


def summary_rows(result: Result) -> list[list[str]]:
    """One row under HEADER for each selector, the benchmark and the universe."""
    return [
        [str(name), *(shown(row[column]) for column, shown in COLUMNS.items())]
        for name, row in result.summary.iterrows()
    ]


def lead_rows(result: Result) -> list[list[str]]:
    """One row under LEAD_HEADER for each selector that was tested."""
    return [
        [
            name,
            signed(skill.lead),
            f"{signed(skill.low)} to {signed(skill.high)}",
            percent(skill.detectable_lead),
            *map(signed, (skill.raw_lead, skill.market, skill.other_factors)),
            percent(skill.costs),
        ]
        for name, own in result.strategies.items()
        if (skill := own.skill) and not math.isnan(skill.p_value)
    ]


def summary_json(result: Result) -> str:
    coverage, matrix = result.coverage, result.signal_correlations
    return json_text(
        {
            "format_version": FORMAT_VERSION,
            "start": str(result.settings.start),
            "end": str(result.settings.end),
            "verdict": result.verdict,
            **{
                key: result.record[key]
                for key in ("judged", "paper", "gap")
                if key in result.record
            },
            "benchmark": _baseline(result.benchmark),
            "universe": _baseline(result.universe),
            "strategies": {name: _strategy(own) for name, own in result.strategies.items()},
            "signal_correlations": None if matrix is None else matrix.to_dict(),
            "members_with_prices": None
            if coverage is None
            else {"mean": float(coverage.mean()), "lowest": float(coverage.min())},
            "assumes_zero_rate": result.assumes_zero_rate,
            "warnings": result.warnings,
            "warning_details": to_records(result.warnings),
        }
    )


def _baseline(baseline: Baseline) -> dict[str, Any]:
    return {
        "name": baseline.name,
        **baseline.figures,
        "alpha": dataclasses.asdict(baseline.alpha),
    }


def _strategy(own: StrategyResult) -> dict[str, Any]:
    chance = None
    if own.chance and own.verdict:
        chance = {name: value for name, value in vars(own.chance).items() if name != "band"}
        chance |= vars(own.verdict)
    return {
        **own.figures,
        "alpha": dataclasses.asdict(own.alpha),
        "sharpe_lead": dataclasses.asdict(own.sharpe_lead),
        "break_even_cost_bps": own.break_even_cost_bps,
        "chance": chance,
        "skill": own.skill
        and dataclasses.asdict(own.skill) | {"doubt_details": to_records(own.skill.doubts)},
        "search": own.search and dataclasses.asdict(own.search),
        "sentence": own.verdict and own.verdict.sentence,
        "ranking": own.ranking
        and {
            "horizons": own.ranking.horizons.to_dict("index"),
            "quintiles": own.ranking.quintiles.to_dict(),
            "coverage": own.ranking.coverage,
        },
        "alpha_over_universe": own.alpha_over_universe,
        "universe_break_even_cost_bps": own.universe_break_even_cost_bps,
    }
