"""The money that was paid in and out, from a record's own columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import ONE_DAY
from sparsefolio.feeds.track_records.behaviour import (
    DECISIVE,
    agree,
    look_like_payments,
    misfit,
    moves_like_a_price,
    per_period,
    rounding_of,
)
from sparsefolio.feeds.track_records.names import says_invested, says_running_total
from sparsefolio.feeds.track_records.record import Notes
from sparsefolio.feeds.track_records.sheet import Column, Sheet
from sparsefolio.market.symbols import listing

# Log odds that a column is a running total, from its name and from its shape.
_NAMED_A_TOTAL, _CLIMBING, _LEVEL = 9.0, 4.0, -4.0
_TOO_CLOSE_TO_CALL = 2.0
_MOST_PARTS, _FEWEST_TO_REVERSE = 4, 6
_EMPLOYER = re.compile(r"\b(employer|match\w*)\b")
_LONGEST_WEEKEND = pd.Timedelta(days=4)


@dataclass(frozen=True, eq=False)
class Flow:
    """One column's payments by day. Money that left the account is negative."""

    column: Column
    payments: pd.Series
    is_running: bool = False

    @property
    def description(self) -> str:
        noun = "withdrawals" if self.column.meaning == "withdrawal" else "deposits"
        form = f"the running total of {noun}" if self.is_running else f"the {noun}"
        return f"{form} in {self.column.label}"


def total_of(flows: Sequence[Flow]) -> pd.Series:
    if not flows:
        return pd.Series(dtype=float, index=pd.DatetimeIndex([]))
    payments: pd.Series = pd.concat([flow.payments for flow in flows])
    return payments.groupby(level=0).sum()


def flow_columns(sheet: Sheet) -> list[Column]:
    """The columns that are named as deposits or withdrawals, and can be."""
    named = sheet.meaning("deposit", "withdrawal")
    return [column for column in named if column.given or _can_be_money_paid(sheet, column)]


def _can_be_money_paid(sheet: Sheet, column: Column) -> bool:
    """In a backtest, "Invested" is a flag, a share of the account, or the stocks' worth."""
    numbers = sheet.closing(column)
    if column.is_percent:
        return False
    if not says_invested(column.name):
        return True
    return not (numbers.abs().max() <= 2 or moves_like_a_price(numbers[numbers != 0]))


def read_flows(
    sheet: Sheet, columns: Sequence[Column], values: pd.Series, notes: Notes
) -> tuple[list[Flow], dict[Column, str]]:
    """The flows to take out, each payment once, and why each other column is left."""
    remarks = {column: Notes() for column in columns}
    flows = [_flow(sheet, column, values, remarks[column]) for column in columns]
    repeats = []
    for flow in sorted(flows, key=lambda flow: (flow.is_running, -flow.column.at), reverse=True):
        if _repeats_others(flow, flows, values):
            flows.remove(flow)
            repeats.append(flow.column)
    kept = _without_rivals(flows, values, notes)
    for flow in kept:
        notes.warnings += remarks[flow.column].warnings
        notes.doubts += remarks[flow.column].doubts
    unused = dict.fromkeys(repeats, "the same payments again")
    unused |= {flow.column: "perhaps the same payments" for flow in flows if flow not in kept}
    return kept, unused


def _flow(sheet: Sheet, column: Column, values: pd.Series, notes: Notes) -> Flow:
    is_out = column.meaning == "withdrawal"
    amounts, totals = sheet.summed(column), sheet.closing(column)
    if is_out:
        amounts, totals = amounts.abs(), totals.abs()
    sign = -1.0 if is_out else 1.0
    as_payments = Flow(column, sign * amounts)
    as_total = Flow(column, sign * _steps(totals, column), is_running=True)
    if column.given == "paid_in":
        return as_total
    flow = as_payments
    if _can_be_a_total(totals, column):
        flow = _likelier(as_payments, as_total, totals, values, notes)
    return flow if is_out else _with_deposits_positive(flow, values, notes)


def _steps(totals: pd.Series, column: Column) -> pd.Series:
    """The payments that make up a running total, which may begin again each year."""
    if _restarts_each_year(totals, column):
        return totals.groupby(pd.DatetimeIndex(totals.index).year).diff().fillna(totals)
    return totals.diff().fillna(totals)


def _restarts_each_year(totals: pd.Series, column: Column) -> bool:
    if "ytd" in column.words or "year to date" in column.words:
        return True
    sizes = totals.abs()
    within = sizes.groupby(pd.DatetimeIndex(totals.index).year).diff()
    # What is left of each year's total in the next year's first row
    carried = (sizes / sizes.shift())[within.isna() & (sizes.shift() > 0)]
    climbs_within = (within.dropna() >= 0).all() and (within > 0).sum() > 2 * len(carried)
    return bool(climbs_within and (carried <= 1).all() and (carried <= 0.5).any())


