"""The warnings of a run: about its calendar, its decisions, its orders and its holdings."""

from collections.abc import Sequence

import pandas as pd

from sparsefolio.decisions.history import decision_warnings
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.engine.account import Account
from sparsefolio.engine.exposure import Exposure
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.numerics.performance import SESSIONS_PER_YEAR
from sparsefolio.settings.run import AccountSettings

_EXAMPLES = 3
_EVENTS = {
    "halt": "holdings without a bar",
    "delisted": "holdings turned into cash as delisted",
    "waiting": "orders that had to wait",
    "unfilled": "orders left partly unfilled",
    "not bought": "picks not bought",
    "refused": "orders that the broker refused",
    "no volume": "trades on bars without volume",
}


def calendar_warnings(market: Market, sessions: pd.DatetimeIndex) -> list[str]:
    warnings = []
    years = (sessions[-1] - sessions[0]).days / 365.25
    per_year = (len(sessions) - 1) / years
    if years < 0.95:
        warnings.append("The run is shorter than a year, so its yearly figures are extrapolated.")
    if years > 0.25 and abs(per_year / SESSIONS_PER_YEAR - 1) > 0.06:
        warnings.append(
            f"The data has {per_year:.0f} sessions a year. Yearly figures assume "
            f"{SESSIONS_PER_YEAR}, so they are off by that ratio."
        )
    missing = sessions[market.benchmark.loc[sessions].isna().to_numpy()]
    if len(missing):
        days = listing([f"{day:%Y-%m-%d}" for day in missing], _EXAMPLES)
        warnings.append(
            f"The benchmark {market.benchmark.name} lacks {len(missing)} of the sessions and is "
            f"held at its last level there: {days}."
        )
    return warnings


def account_warnings(market: Market, account: AccountSettings) -> list[str]:
    if account.cash_interest and not market.risk_free.any():
        return ["--cash-interest has no effect, as the risk-free rate is zero. Give --risk-free."]
    return []


def strategy_warnings(
    market: Market,
    policy: Policy,
    decisions: Sequence[Decision],
    account: Account,
    exposure: Exposure,
) -> list[str]:
    return [
        *decision_warnings(market, policy, decisions),
        *_event_warnings(policy.name, account),
        *exposure.warnings(policy.name),
    ]


def _event_warnings(name: str, account: Account) -> list[str]:
    warnings = []
    for event, meaning in _EVENTS.items():
        rows = account.events[account.events["event"] == event]
        cases = [f"{s} on {d:%Y-%m-%d}" for s, d in zip(rows["symbol"], rows["date"], strict=True)]
        if cases:
            warnings.append(f"{name}, {meaning}: {listing(cases, _EXAMPLES)}. See events.csv.")
    return warnings
