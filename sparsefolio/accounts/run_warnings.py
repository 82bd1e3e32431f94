"""The warnings of a run: about its calendar, its decisions, its orders and its holdings."""

from collections.abc import Iterator, Sequence

import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.accounts.flagged_bars import FlaggedBars
from sparsefolio.decisions.history import about_data_used, decision_warnings
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.notices import Notice, Severity, grave, minor
from sparsefolio.numerics.performance import SESSIONS_PER_YEAR
from sparsefolio.settings.run import AccountSettings
from sparsefolio.strategies.journal import ACCOUNT

_EXAMPLES = 3
_SEVERITIES = {
    "halt": Severity.MINOR,
    "waiting": Severity.MINOR,
    "no volume": Severity.MINOR,
    "margin call": Severity.GRAVE,
    "bankrupt": Severity.GRAVE,
}
_EVENTS = {
    "bankrupt": "its equity was gone, which ended its run",
    "margin call": "margin calls closed everything",
    "exposure": "closes away from its exposure while orders waited",
    "halt": "holdings without a bar",
    "delisted": "holdings turned into cash as delisted",
    "waiting": "orders that had to wait",
    "unfilled": "orders left partly unfilled",
    "not bought": "picks not bought",
    "refused": "orders that the broker refused",
    "no volume": "trades on bars without volume",
}


def data_warnings(
    market: Market,
    policies: Sequence[Policy],
    periods: Sequence[Period],
    account: AccountSettings,
    fields_used: set[str],
    *,
    shows_fields: bool = False,
) -> list[str]:
    """The Market's warnings that can touch the run, from its earliest window to its end.

    `shows_fields` says whether the report groups by fields of `--data`, which gives them a use.
    """
    first_row = min(
        policy.windows.rows(market, period.decision_days[0]).start
        for policy, period in zip(policies, periods, strict=True)
    )
    sessions = market.sessions[periods[0].rows]
    close_before = market.sessions[max(first_row - 1, 0)]
    about_data = market.warnings_between(close_before, sessions[-1])
    warnings = [
        *about_data_used(about_data, market, fields_used, is_shown=shows_fields),
        *calendar_warnings(market, sessions),
    ]
    if account.cash_interest and not market.risk_free.any():
        text = "--cash-interest has no effect, as the risk-free rate is zero. Give --risk-free."
        warnings.append(Notice(text, "options"))
    return warnings


def calendar_warnings(market: Market, sessions: pd.DatetimeIndex) -> Iterator[str]:
    years = (sessions[-1] - sessions[0]).days / 365.25
    per_year = (len(sessions) - 1) / years
    if years < 0.95:
        text = "The run is shorter than a year, so its yearly figures are extrapolated."
        yield Notice(text, "calendar")
    if years > 0.25 and abs(per_year / market.sessions_per_year - 1) > 0.06:
        yield grave(
            f"The data has {per_year:.0f} sessions a year. Yearly figures assume "
            f"{market.sessions_per_year}, so they are off by that ratio.",
            "calendar",
        )
    elif market.sessions_per_year != SESSIONS_PER_YEAR:
        text = "The data trades seven days a week, so yearly figures count 365 sessions."
        yield minor(text, "calendar")
    missing = sessions[market.benchmark.loc[sessions].isna().to_numpy()]
    if len(missing):
        days = listing([f"{day:%Y-%m-%d}" for day in missing], _EXAMPLES)
        yield Notice(
            f"The benchmark {market.benchmark.name} lacks {len(missing)} of the sessions and is "
            f"held at its last level there: {days}.",
            "benchmark",
        )


def strategy_warnings(
    market: Market,
    policy: Policy,
    decisions: Sequence[Decision],
    account: Account,
    flagged: FlaggedBars,
) -> list[str]:
    return [
        *decision_warnings(market, policy, decisions),
        *event_warnings(policy.name, account),
        *flagged.warnings(policy.name),
    ]


def event_warnings(name: str, account: Account) -> list[str]:
    """One warning for each kind of event that the account met, with its first few cases."""
    warnings: list[str] = []
    for event, meaning in _EVENTS.items():
        rows = account.events[account.events["event"] == event]
        cases = [
            f"{day:%Y-%m-%d}" if symbol == ACCOUNT else f"{symbol} on {day:%Y-%m-%d}"
            for symbol, day in zip(rows["symbol"], rows["date"], strict=True)
        ]
        if cases:
            text = f"{name}, {meaning}: {listing(cases, _EXAMPLES)}. See events.csv."
            warnings.append(Notice(text, "events", _SEVERITIES.get(event, Severity.NORMAL)))
    return warnings
