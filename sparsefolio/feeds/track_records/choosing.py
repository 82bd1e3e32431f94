"""Which of a table's columns is the record, and what kind of numbers it holds."""

import re
from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.headers import find_roles, is_unnamed, role_of
from sparsefolio.feeds.track_records.behaviour import agree, look_like_returns, rounding_of
from sparsefolio.feeds.track_records.deposits import flow_columns
from sparsefolio.feeds.track_records.names import meaning_of, says_logarithm, says_running_total
from sparsefolio.feeds.track_records.record import Notes
from sparsefolio.feeds.track_records.series import Hints, evident_kind, is_running_total, unclear
from sparsefolio.feeds.track_records.sheet import KIND, Column, Sheet
from sparsefolio.market.symbols import listing
from sparsefolio.settings.run import RecordKind

_DERIVED = re.compile(
    r"\b(excess|active|relative|annual\w*|rolling|trailing|[yqm]td|\d+ ?[my]\w*)\b"
)
_TIME_WEIGHTED = re.compile(r"\b(twr|time weighted)\b")
_MOST_CHOICES = 6
_SMALLEST_ACCOUNT = 1000.0
_HIGHEST_SHARE_PRICE, _FASTEST_YEARLY_GROWTH = 500.0, 1.3
_IN_THOUSANDS_OR_MORE = re.compile(r"\b(k|m|mm|mn|bn|000s?|thousands?|millions?|total)\b")


def record_column(sheet: Sheet, kind: RecordKind | None, *, has_deposit_list: bool) -> Column:
    flows = flow_columns(sheet)
    # A lone column's name may be a strategy's, such as Order Flow.
    if len(sheet.columns) == 1 and role_of(sheet.columns[0].name, KIND) is None:
        return sheet.columns[0]
    candidates = [column for column in sheet.columns if column not in flows]
    if not candidates:
        raise DataError(
            f"{sheet.name} has only deposits and withdrawals. Add a column of the account's "
            f"values, or if they are there, say {flows[0].named_as('value')}."
        )
    named = [column for column in candidates if not is_unnamed(column.name)]
    candidates = named or candidates
    if len(candidates) == 1:
        return candidates[0]
    value = _best_named(sheet, candidates, "value")
    returns = _best_named(sheet, candidates, "return")
    if value and returns:
        if bool(value.given) != bool(returns.given):
            return value if value.given else returns
        if kind:
            return value if kind == "values" else returns
        # A return has the deposits taken out, which a value beside it may not have.
        has_flows = bool(flows) and role_of(value.name, KIND) == "value"
        needs_values = has_flows or has_deposit_list or sheet.is_intraday
        return value if needs_values or not _are_period_returns(sheet, returns, value) else returns
    chosen = value or returns or _only_price(sheet, candidates) or _beside_benchmarks(candidates)
    if chosen is None:
        raise several_records(sheet, candidates)
    return chosen


def _best_named(sheet: Sheet, candidates: Sequence[Column], role: str) -> Column | None:
    """The column with the role's best known name, or else the only one whose words say it."""
    known_at = find_roles(sheet.table.headers, KIND).get(role)
    known = next((column for column in candidates if column.at == known_at), None)
    if known:
        return known
    worded = [column for column in candidates if column.meaning == role]
    if role == "return":
        worded = [column for column in worded if not _is_named_a_derived_return(column)]
        if any(column.meaning is None for column in candidates):
            return None
    return worded[0] if len(worded) == 1 else None


def _is_named_a_derived_return(column: Column) -> bool:
    return says_running_total(column.name) or _DERIVED.search(column.words) is not None


def _only_price(sheet: Sheet, candidates: Sequence[Column]) -> Column | None:
    prices = sheet.meaning("price")
    has_rivals = any(column.meaning in (None, "value", "return") for column in candidates)
    return prices[0] if len(prices) == 1 and not has_rivals else None


def _beside_benchmarks(candidates: Sequence[Column]) -> Column | None:
    rest = [column for column in candidates if column.meaning != "benchmark"]
    return rest[0] if len(rest) == 1 and rest[0].meaning is None else None


def _are_period_returns(sheet: Sheet, returns: Column, value: Column) -> bool:
    """A column called Return may also hold the return so far, or a gain in money."""
    if role_of(returns.name, KIND) != "return" and not _TIME_WEIGHTED.search(returns.words):
        return False
    numbers, values = sheet.closing(returns), sheet.closing(value)
    if (
        len(numbers) < 2
        or is_running_total(numbers, hints_of(returns))
        or numbers.abs().max() >= 1000
    ):
        return False
    so_far = values / values.iloc[0] - 1 if len(values) > 2 and values.iloc[0] else values * 0
    tolerance = rounding_of(numbers)
    readings = (so_far, 100 * so_far, values.diff())
    return not any(agree(numbers, reading, tolerance) for reading in readings)


def several_records(sheet: Sheet, candidates: Sequence[Column]) -> DataError:
    names = listing([column.label for column in candidates])
    return DataError(
        f"{sheet.name} has several columns that could be the record: {names}. Choose one with "
        f"{choices_among(sheet, candidates)}."
    )


