"""What a run found. Reports read this and nothing else."""

import math
from dataclasses import dataclass

import pandas as pd

from sparsefolio.engine.account import Account
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict.benchmark_lead import Alpha, SharpeLead
from sparsefolio.verdict.chance import Chance
from sparsefolio.verdict.ranking_report import RankingReport
from sparsefolio.verdict.sentences import Verdict
from sparsefolio.verdict.skill import Skill

ZERO_RATE = "The Sharpe ratios assume a risk-free rate of zero; --risk-free gives another."


@dataclass(frozen=True, eq=False)
class StrategyResult(Account):
    """One selector's tables and figures. Without chance portfolios it has no verdict.

    Attributes:
        ranking: None for a selector that gives only its picks.
        alpha_over_universe: Its factor alpha less that of all its eligible stocks.
        universe_break_even_cost_bps: The cost at which those stocks would end level with it.
    """

    figures: dict[str, float]
    alpha: Alpha
    sharpe_lead: SharpeLead
    break_even_cost_bps: float
    chance: Chance | None
    verdict: Verdict | None
    skill: Skill | None = None
    ranking: RankingReport | None = None
    alpha_over_universe: float = math.nan
    universe_break_even_cost_bps: float = math.nan


@dataclass(frozen=True, eq=False)
class Baseline:
    """Something to compare with, grown from the same cash over the same sessions."""

    name: str
    equity: pd.Series
    figures: dict[str, float]
    alpha: Alpha


@dataclass(frozen=True, eq=False)
class Result:
    """A whole backtest.

    Attributes:
        strategies: By selector name.
        benchmark: The index or fund, without costs.
        universe: Every eligible stock at equal weights.
        verdict: One sentence on what the run supports.
        warnings: What to know before trusting the figures.
        risk_free: Each session's riskless return.
        coverage: The share of the index's members with a price each session, if known.
        record: Versions and the data's fingerprint.
    """

    settings: RunSettings
    strategies: dict[str, StrategyResult]
    benchmark: Baseline
    universe: Baseline
    verdict: str
    warnings: list[str]
    risk_free: pd.Series
    coverage: pd.Series | None
    record: dict[str, object]

    @property
    def summary(self) -> pd.DataFrame:
        """The headline figures, a row for each selector, the benchmark and the universe."""
        rows = [
            own.figures | ({"p_value": own.skill.p_value} if own.skill else {})
            for own in self.strategies.values()
        ]
        names = [*self.strategies, self.benchmark.name, self.universe.name]
        table = pd.DataFrame([*rows, self.benchmark.figures, self.universe.figures], names)
        shown = ["cagr", "volatility", "sharpe", "max_drawdown", "turnover", "costs", "p_value"]
        return table.reindex(columns=shown)

    @property
    def assumes_zero_rate(self) -> bool:
        return not self.risk_free.any()

    def __repr__(self) -> str:
        lines = [self.summary.round(4).to_string(), self.verdict]
        lines += [ZERO_RATE] if self.assumes_zero_rate else []
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])
