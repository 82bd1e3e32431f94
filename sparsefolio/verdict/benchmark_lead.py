"""How sure a lead over the benchmark is: factor alpha, Sharpe interval, break-even cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.brokers.costs import BASIS_POINT
from sparsefolio.formats import Figure
from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.inference import intercept_with_error, sharpe_lead_interval
from sparsefolio.numerics.performance import daily_returns, sharpe
from sparsefolio.verdict.lead import tradable_factors


@dataclass(frozen=True)
class Alpha:
    """The yearly return that the factors do not explain, with its Newey-West standard error."""

    estimate: Figure
    standard_error: Figure
    factors: tuple[str, ...]


@dataclass(frozen=True)
class SharpeLead:
    """The Sharpe ratio less the benchmark's, with a 95% block-bootstrap interval."""

    estimate: Figure
    low: Figure
    high: Figure


def factor_alpha(market: Market, equity: pd.Series) -> Alpha:
    """Regress the account's daily excess returns on the tradable factors."""
    days = equity.index[1:]
    factors = market.factors.loc[days]
    first = int(market.sessions.searchsorted(days[0]))
    names = tradable_factors(market, slice(first, first + len(days)))
    regressors = np.expm1(factors[names].to_numpy())
    risk_free = market.risk_free.loc[days].to_numpy()
    excess = (1 + daily_returns(equity.to_numpy())) / (1 + risk_free) - 1
    known = ~np.isnan(regressors).any(axis=1)
    alpha, error = intercept_with_error(excess[known], regressors[known])
    per_year = market.sessions_per_year
    return Alpha(alpha * per_year, error * per_year, tuple(names))


def sharpe_lead(market: Market, equity: pd.Series, benchmark: pd.Series, seed: int) -> SharpeLead:
    risk_free = market.risk_free.loc[equity.index[1:]].to_numpy()
    excess = daily_returns(equity.to_numpy()) - risk_free
    benchmark_excess = daily_returns(benchmark.to_numpy()) - risk_free
    per_year = market.sessions_per_year
    rng = np.random.default_rng([seed, 1])
    low, high = sharpe_lead_interval(excess, benchmark_excess, rng, per_year)
    return SharpeLead(sharpe(excess, per_year) - sharpe(benchmark_excess, per_year), low, high)


def break_even_cost(equity: Floats, traded: Floats, paid: Floats, benchmark: pd.Series) -> float:
    """The all-in cost per trade, in basis points, at which the account would tie the benchmark.

    `traded` and `paid` are each session's value traded and costs paid, as shares of equity. The
    result is zero if the benchmark would lead even without costs, and NaN if there are no trades.
    """
    if not traded.any() or equity[-1] <= 0:
        return np.nan
    lead = np.log(equity[-1] / equity[0] * benchmark.iloc[0] / benchmark.iloc[-1])
    # Without costs each day would keep `paid` more; at the cost sought it loses cost × traded.
    lead_without_costs = lead - np.log1p(-paid).sum()
    return float(max(lead_without_costs / traded.sum(), 0) / BASIS_POINT)