def _can_be_a_total(totals: pd.Series, column: Column) -> bool:
    """Payments come and go, while a total stays near where it was."""
    if not totals.any():
        return False
    if says_running_total(column.name) or _restarts_each_year(totals, column):
        return True
    sizes = totals.abs()
    is_steady = sizes.diff().abs().sum() < 0.5 * sizes.sum()
    return len(sizes) > 1 and bool(is_steady or sizes.is_monotonic_increasing)


def _likelier(
    as_payments: Flow, as_total: Flow, totals: pd.Series, values: pd.Series, notes: Notes
) -> Flow:
    column = as_payments.column
    odds = _best_misfit(values, as_payments) - _best_misfit(values, as_total)
    odds += _CLIMBING if _climbs(totals, column) else _LEVEL
    if says_running_total(column.name) or "ytd" in column.words:
        odds += _NAMED_A_TOTAL
    if odds > _TOO_CLOSE_TO_CALL:
        return as_total
    if column.given:
        return as_payments
    for_total = f"say {column.named_as('paid_in')}"
    if column.meaning == "withdrawal":
        for_total = "put Cumulative in its name"
    if odds > -_TOO_CLOSE_TO_CALL:
        for_payments = column.named_as(column.meaning or "deposit")
        notes.withhold_pass(
            f"the column {column.label} could hold payments, as it was read, or a running total "
            f"(for payments, say {for_payments}; for a total, {for_total})"
        )
    elif odds > _LEVEL - DECISIVE and totals.iloc[1:].nunique() > 1:
        notes.warn(
            f"Each amount in {column.label} was taken for a new payment. If they are a running "
            f"total, {for_total}."
        )
    return as_payments


def _best_misfit(values: pd.Series, flow: Flow) -> float:
    """The sign is settled later, so each reading gets its better one."""
    if flow.column.meaning == "withdrawal" or flow.payments.sum() > 0:
        return misfit(values, flow.payments)
    return min(misfit(values, flow.payments), misfit(values, -flow.payments))


def _climbs(totals: pd.Series, column: Column) -> bool:
    """Whether it grows as a sum of payments does, and not as a saver's yearly raises do."""
    sizes = totals[totals != 0].abs()
    steps = sizes.diff().dropna()
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    is_rising = rises >= 3 * falls or _restarts_each_year(totals, column)
    return bool(rises >= 2 and is_rising and sizes.max() >= 2.5 * sizes.iloc[0])


def _with_deposits_positive(flow: Flow, values: pd.Series, notes: Notes) -> Flow:
    """A sheet for XIRR has the investor's signs, by which a deposit is negative."""
    column, payments = flow.column, flow.payments
    if not (payments < 0).any() and column.given:
        return flow
    odds = misfit(values, payments) - misfit(values, -payments)
    opens_the_account = np.isclose(payments.get(values.index[0], 0.0), -values.iloc[0], rtol=0.05)
    # Payments that the values do not show at all fit badly with either sign.
    is_reversed = odds > DECISIVE and misfit(values, -payments) < misfit(values)
    is_reversed = is_reversed and len(values) >= _FEWEST_TO_REVERSE
    if is_reversed or (opens_the_account and odds > -_TOO_CLOSE_TO_CALL):
        notes.warn(
            f"The values show that a negative amount in {column.label} was paid in, and a "
            "positive one taken out, so its signs were reversed."
        )
        return Flow(column, -payments, flow.is_running)
    if odds > 0.5 and (payments <= 0).all() and not column.given:
        notes.withhold_pass(
            f"the amounts in {column.label} are all negative and were read as withdrawals (if "
            f"they are, say {column.named_as('withdrawal')}; if they were paid in, change their "
            "signs)"
        )
    return flow


def _repeats_others(flow: Flow, flows: Sequence[Flow], values: pd.Series) -> bool:
    """Whether it is the running total of other columns, or the sum of several."""
    paid = per_period(flow.payments, values.index)
    others = [other for other in flows if other is not flow and other.payments.any()]
    # Two equal columns of payments may be a saver's and an employer's.
    fewest = 1 if flow.is_running else 2
    # Any column is the difference of a sum and its other parts, but a withdrawal is no sum.
    if flow.column.meaning == "withdrawal" or not flow.is_running:
        others = [other for other in others if not _is_net(other) or _is_net(flow)]
    tolerance = min(_MOST_PARTS * rounding_of(paid.round(4)), 1.0)
    for count in range(fewest, _MOST_PARTS + 1):
        for parts in combinations(others, count):
            if agree(paid, per_period(total_of(parts), values.index), tolerance):
                return True
    return False


