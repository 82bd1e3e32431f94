"""From which day each row of a table was known, and which fiscal period it is about."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import (
    DAY,
    NO_DAY,
    ONE_DAY,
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
from sparsefolio.market.symbols import is_error_cell, listing
from sparsefolio.notices import Notice, minor
from sparsefolio.numerics.arrays import Ints
from sparsefolio.settings.data import DateOrder

# Dates of events in a company's life, which say nothing of when a row was known.
_INCIDENTAL = re.compile(
    r"added|found|ipo|list|incep|since|first|birth|expir|div|split|next|recent|last|latest|updat"
    r"|restat|link|dldte|high|low"
)
_PUBLICATION = re.compile(
    r"^(?!.*earn).*(publi|fil(l?ing|ed)|announc|releas|disclos|availab|known)"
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
    table = _without_errors(table, dated)
    named = find_roles([table.headers[at] for at in dated], "data")
    roles = {role: dated[at] for role, at in named.items()}
    roles |= _guessed_roles(table, dated, roles, codes, order)
    at = roles.get("published", roles.get("date", roles.get("period")))
    year_at, fiscal_ends, has_quarters = _fiscal_periods(table)
    if at is None:
        is_history = year_at is not None and len(np.unique(codes)) < len(codes)
        return Dating(fiscal_ends, fiscal_ends, year_at, None, True) if is_history else Dating()
    period_at = roles.get("period", roles.get("date"))
    if period_at is None or period_at == at:
        days = _read(table, at, order)
        is_end = at == roles.get("period") or holds_periods(table, at) or _are_ends(days, codes)
        dating = Dating(days, days, at, None, is_end)
        if has_quarters and not is_end and not np.isnat(fiscal_ends).any():
            dating = Dating(days, fiscal_ends, at, year_at)
    else:
        dating = _with_periods(table, at, period_at, codes, order)
    if dating.days is not None and "date" in roles and roles["date"] not in (at, dating.period_at):
        # A panel that was joined with prices is known no sooner than each row's own date.
        later = np.fmax(dating.days, _read(table, roles["date"], order))
        dating = replace(dating, days=np.where(np.isnat(dating.days), dating.days, later))
    header = table.headers[at]
    if has_given_role(header) and role_of(header) == "published":
        return replace(dating, is_period_end=False)
    is_obvious = len(dated) < 2 and dating.period_at is None and plain_name(header) in ("", "date")
    if dating.is_period_end or is_obvious:
        return dating
    return replace(dating, notes=[_choice_note(table, header, dating.period_at)])


def _choice_note(table: Table, header: str, period_at: int | None) -> Notice:
    text = (
        f"The column {written_name(header)!r} of {table.name} is taken as the day on which each "
        "value became public"
    )
    if period_at is not None:
        text += f", and {written_name(table.headers[period_at])!r} as its period"
    if role_of(header, "data") or is_unnamed(header):
        return minor(f"{text}.", "data")
    return Notice(
        f"{text}. If it is a period's end, say {columns_option('period', header)}.", "data"
    )


def _without_errors(table: Table, dated: list[int]) -> Table:
    """A spreadsheet's error in place of a date leaves the row without one."""
    cleaned = {}
    for at in dated:
        codes, texts = table.texts(at)
        if any(map(is_error_cell, texts)):
            cleaned[at] = pa.array(["" if is_error_cell(one) else one for one in texts]).take(codes)
    return replace(table, column=lambda at: cleaned[at] if at in cleaned else table.column(at))


def _read(table: Table, at: int, order: DateOrder | None) -> Days:
    return read_period_ends(table, at) if holds_periods(table, at) else read_days(table, at, order)


def _guessed_roles(
    table: Table, dated: list[int], roles: dict[str, int], codes: Ints, order: DateOrder | None
) -> dict[str, int]:
    """What the columns of unknown names are, by their dates."""
    is_history = len(codes) > 1.2 * len(np.unique(codes))
    is_dated = bool({"published", "date", "period"} & roles.keys())
    unused = [at for at in dated if at != roles.get("date")]
    columns = _candidates(table, unused, order, is_history=is_history, is_dated=is_dated)
    names = {at: plain_name(table.headers[at]) for at in columns}
    ends = [at for at in columns if holds_periods(table, at) or _are_ends(columns[at], codes)]
    others = {at: days for at, days in columns.items() if at not in ends}
    guessed = {"period": ends[0]} if ends and "period" not in roles else {}
    if "published" in roles or not others:
        return guessed
    if named := [at for at in others if _PUBLICATION.search(names[at])]:
        return guessed | {"published": named[0]}
    if is_dated or ends:
        return guessed | _publication(table, roles | guessed, others, codes, order)
    # A snapshot's day is the same for all its stocks.
    found = [
        at
        for at in others
        if is_history or is_unnamed(names[at]) or len(np.unique(others[at])) == 1
    ]
    if len(found) > 1:
        raise DataError(
            f"{table.name} has dates under {listing([table.headers[at] for at in found])}. "
            "Say when each value became public with --columns published=NAME."
        )
    return {"date": found[0]} if found else {}


