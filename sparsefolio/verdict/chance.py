"""A selector's picks against random ones, traded by the same arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from sparsefolio.decisions.hedging import hedge_betas, hedge_weight
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.picking import group_limits
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.formats import Figure
from sparsefolio.market.market import Market
from sparsefolio.market.trading_prices import TradingPrices
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.numerics.inference import intercept_with_error
from sparsefolio.numerics.performance import yearly_rate
from sparsefolio.settings.run import AccountSettings
from sparsefolio.verdict.bulk_accounts import BulkAccounts
from sparsefolio.verdict.holding_periods import period_bounds
from sparsefolio.verdict.random_picks import RandomPicks
from sparsefolio.weights.equal import Equal
from sparsefolio.weights.markowitz import Markowitz

_TIE = 1e-9
_FEWEST_PERIODS = 12


@dataclass(frozen=True, eq=False)
class Chance:
    """Where a selector ended among the chance portfolios.

    Attributes:
        portfolios: How many there were.
        rank: The selector's place by final value; 1 is best, and ties count against it.
        p_value: rank / (portfolios + 1).
        percentile: The share that it beat, from 0 to 100; ties count half.
        median_cagr: Chance's median compound annual return.
        compared_cagr: The selector's, by the same arithmetic and at the same `weights`.
        weights: What both sides were weighted by.
        steadiness_p_value: From a HAC t-test of its lead over chance's average; NaN under
            twelve periods. Neither p-value allows for exposures, so neither decides.
        band: Chance's 5th, 50th and 95th percentile of equity at each period's end. It is
            stored as a table, and not in the summary.
    """

    portfolios: int
    rank: int
    p_value: Figure
    percentile: Figure
    median_cagr: Figure
    compared_cagr: Figure
    weights: str
    steadiness_p_value: Figure
    band: Annotated[pd.DataFrame, Field(exclude=True)] = field(default_factory=pd.DataFrame)


def against_chance(
    market: Market,
    policy: Policy,
    decisions: Sequence[Decision],
    period: Period,
    account: AccountSettings,
    portfolios: int,
) -> Chance:
    """Other weights than equal or Markowitz cannot be had in bulk; both sides then get equal."""
    values = period_end_values(market, policy, decisions, period, account, portfolios)
    own, rivals = values[-1, 0], values[-1, 1:]
    ahead, behind = np.sum(rivals > own * (1 + _TIE)), np.sum(rivals < own * (1 - _TIE))
    rank = int(1 + portfolios - behind)
    sessions, per_year = period.last - period.first + 1, market.sessions_per_year
    band = np.quantile(values[:, 1:], [0.05, 0.5, 0.95], axis=1).T
    return Chance(
        portfolios=portfolios,
        rank=rank,
        p_value=rank / (portfolios + 1),
        percentile=float(50 * (portfolios + behind - ahead) / portfolios),
        median_cagr=float(np.median(yearly_rate(rivals / account.cash, sessions, per_year))),
        compared_cagr=float(yearly_rate(own / account.cash, sessions, per_year)),
        weights=policy.weighting.name if _has_bulk_weights(policy) else "equal",
        steadiness_p_value=_steadiness(values),
        band=pd.DataFrame(band, market.sessions[period_bounds(period)], ["low", "median", "high"]),
    )


def period_end_values(
    market: Market,
    policy: Policy,
    decisions: Sequence[Decision],
    period: Period,
    account: AccountSettings,
    portfolios: int,
) -> Floats:
    """Equity at the start and each period's end: the selector's column, then chance's."""
    has_no_choice = all(len(made.scores) in (0, len(made.eligible)) for made in decisions)
    if portfolios > 1 and has_no_choice and not policy.exposure[1]:
        alike = period_end_values(market, policy, decisions, period, account, 1)
        return np.repeat(alike, [1, portfolios], axis=1)
    prices = TradingPrices(market, period.rows, account)
    accounts = BulkAccounts(prices, account, 1 + portfolios, policy.schedule.months)
    sides = [_Side(market, policy, portfolios, is_short=is_short) for is_short in (False, True)]
    values: list[Floats] = []
    for decision, row in zip(decisions, period.fill_rows, strict=True):
        values.append(accounts.values(row - 1))
        stocks, weights = sides[0].draw(decision)
        if policy.exposure[1]:
            shorts, sold = sides[1].draw(decision, taken=stocks[1:])
            stocks, weights = np.hstack([stocks, shorts]), np.hstack([weights, sold])
        accounts.rebalance(row, *_with_funds(market, decision, stocks, weights))
    return np.array([*values, accounts.values(period.last)])


