"""What a sweep found, and how far its best cell is to be believed."""

import math
from dataclasses import dataclass

import pandas as pd

from sparsefolio.notices import briefly
from sparsefolio.numerics.formats import number, percent
from sparsefolio.settings.run import RunSettings
from sparsefolio.studies.sweep.walk_forward import WalkForward
from sparsefolio.verdict.counting import Search
from sparsefolio.verdict.judging import Judgement
from sparsefolio.verdict.sentences import finding, joined

_ROWS_SHOWN = 15


@dataclass(frozen=True, eq=False)
class Sweep:
    """A grid of backtests.

    Attributes:
        axes: The settings in which the cells differ.
        table: A row per cell, best Sharpe ratio first, and the failed ones last.
        leader: The label of the cell whose lead has the highest t-statistic.
        judgement: The verdict on that cell, allowing for the search.
        baselines: The figures of the benchmark and of the universe, by name.
        reused: How many cells came from the store.
        remarks: What the verdict adds about the log and its seal.
    """

    settings: RunSettings
    axes: list[str]
    table: pd.DataFrame
    leader: str
    judgement: Judgement
    overfitting_probability: float
    walk_forward: WalkForward | None
    baselines: dict[str, dict[str, float]]
    sessions: pd.DatetimeIndex
    reused: int
    assumes_zero_rate: bool
    warnings: list[str]
    remarks: list[str]

    @property
    def p_value(self) -> float:
        """That no cell leads its rival, allowing for the search within this sweep."""
        return self.judgement.skill.p_value

    @property
    def passed(self) -> bool:
        return self.judgement.skill.passed

    @property
    def search(self) -> Search | None:
        return self.judgement.search

    @property
    def verdict(self) -> str:
        sentences = []
        if not math.isnan(self.p_value):
            sentences.append(f"The cell with the most significant lead is {self.leader}.")
        sentences.append(finding(self.judgement, tries_called="cells"))
        sentences.append(f"The highest Sharpe ratio is {number(self.table['sharpe'].iloc[0])}.")
        if not math.isnan(self.overfitting_probability):
            probability = percent(self.overfitting_probability, 0)
            sentences.append(f"The probability of backtest overfitting is {probability}.")
        return joined(*sentences, *self.remarks)

    @property
    def walk_forward_verdict(self) -> str:
        walk = self.walk_forward
        if walk is None:
            return ""
        return (
            f"Holding each year the cell that was best until then returned "
            f"{percent(walk.figures['cagr'])} a year from {walk.years['year'].iloc[0]}. "
            f"{finding(walk.judgement)}"
        )

    def __repr__(self) -> str:
        shown = self.table[[*self.axes, "cagr", "sharpe", "max_drawdown", "lead"]].head(_ROWS_SHOWN)
        lines = [shown.to_string(index=False), self.verdict]
        if self.walk_forward:
            lines.append(self.walk_forward_verdict)
        return "\n".join([*lines, *briefly(self.warnings, ".warnings")])
