"""The paper's own conventions, which are not those of a tradable account."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.decisions.recent_returns import distinct_counts
from sparsefolio.market.market import Market
from sparsefolio.numerics.covariance import PriorVariance
from sparsefolio.numerics.performance import sessions_per_year
from sparsefolio.selectors.registry import CheckedSelector
from sparsefolio.selectors.window import Window
from sparsefolio.weights.markowitz import Markowitz
from sparsefolio.weights.registry import CheckedWeighting

METRICS = ("return", "volatility", "var", "risk_adjusted")
_PRIOR_VARIANCES: dict[str, PriorVariance] = {
    "lars-lasso": "largest",
    "capm": "one",
    "bayes-oracle": "one",
}


@dataclass(frozen=True)
class _AllDistinct:
    """Shows a selector only the stocks whose returns all differ."""

    selector: Any

    def select(self, window: Window, size: int) -> Any:
        returns = window.returns
        distinct = returns.columns[distinct_counts(returns.to_numpy()) == len(returns)]
        if distinct.empty:
            return pd.Series(dtype=float)
        return self.selector.select(window.only(distinct), size)


def as_in_the_paper(policy: Policy) -> Policy:
    """The policy with the habits of the authors' program.

    Their CAPM and LARS-LASSO consider only stocks whose daily returns all differ, and their CAPM
    picks one stock more than the portfolio's size.
    """
    if policy.name not in ("capm", "lars-lasso"):
        return policy
    selector = CheckedSelector(policy.name, _AllDistinct(policy.selector.target))
    size = policy.size + 1 if policy.name == "capm" else policy.size
    return dataclasses.replace(policy, selector=selector, cache=None, size=size)


def with_authors_markowitz(policy: Policy) -> Policy:
    markowitz = Markowitz("authors", _PRIOR_VARIANCES.get(policy.name, "mean"))
    return dataclasses.replace(policy, weighting=CheckedWeighting("markowitz", markowitz))


def daily_log_returns(market: Market, decisions: Sequence[Decision], period: Period) -> pd.Series:
    """The weighted mean of the stocks' log returns, over those that have one that day."""
    closes = market.close.to_numpy()
    by_period = []
    stops = (*period.fill_rows[1:], period.last + 1)
    for decision, first, stop in zip(decisions, period.fill_rows, stops, strict=True):
        columns = market.columns_of(decision.weights.index)
        returns = np.diff(np.log(closes[first - 1 : stop, columns]), axis=0)
        weights = decision.weights.to_numpy()
        priced_weight = ~np.isnan(returns) @ weights
        weighted_sum = np.nan_to_num(returns) @ weights
        by_period.append(
            weighted_sum * weights.sum() / np.where(priced_weight > 0, priced_weight, 1)
        )
    return pd.Series(np.concatenate(by_period), market.sessions[period.first : period.last + 1])


def yearly_figures(log_returns: pd.Series) -> pd.DataFrame:
    """Years × METRICS, in percent. A year's return runs from its first close to its last."""
    years = log_returns.groupby(pd.DatetimeIndex(log_returns.index).year.rename("year"))
    table = 100 * pd.DataFrame(
        {
            "return": np.expm1(years.sum() - years.first()),
            "volatility": years.std() * np.sqrt(sessions_per_year(log_returns.index)),
            "var": -years.quantile(0.025),
        }
    )
    return table.assign(risk_adjusted=table["return"] / table["volatility"])
