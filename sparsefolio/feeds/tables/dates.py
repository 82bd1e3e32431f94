"""Reading a column of dates, however they are spelled."""

import re
from dataclasses import replace
from datetime import date
from functools import lru_cache

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sparsefolio.feeds.tables.table import MISSING, Table
from sparsefolio.settings.data import DateOrder

Days = NDArray[np.datetime64]
DAY = np.dtype("datetime64[D]")
# NumPy deprecates dates and spans without a unit, such as a plain number added to a date.
ONE_DAY = np.timedelta64(1, "D")
NO_DAY = np.datetime64("NaT", "D")

_ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first", "year-first")
_NO_DAY = np.iinfo(np.int64).min
_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = date(1899, 12, 30).toordinal()
_FIRST_YEAR, _LAST_YEAR = 1800, 2200

_MONTH_NAMES = (
    "jan,janv,ene feb,févr,fév mar,mär,mrz apr,avr,abr may,mai jun,juin jul,juil aug,aoû,ago "
    "sep oct,okt nov dec,dez,déc,dic"
)
_MONTHS = {
    name: at + 1 for at, names in enumerate(_MONTH_NAMES.split()) for name in names.split(",")
}
_TIME = re.compile(r"(?:[ t_]|, | at )\s*\d{1,2}:\d\d.*$|(?<=\d{8})t\d{4,6}z?$|(?<=\d)z$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_PART = r"(\d{1,4}|[^\W\d_]{3,9})(?:st|nd|rd|th)?"
_THREE_PARTS = re.compile(r"[-/., 年月]+".join([_PART] * 3) + "[.日]?")
_PACKED = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d\d?)([a-z]{3})(\d{4}|\d\d)")
_NO_END = re.compile(r"^9999(\D|1231$)|[-/. ]9999\b")
_UNIX_MINUTE = re.compile(r"-?\d{5,13}|0")
_YEAR = re.compile(r"^(?:FY ?)?((?:19|20)\d\d)(?:\.0)?$")
_PERIOD = re.compile(r"((?:19|20)\d\d)[-/]?(?:(0[1-9]|1[0-2])| ?[Qq]([1-4]))")
# As in March 2024, 03/2024, and Excel's Mar-24.
_NAMED_MONTH = re.compile(r"([^\W\d_]{3,9}|\d\d?(?=/))(?:\.?[-/ ](\d{4})|(?<=\D)-(\d\d))")


def looks_like_date(text: str, *, counts: bool = False) -> bool:
    """Whether a cell is a day, month or quarter; with `counts`, also a count such as Unix time."""
    text = text.strip().removesuffix(".0")
    if (
        re.fullmatch(r"[\d.]+", text)
        and text.count(".") < 2
        and len(text) not in (6, 8)
        and not counts
    ):
        return False
    if counts and _UNIX_MINUTE.fullmatch(text) and int(text) % 60 == 0:
        return True
    return _period(text) is not None or max(_readings(text)) != _NO_DAY


def read_days(table: Table, position: int, order: DateOrder | None) -> Days:
    """A column as calendar days, with NaT for blanks. Times and zones are cut off."""
    column = table.column(position)
    days = None
    if isinstance(column, np.ndarray):
        if column.dtype.kind == "M":
            days = column.astype(DAY, copy=False)
    elif len(column) and re.fullmatch(r"\d{4}-\d\d-\d\d", str(column[0].as_py())):
        days = _iso_days(column)
    if days is None:
        return _spelled_days(table, position, order)
    wild = (days < np.datetime64(str(_FIRST_YEAR))) | (days > np.datetime64(str(_LAST_YEAR)))
    # Databases mark "no end" with the last day that they can hold.
    days = np.where(days >= np.datetime64("9999"), NO_DAY, days) if wild.any() else days
    for row in np.flatnonzero(wild & ~np.isnat(days))[:1]:
        raise table.error(int(row), f"{days[row]} is not a plausible date. Correct it.")
    return days


def holds_dates(table: Table, position: int) -> bool:
    """Whether most of a column's first values are dates. Six digits alone may be any number."""
    column = table.column(position)
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        return not np.isnat(column).all()
    texts = [text for text in table.first_texts(position, 50) if text.casefold() not in MISSING]
    dates = [one for one in texts if (len(one) == 8 or not one.isdigit()) and looks_like_date(one)]
    return 2 * len(dates) > len(texts)


def holds_periods(table: Table, position: int) -> bool:
    """Whether a column begins with months, quarters or years, such as 2024-03 or 2024Q1."""
    texts = table.first_texts(position)
    return any(_period(text) or _YEAR.fullmatch(text) for text in texts)


def read_period_ends(table: Table, position: int) -> Days:
    """A column of months, quarters or years as their last days, with NaT for blanks."""
    codes, texts = table.texts(position)
    ends = np.full(len(texts), NO_DAY, DAY)
    for at, text in enumerate(texts):
        if match := _period(_YEAR.sub(r"\1Q4", text)):
            months = np.timedelta64(int(match[2] or 3 * int(match[3])), "M")
            ends[at] = (np.datetime64(match[1], "M") + months).astype(DAY) - ONE_DAY
        elif text.casefold() not in MISSING:
            raise table.error(
                int(np.argmax(codes == at)),
                f"{text!r} is not a month or a quarter, as other dates in its column are. "
                "Write all the dates the same way.",
            )
    return ends[codes]


def read_day_columns(table: Table, positions: list[int], order: DateOrder | None) -> list[Days]:
    """Several columns of dates that share one spelling, so that one can settle the other."""
    columns = [pa.array(texts).take(codes) for codes, texts in map(table.texts, positions)]
    length = len(columns[0])
    joined = replace(
        table,
        column=lambda _: pa.concat_arrays(columns),
        place=lambda row: table.place(row % length),
    )
    return np.split(_spelled_days(joined, 0, order), len(positions))


