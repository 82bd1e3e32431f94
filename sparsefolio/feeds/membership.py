"""Who was in an index on each day."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.renames import Renames
from sparsefolio.feeds.tables.dates import (
    DAY,
    ONE_DAY,
    Days,
    holds_dates,
    looks_like_date,
    read_day_columns,
    read_days,
)
from sparsefolio.feeds.tables.finding import find_table, find_tables
from sparsefolio.feeds.tables.headers import find_roles, role_of, written_name
from sparsefolio.feeds.tables.table import Table, UnrelatedFileError
from sparsefolio.feeds.ticker_lists import read_tickers, tickers_in
from sparsefolio.market.symbols import cannot_be_symbol, listing, symbol_key
from sparsefolio.notices import grave, minor
from sparsefolio.numerics.arrays import Bools, Ints
from sparsefolio.settings.data import DataSettings, DateOrder

LIST_LAG = np.timedelta64(45, "D")
"""How far from its true day a list may record a change of ticker."""

_ALWAYS = np.datetime64("1700-01-01")
_STILL = np.datetime64("2262-01-01")
_FAR_FUTURE = np.datetime64("2090-01-01")
_LAYOUTS = (
    "Use ticker,start_date,end_date or date,add,remove or date,tickers. --columns gives other "
    "names those roles, as in --columns symbol=NAME,start=NAME,end=NAME."
)
_Span = tuple[str, np.datetime64, np.datetime64]


@dataclass(frozen=True)
class Membership:
    """Spans in an index. A symbol is a member from its start up to, but not on, its end."""

    name: str
    symbols: list[str]
    starts: Days
    ends: Days
    warnings: tuple[str, ...] = ()

    def on(self, sessions: Days, stocks: Sequence[str]) -> tuple[Bools, Ints]:
        """Sessions × stocks, true for members; and the size of the index on each session."""
        keys = [symbol_key(symbol) for symbol in self.symbols]
        rows = {key: row for row, key in enumerate(dict.fromkeys(keys))}
        # The spare last row stands for every stock that was never a member.
        inside = np.zeros((len(rows) + 1, len(sessions)), dtype=np.bool_)
        firsts, stops = np.searchsorted(sessions, self.starts), np.searchsorted(sessions, self.ends)
        for key, first, stop in zip(keys, firsts, stops, strict=True):
            inside[rows[key], first:stop] = True
        return inside[[rows.get(symbol_key(stock), -1) for stock in stocks]].T, inside.sum(axis=0)

    @property
    def last_change(self) -> np.datetime64 | None:
        """None if the list has no dates."""
        days = np.concatenate([self.starts, self.ends])
        days = days[(days > _ALWAYS) & (days < _FAR_FUTURE)]
        return days.max() if len(days) else None

    def members_since(self, day: np.datetime64, renames: Renames, today: date) -> list[list[str]]:
        """The tickers, oldest first, of everyone who was a member on that day or later."""
        return [
            [symbol, *(step.new for step in renames.after(symbol, start.astype(date), today))]
            for symbol, start, end in self.cut_at(renames)
            if end > day
        ]

    def cut_at(self, renames: Renames) -> Iterator[_Span]:
        """The spans, cut in two where a ticker passed from one member straight to another."""
        for symbol, start, end in zip(self.symbols, self.starts, self.ends, strict=True):
            for step in renames.after(symbol, start.astype(date))[:1]:
                day, key = np.datetime64(step.day), symbol_key(step.new)
                entries = self.starts[[symbol_key(name) == key for name in self.symbols]]
                if end > day + LIST_LAG and (np.abs(entries - day) <= LIST_LAG).any():
                    yield symbol, start, day
                    start = day
            yield symbol, start, end


def read_membership_file(path: Path, settings: DataSettings) -> Membership:
    with suppress(UnrelatedFileError):
        table = find_table(path, "membership", settings)
        # A title above the rows is no header.
        if sum(map(bool, table.headers)) > 1 or find_roles(table.headers, "membership"):
            return read_membership(table, settings.date_order)
    table = find_tables(path, "tickers", settings)[-1]
    if not any(table.headers) and _date_columns(table):
        return _without_header(table, settings.date_order)
    return _undated(str(path), read_tickers([str(path.resolve())], settings))


def _without_header(table: Table, order: DateOrder | None) -> Membership:
    """A ticker with its first and last day, as Qlib writes them; or a day with its tickers."""
    dated = _date_columns(table)
    first = next(row for row, cell in enumerate(table.cells(dated[0])) if looks_like_date(cell))
    filled = np.sum([np.array(table.cells(at)) != "" for at in range(len(table.headers))], axis=0)
    table = table.take(np.flatnonzero((np.arange(len(filled)) >= first) | (filled > 1)))
    others = [at for at in range(len(table.headers)) if at not in dated and any(table.cells(at))]
    if len(others) != 1 or len(dated) > 2:
        raise DataError(f"{table.name} has no header row to tell its columns apart. {_LAYOUTS}")
    names = dict(zip(dated, ["date"] if dated == [0] else ["start", "end"], strict=False))
    headers = [(names | {others[0]: "ticker"}).get(at, "") for at in range(len(table.headers))]
    read = read_membership(replace(table, headers=headers), order)
    note = f"{table.name} has no header row, and was read as {','.join(filter(None, headers))}."
    if "end" in headers:
        read = replace(read, ends=np.minimum(read.ends + ONE_DAY, _STILL))
        note += " As in Qlib's lists, a stock is still a member on its end date."
    return replace(read, warnings=(*read.warnings, minor(note, "membership")))


def _undated(name: str, symbols: list[str]) -> Membership:
    warning = grave(
        f"Survivorship: {name} has no dates, so its members count on every day. If the list was "
        "drawn up later, it lacks the failures, and returns are overstated.",
        "survivorship",
    )
    starts, ends = (np.full(len(symbols), day) for day in (_ALWAYS, _STILL))
    return Membership(name, symbols, starts, ends, (warning,))


def read_membership(table: Table, order: DateOrder | None = None) -> Membership:
    """Read spans (ticker,start_date,end_date), changes (date,add,remove) or dated full lists."""
    roles = find_roles(table.headers, "membership")
    warnings = list(table.warnings)
    is_list = "symbol" in roles and not {"close", "adjusted"} & roles.keys()
    if {"symbol", "start"} <= roles.keys():
        spans = _spans(table, roles, order)
        if "end" not in roles:
            text = (
                f"Survivorship: {table.name} has no end dates, so it lacks the members that left."
            )
            warnings.append(grave(text, "survivorship"))
    elif {"date", "add", "remove"} <= roles.keys():
        sides = (_symbols_by_day(table, roles["date"], roles[r], order) for r in ("add", "remove"))
        spans = _replay(*sides)
        if any(start == _ALWAYS for _, start, _ in spans):
            text = (
                f"{table.name} removes symbols that it never adds, so it also lacks the "
                "members that never changed. Begin it with a row that adds every member."
            )
            warnings.append(grave(text, "membership"))
    # Further columns of dates are spans under names that we do not know, and not dated lists.
    elif not is_list or set(_date_columns(table)) - {roles.get("date")}:
        raise DataError(
            f"{table.name} is not a membership list: its columns are "
            f"{listing([*map(written_name, table.headers)])}. {_LAYOUTS}"
        )
    elif "date" in roles:
        spans = _spans_from_lists(table, roles, order)
    else:
        return _undated(table.name, sorted(tickers_in(table, roles["symbol"])))
    if not spans:
        raise DataError(f"{table.name} lists no members. Check that the download or export worked.")
    symbols, starts, ends = zip(*spans, strict=True)
    return Membership(
        table.name, list(symbols), np.array(starts, DAY), np.array(ends, DAY), tuple(warnings)
    )


def _date_columns(table: Table) -> list[int]:
    read = [at for at, name in enumerate(table.headers) if role_of(name) != "ignore"]
    return [at for at in read if holds_dates(table, at)]


def _spans(table: Table, roles: dict[str, int], order: DateOrder | None) -> list[_Span]:
    symbols = table.cells(roles["symbol"])
    positions = [roles[role] for role in ("start", "end") if role in roles]
    starts, ends, *_ = *read_day_columns(table, positions, order), np.full(len(symbols), _STILL)
    spans = []
    for row, (symbol, start, end) in enumerate(zip(symbols, starts, ends, strict=True)):
        if not symbol and np.isnat(start):
            continue
        if not symbol or cannot_be_symbol(symbol) or np.isnat(start):
            raise table.error(row, "a span needs both a ticker and a start date. Fill them in.")
        if end < start:
            raise table.error(
                row, f"{symbol} ends on {end}, before its start on {start}. Correct it."
            )
        spans.append((symbol.upper(), start, _STILL if np.isnat(end) else end))
    return spans


def _symbols_by_day(
    table: Table, date_at: int, symbols_at: int, order: DateOrder | None
) -> dict[np.datetime64, set[str]]:
    by_day: dict[np.datetime64, set[str]] = defaultdict(set)
    cells = table.cells(symbols_at)
    for row, day in enumerate(read_days(table, date_at, order)):
        symbols = set(re.findall(r"[^\s,;|\[\]'\"]+", cells[row].upper())) - {"NULL", "N/A", "-"}
        symbols = {symbol for symbol in symbols if not cannot_be_symbol(symbol)}
        if symbols and np.isnat(day):
            raise table.error(row, "the row has no date. Add it, or remove the row.")
        if symbols:
            by_day[day] |= symbols
    return by_day


def _replay(
    added: dict[np.datetime64, set[str]], removed: dict[np.datetime64, set[str]]
) -> list[_Span]:
    spans: list[_Span] = []
    since: dict[str, np.datetime64] = {}
    seen: set[str] = set()
    for day in sorted({*added, *removed}):
        for symbol in sorted(removed.get(day, ())):
            if symbol in since or symbol not in seen:
                spans.append((symbol, since.pop(symbol, _ALWAYS), day))
            seen.add(symbol)
        for symbol in sorted(added.get(day, ())):
            since.setdefault(symbol, day)
    return spans + [(symbol, start, _STILL) for symbol, start in since.items()]


def _spans_from_lists(table: Table, roles: dict[str, int], order: DateOrder | None) -> list[_Span]:
    lists = _symbols_by_day(table, roles["date"], roles["symbol"], order)
    added, removed = {}, {}
    before: set[str] = set()
    for day in sorted(lists):
        added[day], removed[day] = lists[day] - before, before - lists[day]
        before = lists[day]
    return _replay(added, removed)
