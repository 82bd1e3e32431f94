"""The headline figures, as the rows of the tables on the screen and on the page."""

import math

from sparsefolio.numerics.formats import percent, signed
from sparsefolio.verdict.result import COLUMNS, Result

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
        [str(name), *(style(figures[column]) for column, style in COLUMNS.items())]
        for name, figures in result.summary.iterrows()
    ]


def lead_rows(result: Result) -> list[list[str]]:
    """One row under LEAD_HEADER for each selector that was tested."""
    rows = []
    for name, strategy in result.strategies.items():
        skill = strategy.skill
        if skill is None or math.isnan(skill.p_value):
            continue
        rows.append(
            [
                name,
                signed(skill.lead),
                f"{signed(skill.low)} to {signed(skill.high)}",
                percent(strategy.detectable_lead),
                signed(skill.raw_lead),
                signed(skill.market),
                signed(skill.other_factors),
                percent(skill.costs),
            ]
        )
    return rows