def _candidates(
    table: Table, dated: list[int], order: DateOrder | None, *, is_history: bool, is_dated: bool
) -> dict[int, Days]:
    """The columns of dates that are not incidental. A history without any other takes those too."""
    free = [at for at in dated if role_of(table.headers[at], "data") in (None, "dimension", "date")]
    likely = [at for at in free if not _INCIDENTAL.search(plain_name(table.headers[at]))]
    if not is_history:
        # In a snapshot, the day of each stock's earnings is one more event.
        likely = [at for at in likely if "earn" not in plain_name(table.headers[at])]
    elif not is_dated:
        return {at: _read(table, at, order) for at in likely or free}
    columns = {}
    for at in likely:
        with suppress(DataError):
            columns[at] = _read(table, at, order)
    return columns


def _publication(
    table: Table, roles: dict[str, int], days: dict[int, Days], codes: Ints, order: DateOrder | None
) -> dict[str, int]:
    """Where only the periods' ends are known, a column of days that soon follow them."""
    if "date" in roles and not _are_ends(_read(table, roles["date"], order), codes):
        return {}
    periods = _read(table, roles["period" if "period" in roles else "date"], order)
    delays = {at: (days[at] - periods) / np.timedelta64(1, "D") for at in days}
    after = [at for at in days if np.mean((delays[at] > 0) & (delays[at] < 200)) > 0.7]
    return {"published": after[-1]} if after else {}


def _with_periods(
    table: Table, at: int, period_at: int, codes: Ints, order: DateOrder | None
) -> Dating:
    if holds_periods(table, at) or holds_periods(table, period_at):
        days, periods = _read(table, at, order), _read(table, period_at, order)
    else:
        days, periods = read_day_columns(table, [at, period_at], order)
    if role_of(table.headers[period_at], "data") == "date":
        # A plain date that does not come before the publication is the row's own, not a period's.
        own = periods > days + ONE_DAY if _are_ends(periods, codes) else periods >= days
        if np.mean(own) > 0.5:
            return Dating(days, periods, at)
    # Vendors fill an unknown filing date with the period's end, or with the evening before it.
    unknown = np.isnat(days) | ((days <= periods) & (days >= periods - ONE_DAY))
    if holds_periods(table, period_at):
        unknown = np.isnat(days)
    if unknown.all() or np.mean(unknown[~np.isnat(days)]) > 0.5 or holds_periods(table, at):
        days = np.where(unknown, periods, days)
        return Dating(days, np.where(np.isnat(periods), days, periods), at, period_at, True)
    is_end = _are_ends(days, codes) and np.mean(days > periods + 20 * ONE_DAY) < 0.5
    if not has_given_role(table.headers[at]):
        days = np.where(unknown, NO_DAY, days)
    # A row without a period must not pass for the latest one for months to come.
    periods = np.where(np.isnat(periods), days - 45 * ONE_DAY, periods)
    return Dating(days, periods, at, period_at, bool(is_end))


def _fiscal_periods(table: Table) -> tuple[int | None, Days, bool]:
    """The column of years, the rows' periods by it, and whether a column gives their quarters."""
    at = find_roles(table.headers, "data").get("year")
    unknown = None, np.array([], DAY), False
    if at is None:
        return unknown
    labels, has_quarters = table.cells(at), False
    for other, header in enumerate(table.headers):
        texts = table.texts(other)[1][:-1] if role_of(header, "data") == "dimension" else []
        if texts and all(re.fullmatch("[Qq]?[1-4]", text) for text in texts):
            pairs = zip(table.cells(at), table.cells(other), strict=True)
            labels = [
                f"{year.removesuffix('.0')[-4:]}Q{one[-1]}" if year and one else year
                for year, one in pairs
            ]
            has_quarters = True
    try:
        ends = read_period_ends(replace(table, column=lambda _: pa.array(labels, pa.string())), at)
    except DataError:
        return unknown
    return unknown if np.isnat(ends).all() else (at, ends, has_quarters)


def _are_ends(days: Days, codes: Ints) -> bool:
    """Whether the days close quarters or years. Monthly figures, such as sizes, are known then."""
    codes, days = codes[~np.isnat(days)], days[~np.isnat(days)]
    if not len(days):
        return False
    month = (days - 7 * ONE_DAY).astype("datetime64[M]")
    month_end = (month + np.timedelta64(1, "M")).astype(DAY) - ONE_DAY
    distance = (days - month_end).astype(np.int64)
    is_quarter = month.astype(np.int64) % 3 == 2
    # Years of 52 weeks end on a weekend near a month's end, when nothing is published.
    is_weekend = ~np.is_busday(days) & (np.abs(distance) <= 7)
    is_friday = is_quarter & (np.abs(distance) <= 3) & np.is_busday(days, weekmask="Fri")
    if np.mean((distance == 0) | is_weekend | is_friday) < 0.7:
        return False
    order = np.lexsort((days, codes))
    gaps = np.diff(days[order]).astype(np.int64)[np.diff(codes[order]) == 0]
    return bool(np.median(gaps[gaps > 0]) > 80 if gaps.any() else np.mean(is_quarter) >= 0.5)
