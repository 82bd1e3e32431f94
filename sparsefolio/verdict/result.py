"""What a run found. Reports read this and nothing else."""

import html
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.formats import Figure
from sparsefolio.notices import briefly
from sparsefolio.numerics.formats import number, percent, probability
from sparsefolio.numerics.performance import sessions_per_year
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict.benchmark_lead import Alpha, SharpeLead
from sparsefolio.verdict.chance import Chance
from sparsefolio.verdict.counting import Search
from sparsefolio.verdict.ranking_report import RankingReport
from sparsefolio.verdict.rival import ALL_STOCKS
from sparsefolio.verdict.signals import signal_table
from sparsefolio.verdict.skill import Skill

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS: dict[str, Callable[[float], str]] = {
    "cagr": percent,
    "volatility": percent,
    "sharpe": number,
    "max_drawdown": percent,
    "turnover": partial(percent, digits=0),
    "costs": partial(percent, digits=2),
    "p_value": probability,
}
"""The summary's columns, and how each is shown."""
ZERO_RATE = "The Sharpe ratios assume a risk-free rate of zero; --risk-free gives another."


@dataclass(frozen=True)
class Verdict:
    """One strategy's verdict in words.

    Attributes:
        corrected_p_value: That of its rank among the chance portfolios. It does not decide.
        beats_chance: Whether the test for skill passed.
    """

    corrected_p_value: Figure
    beats_chance: bool
    sentence: str


@dataclass(frozen=True, eq=False)
class StrategyResult(Account):
    """One selector's tables and figures.

    Attributes:
        search: The verdict among all logged tries; None without a research log.
        ranking: None for a selector that gives only its picks.
        alpha_over_universe: Its factor alpha less that of all its eligible stocks.
        universe_break_even_cost_bps: The cost at which those stocks would end level with it.
        contributions: Each holding's part in each period's return; None if they are not known.
        exposures: Each close's long and short value and market beta, as shares of equity.
        lead_parts: The lead by stock, by year and by text fields; None without a test.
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
    search: Search | None = None
    contributions: pd.DataFrame | None = None
    exposures: pd.DataFrame | None = None
    lead_parts: pd.DataFrame | None = None

    @property
    def detectable_lead(self) -> float:
        """The lead that could pass, which the research log raises."""
        if self.search and not math.isnan(self.search.detectable_lead):
            return self.search.detectable_lead
        return self.skill.detectable_lead if self.skill else math.nan


@dataclass(frozen=True, eq=False)
class Baseline:
    """Something to compare with, grown from the same cash over the same sessions."""

    name: str
    equity: pd.Series
    figures: dict[str, float]
    alpha: Alpha


@dataclass(frozen=True, eq=False)
class Result:
    """A whole backtest, or the verdict on a record.

    Attributes:
        strategies: By selector name.
        benchmark: The index or fund, without costs.
        universe: Every eligible stock at equal weights.
        verdict: What the run supports, in words.
        warnings: What to know before trusting the figures.
        risk_free: Each session's riskless return.
        coverage: The share of the index's members with a price each session, if known.
        record: Versions and the data's fingerprint, as run.toml's table `[record]` has them.
        signal_correlations: Of the selectors' rankings; None for a folder before version 3.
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
    signal_correlations: pd.DataFrame | None = None

    @property
    def baselines(self) -> list[Baseline]:
        """For a track record without stocks, the benchmark is the universe too."""
        if self.universe.name == self.benchmark.name:
            return [self.benchmark]
        return [self.benchmark, self.universe]

    @property
    def rival(self) -> str:
        """What the leads are over."""
        rivals = {strategy.skill.rival for strategy in self.strategies.values() if strategy.skill}
        return rivals.pop() if len(rivals) == 1 else ALL_STOCKS

    @property
    def signals(self) -> pd.DataFrame:
        """For each selector, how well its ranking foretold the next period's returns."""
        return signal_table({name: strategy.ranking for name, strategy in self.strategies.items()})

    @property
    def sessions_per_year(self) -> int:
        return sessions_per_year(self.benchmark.equity.index)

    @property
    def summary(self) -> pd.DataFrame:
        """The headline figures, a row for each selector, the benchmark and the universe."""
        names = [*self.strategies, *(baseline.name for baseline in self.baselines)]
        rows = []
        for strategy in self.strategies.values():
            p_value = strategy.skill.p_value if strategy.skill else math.nan
            rows.append(strategy.figures | {"p_value": p_value})
        rows += [baseline.figures for baseline in self.baselines]
        return pd.DataFrame(rows, names).reindex(columns=list(COLUMNS))

    @property
    def assumes_zero_rate(self) -> bool:
        return len(self.risk_free) > 0 and not self.risk_free.any()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the growth of each selector, the benchmark and all stocks, with matplotlib."""
        from matplotlib import ticker

        curves = {name: strategy.equity["equity"] for name, strategy in self.strategies.items()}
        styles = ["-"] * len(curves)
        for baseline, style in zip(self.baselines, ("k-", "k:"), strict=False):
            # A folder of version 1 lacks the baselines' daily values.
            if len(baseline.equity):
                curves[baseline.name] = baseline.equity
                styles.append(style)
        values = pd.DataFrame(curves)
        # Matplotlib would read text between two dollar signs as a formula.
        growth = (values / values.iloc[0]).rename(columns=lambda name: name.replace("$", r"\$"))
        axes = growth.plot(ax=ax, logy=True, style=styles, lw=1, xlabel="", ylabel="Growth of 1")
        low, high = axes.get_ylim()
        steps = ticker.LogLocator(subs=(1, 2, 3, 5)) if high > 4 * low else ticker.MaxNLocator(6)
        axes.yaxis.set(major_locator=steps, minor_locator=ticker.NullLocator())
        axes.yaxis.set_major_formatter("{x:g}")
        return axes

    def __repr__(self) -> str:
        return "\n".join([self._formatted_summary().to_string(), self.verdict, *self._notes()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self._notes())
        # A notebook would read text between two dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self.verdict)}</b></p>'
            f"{self._formatted_summary().to_html()}<ul>{notes}</ul></div>"
        )

    def _formatted_summary(self) -> pd.DataFrame:
        summary = self.summary
        return pd.DataFrame({name: summary[name].map(style) for name, style in COLUMNS.items()})

    def _notes(self) -> list[str]:
        warnings = briefly(self.warnings, ".warnings")
        return [ZERO_RATE, *warnings] if self.assumes_zero_rate else warnings
