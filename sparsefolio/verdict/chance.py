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
    """Only equal and Markowitz weights can be had in bulk. With others, both sides get equal."""
    values = period_end_values(market, policy, decisions, period, account, portfolios)
    selector_final, chance_finals = values[-1, 0], values[-1, 1:]
    ahead = np.sum(chance_finals > selector_final * (1 + _TIE))
    behind = np.sum(chance_finals < selector_final * (1 - _TIE))
    rank = int(1 + portfolios - behind)

    def cagr(final: Floats) -> Floats:
        sessions = period.last - period.first + 1
        return yearly_rate(final / account.cash, sessions, market.sessions_per_year)

    band = np.quantile(values[:, 1:], [0.05, 0.5, 0.95], axis=1).T
    return Chance(
        portfolios=portfolios,
        rank=rank,
        p_value=rank / (portfolios + 1),
        percentile=float(50 * (portfolios + behind - ahead) / portfolios),
        median_cagr=float(np.median(cagr(chance_finals))),
        compared_cagr=float(cagr(selector_final)),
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
    """Equity at the start and each period's end. The first column is the selector's."""
    has_shorts = policy.exposure[1] > 0
    has_no_choice = all(
        len(decision.scores) in (0, len(decision.eligible)) for decision in decisions
    )
    if portfolios > 1 and has_no_choice and not has_shorts:
        # Every chance portfolio would be the same, so one stands for all.
        values = period_end_values(market, policy, decisions, period, account, 1)
        return np.repeat(values, [1, portfolios], axis=1)
    prices = TradingPrices(market, period.rows, account)
    accounts = BulkAccounts(prices, account, 1 + portfolios, policy.schedule.months)
    long_side = _Side(market, policy, portfolios, is_short=False)
    short_side = _Side(market, policy, portfolios, is_short=True)
    at_starts: list[Floats] = []
    for decision, row in zip(decisions, period.fill_rows, strict=True):
        at_starts.append(accounts.values(row - 1))
        stocks, weights = long_side.draw(decision)
        if has_shorts:
            shorts, short_weights = short_side.draw(decision, taken=stocks[1:])
            stocks = np.hstack([stocks, shorts])
            weights = np.hstack([weights, short_weights])
        accounts.rebalance(row, *_with_funds(market, decision, stocks, weights))
    return np.array([*at_starts, accounts.values(period.last)])


class _Side:
    """The long or the short picks of the selector, and then of each chance portfolio."""

    def __init__(self, market: Market, policy: Policy, portfolios: int, *, is_short: bool) -> None:
        self._market = market
        self._policy = policy
        self._is_short = is_short
        # These streams are apart from those of the selectors, which are seeded by date.
        rng = np.random.default_rng([policy.windows.seed, 2 if is_short else 0])
        self._random = RandomPicks(portfolios, market.close.shape[1], rng)
        self._previous_picks: set[int] = set()

    def draw(self, decision: Decision, taken: Ints | None = None) -> tuple[Ints, Floats]:
        """Portfolios × picks: the Market's columns, and their signed weights.

        `taken` has each chance portfolio's picks on its other side.
        """
        market = self._market
        picks = self._selectors_picks(decision)
        kept = len(self._previous_picks.intersection(picks.tolist()))
        self._previous_picks = set(picks.tolist())
        eligible = market.columns_of(decision.eligible)
        limits = group_limits(market, decision.date, decision.eligible, self._policy.max_per)
        stocks = np.vstack([picks, self._random.draw(eligible, len(picks), kept, limits, taken)])
        if len(picks) == 0:
            return stocks, np.empty(stocks.shape)
        long_share, short_share = decision.sides
        share = -short_share if self._is_short else long_share
        return stocks, self._weights(decision, eligible, stocks) * share

    def _selectors_picks(self, decision: Decision) -> Ints:
        symbols = decision.scores.index
        if self._policy.weighting.is_signed:
            is_short = decision.weights[symbols].to_numpy() < 0
        else:
            shorts = set(decision.shorts)
            is_short = np.array([symbol in shorts for symbol in symbols.tolist()], bool)
        return np.asarray(self._market.columns_of(symbols)[is_short == self._is_short])

    def _weights(self, decision: Decision, eligible: Ints, stocks: Ints) -> Floats:
        policy = self._policy
        weighting = policy.weighting.target if _has_bulk_weights(policy) else Equal()
        if isinstance(weighting, Equal):
            return np.broadcast_to(weighting.share(stocks.shape[1]), stocks.shape)
        markowitz: Markowitz = weighting.for_short_side() if self._is_short else weighting
        window_columns = np.zeros(self._market.close.shape[1], np.intp)
        window_columns[eligible] = np.arange(len(eligible))
        window = policy.window(self._market, decision.date)
        return markowitz.weigh_many(window, window_columns[stocks])


def _with_funds(
    market: Market, decision: Decision, stocks: Ints, weights: Floats
) -> tuple[Ints, Floats]:
    """Every portfolio holds the selector's funds, and is hedged by its own beta."""
    # The hedge comes first, so that it is column 0 below.
    funds = dict.fromkeys(decision.hedge, 0.0) | dict(decision.funds)
    if not funds:
        return stocks, weights
    each_portfolio = (len(stocks), 1)
    stocks = np.hstack([np.tile(market.columns_of(pd.Index([*funds])), each_portfolio), stocks])
    weights = np.hstack([np.tile([*funds.values()], each_portfolio), weights])
    for hedge in decision.hedge:
        betas, _ = hedge_betas(market, decision.date, hedge, np.arange(market.close.shape[1]))
        weights[:, 0] += hedge_weight(weights, betas.take(stocks))
    return stocks, weights


def _has_bulk_weights(policy: Policy) -> bool:
    # Bulk weights come from the selector's window, so they cannot follow a weighting's own.
    has_own_window = policy.windows.weighting_lookback is not None
    return type(policy.weighting.target) in (Equal, Markowitz) and not has_own_window


def _steadiness(values: Floats) -> float:
    """The p-value of the selector's lead over chance's mean growth, period by period.

    A rank by final value flatters a selector whose stocks are more volatile than chance's.
    """
    if len(values) <= _FEWEST_PERIODS:
        return np.nan
    growth = np.diff(np.log(np.maximum(values, 1e-9)), axis=0)
    lead = growth[:, 0] - growth[:, 1:].mean(axis=1)
    mean, error = intercept_with_error(lead, np.empty((len(lead), 0)))
    return NormalDist().cdf(-mean / error) if error > _TIE else 1.0
