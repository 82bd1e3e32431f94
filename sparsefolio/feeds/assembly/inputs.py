"""Turning bars, factor returns, a rate and membership into a Market, whatever their source."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.assembly.alignment import align_bars, priced_days, priced_symbols
from sparsefolio.feeds.assembly.members import align_members
from sparsefolio.feeds.assembly.roles import RequestedRoles, Roles, assign_roles
from sparsefolio.feeds.factors import is_excess_market, is_market_series, riskless_column
from sparsefolio.feeds.membership import Membership
from sparsefolio.feeds.prices.bars import Bars
from sparsefolio.feeds.rates import Rate, rate_per_session
from sparsefolio.feeds.renames import Renames
from sparsefolio.feeds.series import days_of, returns_per_session
from sparsefolio.feeds.tables.dates import Days
from sparsefolio.feeds.tables.limits import within_memory
from sparsefolio.market.dated_warnings import dated_warning
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import is_price_index, is_total_return_index, is_volatility_index
from sparsefolio.notices import Notice, grave, of_kind
from sparsefolio.numerics.arrays import Bools, Floats

SURVIVORSHIP = grave(
    "Survivorship: without --membership, every stock in the data can be picked in every month. "
    "If the list was drawn up later, it lacks the failures, and returns are overstated.",
    "survivorship",
)


@dataclass(frozen=True)
class Inputs:
    """Everything that was read, before it is aligned.

    Attributes:
        factor_returns: Days × series of simple returns.
        rate: A yearly fraction or a varying rate; None for the factors' RF, or else zero.
    """

    bars: Bars
    requested: RequestedRoles
    factor_returns: pd.DataFrame | None = None
    rate: Rate | float | None = None
    membership: Membership | None = None
    warnings: list[str] = field(default_factory=list)
    renames: Renames = field(default_factory=Renames)


@within_memory()
def assemble(inputs: Inputs) -> Market:
    """Align the inputs on the sessions. No price is filled in, and no row uses a later one."""
    bars = inputs.bars
    returns = inputs.factor_returns
    series = {} if returns is None else {name: returns[name] for name in returns.columns}
    roles = assign_roles(priced_symbols(bars), list(series), inputs.requested)
    market = roles.factors[0]
    market_days = (
        days_of(series[market].dropna()) if market in series else priced_days(bars, market)
    )
    prices = align_bars(bars, roles.kept, roles.stocks, market_days, inputs.requested.exclude)
    index, sessions = prices.close.index, days_of(prices.close)

    riskless = series.get(riskless_column(series) or "")
    rate = inputs.rate
    if rate is None:
        rate = 0.0 if riskless is None else Rate("The factors' RF", riskless, yearly=False)
    risk_free, rate_warnings = rate_per_session(rate, sessions)
    closes = dict(zip(roles.kept, prices.close.to_numpy().T, strict=True))
    aligned = _Aligned(sessions, closes, series, risk_free)
    factors = {name: aligned.factor(name, is_market=name == market) for name in roles.factors}
    benchmark = aligned.benchmark(roles.benchmark)

    warnings = list[str](of_kind("prices", [*inputs.warnings, *bars.warnings]))
    warnings += [*of_kind("factors", roles.warnings), *of_kind("prices", prices.warnings)]
    priced = ~np.isnan(prices.close.to_numpy())[
        :, prices.close.columns.get_indexer(pd.Index(roles.stocks))
    ]
    warnings += _dividend_warnings(bars, roles, sessions, priced)
    warnings += _coverage_warnings(sessions, factors, benchmark)
    warnings += of_kind("rate", rate_warnings)
    if market in series and is_excess_market(market) and rate == 0.0:
        warnings.append(
            grave(
                f"{market} is an excess return, but the risk-free rate is zero, so the stocks' "
                "returns are not. Give --risk-free.",
                "rate",
            )
        )
    members = member_count = None
    if inputs.membership is None:
        warnings.append(SURVIVORSHIP)
    else:
        inside, count, doubts = align_members(
            inputs.membership, inputs.renames, sessions, roles.stocks, priced
        )
        warnings += of_kind("membership", doubts)
        members = pd.DataFrame(inside, index=index, columns=roles.stocks)
        member_count = pd.Series(count, index=index, name="members")
    return Market(
        close=prices.close,
        open=prices.open,
        volume=prices.volume,
        stocks=tuple(roles.stocks),
        factors=pd.DataFrame(factors, index=index),
        benchmark=benchmark.set_axis(index),
        risk_free=pd.Series(risk_free, index=index, name="risk_free"),
        members=members,
        member_count=member_count,
        warnings=tuple(warnings),
        fund=roles.fund,
        high=prices.high,
        low=prices.low,
        unadjusted=prices.unadjusted,
        as_traded=bars.as_traded,
        benchmark_lacks_dividends=_lacks_dividends(bars, roles.benchmark),
        dividends=_known_dividends(bars, roles, str(benchmark.name)),
    )


@dataclass(frozen=True)
class _Aligned:
    """Factors and the benchmark on the sessions, from prices or from return series."""

    sessions: Days
    prices: dict[str, Floats]
    series: dict[str, pd.Series]
    risk_free: Floats

    def factor(self, name: str, *, is_market: bool) -> Floats:
        if name not in self.series:
            returns = np.diff(np.log(self.prices[name]), prepend=np.nan)
            return returns if is_volatility_index(name) else returns - np.log1p(self.risk_free)
        if is_market or is_market_series(name):
            total = returns_per_session(self._total_returns(name), self.sessions)
            return np.log1p(total) - np.log1p(self.risk_free)
        return np.log1p(returns_per_session(self.series[name], self.sessions))

    def benchmark(self, name: str) -> pd.Series:
        if name in self.prices:
            return pd.Series(self.prices[name], name=name)
        returns = returns_per_session(self._total_returns(name), self.sessions)
        levels = np.where(np.isnan(returns), np.nan, 100 * np.nancumprod(1 + returns))
        return pd.Series(levels, name="Market" if is_excess_market(name) else name)

    def _total_returns(self, name: str) -> pd.Series:
        returns = self.series[name]
        if not is_excess_market(name):
            return returns
        riskless = self.series.get(riskless_column(self.series) or "")
        if riskless is None:
            riskless = pd.Series(self.risk_free, index=pd.DatetimeIndex(self.sessions))
        return returns + riskless.reindex(returns.index).fillna(0.0)


def _lacks_dividends(bars: Bars, symbol: str) -> bool:
    if symbol in bars.total_returns or is_total_return_index(symbol):
        return False
    return is_price_index(symbol) or bars.dividends.get(symbol) is False


def _known_dividends(bars: Bars, roles: Roles, benchmark: str) -> dict[str, bool]:
    known = {
        symbol: has_them for symbol, has_them in bars.dividends.items() if has_them is not None
    }
    # A factor file has the market's total returns.
    is_from_factors = roles.benchmark not in roles.kept
    if is_from_factors or benchmark in bars.total_returns or is_total_return_index(benchmark):
        known[benchmark] = True
    return known


def _dividend_warnings(bars: Bars, roles: Roles, sessions: Days, priced: Bools) -> Iterator[str]:
    kinds = {bars.dividends[stock] for stock in roles.stocks}
    if False in kinds:
        yield from dated_warning(
            Notice(
                "The prices of {symbols} leave out dividends, which understates returns.", "prices"
            ),
            sessions,
            priced & np.array([bars.dividends[stock] is False for stock in roles.stocks]),
            roles.stocks,
        )
    if _lacks_dividends(bars, roles.benchmark) and kinds != {False}:
        what = "is a price index," if is_price_index(roles.benchmark) else "has prices"
        claim = "include them" if True in kinds else "may include them"
        yield Notice(
            f"The benchmark {roles.benchmark} {what} without dividends. The stocks' "
            f"prices {claim}, which flatters a strategy by about 2 points a year. Prefer ^SP500TR "
            "or an adjusted SPY as --benchmark.",
            "benchmark",
        )


def _coverage_warnings(
    sessions: Days, factors: dict[str, Floats], benchmark: pd.Series
) -> Iterator[str]:
    # No price series has a return on the first session.
    unknown = {f"factor {name}": np.isnan(values[1:]) for name, values in factors.items()}
    unknown[f"benchmark {benchmark.name}"] = np.isnan(benchmark.to_numpy()[1:])
    for what, flags in unknown.items():
        if len(flags) > 1 and flags.all():
            raise DataError(
                f"The {what} has no values between {sessions[0]} and {sessions[-1]}, when the "
                "stocks have prices. Use data that covers the same years."
            )
        text = f"The {what} is unknown on {{sessions}}."
        template = Notice(text, "factors" if what.startswith("factor") else "benchmark")
        yield from dated_warning(template, sessions[1:], flags)