def _period(text: str) -> re.Match[str] | None:
    if named := _NAMED_MONTH.fullmatch(text):
        month, year = _MONTHS.get(named[1][:3].casefold()) or named[1], named[2] or named[3]
        century = "" if len(year) == 4 else str(_century(year) // 100)
        text = f"{century}{year}-{month:0>2}"
    return _PERIOD.fullmatch(re.sub(r"^([Qq][1-4])[-/ ]?(\d{4})$", r"\2\1", text))


def _century(short_year: str) -> int:
    return 1900 if int(short_year) >= 60 else 2000


def _iso_days(column: pa.Array) -> Days | None:
    try:
        return np.asarray(column.cast(pa.date32()).to_numpy(zero_copy_only=False), dtype=DAY)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _spelled_days(table: Table, position: int, order: DateOrder | None) -> Days:
    codes, texts = table.texts(position)
    readings = np.array([_readings(text) for text in texts], dtype=np.int64)
    filled = np.array(
        [text.casefold() not in MISSING and not _NO_END.search(text) for text in texts]
    )
    unreadable = (readings == _NO_DAY) & filled[:, None]

    def first_row(flags: NDArray[np.bool_]) -> tuple[int, str]:
        row = int(np.argmax(flags[codes]))
        return row, texts[codes[row]]

    if unreadable.all(axis=1).any():
        if (days := _unix_days(texts, filled)) is not None:
            return np.asarray(days[codes])
        row, text = first_row(unreadable.all(axis=1))
        if period := _period(text):
            unit = "month" if period[2] else "quarter"
            raise table.error(
                row, f"{text!r} is a {unit}, and daily data is needed. Use a daily file."
            )
        raise table.error(
            row, f"{text!r} is not a date. Write it as YYYY-MM-DD, or remove the row."
        )
    allowed = [_ORDERS.index(order)] if order else [0, 1, 2]
    fitting = [at for at in allowed if not unreadable[:, at].any()]
    if not fitting:
        nearest = min(allowed, key=lambda at: int(unreadable[:, at].sum()))
        row, text = first_row(unreadable[:, nearest])
        raise table.error(
            row,
            f"{text!r} is not a {_ORDERS[nearest]} date. "
            + ("Change --date-order." if order else "Write all the dates the same way."),
        )
    if len(fitting) > 1 and fitting[-1] == 2 and filled.any():
        # 18-03-05 fits year-first as well, but the wrong reading scatters days over the years.
        spans = np.ptp(readings[filled][:, fitting], axis=0)
        fitting = [2] if spans[-1] < spans[:-1].min() else fitting[:-1]
    differing = readings[:, fitting[0]] != readings[:, fitting[-1]]
    if differing.any():
        row, text = first_row(differing)
        raise table.error(
            row,
            f"{text!r} could have the day or the month first, and no date in the column settles "
            "it. Say which with --date-order day-first or --date-order month-first.",
        )
    return np.asarray(readings[codes, fitting[0]].view(DAY))


def _unix_days(texts: list[str], filled: NDArray[np.bool_]) -> Days | None:
    """Near 1970, Unix times are short or negative, so only a whole column of them tells."""
    known = np.array(texts)[filled]
    if not all(_UNIX_MINUTE.fullmatch(text) and int(text) % 60 == 0 for text in known):
        return None
    counts = known.astype(np.int64)
    days = np.full(len(texts), _NO_DAY)
    days[filled] = counts // (86_400_000 if (counts % 60_000 == 0).all() else 86_400)
    return days.view(DAY)


@lru_cache(maxsize=2**16)
def _readings(text: str) -> tuple[int, int, int]:
    """The days since 1970 that a text means, read day-first, month-first and year-first."""
    text = _WEEKDAY.sub("", _TIME.sub("", " ".join(text.casefold().split()).strip("'=\"")))
    text = re.sub(r"^(\d+)\.0+$", r"\1", text)
    match = _PACKED.fullmatch(text) or _THREE_PARTS.fullmatch(text)
    if match is None:
        return (_counted_day(text),) * 3
    first, second, third = (part for part in match.groups() if part)
    if first.isalpha():
        return (_day(third, first, second),) * 3
    if len(first) == 4:
        return (_day(first, second, third),) * 3
    year_first = _day(first, second, third) if len(first) == len(third) == 2 else _NO_DAY
    day_first = _day(third, second, first)
    return day_first, day_first if second.isalpha() else _day(third, first, second), year_first


def _day(year: str, month: str, day: str) -> int:
    try:
        number = int(month) if month.isdigit() else _MONTHS.get(month[:4]) or _MONTHS[month[:3]]
        century = 0 if len(year) != 2 else _century(year)
        moment = date(century + int(year), number, int(day))
    except (KeyError, ValueError):
        return _NO_DAY
    return moment.toordinal() - _EPOCH if _FIRST_YEAR <= moment.year < _LAST_YEAR else _NO_DAY


def _counted_day(text: str) -> int:
    """A spreadsheet's serial day, or Unix seconds or milliseconds."""
    if re.fullmatch(r"[1-6]\d{4}(\.\d+)?", text):
        return int(text[:5]) + _EXCEL_EPOCH - _EPOCH
    if re.fullmatch(r"(\d{9}|[1-3]\d{9})(\d{3})?", text):
        return int(text) // (86_400 if len(text) < 12 else 86_400_000)
    return _NO_DAY


def typical_spacing(days: Days) -> float:
    """The median number of days between rows; 1 if there are too few to tell."""
    if len(days) < 10:
        return 1.0
    return float(np.median(np.diff(days).astype(np.int64)))