class _Side:
    """The long or the short picks of the selector, and then of each chance portfolio."""

    def __init__(self, market: Market, policy: Policy, portfolios: int, *, is_short: bool) -> None:
        self._market, self._policy, self._is_short = market, policy, is_short
        # Streams apart from those of the selectors, which are seeded by date.
        rng = np.random.default_rng([policy.windows.seed, 2 if is_short else 0])
        self._random = RandomPicks(portfolios, market.close.shape[1], rng)
        self._before: set[int] = set()

    def draw(self, decision: Decision, taken: Ints | None = None) -> tuple[Ints, Floats]:
        market, policy, picks = self._market, self._policy, decision.scores.index
        shorts = set(decision.shorts)
        is_short = np.array([symbol in shorts for symbol in picks.tolist()], bool)
        if policy.weighting.is_signed:
            is_short = decision.weights[picks].to_numpy() < 0
        own = market.columns_of(picks)[is_short == self._is_short]
        eligible, picked = market.columns_of(decision.eligible), set(own.tolist())
        limits = group_limits(market, decision.date, decision.eligible, policy.max_per)
        drawn = self._random.draw(eligible, len(own), len(picked & self._before), limits, taken)
        self._before, stocks = picked, np.vstack([own, drawn])
        if not picked:
            return stocks, np.empty(stocks.shape)
        size = -decision.sides[1] if self._is_short else decision.sides[0]
        return stocks, self._weights(decision, eligible, stocks) * size

    def _weights(self, decision: Decision, eligible: Ints, stocks: Ints) -> Floats:
        policy = self._policy
        weighting = policy.weighting.target if _has_bulk_weights(policy) else Equal()
        if isinstance(weighting, Equal):
            return np.broadcast_to(weighting.share(stocks.shape[1]), stocks.shape)
        side: Markowitz = weighting.for_short_side() if self._is_short else weighting
        position = np.zeros(self._market.close.shape[1], np.intp)
        position[eligible] = np.arange(len(eligible))
        return side.weigh_many(policy.window(self._market, decision.date), position[stocks])


def _with_funds(
    market: Market, decision: Decision, stocks: Ints, weights: Floats
) -> tuple[Ints, Floats]:
    """Every portfolio holds the selector's funds, and is hedged by its own beta."""
    funds = dict.fromkeys(decision.hedge, 0.0) | dict(decision.funds)
    if not funds:
        return stocks, weights
    columns, count = market.columns_of(pd.Index([*funds])), len(stocks)
    stocks = np.hstack([np.tile(columns, (count, 1)), stocks])
    weights = np.hstack([np.tile([*funds.values()], (count, 1)), weights])
    for hedge in decision.hedge:
        betas, _ = hedge_betas(market, decision.date, hedge, np.arange(market.close.shape[1]))
        weights[:, 0] += hedge_weight(weights, betas.take(stocks))
    return stocks, weights


def _has_bulk_weights(policy: Policy) -> bool:
    return type(policy.weighting.target) in (Equal, Markowitz)


def _steadiness(values: Floats) -> float:
    """The rank alone flatters a selector whose stocks are wilder than chance's; this does not."""
    if len(values) <= _FEWEST_PERIODS:
        return np.nan
    growth = np.diff(np.log(np.maximum(values, 1e-9)), axis=0)
    lead = growth[:, 0] - growth[:, 1:].mean(axis=1)
    mean, error = intercept_with_error(lead, np.empty((len(lead), 0)))
    return NormalDist().cdf(-mean / error) if error > _TIE else 1.0
