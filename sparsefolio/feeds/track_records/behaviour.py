"""What a column's numbers do, whatever it is called."""

import numpy as np
import pandas as pd

DECISIVE = 5.0
"""A difference in `misfit` that settles a question: odds of about 150 to 1."""

_USUAL_YEARLY_RETURN, _SPREAD_OF_YEARLY_RETURNS = 0.05, 0.15
_LEAST_VOLATILITY = 0.002


def per_period(payments: pd.Series, days: pd.Index) -> pd.Series:
    """The payments since the day before in `days`. Those up to the first day are left out."""
    paid = payments.cumsum().reindex(days, method="ffill").fillna(0.0)
    return paid.diff().fillna(0.0)


def misfit(values: pd.Series, payments: pd.Series | None = None) -> float:
    """How unlike an investment the values are without these payments: a negative log-likelihood.

    A wrong reading of the payments leaves jumps in the returns, or an outlandish drift.
    """
    added = 0.0 if payments is None else per_period(payments, values.index)
    before = values.shift()
    growth = ((values - added) / before)[before > 0]
    if growth.empty:
        return 0.0
    returns = np.log(growth.clip(lower=0.01).to_numpy())
    count = len(returns)
    per_year = 365.25 * (len(values) - 1) / (values.index[-1] - values.index[0]).days
    volatility = max(float(returns.std()), _LEAST_VOLATILITY)
    surprise = returns.mean() * per_year - _USUAL_YEARLY_RETURN
    # A short record may have any drift, however steady its few returns look.
    yearly_variance = max(volatility**2 * per_year, _SPREAD_OF_YEARLY_RETURNS**2)
    variance = _SPREAD_OF_YEARLY_RETURNS**2 + yearly_variance * per_year / count
    return float((count - 1) * np.log(volatility) + surprise**2 / variance / 2)


def rounding_of(numbers: pd.Series) -> float:
    """The last digit that the numbers were written with, such as 0.01."""
    known = numbers.dropna().to_numpy()
    for digits in range(6):
        if np.allclose(known, known.round(digits), rtol=1e-13, atol=0):
            return 10.0**-digits
    return 1e-6


def agree(first: pd.Series, second: pd.Series, tolerance: float | pd.Series) -> bool:
    """Whether two series are the same, on the two or more days that both have."""
    excess = ((first - second).abs() - tolerance).dropna()
    return len(excess) > 1 and bool((excess <= 0).all())


def look_like_payments(amounts: pd.Series, tolerance: float) -> bool:
    """People pay round or repeated amounts, which markets do not."""
    paid = amounts[amounts.abs() > tolerance].dropna()
    if paid.empty:
        return False
    step = 10.0 if tolerance < 0.5 else 100.0
    is_round = ((paid - (paid / step).round() * step).abs() <= tolerance) & (paid.abs() >= step)
    is_repeated = paid.diff().abs() <= tolerance
    return bool((is_round | is_repeated).mean() > 0.7)


def moves_like_a_price(numbers: pd.Series) -> bool:
    """Whether it is positive and changes a little in nearly every row, both up and down."""
    if len(numbers) < 4 or (numbers <= 0).any():
        return False
    changes = numbers.pct_change().dropna()
    is_restless = (changes != 0).mean() > 0.85 and 0.1 < (changes < 0).mean() < 0.9
    is_gradual = changes.abs().median() < 0.15
    return bool(is_restless and is_gradual) and not look_like_payments(numbers.diff(), 0.005)


def look_like_returns(numbers: pd.Series) -> bool:
    """Whether they are small and forget their past, or so small that they can be no money."""
    if numbers.nunique() < 3 or numbers.abs().max() >= 100:
        return False
    has_both_signs = (numbers < 0).mean() > 0.1 and (numbers > 0).mean() > 0.1
    is_dense = (numbers != 0).mean() > 0.5
    is_noise = has_both_signs and is_dense and not persistence(numbers) > 0.9
    return bool(is_noise or numbers.abs().max() < 0.5)


def persistence(numbers: pd.Series) -> float:
    """The correlation of each number with the one before; NaN if they are too few or constant."""
    if len(numbers) < 12 or numbers.iloc[1:-1].nunique() < 2:
        return np.nan
    return float(numbers.autocorr())
