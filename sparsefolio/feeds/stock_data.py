"""Tables of what stocks have besides prices: the fields of `--data`, and ready scores."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsefolio.errors import DataError, SettingsError
from sparsefolio.feeds.tables.dates import (
    DAY,
    holds_periods,
    looks_like_date,
    read_days,
    read_period_ends,
)
from sparsefolio.feeds.tables.files import read_one_table
from sparsefolio.feeds.tables.headers import find_roles, is_unnamed, plain_name
from sparsefolio.feeds.tables.limits import within_memory
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import MISSING, Table, table_from_frame
from sparsefolio.market.dated_values import ALWAYS, DatedValues, day_number
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing, looks_like_ticker, symbol_key
from sparsefolio.notices import (
    Notice,
    grave,
    of_kind,
)
from sparsefolio.numerics.arrays import Ints
from sparsefolio.settings.data import DataSettings

_NUMBER = re.compile(r"(?i)[^\w]*(?:usd|eur|gbp)?[^\w]*\d[\d\W]*(?:e[-+]?\d+|[kmb]|usd|eur|gbp)?")
_CELLS_TO_JUDGE = 200


@dataclass(frozen=True)
class StockData:
    """Fields by name, and what their reader guessed."""

    fields: dict[str, DatedValues]
    warnings: list[str]


@within_memory()
def read_stock_data(sources: Any, settings: DataSettings) -> StockData:
    """Every field of some files or frames, dated `--data-lag` days later."""
    fields: dict[str, DatedValues] = {}
    warnings: list[str] = []
    for table in _tables(sources, "data", settings):
        read = _read(table, settings, settings.data_lag)
        for name in read.fields.keys() & fields.keys():
            raise DataError(
                f"{fields[name].source} and {table.name} both have the field {name!r}. "
                "Join the two tables, or rename the field in one."
            )
        fields |= {name: own.lagged(settings.data_lag) for name, own in read.fields.items()}
        warnings += [note.about(read.fields) for note in of_kind("data", read.warnings)]
        if not all(field.is_dated for field in read.fields.values()):
            text = (
                f"Hindsight: {table.name} has no dates, so its values ({listing([*read.fields])}) "
                "hold throughout, also before anyone could have known them."
            )
            warnings.append(grave(text, "hindsight").about(read.fields))
    return StockData(fields, warnings)


@within_memory()
def read_scores(source: Any, settings: DataSettings) -> tuple[DatedValues, list[str]]:
    """Dates × symbols, or the columns date, symbol and score. Also what was guessed."""
    (table,) = _tables(source, "selector", settings)
    read = _read(table, settings, 0)
    numeric = {name: field for name, field in read.fields.items() if field.values.dtype != object}
    named = [name for name in numeric if plain_name(name) in ("score", "scores")] or [*numeric]
    if len(named) != 1:
        raise DataError(
            f"{table.name} should have one column of scores, and has {listing(named) or 'none'}. "
            "Name it score."
        )
    if not numeric[named[0]].is_dated:
        raise DataError(
            f"{table.name} has no dates, so its scores would be used before they were known. "
            "Add a column named date, with the day on which each score was made."
        )
    guessed = [
        f"The scores in {table.name} were taken from its column {named[0]!r}; higher is better."
    ]
    is_plain = plain_name(named[0]) in ("score", "scores") or named[0] == table.label
    return numeric[named[0]], read.warnings + ([] if is_plain else guessed)


def with_stock_data(market: Market, data: StockData) -> Market:
    if not data.fields:
        return market
    about: dict[str, set[str]] = {}
    for name, field in data.fields.items():
        for text in coverage_warnings(field, market):
            about.setdefault(text, set()).add(name)
    misses = (Notice(text, "data", fields=names) for text, names in about.items())
    warnings = dict.fromkeys([*market.warnings, *data.warnings, *misses])
    return replace(market, data={**market.data, **data.fields}, warnings=tuple(warnings))


def with_data_lag(market: Market, lag: int) -> Market:
    """The Market's own fields, dated `lag` days later than in their tables."""
    for name, field in market.data.items():
        if field.lag > lag:
            raise SettingsError(
                f"data_lag={lag} is shorter than the {field.lag} days with which {name} was "
                "loaded. Leave it out, or load the Market again with that lag."
            )
    warnings = (
        text for text in market.warnings if not lag or Notice.of(text).kind != "period-dates"
    )
    data = {name: field.lagged(lag) for name, field in market.data.items()}
    return replace(market, data=data, warnings=tuple(warnings))


