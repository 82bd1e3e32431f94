"""From which day each row of a table was known, and which fiscal period it is about."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import (
    DAY,
    Days,
    holds_periods,
    read_day_columns,
    read_days,
    read_period_ends,
)
from sparsefolio.feeds.tables.headers import (
    columns_option,
    find_roles,
    has_given_role,
    is_unnamed,
    plain_name,
    role_of,
    written_name,
)
from sparsefolio.feeds.tables.table import Table
from sparsefolio.market.symbols import listing
from sparsefolio.notices import Notice, minor
from sparsefolio.numerics.arrays import Ints
from sparsefolio.settings.data import DateOrder

# Dates of events in a company's life, which say nothing of when a row was known.
_INCIDENTAL = re.compile(
    r"added|found|ipo|list|incep|since|first|start|birth|expir|div|split|next|recent|last|updat"
    r"|restat|link|dldte|high|low"
)


@dataclass(frozen=True)
class Dating:
    """When a table's rows count.

    Attributes:
        days: When each became public; NaT for a row to leave out. None if the table is undated.
        periods: The end of each row's fiscal period, or else `days`.
        at: The column that `days` come from.
        period_at: The column of periods, if that is another.
        is_period_end: Whether `days` are only the periods' ends, and so too early.
    """

    days: Days | None = None
    periods: Days | None = None
    at: int | None = None
    period_at: int | None = None
    is_period_end: bool = False
    notes: list[Notice] = field(default_factory=list)


def find_dating(table: Table, dated: list[int], codes: Ints, order: DateOrder | None) -> Dating:
    """`dated` are the columns that hold dates, and `codes` tell the rows' symbols apart."""
    roles = find_roles(
        [name if at in dated else "" for at, name in enumerate(table.headers)], "data"
    )
    if "date" in roles and has_given_role(table.headers[roles["date"]]):
        if "published" in roles and not has_given_role(table.headers[roles["published"]]):
            del roles["published"]
    roles |= _guessed_roles(table, dated, roles, codes, order)
    at = roles.get("published", roles.get("date", roles.get("period")))
    if at is None:
        return _by_fiscal_year(table, codes)
    period_at = roles.get("period", roles.get("date"))
    if period_at is None or period_at == at:
        days = _read(table, at, order)
        is_end = at == roles.get("period") or holds_periods(table, at) or _are_ends(days, codes)
        dating = Dating(days, days, at, None, is_end)
    else:
        dating = _with_periods(table, at, period_at, codes, order)
    if dating.days is not None and "date" in roles and roles["date"] not in (at, dating.period_at):
        # A panel that was joined with prices is known no sooner than each row's own date.
        later = np.fmax(dating.days, _read(table, roles["date"], order))
        dating = replace(dating, days=np.where(np.isnat(dating.days), dating.days, later))
    header = table.headers[at]
    if has_given_role(header) and role_of(header) == "published":
        return replace(dating, is_period_end=False)
    if not dating.is_period_end and (len(dated) > 1 or plain_name(header) not in ("", "date")):
        text = (
            f"The column {written_name(header)!r} of {table.name} is taken as the day on which "
            "each value became public."
        )
        cure = columns_option("period", header)
        guess = Notice(f"{text} If it is a period's end, say {cure}.", "data")
        is_known = role_of(header, "data") or is_unnamed(header)
        dating.notes.append(minor(text, "data") if is_known else guess)
    return dating


def _read(table: Table, at: int, order: DateOrder | None) -> Days:
    return read_period_ends(table, at) if holds_periods(table, at) else read_days(table, at, order)


