"""Who was in an index on each day."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.renames import Renames
from sparsefolio.feeds.tables.dates import DAY, Days, looks_like_date, read_day_columns, read_days
from sparsefolio.feeds.tables.files import read_one_table
from sparsefolio.feeds.tables.headers import find_roles
from sparsefolio.feeds.tables.table import Table, UnrelatedFileError
from sparsefolio.feeds.ticker_lists import read_tickers
from sparsefolio.market.symbols import listing, symbol_key
from sparsefolio.notices import (
    grave,
)
from sparsefolio.numerics.arrays import Bools, Ints
from sparsefolio.settings.data import DataSettings, DateOrder

LIST_LAG = np.timedelta64(45, "D")
"""How far from its true day a list may record a change of ticker."""

_ALWAYS = np.datetime64("1700-01-01")
_STILL = np.datetime64("2262-01-01")
_FAR_FUTURE = np.datetime64("2090-01-01")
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
    try:
        table = read_one_table(path, settings.encoding, undated=path.suffix.lower() == ".parquet")
    except UnrelatedFileError:
        return _undated(str(path), read_tickers([str(path.resolve())], settings.encoding))
    return read_membership(table, settings.date_order)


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
    roles = find_roles(table.headers)
    warnings: tuple[str, ...] = ()
    is_list = "symbol" in roles and not {"close", "adjusted"} & roles.keys()
    # Two columns of dates are spans under names that we do not know, and not dated lists.
    dated = (
        sum(at == roles.get("date") or _holds_dates(table, at) for at in range(len(table.headers)))
        if is_list
        else 0
    )
    if {"symbol", "start"} <= roles.keys():
        spans = _spans(table, roles, order)
        if "end" not in roles:
            warnings = (
                grave(
                    f"Survivorship: {table.name} has no end dates, so it lacks the members "
                    "that left.",
                    "survivorship",
                ),
            )
    elif {"date", "add", "remove"} <= roles.keys():
        spans = _spans_from_changes(table, roles, order)
        if any(start == _ALWAYS for _, start, _ in spans):
            warnings = (
                grave(
                    f"{table.name} removes symbols that it never adds, so it also lacks the "
                    "members that never changed. Begin it with a row that adds every member.",
                    "membership",
                ),
            )
    elif is_list and "date" in roles and dated == 1:
        spans = _spans_from_lists(table, roles, order)
    elif is_list and "date" not in roles and not dated:
        return _undated(
            table.name, sorted({*map(str.upper, _cells(table, roles["symbol"]))} - {""})
        )
    else:
        raise DataError(
            f"{table.name} is not a membership list: its columns are "
            f"{listing(table.written or table.headers)}. "
            "Use ticker,start_date,end_date or date,add,remove or date,tickers."
        )
    if not spans:
        raise DataError(f"{table.name} lists no members. Check that the download or export worked.")
    symbols, starts, ends = zip(*spans, strict=True)
    return Membership(
        table.name, list(symbols), np.array(starts, DAY), np.array(ends, DAY), warnings
    )


def _holds_dates(table: Table, position: int) -> bool:
    texts = [text for text in table.texts(position)[1][:50] if text]
    spelled = [
        text for text in texts if looks_like_date(text) and (len(text) == 8 or not text.isdigit())
    ]
    return 2 * len(spelled) > len(texts)


def _cells(table: Table, position: int) -> list[str]:
    codes, texts = table.texts(position)
    return [texts[code] for code in codes]


def _spans(table: Table, roles: dict[str, int], order: DateOrder | None) -> list[_Span]:
    symbols = _cells(table, roles["symbol"])
    positions = [roles[role] for role in ("start", "end") if role in roles]
    starts, ends, *_ = *read_day_columns(table, positions, order), np.full(len(symbols), _STILL)
    spans = []
    for row, (symbol, start, end) in enumerate(zip(symbols, starts, ends, strict=True)):
        if not symbol and np.isnat(start):
            continue
        if not symbol or np.isnat(start):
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
    cells = _cells(table, symbols_at)
    for row, day in enumerate(read_days(table, date_at, order)):
        symbols = set(re.findall(r"[^\s,;|\[\]'\"]+", cells[row].upper())) - {"NULL", "N/A", "-"}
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


def _spans_from_changes(
    table: Table, roles: dict[str, int], order: DateOrder | None
) -> list[_Span]:
    return _replay(
        *(_symbols_by_day(table, roles["date"], roles[role], order) for role in ("add", "remove"))
    )


def _spans_from_lists(table: Table, roles: dict[str, int], order: DateOrder | None) -> list[_Span]:
    lists = _symbols_by_day(table, roles["date"], roles["symbol"], order)
    added, removed = {}, {}
    before: set[str] = set()
    for day in sorted(lists):
        added[day], removed[day] = lists[day] - before, before - lists[day]
        before = lists[day]
    return _replay(added, removed)
