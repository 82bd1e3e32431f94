"""The columns beside the record. Each is understood and named, or it withholds a pass."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.feeds.tables.headers import is_unnamed
from sparsefolio.feeds.track_records.behaviour import (
    agree,
    look_like_payments,
    look_like_returns,
    moves_like_a_price,
    per_period,
    rounding_of,
)
from sparsefolio.feeds.track_records.names import says_cost, says_income
from sparsefolio.feeds.track_records.record import Notes
from sparsefolio.feeds.track_records.sheet import Column, Sheet, filled_cells

_BY_NAME = {
    "benchmark": "a benchmark",
    "cash": "cash",
    "income": "income, which the record should include",
    "detail": "a detail",
    "price": "a price",
    "return": "a return",
}
_BESIDE_RETURNS = {
    "value": "a value",
    "gain": "a gain",
    "units": "a number of units",
    "deposit": "payments, which do not change a return",
    "withdrawal": "payments, which do not change a return",
}


@dataclass(frozen=True, eq=False)
class Money:
    """An account's values by day, with the payments that are known."""

    values: pd.Series
    payments: pd.Series

    @property
    def gains(self) -> pd.Series:
        return self.values.diff() - per_period(self.payments, self.values.index)

    def tolerance(self, numbers: pd.Series) -> float:
        """How far rounding can part a column from a difference of values."""
        return 2 * max(rounding_of(self.values), rounding_of(numbers))


def plain_use(sheet: Sheet, column: Column) -> str | None:
    """What a column is in any kind of record, if that is plain."""
    cells = sheet.cells[column.at]
    if not cells.any() and len(filled_cells(sheet.table, column.at)) == cells.count():
        return "empty"
    if len(cells) > 2 and (cells.diff().iloc[1:].abs() == 1).all():
        return "a count of rows"
    return _BY_NAME.get(column.meaning or "")


def use_beside_returns(sheet: Sheet, column: Column) -> str | None:
    """Returns and a share's price have no deposits in them, so less can be amiss beside them."""
    use = plain_use(sheet, column) or _BESIDE_RETURNS.get(column.meaning or "")
    if use:
        return use
    numbers = sheet.closing(column)
    if column.is_percent or look_like_returns(numbers):
        return "other returns"
    return "another series of values" if moves_like_a_price(numbers) else None


def use_beside_values(sheet: Sheet, column: Column, money: Money) -> str | None:
    numbers = sheet.closing(column)
    if use := plain_use(sheet, column):
        return use
    if agree(numbers, money.values.shift(), money.tolerance(numbers)):
        return "the value before"
    if _is_a_gain(sheet, numbers, money):
        return "gains, which agree with the values"
    is_tiny = numbers.abs().max() < min(2.0, money.values.median() / 1000)
    if column.is_percent or is_tiny:
        return "a ratio"
    if column.meaning == "value":
        return "another value"
    if column.meaning == "units":
        return "a number of units"
    if column.meaning != "gain" and moves_like_a_price(numbers[numbers != 0]):
        return "another series of values" if _moves_with(numbers, money) else None
    return None


def _is_a_gain(sheet: Sheet, numbers: pd.Series, money: Money) -> bool:
    """Whether it is each period's gain, the gain so far, or the bare change of the value.

    A statement may list income and fees apart from the market's gain.
    """
    income, fees = (_listed(sheet, says, money.values.index) for says in (says_income, says_cost))
    gains = money.gains
    meanings = (gains, gains - income, gains + fees, gains - income + fees, money.values.diff())
    tolerance = 2 * money.tolerance(numbers)
    return any(
        agree(reading.iloc[1:], meaning, tolerance)
        for reading in (numbers, numbers.diff())
        for meaning in meanings
    )


def _listed(sheet: Sheet, says: Callable[[str], bool], days: pd.Index) -> pd.Series:
    """For each period, the sum of the columns whose names say one thing."""
    total = pd.Series(0.0, days)
    for column in sheet.columns:
        if says(column.name) and column.meaning not in ("value", "gain"):
            total += per_period(sheet.summed(column).abs(), days)
    return total


def _moves_with(numbers: pd.Series, money: Money) -> bool:
    returns = money.gains / money.values.shift()
    both = pd.concat([numbers[numbers > 0].pct_change(), returns], axis="columns", sort=True)
    both = both.replace([np.inf, -np.inf], np.nan).dropna()
    return len(both) > 3 and bool(both.corr().to_numpy()[0, 1] > 0.4)


