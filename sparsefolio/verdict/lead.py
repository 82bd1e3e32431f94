"""A return series against the universe's, allowing for its exposure to the market and factors."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sparsefolio.market.market import Market
from sparsefolio.market.symbols import is_price_index, is_volatility_index, listing
from sparsefolio.notices import Notice
from sparsefolio.numerics.arrays import Bools, Floats, Ints
from sparsefolio.numerics.inference import InterceptFit, fit_intercept, t_quantile, t_tail
from sparsefolio.numerics.performance import daily_returns

SIGNIFICANCE = 0.05
POWER = 0.8
FEWEST_PERIODS = 8
_FEWEST_YEARS = 0.95
_PERIODS_PER_FACTOR = 6
# A yearly difference as steady as this comes from rounding or from costs, not from selection.
_SMALLEST_ERROR = 5e-4
# The standard deviation of true yearly leads before costs, among ideas that people try.
_SPREAD_OF_LEADS = 0.02


@dataclass(frozen=True, eq=False)
class Comparison:
    """What a run is measured against, one row for each period.

    Attributes:
        universe: The simple return of all eligible stocks at equal weights.
        factors: The universe's excess return, then the other tradable factors.
        days: The close before the first period, and each period's last.
        factor_names: The run's market index, and then the other factors that are used.
    """

    universe: Floats
    factors: Floats
    periods_per_year: float
    days: pd.DatetimeIndex = field(default_factory=lambda: pd.DatetimeIndex([]))
    factor_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, market: Market, universe: pd.Series, rows: Ints) -> "Comparison":
        """`rows` are the Market's rows at which the periods start, and at which the last ends."""
        returns = daily_returns(universe.loc[market.sessions[rows]].to_numpy())

        def compounded(daily_logs: Floats) -> Floats:
            return np.expm1(np.diff(np.nancumsum(daily_logs, axis=0)[rows], axis=0))

        excess = returns - compounded(np.log1p(market.risk_free.to_numpy()))
        index_name = market.factors.columns[0]
        left_out = [index_name, *_unhedgeable(market)]
        tradable = tradable_factors(market, slice(rows[0] + 1, rows[-1] + 1))
        other_names = [name for name in tradable if name not in left_out]
        index = compounded(market.factors[index_name].to_numpy())
        others = compounded(market.factors[other_names].to_numpy())
        per_year = len(returns) * market.sessions_per_year / (rows[-1] - rows[0])
        hedged = cls.hedging(returns, excess, index, others, per_year)
        names = (index_name, *other_names)[: hedged.factors.shape[1]]
        return replace(hedged, days=market.sessions[rows], factor_names=names)

    def returns(self, equity: pd.Series) -> Floats:
        """An account's simple return in each period."""
        return daily_returns(equity.loc[self.days].to_numpy())

    @property
    def months(self) -> Ints:
        """The calendar month of each of `days`, counted from the year 0."""
        return np.asarray(self.days.year * 12 + self.days.month - 1)

    def by_month(self, values: Floats) -> Floats:
        """A value for each period, summed by the month in which the period ends.

        The result runs from the month of the first close to that of the last.
        """
        months = self.months
        return np.asarray(np.bincount(months[1:] - months[0], values), np.float64)

    @classmethod
    def hedging(
        cls, universe: Floats, excess: Floats, market: Floats, others: Floats, per_year: float
    ) -> "Comparison":
        """Hedge the other factors against the market index.

        Indices often lack the dividends and the survivors that the universe has. Left unhedged,
        one would turn that gap into a lead for any portfolio that resembles it.
        """
        # A short run cannot tell many factors apart, so it uses only the first few.
        others = others[:, : max(len(universe) // _PERIODS_PER_FACTOR - 1, 0)]
        moves = market - market.mean()
        betas = moves @ others / (moves @ moves or np.inf)
        return cls(universe, np.column_stack([excess, others - np.outer(market, betas)]), per_year)


@dataclass(frozen=True, eq=False)
class Lead:
    """The part of a series that the factors do not explain. Its figures are yearly fractions."""

    fit: InterceptFit
    comparison: Comparison
    known: Bools

    @classmethod
    def of(cls, series: Floats, comparison: Comparison) -> "Lead":
        known = ~np.isnan(series)
        return cls(fit_intercept(series[known], comparison.factors[known]), comparison, known)

    @classmethod
    def untested(cls, comparison: Comparison) -> "Lead":
        return cls.of(comparison.universe * np.nan, comparison)

    @property
    def influence(self) -> Floats:
        """Each period's part in the estimate's error; zero where the series has no value."""
        parts = np.zeros(len(self.known))
        parts[self.known] = np.nan_to_num(self.fit.influence)
        return parts

    @property
    def estimate(self) -> float:
        return self.fit.intercept * self.comparison.periods_per_year

    @property
    def error(self) -> float:
        return float(np.maximum(self.fit.error * self.comparison.periods_per_year, _SMALLEST_ERROR))

    @property
    def is_testable(self) -> bool:
        periods = len(self.fit.residuals)
        return periods >= max(FEWEST_PERIODS, _FEWEST_YEARS * self.comparison.periods_per_year)

    @property
    def t(self) -> float:
        return self.estimate / self.error if self.is_testable else np.nan

    @property
    def tail(self) -> float:
        """The one-sided p-value; NaN if the series is too short."""
        return t_tail(self.t, self.fit.dof)

    @property
    def p_value(self) -> float:
        """Twice the tail, so that a pass agrees with the interval."""
        return float(np.minimum(2 * self.tail, 1))

    @property
    def interval(self) -> tuple[float, float]:
        margin = t_quantile(1 - SIGNIFICANCE / 2, self.fit.dof) * self.error
        return self.estimate - margin, self.estimate + margin

    def detectable(self, multiplier: float, least_t: float = 0.0) -> float:
        """The true lead that would pass four times in five.

        Its p-value is multiplied by `multiplier`, and its t must also reach `least_t`.
        """
        if not self.is_testable:
            return np.nan
        passing_t = t_quantile(1 - SIGNIFICANCE / 2 / multiplier, self.fit.dof)
        return (max(passing_t, least_t) + t_quantile(POWER, self.fit.dof)) * self.error

    def expected(self, costs: float) -> float:
        """The lead to expect later: costs are certain, and the rest is shrunk toward zero."""
        trust = _SPREAD_OF_LEADS**2 / (_SPREAD_OF_LEADS**2 + self.error**2)
        return (self.estimate + costs) * trust - costs if self.is_testable else np.nan

    @property
    def exposures(self) -> tuple[float, float]:
        """What the market, and what the other factors, added to the series."""
        parts = self.fit.slopes * self.comparison.factors.mean(axis=0)
        parts = parts * self.comparison.periods_per_year
        return float(parts[0]), float(parts[1:].sum())


def tradable_factors(market: Market, rows: slice) -> list[str]:
    """The factors without volatility indices, which nobody can hold, and without patchy ones."""
    missing_share = market.factors.iloc[rows].isna().mean()
    names = market.factors.columns
    return [name for name in names if not is_volatility_index(name) and missing_share[name] <= 0.25]


def factor_warnings(market: Market) -> list[Notice]:
    if not (names := _unhedgeable(market)):
        return []
    text = (
        f"The verdict leaves out {listing(names)}: a price index lacks dividends, and hedging it "
        f"against {market.factors.columns[0]} would turn those into a lead. Use a price index as "
        "the market, or funds with their dividends as the factors."
    )
    return [Notice(text, "factors")]


def _unhedgeable(market: Market) -> list[str]:
    """The price indices among the factors, unless the market lacks dividends too."""
    first, *others = market.factors.columns
    is_unadjusted = market.benchmark.name == first and market.benchmark_lacks_dividends
    if is_price_index(first) or is_unadjusted:
        return []
    return [name for name in others if is_price_index(name) and not is_volatility_index(name)]
