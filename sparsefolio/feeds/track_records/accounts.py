"""A record that is one column: an account's values, a share's price, or returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from sparsefolio.errors import DataError, SettingsError
from sparsefolio.feeds.track_records import choosing, other_columns, series
from sparsefolio.feeds.track_records.behaviour import DECISIVE, agree, misfit, rounding_of
from sparsefolio.feeds.track_records.deposit_list import signed_by_type
from sparsefolio.feeds.track_records.deposits import (
    Flow,
    flow_by_numbers,
    flow_columns,
    read_flows,
    time_weighted,
    total_of,
)
from sparsefolio.feeds.track_records.names import meaning_of
from sparsefolio.feeds.track_records.other_columns import Money
from sparsefolio.feeds.track_records.record import Notes, TrackRecord
from sparsefolio.feeds.track_records.sheet import Column, Sheet
from sparsefolio.market.symbols import listing
from sparsefolio.notices import grave
from sparsefolio.settings.run import RecordKind

_JUMP = 0.25


@dataclass(frozen=True, eq=False)
class Told:
    """What `--deposits` says: the payments by day, of which `none` has none."""

    payments: pd.Series

    @property
    def is_none(self) -> bool:
        return self.payments.empty


def refuse_deposits(case: str) -> SettingsError:
    return SettingsError(f"--deposits has no effect on {case}. Leave it out.")


def read_account(
    sheet: Sheet, kind: RecordKind | None, told: Told | None, notes: Notes
) -> TrackRecord:
    has_list = told is not None and not told.is_none
    column = choosing.record_column(sheet, kind, has_deposit_list=has_list)
    flows = [flow for flow in flow_columns(sheet) if flow != column]
    sheet = _with_payments_by_type(sheet.checked([column, *flows]), flows, notes)
    sheet.require_one_row_a_moment([column])
    series.require_two_numbers(sheet.name, sheet.closing(column))
    kind = kind or choosing.kind_of(sheet, column, notes)
    if kind != "values":
        return _of_returns(sheet, column, kind, told, notes)
    if not flows and told is None and not column.given:
        price = choosing.price_behind(sheet, column)
        if price:
            notes.warn(
                f"The number of units changes, so {price.label} was judged and not "
                f"{column.label}. That leaves out any dividends that bought units. To count "
                "those, give the deposits with --deposits."
            )
            return _of_a_price(sheet.checked([price]), price, notes)
    if _is_a_price(sheet, column, flows, told):
        if has_list:
            raise refuse_deposits(f"{column.label}, which is the price of one share")
        return _of_a_price(sheet, column, notes)
    return _of_values(sheet, column, flows, told, notes)


def _with_payments_by_type(sheet: Sheet, flows: Sequence[Column], notes: Notes) -> Sheet:
    """In a ledger, one column has every amount, and another says which of them are deposits."""
    for column in flows:
        if column.given == "deposit" and meaning_of(column.name) is None:
            sheet = sheet.with_cells(column, signed_by_type(sheet, sheet.cells[column.at], notes))
    return sheet


def _of_returns(
    sheet: Sheet, column: Column, kind: RecordKind, told: Told | None, notes: Notes
) -> TrackRecord:
    hints = choosing.hints_of(column)
    growth, what = series.compounded(sheet.name, sheet.by_moment(column), kind, hints, notes)
    amounts = _values_that_the_returns_copy(sheet, column, growth)
    if told and not (told.is_none and amounts is not None):
        raise refuse_deposits("returns, which have no deposits in them")
    _report_beside_returns(sheet, column, notes)
    record = _record(sheet, column, growth, what)
    if amounts is None or told:
        return replace(record, amounts=amounts)
    notes.warn(
        f"{column.label} is the bare change of the account's value, so it would count any "
        "deposit as a gain."
    )
    return replace(record, deposits="unknown", amounts=amounts)


def _values_that_the_returns_copy(
    sheet: Sheet, column: Column, growth: pd.Series
) -> pd.Series | None:
    """Returns that were worked out from the values alone know no more of deposits than those."""
    tolerance = min(2 * rounding_of(sheet.closing(column)), 2e-4) + 1e-5
    for value in sheet.meaning("value"):
        values = sheet.closing(value)
        values = values[values > 0]
        if len(values) < 2 or choosing.may_be_nav_per_share(value, values):
            continue
        slack = tolerance + rounding_of(values) / values
        if agree(growth.pct_change(), values.pct_change(), slack):
            return values
    return None


def _is_a_price(sheet: Sheet, column: Column, flows: Sequence[Column], told: Told | None) -> bool:
    """Whether the values are those of one share, which deposits do not move."""
    values = _funded(sheet, column)
    is_named = choosing.is_named_a_price(column, values)
    if not (is_named or choosing.may_be_nav_per_share(column, values)):
        return False
    paid = total_of(read_flows(sheet, flows, values, Notes())[0])
    if told and not told.is_none:
        paid = told.payments
    if not paid.any():
        return is_named or _jumps(values).empty
    odds = misfit(values, paid) - misfit(values)
    return odds > (-DECISIVE if is_named else DECISIVE)


def _of_a_price(sheet: Sheet, column: Column, notes: Notes) -> TrackRecord:
    prices = _funded(sheet, column)
    _report_beside_returns(sheet, column, notes)
    for income in sheet.meaning("income"):
        if sheet.closing(income).any() and "adj" not in column.words:
            text = (
                f"{income.label} was not added to {column.label}. Unless that includes it, the "
                "return is too low: give prices that are adjusted for dividends."
            )
            notes.warn(grave(text, "data"))
    if days := _jump_days(prices):
        text = f"The price jumps on {days}. A split there would count as a return."
        notes.warn(grave(text, "data"))
    what = f"{series.pace_of(prices.index)} prices of a share"
    return replace(_record(sheet, column, prices, what), amounts=prices)


def _report_beside_returns(sheet: Sheet, column: Column, notes: Notes) -> None:
    others = [other for other in sheet.columns if other != column]
    uses = {other: other_columns.use_beside_returns(sheet, other) for other in others}
    other_columns.report(sheet, uses, notes)


@dataclass(frozen=True, eq=False)
class _Payments:
    """All that was paid in and out.

    Attributes:
        sources: Where each part comes from, for the description.
        columns: The columns in use.
        unused: Why each other column of payments was left out.
        is_complete: Whether anything tells of the deposits, and not only of withdrawals.
    """

    by_day: pd.Series
    sources: Sequence[str]
    columns: Sequence[Column]
    unused: Mapping[Column, str]
    is_complete: bool


def _of_values(
    sheet: Sheet, column: Column, named_flows: Sequence[Column], told: Told | None, notes: Notes
) -> TrackRecord:
    values = _funded(sheet, column)
    others = [other for other in sheet.columns if other not in (column, *named_flows)]
    parts = other_columns.parts_of(sheet, column, others)
    others = [other for other in others if other not in parts]
    if named_flows or told:
        payments = _stated_payments(sheet, named_flows, told, values, notes)
    else:
        payments = _found_payments(sheet, others, values, notes)

    money = Money(values, payments.by_day)
    uses: dict[Column, str | None] = {**payments.unused}
    uses |= dict.fromkeys(parts, "a part of the value")
    for other in others:
        if other not in payments.columns:
            uses[other] = other_columns.use_beside_values(sheet, other, money)
    other_columns.report(sheet, uses, notes, None if told else payments.columns)
    other_columns.doubt_cash_left_out(sheet, column, money, notes)

    has_payments = bool(payments.by_day.any())
    growth = time_weighted(sheet.name, values, payments.by_day, notes) if has_payments else values
    _warn_of_jumps(growth, notes, has_payments=has_payments)
    what = f"{series.pace_of(values.index)} account values"
    if payments.sources:
        what += f", less {' and '.join(payments.sources)}"
    elif payments.is_complete:
        what += ", with nothing paid in or out"
    record = _record(sheet, column, growth, what)
    return replace(record, deposits="known" if payments.is_complete else "unknown", amounts=values)


def _stated_payments(
    sheet: Sheet, columns: Sequence[Column], told: Told | None, values: pd.Series, notes: Notes
) -> _Payments:
    """Those in the columns that are named for them, and in `--deposits`."""
    flows, unused = read_flows(sheet, columns, values, notes)
    unused |= {flow.column: "empty" for flow in flows if not flow.payments.any()}
    by_day = total_of(flows)
    sources = [flow.description for flow in flows if flow.payments.any()]
    if told:
        _refuse_counting_twice(sheet, flows, told, values)
    if told and not told.is_none:
        by_day = by_day.add(_within(told.payments, values, notes), fill_value=0.0)
        sources.append("the deposits that were given")
    _doubt_unseen_payments(values, by_day, flows, notes)
    is_complete = told is not None or any(flow.column.meaning == "deposit" for flow in flows)
    return _Payments(by_day, sources, [flow.column for flow in flows], unused, is_complete)


def _funded(sheet: Sheet, column: Column) -> pd.Series:
    """The values from the first that is above zero."""
    values = sheet.closing(column)
    if not (values > 0).any():
        raise DataError("The account's value is never above zero. For returns, say --kind returns.")
    values = values.loc[(values > 0).idxmax() :]
    series.require_two_numbers(sheet.name, values)
    return values


def _refuse_counting_twice(
    sheet: Sheet, flows: Sequence[Flow], told: Told, values: pd.Series
) -> None:
    """A column of withdrawals alone can be completed by a list of deposits, or by none."""
    active = [flow for flow in flows if flow.payments[flow.payments.index > values.index[0]].any()]
    has_deposits = any(flow.column.meaning == "deposit" for flow in active)
    if has_deposits or (active and (told.payments < 0).any()):
        columns = flow_columns(sheet)
        names = listing([column.label for column in columns])
        ignoring = " ".join(column.named_as("ignore") for column in columns)
        cure = "Leave out --deposits"
        if not any(column.given for column in columns):
            cure += f", or to use it alone, say {ignoring}"
        raise SettingsError(f"{sheet.name} has payments of its own, in {names}. {cure}.")


def _within(payments: pd.Series, values: pd.Series, notes: Notes) -> pd.Series:
    """The listed payments that the values can show, with doubts about those that they do not."""
    first, last = values.index[0], values.index[-1]
    inside: pd.Series = payments[(payments.index > first) & (payments.index <= last)]
    is_outside = (payments.index < first) | (payments.index > last)
    if inside.empty and is_outside.any():
        notes.withhold_pass(
            f"none of the deposits is dated within the record, {first:%Y-%m-%d} to "
            f"{last:%Y-%m-%d} (correct their dates, or say --deposits none)"
        )
    elif is_outside.any():
        notes.warn(
            f"The deposits before {first:%Y-%m-%d} and after {last:%Y-%m-%d} were left out, as "
            "the record does not cover them."
        )
    odds = misfit(values, inside) - misfit(values, -inside)
    if odds > DECISIVE or (odds > 0.5 and (inside <= 0).all() and (payments.get(first, 0) < 0)):
        notes.withhold_pass(
            "the values move against the deposits that were given (write money paid in as "
            "positive, and money taken out as negative)"
        )
    elif misfit(values, inside) - misfit(values) > 2 * DECISIVE:
        notes.withhold_pass(
            "the values do not move with the deposits that were given (list each payment by "
            "itself, on the day when the value first included it)"
        )
    return inside


def _doubt_unseen_payments(
    values: pd.Series, payments: pd.Series, flows: Sequence[Flow], notes: Notes
) -> None:
    """A column called Cash Flow may hold trades, which move no money out of the account."""
    for flow in flows:
        without = payments.sub(flow.payments, fill_value=0.0)
        odds = misfit(values, payments) - misfit(values, without)
        if odds > 2 * DECISIVE and not flow.column.given:
            column = flow.column
            notes.withhold_pass(
                f"the values do not move with the column {column.label}, which was taken out of "
                f"them (if that is right, say {column.named_as(column.meaning or 'deposit')}; if "
                f"not, {column.named_as('ignore')})"
            )


def _found_payments(
    sheet: Sheet, others: Sequence[Column], values: pd.Series, notes: Notes
) -> _Payments:
    """Those that no name announces: behind a column of gains, or in one of unknown name."""
    for column in (other for other in others if other.meaning == "gain"):
        payments = other_columns.payments_behind_gains(sheet, column, values)
        if payments is not None:
            notes.warn(
                f"The value changes by {payments.sum():,.0f} more than {column.label} explains, "
                "which was taken for deposits. If it was not, give those with --deposits."
            )
            source = f"the deposits that {column.label} implies"
            return _Payments(payments, [source], [column], {}, is_complete=True)
    for column in (other for other in others if other.meaning is None):
        flow = flow_by_numbers(sheet, column, values)
        if flow:
            role = "paid_in" if flow.is_running else "deposit"
            if flow.payments.sum() < 0 < sheet.summed(column).sum():
                role = "withdrawal"
            notes.withhold_pass(
                f"the column {column.label} was taken for payments by its numbers alone (if "
                f"that is right, say {column.named_as(role)}; if not, {column.named_as('ignore')})"
            )
            return _Payments(flow.payments, [flow.description], [column], {}, is_complete=True)
    return _Payments(total_of([]), [], [], {}, is_complete=False)


def _jumps(values: pd.Series) -> pd.Series:
    changes = values.pct_change().abs()
    return changes[changes > max(_JUMP, 10 * changes.median())]


def _jump_days(values: pd.Series) -> str:
    return listing([f"{day:%Y-%m-%d}" for day in _jumps(values).index], 3)


def _warn_of_jumps(values: pd.Series, notes: Notes, *, has_payments: bool) -> None:
    if days := _jump_days(values):
        cure = "it is added to the others" if has_payments else "it is listed in --deposits FILE"
        text = (
            f"The value jumps on {days}. A deposit or withdrawal there would count as a return, "
            f"unless {cure}."
        )
        notes.warn(grave(text, "data"))


def _record(sheet: Sheet, column: Column, values: pd.Series, what: str) -> TrackRecord:
    if len(sheet.columns) > 1:
        what += f", from the column {column.label}"
    if sheet.is_intraday:
        what += ", at each day's last row"
    return TrackRecord(*series.without_flat_start(values.rename(column.name), what))
