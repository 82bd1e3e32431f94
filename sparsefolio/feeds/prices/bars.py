"""Merging every source's rows into one days × symbols grid of adjusted bars."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import DAY, Days
from sparsefolio.feeds.tables.limits import MAX_CELLS, check_limit
from sparsefolio.market.symbols import listing, symbol_key
from sparsefolio.numerics.arrays import Bools, Floats, Ints

PRICE_FIELDS = ("adjusted", "close", "return")
OTHER_PRICES = ("open", "high", "low")
FIELDS = (*PRICE_FIELDS, *OTHER_PRICES, "volume")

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
        as_traded: Whether `close` is known to be the price paid on the day, before later splits.
    """

    source: str
    days: Days
    symbols: list[str]
    codes: NDArray[np.int32] | None
    values: dict[str, NDArray[Any]]
    dividends: bool | None = None
    warnings: tuple[str, ...] = ()
    as_traded: bool = False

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


def merge_price_rows(pieces: Sequence[PriceRows], duplicates: str | None = None) -> Bars:
    """Lay rows out by day and symbol. `duplicates` says which of conflicting rows to keep."""
    grid = _Grid(pieces)
    if duplicates:
        grid.keep_one_row(duplicates)
    tables = {name: grid.fill(name) for name in FIELDS}
    adjusted, quoted, returns = (tables[name] for name in PRICE_FIELDS)
    warnings = [warning for piece in pieces for warning in piece.warnings]
    if returns is not None:
        levels = _compound(returns, quoted)
        adjusted = levels if adjusted is None else np.where(np.isnan(levels), adjusted, levels)
    close = adjusted if adjusted is not None else quoted
    assert close is not None
    dividends = {grid.spelling(name): piece.dividends for piece in pieces for name in piece.symbols}
    if quoted is not None and adjusted is not None:
        # A symbol takes one column or the other: mixing them would invent jumps.
        plain = np.isnan(adjusted).all(axis=0)
        close[:, plain] = quoted[:, plain]
        for at in np.flatnonzero(plain):
            dividends[grid.symbols[at]] = dividends[grid.symbols[at]] and None
        lacking = np.isnan(close) & ~np.isnan(quoted)
        if lacking.any():
            names = [grid.symbols[at] for at in np.flatnonzero(lacking.any(axis=0))]
            warnings.append(
                f"{lacking.sum():,} rows of {listing(names)} have a close but no adjusted close "
                "or return, and count as missing."
            )
        _adjust([tables[name] for name in OTHER_PRICES], tables["volume"], close, quoted)
    return Bars(
        grid.days,
        grid.symbols,
        close,
        tables["open"],
        tables["volume"],
        dividends,
        list(dict.fromkeys(warnings)),
        tables["high"],
        tables["low"],
        None if quoted is close else quoted,
        frozenset(grid.spelling(name) for p in pieces if p.as_traded for name in p.symbols),
    )


def _adjust(
    others: list[Floats | None], volume: Floats | None, close: Floats, quoted: Floats
) -> None:
    with np.errstate(divide="ignore", invalid="ignore"):
        for prices in others:
            if prices is not None:
                prices *= close
                prices /= quoted
        if volume is not None:
            volume *= quoted
            volume /= close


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
            seen[days - self._first] = True
        self.days = (np.flatnonzero(seen) + self._first).astype(DAY)
        self._size = len(self.days) * len(self.symbols)
        check_limit(pieces[0].source, self._size, MAX_CELLS, "days × symbols")
        self._row_starts = (seen.cumsum() - 1) * len(self.symbols)
        self._cells = [self._locate(piece) for piece in self._pieces]

    def spelling(self, symbol: str) -> str:
        return self._spellings[symbol_key(symbol)]

    def fill(self, name: str) -> Floats | None:
        if not any(name in piece.values for piece in self._pieces):
            return None
        flat = np.full(self._size, np.nan)
        written = 0
        for cells, values in self._known(name):
            flat[cells] = values
            written += len(cells)
        if written != self._size - np.count_nonzero(np.isnan(flat)):
            self._settle_repeats(name, flat)
        return flat.reshape(len(self.days), len(self.symbols))

    def _locate(self, piece: PriceRows) -> Ints:
        columns = np.array([self._columns[self.spelling(name)] for name in piece.symbols])
        cells: Ints = self._row_starts[piece.days.view(np.int64) - self._first]
        cells += columns[0] if piece.codes is None else columns[piece.codes]
        return cells

    def _known(self, name: str) -> Iterator[tuple[Ints, Floats]]:
        for piece, cells in zip(self._pieces, self._cells, strict=True):
            if name in piece.values:
                values = piece.values[name]
                known = ~np.isnan(values)
                yield (cells, values) if known.all() else (cells[known], values[known])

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
            np.maximum.at(flat, cells, values)
        for cells, values in self._known(name):
            for cell in cells[~np.isclose(flat[cells], values, rtol=_SAME_VALUE, atol=0)][:1]:
                raise self._conflict(name, int(cell))

    def _conflict(self, name: str, cell: int) -> DataError:
        versions = {
            float(piece.values[name][row]): piece.source
            for piece, cells in zip(self._pieces, self._cells, strict=True)
            if name in piece.values
            for row in np.flatnonzero((cells == cell) & ~np.isnan(piece.values[name]))
        }
        row, column = divmod(cell, len(self.symbols))
        found = listing([f"{value:.8g} in {source}" for value, source in versions.items()], 3)
        return DataError(
            f"{self.symbols[column]} has conflicting duplicate rows for {self.days[row]}: "
            f"{'adjusted close' if name == 'adjusted' else name} {found}. Keep one row for "
            "each symbol and day, or choose with --duplicates first or --duplicates last. Do not "
            "join downloads of different ages: they are adjusted differently."
        )