def _is_net(flow: Flow) -> bool:
    return "net" in flow.column.words.split()


def _without_rivals(flows: Sequence[Flow], values: pd.Series, notes: Notes) -> list[Flow]:
    """Columns that may hold the same payments are added only when the user names each."""
    kept: list[Flow] = []
    for flow in sorted(flows, key=lambda one: (not one.column.given, misfit(values, one.payments))):
        rivals = [other.column for other in kept if _may_overlap(flow, other, values)]
        if flow.column.given or not rivals:
            kept.append(flow)
        else:
            notes.withhold_pass(_about_rivals(flow.column, rivals))
    return sorted(kept, key=lambda flow: flow.column.at)


def _about_rivals(column: Column, rivals: Sequence[Column]) -> str:
    unnamed = [one for one in (*rivals, column) if not one.given]
    adding = " ".join(one.named_as(one.meaning or "deposit") for one in unnamed)
    return (
        f"the column {column.label} was left out, as it may repeat payments in "
        f"{listing([rival.label for rival in rivals])} (if it has no others, say "
        f"{column.named_as('ignore')}; if it repeats none, {adding})"
    )


def _may_overlap(flow: Flow, other: Flow, values: pd.Series) -> bool:
    paid, other_paid = (per_period(one.payments, values.index) for one in (flow, other))
    if not (paid.any() and other_paid.any()):
        return False
    is_employers = any(_EMPLOYER.search(one.column.words) for one in (flow, other))
    if ((paid != 0) & np.isclose(paid, other_paid)).any() and not is_employers:
        return True
    if flow.column.meaning != other.column.meaning:
        return False
    is_a_sum = any(_is_net(one) or "total" in one.column.words for one in (flow, other))
    return bool(other.column.given) or flow.is_running != other.is_running or is_a_sum


def flow_by_numbers(sheet: Sheet, column: Column, values: pd.Series) -> Flow | None:
    """The payments in a column of unknown name, if the values clearly move with them."""
    amounts, totals = sheet.summed(column), sheet.closing(column)
    if column.is_percent or not totals.any():
        return None
    steps = totals.diff().fillna(totals)
    begins_as_the_value = np.isclose(totals.iloc[0], values.iloc[0], rtol=0.02)
    stays_up = (totals != 0).all() and totals.abs().median() > totals.iloc[0] / 2
    if begins_as_the_value and stays_up and look_like_payments(steps, 0.005):
        return Flow(column, steps, is_running=True)
    readings = [Flow(column, amounts), Flow(column, -amounts)]
    if _can_be_a_total(totals, column):
        readings.append(Flow(column, steps, is_running=True))
    readings = [flow for flow in readings if look_like_payments(flow.payments, 0.005)]
    best = min(readings, key=lambda flow: misfit(values, flow.payments), default=None)
    if best is None or misfit(values) - misfit(values, best.payments) < DECISIVE:
        return None
    return best


def time_weighted(name: str, values: pd.Series, payments: pd.Series, notes: Notes) -> pd.Series:
    """What the first value would have become with nothing paid in or out."""
    before = values.shift()
    gains = values - before - per_period(payments, values.index)
    at_work = before + _at_work_between_values(payments, pd.DatetimeIndex(values.index), notes)
    growth = (1 + gains / at_work).where((before > 0) & (at_work > 0), 1.0)
    is_impossible = (growth < 0) & (values > 0)
    if is_impossible.any():
        raise DataError(
            f"The deposits up to {is_impossible.idxmax():%Y-%m-%d} are more than {name} was worth "
            "with them. Check their dates and amounts."
        )
    return growth.cumprod() * float(values.iloc[0])


def _at_work_between_values(payments: pd.Series, days: pd.DatetimeIndex, notes: Notes) -> pd.Series:
    """Each payment times the share of its period that it was there for (modified Dietz)."""
    inside = payments[(payments.index > days[0]) & (payments.index < days[-1]) & (payments != 0)]
    rows = days.searchsorted(inside.index)
    starts, ends = days[rows - 1], days[rows]
    shares = _weekdays(inside.index, ends) / np.maximum(_weekdays(starts, ends), 1)
    # Daily values leave only weekends and holidays between them, when nothing is earned.
    shares[ends - starts <= _LONGEST_WEEKEND] = 0.0
    if shares.any():
        notes.warn(
            "Some deposits fall between two values. Each was taken to earn its period's return "
            "for the days that it was there."
        )
    return per_period(inside * shares, days)


def _weekdays(after: pd.Index, until: pd.Index) -> np.ndarray:
    first, last = (days.to_numpy().astype("datetime64[D]") + ONE_DAY for days in (after, until))
    return np.asarray(np.busday_count(first, last))
