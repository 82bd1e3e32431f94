"""Merging every source's rows into one days × symbols grid of adjusted bars."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from sparsefolio.errors import DataError
from sparsefolio.feeds.prices.actions import ACTIONS, apply_actions
from sparsefolio.feeds.prices.vendors import CloseKind
from sparsefolio.feeds.tables.dates import DAY, Days
from sparsefolio.feeds.tables.headers import columns_option
from sparsefolio.feeds.tables.limits import MAX_CELLS, check_limit
from sparsefolio.feeds.tables.table import Reading
from sparsefolio.market.dated_warnings import dated_warning
from sparsefolio.market.symbols import listing, symbol_key
from sparsefolio.notices import Notice
from sparsefolio.numerics.arrays import Bools, Floats, Ints

PRICE_FIELDS = ("adjusted", "close", "return")
OTHER_PRICES = ("open", "high", "low")
FIELDS = (*PRICE_FIELDS, *OTHER_PRICES, "volume", "unadjusted", *ACTIONS)
OPTIONAL_FIELDS = ("high", "low", "unadjusted")
"""No return depends on these, so a faulty cell in them is a blank and not an error."""

# Copies of a price saved in single and double precision are the same price.
_SAME_VALUE = 1e-6
# A price of zero would be set aside, and the loss with it.
_TOTAL_LOSS = 1e-6
_FIRST_LEVEL = 100.0


@dataclass(frozen=True)
class PriceRows:
    """Rows of one table, as the source has them.

    Attributes:
        codes: Each row's position in `symbols`; None if there is only one symbol.
        values: Columns named from `FIELDS`. Other prices and `volume` go with `close`.
        dividends: Whether the prices include dividends; None if the layout does not tell.
        close_kind: What `close` is known to be.
        lacks_dividends: As for `apply_actions`.
        is_total_return: Whether the prices are a total-return index, even if the symbol's is not.
        labels: For each unread column of text or identifiers, what `Table.texts` gives.
    """

    source: str
    days: Days
    symbols: list[str]
    codes: NDArray[np.int32] | None
    values: dict[str, NDArray[Any]]
    dividends: bool | None = None
    warnings: tuple[str, ...] = ()
    close_kind: CloseKind | None = None
    lacks_dividends: bool | None = None
    is_total_return: bool = False
    labels: Mapping[str, tuple[NDArray[np.int32], list[str]]] = field(default_factory=dict)
    reading: Reading = field(default_factory=lambda: Reading(""))

    @property
    def priced(self) -> Bools:
        """Which rows have a price or a return."""
        columns = [self.values[name] for name in PRICE_FIELDS if name in self.values]
        return np.asarray(~np.isnan(columns).all(axis=0))


@dataclass(frozen=True)
class Bars:
    """Days × sorted symbols, with every day and flaw of the source still in them.

    Attributes:
        close: Adjusted closes; `open`, `high`, `low` and `volume` are adjusted to match.
        unadjusted, as_traded: As in a Market.
        dividends: For each symbol, whether its prices include dividends; None if unknown.
        total_returns: The symbols whose prices came from a total-return index.
        readings: The sources that were read in each way.
    """

    days: Days
    symbols: list[str]
    close: Floats
    open: Floats | None
    volume: Floats | None
    dividends: dict[str, bool | None]
    warnings: list[str] = field(default_factory=list)
    high: Floats | None = None
    low: Floats | None = None
    unadjusted: Floats | None = None
    as_traded: frozenset[str] = frozenset()
    total_returns: frozenset[str] = frozenset()
    readings: Mapping[Reading, list[str]] = field(default_factory=dict)


def merge_price_rows(pieces: Sequence[PriceRows], duplicates: str | None = None) -> Bars:
    """Lay rows out by day and symbol. `duplicates` says which of conflicting rows to keep.

    The pieces' `values` are used up, so that rows and grid are never both whole in memory.
    """
    grid = _Grid(pieces)
    if duplicates:
        grid.keep_one_row(duplicates)
    sources: dict[str, list[PriceRows]] = defaultdict(list)
    readings: dict[Reading, dict[str, None]] = defaultdict(dict)
    for piece in pieces:
        readings[piece.reading][piece.source] = None
        if len(piece.days) and {*PRICE_FIELDS} & piece.values.keys():
            for name in dict.fromkeys(piece.symbols):
                sources[grid.spelling(name)].append(piece)
    fields = {name: {key for one in own for key in one.values} for name, own in sources.items()}
    tables = {name: table for name in FIELDS if (table := grid.fill(name)) is not None}
    days, symbols = grid.days, grid.symbols
    del grid
    warnings = [warning for piece in pieces for warning in piece.warnings]
    dividends = dict.fromkeys(symbols) | {name: own[-1].dividends for name, own in sources.items()}
    if "return" in tables:
        levels = _compound(tables.pop("return"), tables.get("close"))
        tables["adjusted"] = np.where(np.isnan(levels), tables.get("adjusted", np.nan), levels)
    as_traded = {
        name
        for name, own in sources.items()
        if "unadjusted" in fields[name]
        or ("close" in fields[name] and all(one.close_kind == "as traded" for one in own))
    }
    warnings += _apply_all_actions(tables, symbols, sources, fields, dividends, as_traded)
    quoted, paid = tables.get("close"), tables.get("unadjusted")
    close = tables["adjusted" if "adjusted" in tables else "close"]
    if quoted is not None and quoted is not close:
        warnings += _fill_plain_closes(close, quoted, days, symbols, dividends)
        _adjust([tables.get(name) for name in OTHER_PRICES], tables.get("volume"), close, quoted)
    if paid is not None and quoted is not None:
        unknown = np.isnan(paid).all(axis=0)
        paid[:, unknown] = quoted[:, unknown]
    return Bars(
        days,
        symbols,
        close,
        tables.get("open"),
        tables.get("volume"),
        dividends,
        list(dict.fromkeys(warnings)),
        tables.get("high"),
        tables.get("low"),
        paid if paid is not None or quoted is close else quoted,
        frozenset(as_traded),
        frozenset(name for name, own in sources.items() if own[-1].is_total_return),
        {reading: list(names) for reading, names in readings.items()},
    )


def _apply_all_actions(
    tables: dict[str, Floats],
    symbols: list[str],
    sources: Mapping[str, list[PriceRows]],
    fields: Mapping[str, set[str]],
    dividends: dict[str, bool | None],
    as_traded: set[str],
) -> list[str]:
    """Bring `tables`, `dividends` and `as_traded` up to date, and say what was guessed."""
    guesses: dict[str, list[str]] = defaultdict(list)
    # Some sources fill a column of splits with ones, beside closes that already have them.
    ratios = tables.get("split", np.ones((1, len(symbols))))
    split = np.flatnonzero(((ratios > 0) & (ratios != 1)).any(axis=0))
    lists_splits = {one.reading for at in split for one in sources[symbols[at]]}
    for at, name in enumerate(symbols):
        columns = {key: tables[key][:, at] for key in ACTIONS if key in fields.get(name, ())}
        if not columns:
            continue
        piece = next((one for one in sources[name][::-1] if one.close_kind), sources[name][0])
        quoted = tables["close"][:, at]
        result = apply_actions(quoted, columns, piece.close_kind, piece.lacks_dividends)
        is_known = piece.close_kind or piece.reading in lists_splits
        if result.paid is not None and is_known and "unadjusted" not in fields[name]:
            _table(tables, "unadjusted")[:, at] = result.paid
            as_traded.add(name)
        if "adjusted" not in tables or np.isnan(tables["adjusted"][:, at]).all():
            _table(tables, "adjusted")[:, at] = quoted if result.close is None else result.close
            dividends[name] = result.dividends or dividends[name]
            for guess in result.guesses:
                guesses[guess].append(name)
    return [text.replace("{symbols}", listing(names)) for text, names in guesses.items()]


def _fill_plain_closes(
    close: Floats, quoted: Floats, days: Days, symbols: list[str], dividends: dict[str, bool | None]
) -> list[str]:
    """A symbol takes the adjusted column or the plain one: mixing them would invent jumps."""
    blank = np.isnan(close)
    plain = blank.all(axis=0)
    close[:, plain] = quoted[:, plain]
    for at in np.flatnonzero(plain).tolist():
        dividends[symbols[at]] = dividends[symbols[at]] and None
    text = (
        "{count} rows of {symbols} have a close but no adjusted close or return, and count as "
        "missing."
    )
    return dated_warning(Notice(text, "prices"), days, blank & ~plain & ~np.isnan(quoted), symbols)


def _table(tables: dict[str, Floats], name: str) -> Floats:
    if name not in tables:
        tables[name] = np.full_like(tables["close"], np.nan)
    return tables[name]


def _adjust(
    others: list[Floats | None], volume: Floats | None, close: Floats, quoted: Floats
) -> None:
    with np.errstate(divide="ignore", invalid="ignore"):
        # A few rows at a time, which stay in the processor's cache.
        step = max(2**14 // close.shape[1], 1)
        for rows in (slice(first, first + step) for first in range(0, len(close), step)):
            for prices in others:
                if prices is not None:
                    prices[rows] *= close[rows]
                    prices[rows] /= quoted[rows]
            if volume is not None:
                volume[rows] *= quoted[rows]
                volume[rows] /= close[rows]


def _compound(returns: Floats, quoted: Floats | None) -> Floats:
    """Levels that start at each symbol's first quoted price, or else at 100."""
    known = ~np.isnan(returns)
    growth = np.where(known, np.maximum(1 + returns, _TOTAL_LOSS), 1.0)
    base = np.full(returns.shape[1], _FIRST_LEVEL)
    columns = np.flatnonzero(known.any(axis=0))
    first = known.argmax(axis=0)[columns]
    if quoted is not None:
        first = (known | (quoted > 0)).argmax(axis=0)[columns]
        base[columns] = np.where(quoted[first, columns] > 0, quoted[first, columns], _FIRST_LEVEL)
    growth[first, columns] = 1.0
    known[first, columns] = True
    return np.where(known, base * growth.cumprod(axis=0), np.nan)


