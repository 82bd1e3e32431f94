"""Outside records of monthly values, of kinds that look skilled and are not, and one that is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.decisions.period import Period
from sparsefolio.market.market import Market
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.performance import growth_of_one
from sparsefolio.settings.run import AccountSettings
from sparsefolio.verdict.judging import examine
from sparsefolio.verdict.lead import SIGNIFICANCE
from sparsefolio.verdict.record import Record, Unknowns
from sparsefolio.verdict.universe import Universe

_MONTH = 12**-0.5
_PREMIUM, _VOLATILITY = 0.08, 0.145
_INTEREST, _DIVIDEND_YIELD = 0.03, 0.02
_TRACKING_ERROR = 0.05
_INFORMATION_RATIO = 0.8
_STOCKS, _SURVIVORS, _STOCK_VOLATILITY = 40, 32, 0.25
_FUND = "FUND"
_FREE = AccountSettings(commission_bps=0, slippage_bps=0)


@dataclass(frozen=True)
class World:
    """The monthly returns that one replication's records are made of."""

    rng: np.random.Generator
    market: Floats
    survivors: Floats

    @classmethod
    def drawn(cls, months: int, rng: np.random.Generator) -> "World":
        market = (_INTEREST + _PREMIUM) / 12 + _VOLATILITY * _MONTH * _fat_tailed(rng, months)
        shocks = _STOCK_VOLATILITY * _MONTH * _fat_tailed(rng, (months, _STOCKS))
        stocks = np.maximum(market[:, None] + shocks, -0.9)
        best = np.argsort(np.log1p(stocks).sum(axis=0))[-_SURVIVORS:]
        return cls(rng, market, stocks[:, best])

    def noise(self, volatility: float = _TRACKING_ERROR) -> Floats:
        return volatility * _MONTH * _fat_tailed(self.rng, len(self.market))

    def fund(self, beta: float = 1.0) -> Floats:
        """A fund without skill, whose money outside the market earns interest."""
        return beta * self.market + (1 - beta) * _INTEREST / 12 + self.noise()


class Kind(NamedTuple):
    """A kind of record, and what the person who judges it gives as `prices`."""

    name: str
    returns: Callable[[World], Floats]
    prices: str = "an index fund"
    unknowns: Unknowns = Unknowns()
    has_skill: bool = False


def _smoothed(world: World) -> Floats:
    """Each month's price takes up only half of what it is behind."""
    return pd.Series(world.fund()).ewm(alpha=0.5).mean().to_numpy(np.float64)


def _selling_puts(world: World) -> Floats:
    """Puts 8% below the market on twice the account's value, at their fair price."""

    def claims(market: Floats) -> Floats:
        return 2 * np.maximum(-market - 0.08, 0)

    many_months = _fat_tailed(world.rng, 20_000)
    premium = claims((_INTEREST + _PREMIUM) / 12 + _VOLATILITY * _MONTH * many_months).mean()
    return _INTEREST / 12 + float(premium) - claims(world.market) + world.noise(0.005)


def _selling_insurance(world: World) -> Floats:
    """A loss of 15% in one month of fifty, whatever the market does, at its fair price."""
    has_claim = world.rng.random(len(world.market)) < 0.02
    return _INTEREST / 12 + 0.15 * (0.02 - has_claim) + world.noise(0.01)


def _survivors(world: World) -> Floats:
    return np.asarray(world.survivors[:, world.rng.permutation(_SURVIVORS)[:25]].mean(axis=1))


KINDS = (
    Kind("a fund", World.fund),
    Kind(
        "an account with deposits that are not named",
        lambda world: world.fund() + 0.005,
        unknowns=Unknowns("unknown", 1.0),
    ),
    Kind("smoothed prices", _smoothed),
    Kind("selling puts", _selling_puts),
    Kind("selling insurance", _selling_insurance),
    Kind("half in cash, with no risk-free rate", lambda world: world.fund(0.5), "no rate"),
    Kind("market-neutral, with no risk-free rate", lambda world: world.fund(0.0), "no rate"),
    Kind("a benchmark without its dividends", World.fund, "no dividends"),
    Kind("survivors, against their own prices", _survivors, "the stocks"),
    Kind("survivors, against the index (doubted, not withheld)", _survivors),
    Kind(
        f"a fund with an information ratio of {_INFORMATION_RATIO}",
        lambda world: world.fund() + _INFORMATION_RATIO * _TRACKING_ERROR / 12,
        has_skill=True,
    ),
)


class Outcome(NamedTuple):
    kind: Kind
    lead: float
    passed: bool
    passed_without_doubts: bool


def judge_each_kind(months: int, rng: np.random.Generator) -> list[Outcome]:
    world = World.drawn(months, rng)
    universes = {prices: _universe(world, prices) for prices in {kind.prices for kind in KINDS}}
    outcomes = []
    for kind in KINDS:
        universe = universes[kind.prices]
        equity = pd.Series(growth_of_one(kind.returns(world)), universe.sessions)
        findings = examine(Record(kind.name, equity, universe, {}, unknowns=kind.unknowns))
        is_significant = findings.test.p_value <= SIGNIFICANCE
        passed = is_significant and not any(doubt.is_grave for doubt in findings.doubts)
        outcomes.append(Outcome(kind, findings.test.portfolio.estimate, passed, is_significant))
    return outcomes


def _universe(world: World, prices: str) -> Universe:
    """A Market with a session at each month's end, and a holding period for each month."""
    months = len(world.market)
    days = pd.date_range("1999-12-31", periods=months + 1, freq=pd.offsets.MonthEnd())
    has_dividends = prices != "no dividends"
    fund_returns = world.market if has_dividends else world.market - _DIVIDEND_YIELD / 12
    levels = {_FUND: growth_of_one(fund_returns)}
    if prices == "the stocks":
        for number, returns in enumerate(world.survivors.T):
            levels[f"S{number:02}"] = growth_of_one(returns)
    close = pd.DataFrame(levels, days)
    risk_free = pd.Series(0.0 if prices == "no rate" else _INTEREST / 12, days)
    market = Market(
        close=close,
        open=close.shift().fillna(close),
        volume=None,
        stocks=tuple(close.columns[1:]) or (_FUND,),
        factors=close[[_FUND]].apply(np.log).diff().sub(np.log1p(risk_free), axis="index"),
        benchmark=close[_FUND],
        risk_free=risk_free,
        dividends=dict.fromkeys(levels, True) if has_dividends else {},
    )
    period = Period(1, months, tuple(days[:-1]), tuple(range(1, months + 1)))
    return Universe(market, period, [market.stock_index] * months, _FREE)


def _fat_tailed(rng: np.random.Generator, shape: int | tuple[int, int]) -> Floats:
    """Student's t with five degrees of freedom, scaled to a variance of 1."""
    return np.asarray(rng.standard_t(5, shape) * np.sqrt(3 / 5))