def payments_behind_gains(sheet: Sheet, column: Column, values: pd.Series) -> pd.Series | None:
    """The changes of value that a column of gains leaves unexplained, if people paid them."""
    numbers = sheet.closing(column).reindex(values.index)
    if column.is_percent or numbers.iloc[1:].isna().any():
        return None
    if _is_a_gain(sheet, numbers, Money(values, 0 * values)):
        return None
    tolerance = 2 * max(rounding_of(values), rounding_of(numbers))
    for gains in (numbers, numbers.fillna(0.0).diff()):
        rest = (values.diff() - gains).iloc[1:]
        # What only ever goes out may be fees, which must count against the account.
        if look_like_payments(rest, tolerance) and (rest > tolerance).any():
            return rest.where(rest.abs() > tolerance, 0.0)
    return None


def parts_of(sheet: Sheet, total: Column, others: Sequence[Column]) -> list[Column]:
    """The columns that add up to the total, such as each holding and cash, if any do."""
    values = sheet.closing(total)
    holdings = [one for one in others if one.meaning in (None, "cash", "value", "benchmark")]
    cash = [one for one in others if one.meaning == "cash"]
    amounts = [one for one in others if one.meaning != "gain"]
    groups = [holdings, amounts, *([one, *cash] for one in others if one not in cash)]
    for group in groups:
        # An unknown pair may be the money paid in and the gain on it.
        if len(group) < 2 or (len(group) == 2 and not set(group) & set(cash)):
            continue
        added = sheet.rows[[one.at for one in group]].groupby(level=0).last().sum(axis="columns")
        if agree(values, added, len(group) * rounding_of(values) + 1e-4 * values.abs()):
            return group
    return []


def doubt_cash_left_out(sheet: Sheet, value: Column, money: Money, notes: Notes) -> None:
    """A value that leaves out the cash rises with each purchase, as the cash falls."""
    for cash in sheet.meaning("cash"):
        moved = sheet.closing(cash).reindex(money.values.index).diff().fillna(0.0)
        if ((money.gains + moved) ** 2).sum() < 0.5 * (money.gains**2).sum():
            notes.withhold_pass(
                f"{_the_column(value)} seems to leave out {cash.label}, so that purchases count "
                f"as gains (give their sum, or if it includes that, say {cash.named_as('ignore')})"
            )


def report(
    sheet: Sheet,
    uses: Mapping[Column, str | None],
    notes: Notes,
    deposit_columns: Sequence[Column] | None = None,
) -> None:
    """Name each unused column. `deposit_columns` are those in use, if one more could count."""
    understood = [f"{column.label} ({use})" for column, use in uses.items() if use]
    understood += [f"{column.label} (ignored)" for column in sheet.ignored]
    if understood:
        notes.warn(f"These columns of {sheet.name} were not used: {', '.join(understood)}.")
    for column in (column for column, use in uses.items() if not use):
        cure = _cure(column, deposit_columns)
        notes.withhold_pass(f"{_the_column(column)} was not understood ({cure})")


def _cure(column: Column, deposit_columns: Sequence[Column] | None) -> str:
    if is_unnamed(column.name):
        return "give it a name, or delete it"
    to_ignore = f"if it does not matter, say {column.named_as('ignore')}"
    if column.meaning == "gain":
        return (
            "its gains are not the changes of the value less the deposits, so give any deposits "
            f"that are missing; {to_ignore}"
        )
    if deposit_columns is None:
        return to_ignore
    paid_in = _with_the_others(column, "deposit", deposit_columns)
    paid_out = _with_the_others(column, "withdrawal", deposit_columns)
    return f"for money paid in, say {paid_in}; for money taken out, {paid_out}; {to_ignore}"


def _with_the_others(column: Column, role: str, in_use: Sequence[Column]) -> str:
    """Naming one column for a role sets the others aside, so they must be named with it."""
    others = [other for other in in_use if other.meaning == role and not other.given]
    return " ".join(one.named_as(role) for one in (*others, column))


def _the_column(column: Column) -> str:
    return column.label if is_unnamed(column.name) else f"the column {column.name}"