def _stretches(rows: int) -> Iterator[slice]:
    """Indexing makes a copy of its positions, which for a whole market is as large as a table."""
    return (slice(first, first + 2**18) for first in range(0, rows, 2**18))


class _Grid:
    """Where each row of each piece belongs."""

    def __init__(self, pieces: Sequence[PriceRows]) -> None:
        self._pieces = [piece for piece in pieces if len(piece.days)]
        names = sorted({name for piece in pieces for name in piece.symbols}, reverse=True)
        self._spellings = {symbol_key(name): name for name in names}
        self.symbols = sorted(self._spellings.values())
        self._columns = {name: at for at, name in enumerate(self.symbols)}
        # The columns of a wide table share one array of days.
        numbers = {id(piece.days): piece.days.view(np.int64) for piece in self._pieces}.values()
        if not numbers:
            raise DataError(
                f"{pieces[0].source} has no prices. Check that the download or export worked."
            )
        self._first = min(int(days.min()) for days in numbers)
        seen = np.zeros(max(int(days.max()) for days in numbers) - self._first + 1, dtype=np.bool_)
        for days in numbers:
            for some in _stretches(len(days)):
                seen[days[some] - self._first] = True
        self.days = (np.flatnonzero(seen) + self._first).astype(DAY)
        self._size = len(self.days) * len(self.symbols)
        check_limit(pieces[0].source, self._size, MAX_CELLS, "days × symbols")
        self._row_starts = (seen.cumsum() - 1) * len(self.symbols)
        self._cells = [self._locate(piece) for piece in self._pieces]
        taken = np.zeros(self._size, dtype=np.bool_)
        for cells in self._cells:
            for some in _stretches(len(cells)):
                taken[cells[some]] = True
        self._has_repeats = np.count_nonzero(taken) < sum(map(len, self._cells))
        if self._has_repeats:
            self._refuse_other_securities()

    def spelling(self, symbol: str) -> str:
        return self._spellings[symbol_key(symbol)]

    def fill(self, name: str) -> Floats | None:
        if not any(name in piece.values for piece in self._pieces):
            return None
        # Arrow would keep the memory of the columns that have been used up.
        pa.default_memory_pool().release_unused()
        flat = np.full(self._size, np.nan)
        if self._has_repeats:
            self._settle_repeats(name, flat)
        for piece, cells in zip(self._pieces, self._cells, strict=True):
            values = piece.values.pop(name, None)
            if values is not None and not self._has_repeats:
                for some in _stretches(len(cells)):
                    flat[cells[some]] = values[some]
        return flat.reshape(len(self.days), len(self.symbols))

    def _locate(self, piece: PriceRows) -> Ints:
        columns = np.array([self._columns[self.spelling(name)] for name in piece.symbols])
        days, cells = piece.days.view(np.int64), np.empty(len(piece.days), np.int32)
        for some in _stretches(len(days)):
            own = columns[0] if piece.codes is None else columns[piece.codes[some]]
            cells[some] = self._row_starts[days[some] - self._first] + own
        return cast(Ints, cells)

    def _known(self, name: str) -> Iterator[tuple[Ints, Floats]]:
        for piece, cells in zip(self._pieces, self._cells, strict=True):
            if name in piece.values:
                values = piece.values[name]
                known = ~np.isnan(values)
                yield (cells, values) if known.all() else (cells[known], values[known])

    def _refuse_other_securities(self) -> None:
        """Rows of one symbol and day that differ in price and in a text are not duplicates."""
        for header in dict.fromkeys(name for piece in self._pieces for name in piece.labels):
            parts = []
            for piece, cells in zip(self._pieces, self._cells, strict=True):
                if header in piece.labels:
                    codes, texts = piece.labels[header]
                    price = next(
                        piece.values[name] for name in PRICE_FIELDS if name in piece.values
                    )
                    rows = {"cell": cells, "text": np.array(texts, object)[codes], "price": price}
                    parts.append(
                        pd.DataFrame(rows).assign(
                            source=piece.source, named=piece.codes is not None
                        )
                    )
            found = pd.concat(parts).dropna()
            found = found[found["cell"].duplicated(keep=False) & (found["text"] != "")]
            differs = found.groupby("cell")[["text", "price"]].nunique().min(axis=1) > 1
            for cell in differs.index[differs][:1]:
                own = found[found["cell"] == cell]
                row, column = divmod(cell, len(self.symbols))
                option = columns_option("symbol", header)
                raise DataError(
                    f"{own['source'].iloc[0]} has rows for {self.symbols[column]} on "
                    f"{self.days[row]} that differ under {header!r}: "
                    f"{listing(list(own['text'].unique()), 4)}. They may be different securities, "
                    "so none is dropped as a duplicate. Keep only the rows that you mean"
                    + (
                        "."
                        if own["named"].any()
                        else f"; or, if those are the symbols, say {option}."
                    )
                )

    def keep_one_row(self, which: str) -> None:
        """Of the priced rows for one symbol and day, blank out all but the first or the last."""
        sign = -1 if which == "first" else 1
        ends = np.cumsum([len(cells) for cells in self._cells])
        ranks = [
            sign * np.arange(end - len(cells), end)
            for end, cells in zip(ends, self._cells, strict=True)
        ]
        best = np.full(self._size, np.iinfo(np.int64).min)
        for piece, cells, rank in zip(self._pieces, self._cells, ranks, strict=True):
            np.maximum.at(best, cells[piece.priced], rank[piece.priced])
        for at, (piece, cells) in enumerate(zip(self._pieces, self._cells, strict=True)):
            kept = best[cells] == ranks[at]
            values = {name: np.where(kept, column, np.nan) for name, column in piece.values.items()}
            self._pieces[at] = replace(piece, values=values)

    def _settle_repeats(self, name: str, flat: Floats) -> None:
        """Accept repeated rows that agree, in a way that does not depend on their order."""
        for cells, values in self._known(name):
            np.fmax.at(flat, cells, values)
        for cells, values in self._known(name):
            differing = cells[~np.isclose(flat[cells], values, rtol=_SAME_VALUE, atol=0)]
            if name in OPTIONAL_FIELDS:
                flat[differing] = np.nan
            elif len(differing):
                raise self._conflict(name, int(differing[0]))

    def _conflict(self, name: str, cell: int) -> DataError:
        versions = {
            float(piece.values[name][row]): piece.source
            for piece, cells in zip(self._pieces, self._cells, strict=True)
            if name in piece.values
            for row in np.flatnonzero((cells == cell) & ~np.isnan(piece.values[name]))
        }
        row, column = divmod(cell, len(self.symbols))
        found = listing([f"{value:.8g} in {source}" for value, source in versions.items()], 3)
        if len(versions) > 2 and len(set(versions.values())) == 1:
            return DataError(
                f"{self.symbols[column]} has {len(versions):,} different rows for "
                f"{self.days[row]}: {found}. If they are several stocks, name their column with "
                "--columns symbol=NAME. If they are parts of a day, export daily bars."
            )
        return DataError(
            f"{self.symbols[column]} has conflicting duplicate rows for {self.days[row]}: "
            f"{'adjusted close' if name == 'adjusted' else name} {found}. Keep one row for "
            "each symbol and day, or choose with --duplicates first or --duplicates last. Do not "
            "join downloads of different ages: they are adjusted differently."
        )
