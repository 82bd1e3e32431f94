"""One series of numbers: whether it holds values or returns, and what returns add up to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.track_records.behaviour import persistence
from sparsefolio.feeds.track_records.record import Notes
from sparsefolio.numerics.performance import growth_of_one, sessions_per_year
from sparsefolio.settings.run import RecordKind

# Returns with a yearly volatility under the first are fractions, and over the second percent.
_FRACTIONS, _PERCENT = 0.8, 2.0
_SMALLEST_VALUE = 0.02
_HIGHEST_RATE = 60.0
_PACES = {52: "weekly", 12: "monthly", 4: "quarterly", 1: "yearly"}


@dataclass(frozen=True)
class Hints:
    """What a column's name and signs say: its role, percent, and logarithms."""

    role: str | None = None
    is_percent: bool = False
    is_logarithm: bool = False

    def returns_kind(self, *, in_percent: bool) -> RecordKind:
        if self.is_logarithm:
            return "percent-log-returns" if in_percent else "log-returns"
        return "percent-returns" if in_percent else "returns"


def require_two_numbers(name: str, numbers: pd.Series) -> None:
    if numbers.index.nunique() < 2:
        raise DataError(f"{name} has under two dated numbers, which make no track record.")


def pace_of(days: pd.Index) -> str:
    per_year = sessions_per_year(days)
    if per_year > 100:
        return "daily"
    return _PACES[min(_PACES, key=lambda count: abs(count - per_year))]


def evident_kind(numbers: pd.Series, hints: Hints) -> RecordKind | None:
    """None unless the numbers leave no doubt. Several may share a day."""
    if _are_values(numbers, hints):
        return "values"
    if is_running_total(numbers, hints):
        return None
    daily = numbers.groupby(level=0).sum()
    volatility = daily.std() * np.sqrt(sessions_per_year(daily.index))
    has_losses = (numbers < 0).any()
    if hints.is_percent or (has_losses and volatility > _PERCENT and numbers.abs().max() < 100):
        return hints.returns_kind(in_percent=True)
    if has_losses and volatility < _FRACTIONS:
        return hints.returns_kind(in_percent=False)
    return None


def _are_values(numbers: pd.Series, hints: Hints) -> bool:
    active = numbers[numbers != 0]
    if hints.is_percent or hints.role == "return" or (active < 0).any():
        return False
    is_gross_return = 0.9 < numbers.mean() < 1.1 and persistence(numbers) < 0.3
    if is_gross_return or active.median() < _SMALLEST_VALUE:
        return False
    is_gradual = np.log(active).diff().abs().median() < 0.5
    if hints.role == "value":
        return bool(is_gradual or len(active) < 12)
    return bool(is_gradual and active.median() > 0.5)


def is_running_total(numbers: pd.Series, hints: Hints) -> bool:
    if persistence(numbers) > 0.9 and ((numbers < 0).any() or numbers.iloc[0] == 0):
        return True
    # The returns of bills remember their past too, but they are small.
    yearly = numbers.mean() * sessions_per_year(numbers.index.unique())
    return bool(hints.is_percent and persistence(numbers) > 0.7 and yearly > _HIGHEST_RATE)


def unclear(name: str, numbers: pd.Series, hints: Hints) -> DataError:
    """The refusal for numbers that have no evident kind, with the kinds that they can have."""
    fractions = hints.returns_kind(in_percent=False)
    percent = hints.returns_kind(in_percent=True)
    units = f"--kind {fractions} (0.01 is 1%) or --kind {percent} (1 is 1%)"
    if hints.is_percent:
        units = f"--kind {percent}"
    if is_running_total(numbers, hints):
        return DataError(
            f"{name} looks like a running total of returns or profits. Add the starting capital "
            "to each number (1 to a fraction, 100 to a percentage) and call the column Value. If "
            f"each is one period's own return, say {units}."
        )
    span = f"It is unclear what {name} holds: its numbers run from {numbers.min():,.4g} to "
    span += f"{numbers.max():,.4g}."
    if numbers.min() < -100:
        return DataError(f"{span} If they are profits, give the account's values instead.")
    if 0.9 < numbers.mean() < 1.1 and numbers.min() > 0.5:
        return DataError(
            f"{span} If they are an account's values, say --kind values. If each is 1 plus a "
            "period's return, subtract the 1."
        )
    if numbers.min() < 0 or numbers.median() < _SMALLEST_VALUE:
        return DataError(f"{span} If they are returns, say {units}.")
    return DataError(f"{span} For an account's values, say --kind values. For returns, {units}.")


def compounded(
    name: str, numbers: pd.Series, kind: RecordKind, hints: Hints, notes: Notes
) -> tuple[pd.Series, str]:
    """The growth of 1 from the end of the period before the first return, and its description."""
    is_percent = hints.is_percent or kind.startswith("percent")
    is_logarithm = "log" in kind
    if hints.is_logarithm and not is_logarithm:
        notes.warn(
            f"The returns are named as logarithms, but were read as plain ones, as --kind {kind} "
            "says."
        )
    returns = numbers / 100 if is_percent else numbers
    if is_logarithm:
        returns = pd.Series(np.expm1(returns.to_numpy()), returns.index)
    if (returns < -1).any():
        cure = "If its returns are in percent, say --kind percent-returns."
        raise DataError(
            f"{name} loses more than everything on {returns.idxmin():%Y-%m-%d}. "
            + ("Correct that return." if is_percent else cure)
        )
    if not returns.index.is_unique:
        returns = (1 + returns).groupby(level=0).prod() - 1
    pace = pace_of(returns.index)
    days = _with_the_day_before(pd.DatetimeIndex(returns.index), pace, notes)
    _require_no_gap(name, days)
    noun = "log returns" if is_logarithm else "returns"
    unit = " in percent" if is_percent else ", as fractions"
    return pd.Series(growth_of_one(returns.to_numpy()), days), f"{pace} {noun}{unit}"


def _with_the_day_before(days: pd.DatetimeIndex, pace: str, notes: Notes) -> pd.DatetimeIndex:
    months = {"monthly": 1, "quarterly": 3, "yearly": 12}.get(pace)
    if months is None:
        return days.insert(0, days[0] - pd.Timedelta(days=7 if pace == "weekly" else 1))
    if (days.day == 1).all():
        days += pd.offsets.MonthEnd(months)
        notes.warn("A return dated the 1st was taken for that of the period that it begins.")
    before = days[0] - pd.DateOffset(months=months)
    if days[0].day > 24:
        before += pd.offsets.MonthEnd(0)
    return days.insert(0, before)


def _require_no_gap(name: str, days: pd.DatetimeIndex) -> None:
    gaps = np.diff(days).astype("timedelta64[D]").astype(int)
    if gaps.max() > max(1.6 * np.median(gaps), 11):
        at = int(gaps.argmax())
        raise DataError(
            f"{name} has no returns between {days[at]:%Y-%m-%d} and {days[at + 1]:%Y-%m-%d}. Give "
            "the whole record, or the account's values."
        )


def without_flat_start(values: pd.Series, what: str) -> tuple[pd.Series, str]:
    # Taking deposits out leaves rounding errors in values that have not moved.
    moves = np.flatnonzero(~np.isclose(values.to_numpy(), values.iloc[0], rtol=1e-12, atol=0))
    if len(moves) == 0 or moves[0] <= 1:
        return values, what
    values = values.iloc[moves[0] - 1 :]
    return values, f"{what}, without the flat start up to {values.index[0]:%Y-%m-%d}"