def coverage_warnings(values: DatedValues, market: Market) -> Iterator[str]:
    """Whether a table is about other stocks, or other years, than the prices."""
    lacking = sorted(set(map(symbol_key, market.stocks)) - set(values.symbols))
    found = len(market.stocks) - len(lacking)
    if 2 * found < len(market.stocks):
        yield (
            f"{values.source} has values for only {found:,} of the {len(market.stocks):,} stocks. "
            f"It lists {listing(values.symbols, 3)}, and lacks {listing(lacking, 3)}."
        )
    first, last = map(day_number, market.sessions[[0, -1]])
    shared = min(values.dates[-1] + values.stale_after, last) - max(values.dates[0], first)
    if values.is_dated and 2 * shared < min(last - first, int(np.ptp(values.dates)) + 1):
        start, end = values.dates[[0, -1]].astype(DAY)
        yield (
            f"The dates of {values.source}, {start} to {end}, mostly miss those of the prices, "
            f"{market.sessions[0]:%Y-%m-%d} to {market.sessions[-1]:%Y-%m-%d}."
        )


def _tables(source: Any, argument: str, settings: DataSettings, label: str = "") -> list[Table]:
    if isinstance(source, Mapping):
        return [
            table
            for name, one in source.items()
            for table in _tables(one, f"{argument}[{name!r}]", settings, str(name))
        ]
    if isinstance(source, list | tuple):
        return [table for one in source for table in _tables(one, argument, settings)]
    if isinstance(source, str | PathLike):
        table = read_one_table(Path(source), settings.encoding, undated=True)
        return [replace(table, label=label or table.label)]
    if isinstance(source, pd.Series):
        source = source.to_frame(label or source.name or "score")
    if not isinstance(source, pd.DataFrame) or source.empty:
        raise DataError(f"`{argument}` must be a file, or a DataFrame with rows and columns.")
    if isinstance(source.index, pd.PeriodIndex):
        source = source.to_timestamp(how="end")
    return [table_from_frame(source, f"`{argument}`", label or "score")]


def _read(table: Table, settings: DataSettings, lag: int) -> StockData:
    if table.written and len(table.written) == len(table.headers):
        table = replace(table, headers=["" if is_unnamed(name) else name for name in table.written])
    kinds = [_kind(table, at) for at in range(len(table.headers))]
    date_at, warnings = _date_column(table, kinds)
    symbol_at = _symbol_column(table, kinds, date_at)
    others = [
        at
        for at, header in enumerate(table.headers)
        if at not in (date_at, symbol_at) and not is_unnamed(header) and kinds[at] != "blank"
    ]
    if symbol_at is None and (notes := [at for at in others if kinds[at] == "text"]):
        others = [at for at in others if at not in notes]
        left_out = listing([table.headers[at] for at in notes])
        warnings.append(f"Columns of {table.name} without numbers were left out: {left_out}.")
    if not others:
        raise DataError(f"{table.name} has no named column of values. Add a header row.")
    days = np.full(len(table.column(others[0])), ALWAYS)
    undated = np.zeros(len(days), bool)
    if date_at is not None:
        is_by_period = holds_periods(table, date_at)
        dates = (
            read_period_ends(table, date_at)
            if is_by_period
            else read_days(table, date_at, settings.date_order)
        )
        if is_by_period and not lag:
            warnings.append(
                grave(
                    f"{table.name} is dated by month or quarter, so each value is taken as known "
                    "on that period's last day. If it came out later, it is used too early.",
                    "period-dates",
                )
            )
        days, undated = dates.astype(np.int64), np.isnat(dates)
    numeric = [at for at in others if kinds[at] == "number" or symbol_at is None]
    columns: dict[int, NDArray[Any]] = dict(
        zip(numeric, read_numbers(table, numeric, settings.decimal), strict=True)
    )
    columns |= {at: _texts(table, at) for at in others if at not in columns}
    filled = ~np.all([pd.isna(column) for column in columns.values()], axis=0)
    codes, symbols = table.texts(symbol_at) if symbol_at is not None else (None, [])
    unowned = np.array([not symbol for symbol in symbols])[codes] if symbols else False
    for row in np.flatnonzero(filled & (undated | unowned))[:1]:
        lacking = "date" if undated[row] else "symbol"
        raise table.error(int(row), f"a value has no {lacking}. Add it, or remove the row.")
    names = [table.headers[at].strip() for at in others]
    if codes is None:
        owners = np.arange(len(others)).repeat(len(days))
        stacked = np.concatenate([columns[at] for at in others])
        field = _dated(table, names, owners, np.tile(days, len(others)), stacked, settings)
        return StockData({table.label: field}, [*table.warnings, *warnings])
    for name in {name for name in names if names.count(name) > 1}:
        raise DataError(f"{table.name} has two columns named {name!r}. Remove or rename one.")
    fields = {
        name: _dated(table, symbols, codes, days, columns[at], settings)
        for name, at in zip(names, others, strict=True)
    }
    return StockData(fields, [*table.warnings, *warnings])