def _guessed_roles(
    table: Table, dated: list[int], roles: dict[str, int], codes: Ints, order: DateOrder | None
) -> dict[str, int]:
    """What the columns of unknown names are, by their dates."""
    unknown = [at for at in dated if role_of(table.headers[at], "data") in (None, "dimension")]
    likely = [at for at in unknown if not _INCIDENTAL.search(plain_name(table.headers[at]))]
    is_history = len(codes) > 1.2 * len(np.unique(codes))
    is_dated = bool({"published", "date", "period"} & roles.keys())
    columns = {}
    for at in likely or (unknown if is_history and not is_dated else []):
        try:
            columns[at] = _read(table, at, order)
        except DataError:
            if is_history and not is_dated:
                raise
    ends = [at for at in columns if holds_periods(table, at) or _are_ends(columns[at], codes)]
    others = [at for at in columns if at not in ends]
    if not is_history:
        # In a snapshot, a day that differs from stock to stock is an event, such as its earnings.
        ends = [at for at in ends if "earn" not in plain_name(table.headers[at])]
        others = [at for at in others if _is_one_day(columns[at]) or is_unnamed(table.headers[at])]
        others = [at for at in others if "earn" not in plain_name(table.headers[at])]
    guessed = {"period": ends[0]} if ends and "period" not in roles else {}
    if "published" in roles or not others:
        return guessed
    if not is_dated and not ends:
        if len(others) > 1:
            raise DataError(
                f"{table.name} has dates under {listing([table.headers[at] for at in others])}. "
                "Say when each value became public with --columns published=NAME."
            )
        return {"date": others[0]}
    period_at = roles.get("period", roles.get("date", guessed.get("period", 0)))
    periods = _read(table, period_at, order)
    if "date" in roles and ("period" in roles or not _are_ends(periods, codes)):
        return guessed
    delays = {at: (columns[at] - periods) / np.timedelta64(1, "D") for at in others}
    after = [at for at in others if np.mean((delays[at] > 0) & (delays[at] < 200)) > 0.7]
    return guessed | ({"published": after[-1]} if after else {})


def _is_one_day(days: Days) -> bool:
    return len(np.unique(days)) == 1


def _with_periods(
    table: Table, at: int, period_at: int, codes: Ints, order: DateOrder | None
) -> Dating:
    if holds_periods(table, at) or holds_periods(table, period_at):
        days, periods = _read(table, at, order), _read(table, period_at, order)
    else:
        days, periods = read_day_columns(table, [at, period_at], order)
    if role_of(table.headers[period_at], "data") == "date" and np.mean(periods > days) > 0.5:
        return Dating(days, periods, at)
    # Vendors fill an unknown filing date with the period's end, or with the evening before it.
    unknown = np.isnat(days) | ((days <= periods) & (days >= periods - 1))
    if holds_periods(table, period_at):
        unknown = np.isnat(days)
    if np.mean(unknown) > 0.5 or holds_periods(table, at):
        days = np.where(unknown, periods, days)
        return Dating(days, np.where(np.isnat(periods), days, periods), at, period_at, True)
    is_end = _are_ends(days, codes) and np.mean(days > periods + 20) < 0.5
    if not has_given_role(table.headers[at]):
        days = np.where(unknown, np.datetime64("NaT"), days)
    # A row without a period must not pass for the latest one for months to come.
    periods = np.where(np.isnat(periods), days - 45, periods)
    return Dating(days, periods, at, period_at, bool(is_end))


def _by_fiscal_year(table: Table, codes: Ints) -> Dating:
    """A history that has only years, and perhaps the numbers of their quarters."""
    at = find_roles(table.headers, "data").get("year")
    if at is None or len(np.unique(codes)) == len(codes) or not holds_periods(table, at):
        return Dating()
    labels = table.cells(at)
    for other, header in enumerate(table.headers):
        cells = table.cells(other) if role_of(header, "data") == "dimension" else []
        if cells and all(re.fullmatch("[Qq]?[1-4]", cell) for cell in cells):
            labels = [f"{year[:4]}Q{one[-1]}" for year, one in zip(labels, cells, strict=True)]
    days = read_period_ends(replace(table, column=lambda _: pa.array(labels)), at)
    return Dating(days, days, at, None, True)


def _are_ends(days: Days, codes: Ints) -> bool:
    """Whether the days close quarters or years. Monthly figures, such as sizes, are known then."""
    codes, days = codes[~np.isnat(days)], days[~np.isnat(days)]
    if not len(days):
        return False
    month = (days - 7).astype("datetime64[M]")
    distance = (days - ((month + 1).astype(DAY) - 1)).astype(np.int64)
    is_quarter = month.astype(np.int64) % 3 == 2
    # Years of 52 weeks end on a weekend near a month's end, when nothing is published.
    is_weekend = ~np.is_busday(days) & (np.abs(distance) <= 7)
    is_last_weekday = is_quarter & (distance < 0) & (distance >= -2) & ~np.is_busday(days + 1)
    if np.mean((distance == 0) | is_weekend | is_last_weekday) < 0.7:
        return False
    order = np.lexsort((days, codes))
    gaps = np.diff(days[order]).astype(np.int64)[np.diff(codes[order]) == 0]
    return bool(np.median(gaps[gaps > 0]) > 80 if gaps.any() else np.mean(is_quarter) >= 0.5)
