"""Turning bars, factor returns, a rate and membership into a Market, whatever their source."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.bars import Bars
from sparsefolio.feeds.dates import Days
from sparsefolio.feeds.factors import is_excess_market, is_market_series, riskless_column
from sparsefolio.feeds.market import Market
from sparsefolio.feeds.membership import Membership
from sparsefolio.feeds.rates import Rate, rate_per_session
from sparsefolio.feeds.roles import Roles, Wishes, assign_roles
from sparsefolio.feeds.series import days_of, returns_per_session
from sparsefolio.feeds.sessions import find_sessions
from sparsefolio.feeds.symbols import is_price_index, is_volatility_index, is_yield, listing
from sparsefolio.numerics.arrays import Bools, Floats

SURVIVORSHIP = (
    "Survivorship: without --membership, every stock in the data can be picked in every month. "
    "If the list was drawn up later, it lacks the failures, and returns are overstated."
)


@dataclass(frozen=True)
class Inputs:
    """Everything that was read, before it is aligned.

    Attributes:
        factor_returns: Days × series of simple returns.
        rate: A yearly fraction or a varying rate; None for the factors' RF, or else zero.
    """

    bars: Bars
    wishes: Wishes
    factor_returns: pd.DataFrame | None = None
    rate: Rate | float | None = None
    membership: Membership | None = None
    warnings: list[str] = field(default_factory=list)


def assemble(inputs: Inputs) -> Market:
    """Align the inputs on the sessions. No price is filled in, and no row uses a later one."""
    bars = inputs.bars
    returns = {} if inputs.factor_returns is None else dict(inputs.factor_returns.items())
    series = {str(name): values for name, values in returns.items()}
    usable = (bars.close > 0) & (bars.close < np.inf)
    priced = [bars.symbols[at] for at in np.flatnonzero(usable.any(axis=0))]
    priced = [symbol for symbol in priced if not is_yield(symbol)]
    roles = assign_roles(priced, list(series), inputs.wishes)
    position = {symbol: at for at, symbol in enumerate(bars.symbols)}

    market = roles.factors[0]
    if market in series:
        market_priced = np.isin(bars.days, days_of(series[market].dropna()))
    else:
        market_priced = usable[:, position[market]]
    stocks_priced = usable[:, [position[stock] for stock in roles.stocks]].sum(axis=1)
    rows, session_warnings = find_sessions(bars.days, stocks_priced, market_priced)
    sessions = bars.days[rows]
    index = pd.DatetimeIndex(sessions.astype("datetime64[ns]"), name="date")
    columns = pd.Index(roles.kept)
    kept = [position[symbol] for symbol in roles.kept]

    def on_sessions(values: Floats) -> Floats:
        return (values if rows.all() else values[rows]).take(kept, axis=1)

    def frame(values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, index=index, columns=columns, copy=False)

    close = on_sessions(bars.close)
    absent = ~((close > 0) & (close < np.inf))
    close[absent] = np.nan
    opens = on_sessions(bars.close if bars.open is None else bars.open)
    no_open = ~((opens > 0) & (opens < np.inf)) | (bars.open is None)
    np.copyto(opens, close, where=no_open | absent)
    volume = None
    if bars.volume is not None and not np.isnan(bars.volume).all():
        volume = on_sessions(bars.volume)
        volume[absent | (volume < 0) | (volume == np.inf)] = np.nan

    riskless = series.get(riskless_column(series) or "")
    rate = inputs.rate
    if rate is None:
        rate = 0.0 if riskless is None else Rate("The factors' RF", riskless, yearly=False)
    risk_free, rate_warnings = rate_per_session(rate, sessions)
    aligned = _Aligned(sessions, dict(zip(roles.kept, close.T, strict=True)), series, risk_free)
    factors = {name: aligned.factor(name, is_market=name == market) for name in roles.factors}
    benchmark = aligned.benchmark(roles.benchmark)

    warnings = [*inputs.warnings, *bars.warnings, *roles.warnings, *session_warnings]
    warnings += _price_warnings(bars, usable, inputs.wishes.exclude, roles)
    warnings += _fill_warnings(no_open & ~absent, absent, roles)
    warnings += _dividend_warnings(bars, roles)
    warnings += _coverage_warnings(sessions, factors, benchmark)
    warnings += rate_warnings
    if market in series and is_excess_market(market) and rate == 0.0:
        warnings.append(
            f"{market} is an excess return, but the risk-free rate is zero, so the stocks' returns "
            "are not. Give --risk-free."
        )
    members = member_count = None
    if inputs.membership is None:
        warnings.append(SURVIVORSHIP)
    else:
        inside, count = inputs.membership.on(sessions, roles.stocks)
        warnings += _membership_warnings(inputs.membership, inside, sessions)
        members = pd.DataFrame(inside, index=index, columns=roles.stocks)
        member_count = pd.Series(count, index=index, name="members")
    return Market(
        close=frame(close),
        open=frame(opens),
        volume=None if volume is None else frame(volume),
        stocks=tuple(roles.stocks),
        factors=pd.DataFrame(factors, index=index),
        benchmark=benchmark.set_axis(index),
        risk_free=pd.Series(risk_free, index=index, name="risk_free"),
        members=members,
        member_count=member_count,
        warnings=tuple(warnings),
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


def _price_warnings(
    bars: Bars, usable: Bools, exclude: Sequence[str], roles: Roles
) -> Iterator[str]:
    bad = (~usable & ~np.isnan(bars.close)).sum(axis=0)
    kept = set(roles.kept)
    flawed = [at for at in np.flatnonzero(bad) if bars.symbols[at] in kept]
    if flawed:
        yield (
            f"Prices that are not positive were set aside: {bad[flawed].sum():,} of "
            f"{listing([bars.symbols[at] for at in flawed])}. `sparsefolio data check` lists them."
        )
    empty = [bars.symbols[at] for at in np.flatnonzero(~usable.any(axis=0))]
    empty = [symbol for symbol in empty if symbol not in exclude and not is_yield(symbol)]
    if empty:
        yield f"These symbols have no usable price, and were left out: {listing(empty)}."


def _fill_warnings(at_close: Bools, absent: Bools, roles: Roles) -> Iterator[str]:
    traded = np.isin(roles.kept, [*roles.stocks, roles.fund or ""])
    counts = at_close.sum(axis=0) * traded
    if counts.sum() == ((~absent).sum(axis=0) * traded).sum():
        yield "The data has no opening prices, so orders fill at the next session's close."
    elif counts.any():
        names = [roles.kept[at] for at in np.flatnonzero(counts)]
        yield (
            f"Orders fill at the close on bars without a usable open: {counts.sum():,} of "
            f"{listing(names)}."
        )


def _dividend_warnings(bars: Bars, roles: Roles) -> Iterator[str]:
    kinds = {bars.dividends[stock] for stock in roles.stocks}
    if False in kinds:
        bare = [stock for stock in roles.stocks if bars.dividends[stock] is False]
        yield f"The prices of {listing(bare)} leave out dividends, so their returns are understated."
    if is_price_index(roles.benchmark) and kinds != {False}:
        claim = "include them" if True in kinds else "may include them"
        yield (
            f"The benchmark {roles.benchmark} is a price index, without dividends. The stocks' "
            f"prices {claim}, which flatters a strategy by about 2 points a year. Prefer ^SP500TR "
            "or an adjusted SPY as --benchmark."
        )


def _coverage_warnings(
    sessions: Days, factors: dict[str, Floats], benchmark: pd.Series
) -> Iterator[str]:
    # No price series has a return on the first session.
    unknown = {f"factor {name}": np.isnan(values[1:]) for name, values in factors.items()}
    unknown[f"benchmark {benchmark.name}"] = np.isnan(benchmark.to_numpy()[1:])
    for what, flags in unknown.items():
        days = sessions[1:][flags]
        if len(flags) > 1 and flags.all():
            raise DataError(
                f"The {what} has no values between {sessions[0]} and {sessions[-1]}, when the "
                "stocks have prices. Use data that covers the same years."
            )
        if len(days):
            yield f"The {what} is unknown on {_some_sessions(days)}."


def _membership_warnings(membership: Membership, inside: Bools, sessions: Days) -> Iterator[str]:
    if not inside.any():
        raise DataError(
            f"No stock with prices is a member in {membership.name} between {sessions[0]} and "
            f"{sessions[-1]}. It lists {listing(sorted(set(membership.symbols)), 4)}; check that "
            "its tickers and years match the prices."
        )
    yield from membership.warnings
    empty = sessions[~inside.any(axis=1)]
    if len(empty):
        yield (f"No stock is a member on {_some_sessions(empty)}, so nothing can be picked then.")


def _some_sessions(days: Days) -> str:
    if len(days) == 1:
        return str(days[0])
    return f"{len(days):,} sessions between {days[0]} and {days[-1]}"