def _kind(table: Table, at: int) -> str:
    """blank, date, number or text, by what most of the column's first values are."""
    column = table.column(at)
    if isinstance(column, np.ndarray):
        return (
            "blank" if pd.isna(column).all() else "date" if column.dtype.kind == "M" else "number"
        )
    cells = [text for text in table.texts(at)[1] if text.casefold() not in MISSING]
    cells = cells[:_CELLS_TO_JUDGE]
    if not cells:
        return "blank"
    # A bare 202403 could be any number, so only its header makes it a month.
    digits = (6, 8) if plain_name(table.headers[at]) in ("", "month") else (8,)
    if all(looks_like_date(cell) and (len(cell) in digits or not cell.isdigit()) for cell in cells):
        return "date"
    return "number" if 2 * sum(map(bool, map(_NUMBER.fullmatch, cells))) >= len(cells) else "text"


def _date_column(table: Table, kinds: list[str]) -> tuple[int | None, list[str]]:
    dates = [at for at, kind in enumerate(kinds) if kind == "date"]
    if len(dates) > 1:
        dates = [at for at in dates if not holds_periods(table, at)] or dates
    roles = find_roles(table.headers)
    at = roles.get("date", dates[0] if len(dates) == 1 else None)
    if at is None and dates:
        raise DataError(
            f"{table.name} has dates under {listing([table.headers[at] for at in dates])}. "
            "Give the name date to the column that says when each value became public."
        )
    if at is None:
        return None, []
    if set(dates) <= {at} and (
        plain_name(table.headers[at]) in ("", "date") or holds_periods(table, at)
    ):
        return at, []
    return at, [
        f"The column {table.headers[at]!r} of {table.name} is taken as the day on which each "
        "value became public. If it is a period's end, the values are used too early."
    ]


def _symbol_column(table: Table, kinds: list[str], date_at: int | None) -> int | None:
    """None for a table of dates × symbols."""
    roles = find_roles(table.headers)
    texts = [at for at, kind in enumerate(kinds) if kind == "text"]
    at = roles.get("symbol", roles.get("permno"))
    if at is None and texts and is_unnamed(table.headers[texts[0]]):
        return texts[0]
    # Among tickers, one may be spelled like a header, such as STOCK or CODE.
    if at is not None and (kinds[at] != "number" or len(kinds) < 16):
        return at
    numeric = [name for name, kind in zip(table.headers, kinds, strict=True) if kind == "number"]
    is_wide = len(numeric) > 1 and all(
        name.isupper() and looks_like_ticker(name) for name in numeric
    )
    if date_at is not None and texts and is_wide:
        # A column of notes beside tickers. With symbols in it, the dates would repeat.
        codes = table.texts(date_at)[0]
        if len(np.unique(codes)) == len(codes) and min(texts) > kinds.index("number"):
            return None
    if texts or date_at is None:
        raise DataError(
            f"{table.name} has no column of symbols among: {listing(table.headers)}. "
            "Name it symbol."
        )
    return None


def _texts(table: Table, at: int) -> NDArray[Any]:
    codes, texts = table.texts(at)
    # NA and None are also a region and a rating, so only an empty cell is no value.
    return np.array([text or np.nan for text in texts], dtype=object)[codes]


def _dated(
    table: Table,
    symbols: list[str],
    codes: NDArray[Any],
    days: Ints,
    values: NDArray[Any],
    settings: DataSettings,
) -> DatedValues:
    if values.dtype != object:
        values = np.where(np.isinf(values), np.nan, values.astype(np.float64))
    keys, positions = np.unique([symbol_key(symbol) for symbol in symbols], return_inverse=True)
    rows = pd.DataFrame({"code": positions[codes], "day": days, "value": values}).dropna()
    if rows.empty:
        raise DataError(f"{table.name} has a column without any finite value. Remove it.")
    if not settings.duplicates:
        rows = rows.drop_duplicates()
        for code, day, _ in rows[rows.duplicated(["code", "day"])].to_numpy()[:1]:
            cure = (
                ", and no dates. Add a column named date, with the day on which each value "
                "became public, or keep one row for each symbol"
                if day == ALWAYS
                else f" on {np.datetime64(int(day), 'D')}. Keep one row for each symbol and date"
            )
            raise DataError(f"{table.name} has different values for {keys[int(code)]}{cure}.")
    rows = rows.drop_duplicates(["code", "day"], keep=settings.duplicates or "first")
    rows = rows.sort_values(["code", "day"])
    used, compact = np.unique(rows["code"], return_inverse=True)
    return DatedValues(
        table.name,
        tuple(keys[used].tolist()),
        compact,
        rows["day"].to_numpy(np.intp),
        rows["value"].to_numpy(values.dtype),
    )
