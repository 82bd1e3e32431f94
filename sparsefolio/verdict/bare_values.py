"""Why a record of values alone can pass the test without skill.

Holdings would show what the account did. Values do not, so each other explanation of a pass is
tried in turn. One that fits becomes a doubt, which says what would settle it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sparsefolio.market.market import Market
from sparsefolio.notices import Notice, grave
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.inference import slope_t, t_tail
from sparsefolio.verdict.lead import SIGNIFICANCE, Lead
from sparsefolio.verdict.record import Record, Unknowns

# What cash and the market's dividends are taken to have paid a year, where the data does not say.
_INTEREST = 0.05
_DIVIDEND_YIELD = 0.02
# Deposits and money-market funds pay up to so much more than Treasury bills.
_SPREAD_OF_CASH_RATES = 0.005
_LAGS = 2
_LATE_T = 2.0
_CRASH = 0.02
_CRASH_T = -2.5
_STEADIEST_RATIO = 2.0
# Ten years, and the weeks by which a record of 120 months may be counted as longer.
_YEARS_TO_SHOW_A_CRASH = 10.5
_SKEWED = -2.0

_BY_HOLDINGS = "a verdict on its weights would settle that"
_SHIFTED_DATES = grave(
    "its returns match the market's of the period before or after, so its dates are off (correct "
    "them, and judge it again)",
    "calendar",
)
_SURVIVORS = Notice(
    "a backtest on an index's present members beats the index like this without skill, as they "
    "are the survivors (if this is one, give its stocks' prices with --prices)",
    "survivorship",
)
_CHOSEN = Notice("if you chose this record because it did well, luck can explain it", "unchecked")


def bare_value_doubts(record: Record, lead: Lead, over_rival: Floats) -> list[Notice]:
    """`lead` is that of `over_rival`, the account's return less its rival's in each period."""
    if _is_shifted(lead.comparison.returns(record.equity), lead.comparison.universe):
        return [_SHIFTED_DATES]
    if not lead.p_value <= SIGNIFICANCE:
        return []
    market = record.market
    explanations = [
        _deposits(lead, record.unknowns),
        _interest(lead, over_rival, market, record.unknowns),
        _missing_dividends(lead, over_rival, market),
        _smoothed_prices(lead, over_rival),
        _crash_risk(lead, over_rival),
    ]
    doubts = [doubt for doubt in explanations if doubt]
    if any(doubt.is_grave for doubt in doubts):
        return [doubt for doubt in doubts if doubt.is_grave]
    return [*doubts, _CHOSEN] if market.has_stocks else [*doubts, _SURVIVORS, _CHOSEN]


def _passes(series: Floats, lead: Lead, more_factors: Floats | None = None) -> bool:
    """Whether another series passes the same test as `lead`, perhaps with more regressors."""
    comparison = lead.comparison
    if more_factors is not None:
        comparison = replace(comparison, factors=np.hstack([comparison.factors, more_factors]))
    return Lead.of(series, comparison).p_value <= SIGNIFICANCE


def _beta(lead: Lead) -> float:
    """The account's own. The regression is of its difference from a rival with a beta of 1."""
    return 1 + float(lead.fit.slopes[0])


def _deposits(lead: Lead, unknowns: Unknowns) -> Notice | None:
    if unknowns.deposits == "known":
        return None
    monthly = lead.estimate * unknowns.mean_value / 12
    amount = f"{float(f'{monthly:.2g}'):,.10g}"
    text = f"deposits of about {amount} a month would explain the lead"
    if unknowns.deposits == "assumed none":
        return Notice(f"{text}, and we took it that there were none", "data")
    cure = "list them with --deposits FILE, or say --deposits none if nothing was paid in or out"
    return grave(f"{text} ({cure})", "data")


def _interest(lead: Lead, over_rival: Floats, market: Market, unknowns: Unknowns) -> Notice | None:
    """Interest beyond the risk-free rate, on what is not in stocks, counts as a lead."""
    has_rate = unknowns.is_rate_given or bool(market.risk_free.any())
    yearly = _SPREAD_OF_CASH_RATES if has_rate else _INTEREST
    interest = yearly * (1 - _beta(lead)) / lead.comparison.periods_per_year
    has_less_risk = slope_t(over_rival, lead.comparison.factors, 0) < -2
    if not has_less_risk or _passes(over_rival - interest, lead):
        return None
    if has_rate:
        return grave(
            f"cash that earned {yearly:.1%} a year more than the risk-free rate would explain the "
            f"lead ({_BY_HOLDINGS})",
            "rate",
        )
    return grave(
        "interest on cash could explain the lead, as the risk-free rate was taken for zero (give "
        "the rate of those years with --risk-free)",
        "rate",
    )


