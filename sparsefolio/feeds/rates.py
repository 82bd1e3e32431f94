"""The risk-free rate: from a number, from yearly quotes, or from daily returns."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.factors import is_excess_market, read_factor_returns, riskless_column
from sparsefolio.feeds.series import days_of, read_series, returns_per_session
from sparsefolio.feeds.tables.dates import Days
from sparsefolio.feeds.tables.headers import find_roles, plain_name
from sparsefolio.feeds.tables.numbers import has_percent_signs
from sparsefolio.feeds.tables.table import Table
from sparsefolio.market.dated_warnings import dated_warning
from sparsefolio.market.symbols import is_yield, listing
from sparsefolio.notices import Notice, minor
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.performance import SESSIONS_PER_YEAR, sessions_per_year
from sparsefolio.settings.data import DataSettings

_HIGHEST_YEARLY_RATE = 0.3
_DAYS_A_QUOTE_LASTS = 10
_THREE_MONTHS = re.compile(r"(bc)?3(m|mo|mos|months?)|dtb3|dgs3mo|13w(ee)?ks?(couponequivalent)?")


@dataclass(frozen=True)
class Rate:
    """A varying rate, as fractions: yearly quotes, or else each day's own return."""

    name: str
    values: pd.Series
    yearly: bool
    warnings: tuple[str, ...] = ()


def fixed_rate(rate: float) -> float:
    if not abs(rate) <= _HIGHEST_YEARLY_RATE:
        raise DataError(
            f"A risk-free rate of {rate:g} means {rate:.0%} a year. For {rate:g}%, "
            f"write {rate / 100:g}."
        )
    return rate


def read_rate(table: Table, settings: DataSettings) -> Rate:
    """The rate in a file from Yahoo (^IRX), FRED or Ken French, or in a plain table."""
    positions = table.value_positions()
    riskless = riskless_column(table.headers)
    if riskless and any(map(is_excess_market, table.headers)):
        return Rate(table.name, read_factor_returns([table], settings)["RF"], yearly=False)
    roles = find_roles(table.headers)
    at = table.headers.index(riskless) if riskless else roles.get("close", roles.get("adjusted"))
    curve = [at for at in positions if _THREE_MONTHS.fullmatch(plain_name(table.headers[at]))]
    warnings: tuple[str, ...] = ()
    if at is None and len(positions) > 1 and len(curve) == 1:
        at = curve[0]
        warnings = (
            minor(
                f"The risk-free rate is the column {table.headers[at]!r} of {table.name}.", "rate"
            ),
        )
    if (at is None and len(positions) != 1) or len(set(table.owners or ()) - {""}) > 1:
        raise DataError(
            f"{table.name} should have one column of rates beside its dates, and has: "
            f"{listing([table.headers[at] for at in positions]) or 'none'}. Keep only the rate."
        )
    at = positions[0] if at is None else at
    values = read_series(table, [at], settings).iloc[:, 0]
    period, _, scale = (settings.rate_unit or _evident_unit(table, at, values)).partition("-")
    if scale == "percent" or has_percent_signs(table, at):
        values = values / 100
    return checked_rate(Rate(table.name, values, period == "yearly", warnings))


def checked_rate(rate: Rate) -> Rate:
    """Refuse a rate that is so high that its unit must be another."""
    typical = float(rate.values.abs().median()) * (1 if rate.yearly else SESSIONS_PER_YEAR)
    if typical > _HIGHEST_YEARLY_RATE:
        raise DataError(
            f"{rate.name} would be a risk-free rate of about {typical:.0%} a year. Check that it "
            "holds rates, and give their unit with --rate-unit."
        )
    return rate


def _evident_unit(table: Table, at: int, values: pd.Series) -> str:
    quoted_in_percent = any(map(is_yield, [table.headers[at], table.label, *(table.owners or ())]))
    # The US Treasury's curve heads its columns 1 Mo, 3 Mo and so on.
    quoted_in_percent |= plain_name(table.headers[at]) == "3mo"
    if quoted_in_percent or values.max() > _HIGHEST_YEARLY_RATE:
        return "yearly-percent"
    raise DataError(
        f"The unit of {table.headers[at]!r} in {table.name} is unclear: its highest value is "
        f"{values.max():g}. Say --rate-unit yearly-percent, yearly-fraction, daily-percent "
        "(Ken French's RF) or daily-fraction."
    )


def rate_per_session(rate: Rate | float, sessions: Days) -> tuple[Floats, list[str]]:
    """The riskless return over each session, with warnings where the source falls short."""
    per_year = sessions_per_year(sessions)
    if not isinstance(rate, Rate):
        return np.full(len(sessions), (1 + rate) ** (1 / per_year) - 1), []
    known = rate.values.dropna()
    days, values = days_of(known), known.to_numpy(dtype=np.float64)
    if not len(days) or days[0] > sessions[-1]:
        raise DataError(
            f"{rate.name} has no rate on or before {sessions[-1]}, the last day of the prices. "
            "Use a file that covers the same years."
        )
    latest = np.searchsorted(days, sessions, side="right") - 1
    if rate.yearly:
        # A session earns the rate that was quoted before it began.
        earlier = np.maximum(np.searchsorted(days, sessions) - 1, 0)
        returns = (1 + values[earlier]) ** (1 / per_year) - 1
    else:
        own = returns_per_session(known, sessions)
        returns = np.where(np.isnan(own), values[latest], own)
    early = latest < 0
    returns[early] = 0.0
    old = ~early & (sessions - days[latest] > np.timedelta64(_DAYS_A_QUOTE_LASTS, "D"))
    before = f"The risk-free rate starts on {days[0]}, and is taken as zero before."
    carried = "The risk-free rate is unknown on {sessions}; its last value is carried forward."
    return returns, [
        *rate.warnings,
        *dated_warning(Notice(before, "rate"), sessions, early),
        *dated_warning(Notice(carried, "rate"), sessions, old),
    ]
