"""What a run found. Reports read this and nothing else."""

from dataclasses import dataclass

import pandas as pd

from sparsefolio.engine.account import Account
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict.chance import Chance
from sparsefolio.verdict.evidence import Alpha, SharpeLead
from sparsefolio.verdict.sentences import Verdict


@dataclass(frozen=True, eq=False)
class StrategyResult(Account):
    """One selector's tables and figures. Without chance portfolios it has no verdict."""

    figures: dict[str, float]
    alpha: Alpha
    sharpe_lead: SharpeLead
    break_even_cost_bps: float
    chance: Chance | None
    verdict: Verdict | None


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
            own.figures | ({"p_value": own.chance.p_value} if own.chance else {})
            for own in self.strategies.values()
        ]
        names = [*self.strategies, self.benchmark.name, self.universe.name]
        table = pd.DataFrame([*rows, self.benchmark.figures, self.universe.figures], names)
        shown = ["cagr", "volatility", "sharpe", "max_drawdown", "turnover", "costs", "p_value"]
        return table.reindex(columns=shown)

    def __repr__(self) -> str:
        lines = [self.summary.round(4).to_string(), self.verdict]
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])