def _missing_dividends(lead: Lead, over_rival: Floats, market: Market) -> Notice | None:
    """The account earned dividends. A rival without them trails it by its beta times the yield."""
    rivals = market.stocks if market.has_stocks else [str(market.benchmark.name)]
    included = [market.dividends.get(symbol) for symbol in rivals]
    dividends = _DIVIDEND_YIELD * _beta(lead) / lead.comparison.periods_per_year
    if 2 * included.count(True) > len(included) or _passes(over_rival - dividends, lead):
        return None
    if not market.has_stocks and market.benchmark_lacks_dividends:
        # That is a doubt about any record, so it is raised elsewhere.
        return None
    prices = "the stocks' prices" if market.has_stocks else f"the prices of {rivals[0]}"
    text = (
        f"dividends could explain the lead, as nothing shows that {prices} include them (give "
        "prices with dividends, in a column named adj_close)"
    )
    # A table of many stocks' closes has no place to say that it is adjusted, and is taken to be.
    is_taken_as_adjusted = market.has_stocks and 2 * included.count(False) <= len(included)
    return Notice(text, "prices") if is_taken_as_adjusted else grave(text, "benchmark")


def _smoothed_prices(lead: Lead, over_rival: Floats) -> Notice | None:
    """Prices that follow the market late hide both the account's beta and its volatility."""
    factors = lead.comparison.factors
    market_before = np.column_stack([_lagged(factors[:, 0], lag) for lag in range(1, _LAGS + 1)])
    itself_before = _lagged(over_rival, 1)[:, None]
    with_the_markets_sum = np.column_stack([market_before.sum(axis=1), factors])
    follows_the_market = slope_t(over_rival, with_the_markets_sum, 0) > _LATE_T
    follows_itself = slope_t(over_rival, np.hstack([itself_before, factors]), 0) > _LATE_T
    if not (follows_the_market or follows_itself):
        return None
    # Its own last return stands for all the earlier periods, so any length of smoothing goes.
    retests = (market_before, np.hstack([market_before, itself_before]))
    if all(_passes(over_rival, lead, earlier) for earlier in retests):
        return None
    return grave(
        "its returns follow earlier ones, as smoothed or stale prices make them, and the pass goes "
        f"once that is allowed for ({_BY_HOLDINGS})",
        "prices",
    )


def _lagged(returns: Floats, periods: int) -> Floats:
    """The returns of so many periods before. Those before the record count as average."""
    return np.concatenate([np.full(periods, returns.mean()), returns[:-periods]])


def _crash_risk(lead: Lead, over_rival: Floats) -> Notice | None:
    """Selling insurance earns a steady lead until the loss comes, which a record may not show."""
    comparison, residuals = lead.comparison, lead.fit.residuals
    per_year = comparison.periods_per_year
    falls = np.maximum(-comparison.universe - _CRASH * np.sqrt(12 / per_year), 0)
    is_short = len(residuals) / per_year < _YEARS_TO_SHOW_A_CRASH
    volatility = np.sqrt(residuals @ residuals / lead.fit.dof * per_year)
    if slope_t(over_rival, np.column_stack([falls, comparison.factors]), 0) < _CRASH_T:
        text = "it loses more than its beta explains when the market falls, as selling puts does"
    elif is_short and lead.estimate > _STEADIEST_RATIO * volatility:
        text = "its lead is too steady to tell from selling insurance that has not yet had a claim"
        return grave(
            f"{text} (a record of over ten years, or its weights, would settle that)", "risk"
        )
    elif not _passes_despite_skew(lead):
        text = "it has a few large losses, so its lead is less sure than the test takes it for"
    else:
        return None
    return grave(f"{text} ({_BY_HOLDINGS})", "risk")


def _passes_despite_skew(lead: Lead) -> bool:
    """Hall's (1992) correction of t. With rare losses, a lucky sample also has a small error."""
    residuals = lead.fit.residuals
    skew = float(np.mean((residuals / (residuals.std() or 1)) ** 3))
    if skew > _SKEWED:
        return True
    gamma, t = skew / np.sqrt(len(residuals)), lead.t
    corrected = t + gamma * t**2 / 3 + gamma**2 * t**3 / 27 + gamma / 6
    return 2 * t_tail(corrected, lead.fit.dof) <= SIGNIFICANCE


def _is_shifted(returns: Floats, market_returns: Floats) -> bool:
    """Whether the returns follow the market's of the period before or after more than its own.

    A wrongly dated record seems to have no beta, so the market's return would become its lead.
    """
    if len(returns) < 12 or not (returns.std() and market_returns.std()):
        return False
    account, market = pd.Series(returns), pd.Series(market_returns)
    earlier, same, later = (account.corr(market.shift(lag)) for lag in (1, 0, -1))
    beyond_luck = 3 / len(returns) ** 0.5
    return bool(max(earlier, later) > max(0.5, beyond_luck, same + 0.2))