def choices_among(sheet: Sheet, candidates: Sequence[Column]) -> str:
    """For each likely column, the flag that reads it as what its numbers are."""
    likely = [one for one in candidates if one.meaning in (None, "value", "price", "return")]
    likely = [one for one in likely if not _is_named_a_derived_return(one)]
    choices = []
    for column in (likely or candidates)[:_MOST_CHOICES]:
        numbers = sheet.closing(column)
        is_return = len(numbers) > 1 and numbers.abs().max() < 100
        is_return = is_return and evident_kind(numbers, hints_of(column)) != "values"
        choices.append(column.named_as("return" if is_return else "value"))
    return " or ".join(choices)


def hints_of(column: Column) -> Hints:
    role = "value" if column.meaning == "price" else column.meaning
    return Hints(role, column.is_percent, says_logarithm(column.name))


def kind_of(sheet: Sheet, column: Column, notes: Notes) -> RecordKind:
    numbers, hints = sheet.by_moment(column), hints_of(column)
    if _is_an_index_of_returns(column, numbers):
        return "values"
    kind = evident_kind(numbers, hints)
    if hints.role == "return" and says_running_total(column.name):
        raise DataError(
            f"{sheet.name} has a running total of returns in {column.label}. Add 1 to each "
            "fraction, or 100 to each percentage, and call the column Value."
        )
    if kind is None and hints.role == "return" and numbers.min() >= 0:
        kind = _kind_of_neighbours(sheet, column, notes)
    if kind is None:
        raise unclear(sheet.name, numbers, hints)
    if kind != "values" and _are_logarithms_of_a_neighbour(sheet, column, kind):
        return Hints(is_logarithm=True).returns_kind(in_percent=kind.startswith("percent"))
    return kind


def _is_an_index_of_returns(column: Column, numbers: pd.Series) -> bool:
    """A column called Total Return or Cumulative Return may hold the growth of 1 or of 100."""
    if column.meaning != "return" or column.given or role_of(column.name, KIND):
        return False
    if numbers.iloc[0] < 0.8:
        return False
    return evident_kind(numbers, Hints(is_percent=column.is_percent)) == "values"


def _kind_of_neighbours(sheet: Sheet, column: Column, notes: Notes) -> RecordKind | None:
    """Returns that never fall, as those of bills, have the unit of the returns beside them."""
    neighbours = [one for one in sheet.columns if look_like_returns(sheet.closing(one))]
    kinds = {evident_kind(sheet.closing(one), Hints("return")) for one in neighbours} - {None}
    if len(kinds) != 1:
        return None
    in_percent = kinds == {"percent-returns"}
    notes.warn(
        f"{column.label} never falls, which hides its unit. It was taken to be in "
        f"{'percent' if in_percent else 'fractions'}, as the returns beside it are."
    )
    return hints_of(column).returns_kind(in_percent=in_percent)


def _are_logarithms_of_a_neighbour(sheet: Sheet, column: Column, kind: RecordKind) -> bool:
    scale = 100 if kind.startswith("percent") else 1
    numbers = sheet.closing(column)
    returns, tolerance = numbers / scale, 2 * rounding_of(numbers) / scale + 1e-5
    for other in sheet.meaning("value", "price"):
        changes = changes_of(sheet.closing(other))
        if agree(returns, changes.apply(np.log1p), tolerance):
            return not agree(returns, changes, tolerance)
    return False


def changes_of(values: pd.Series) -> pd.Series:
    return values[values > 0].pct_change()


def price_behind(sheet: Sheet, value: Column) -> Column | None:
    """The column of prices which, times a changing number of units, gives the value."""
    values = sheet.closing(value)
    others = [one for one in sheet.columns if one.meaning in (None, "price", "units", "value")]
    others = [one for one in others if one != value][:_MOST_CHOICES]
    for price, units in permutations(others, 2):
        prices, counts = sheet.closing(price), sheet.closing(units)
        if price.meaning == "units" or units.meaning == "price" or counts.nunique() < 2:
            continue
        is_named = price.meaning is not None or units.meaning == "units"
        is_price = is_named or (prices.diff() < 0).sum() > (counts.diff() < 0).sum()
        if is_price and agree(values, prices * counts, 0.002 * values.abs()):
            return price
    return None


def is_named_a_price(column: Column, values: pd.Series) -> bool:
    # Some tools write an account's value as bars, under Open, High, Low and Close.
    may_be_an_account = column.words == "close" and values.iloc[0] >= _SMALLEST_ACCOUNT
    return meaning_of(column.name) == "price" and not may_be_an_account


def may_be_nav_per_share(column: Column, values: pd.Series) -> bool:
    """Brokers call a whole account's value NAV too, so the numbers must be those of a share."""
    is_nav = re.fullmatch(r"(fund )?(nav|net asset value)( \w+)?", column.words) is not None
    if not is_nav or _IN_THOUSANDS_OR_MORE.search(column.words):
        return False
    years = max((values.index[-1] - values.index[0]).days / 365.25, 1.0)
    is_slow = values.iloc[-1] / values.iloc[0] < _FASTEST_YEARLY_GROWTH**years
    return bool(values.iloc[0] < _HIGHEST_SHARE_PRICE and is_slow)
