"""Reading the shares that an account holds, from a broker's export or from Python."""

import math
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.files import Document, open_documents, read_one_table
from sparsefolio.feeds.tables.header_row import Row
from sparsefolio.feeds.tables.headers import find_roles, plain_name
from sparsefolio.feeds.tables.limits import check_limit
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import MISSING, Table, UnrelatedFileError, table_from_frame
from sparsefolio.feeds.tables.text import DELIMITERS, as_utf8, split_rows
from sparsefolio.market.symbols import listing, symbol_key
from sparsefolio.settings.data import DataSettings

_LARGEST_BYTES = 5_000_000
# Without case and punctuation. Of two in one table, the earlier is used.
_SHARES = [
    *("shares", "quantity", "qty", "position", "units", "sharesheld", "quantityheld", "holding"),
    *("numberofshares", "noofshares", "sharequantity", "netqty", "totalquantity"),
    *("quantityavailable", "stück", "stückzahl", "anzahl", "quantité", "cantidad"),
]
_SYMBOLS = [
    *("symbol", "ticker", "tickersymbol", "stocksymbol", "tradingsymbol", "symbolcusip"),
    *("financialinstrument", "instrument", "code", "stock", "asset", "security"),
]
_TRADES = {"side", "buysell", "transactiontype", "transcode", "tradedate", "tradeprice"}
# Positions and trades can both have these columns, so only the cells tell which it is.
_DIRECTION = re.compile(r"side|action|activity|transaction|trade|operation|direction|type")
_TRADE = re.compile(r"(?i)(you )?(buy|sell|bought|sold|bot|sld|purchase|sale)\b.*|[bs]")
_NO_HOLDING = re.compile(
    r"(?i)(account |grand |sub-?)?totals?\b.*|cash (&|and) .*|pending activity|\w+\*\*"
)


def read_holdings(source: Any, settings: DataSettings) -> tuple[dict[str, float], list[str]]:
    """Shares by symbol, and warnings. Rows of one stock, such as its lots, are added up."""
    table = _table(source, settings)
    names = [plain_name(header) for header in table.headers]
    columns = _columns(table.headers)
    if columns is None:
        raise DataError(
            f"{table.name} needs a column of symbols and one of shares, and has "
            f"{listing(table.headers)}. Head them symbol and shares."
        )
    _require_long_positions(table, names)
    codes, symbols = table.texts(columns[0])
    amounts = [at for at, name in enumerate(names) if re.search("price|value|cost", name)]
    decimal = settings.decimal or _decimal_mark(table, amounts)
    (counts,) = read_numbers(table, [columns[1]], decimal)
    held: dict[str, float] = {}
    spellings: dict[str, str] = {}
    skipped, repeated = [], []
    for row, (code, shares) in enumerate(zip(codes.tolist(), counts.tolist(), strict=True)):
        symbol = symbols[code]
        if _NO_HOLDING.fullmatch(symbol) or (math.isnan(shares) and symbol.lower() == "cash"):
            skipped.append(symbol)
        elif symbol and not math.isfinite(shares):
            raise table.error(row, f"{symbol} has no number of shares. Add it, or remove the row.")
        elif not symbol and shares > 0:
            skipped.append(f"{shares:,.9g} shares without a symbol ({table.place(row)})")
        elif symbol:
            symbol = spellings.setdefault(symbol_key(symbol), symbol)
            repeated += [symbol] * (symbol in held)
            held[symbol] = held.get(symbol, 0.0) + shares
    dated = find_roles(table.headers).get("date")
    if repeated and dated is not None and names[dated] == "date" and len(table.texts(dated)[1]) > 2:
        raise DataError(
            f"{table.name} has {repeated[0]} on several dates. Keep only the latest holdings or, "
            "if the rows are lots to add up, remove the column of dates."
        )
    if skipped and not any(symbols):
        raise DataError(f"{table.name} has shares, but its column of symbols is empty. Fill it in.")
    warnings = list(table.warnings)
    if "CASH" in spellings:
        warnings.append(
            f"CASH in {table.name} was read as a stock. If it is money, remove the row."
        )
    if skipped:
        warnings.append(
            f"These rows of {table.name} are not stocks, and were left out: {listing(skipped)}. "
            "Cash counts only as --cash."
        )
    if repeated:
        warnings.append(f"Several rows of {listing(sorted(set(repeated)))} were added up.")
    return {symbol: shares for symbol, shares in held.items() if shares}, warnings


def _require_long_positions(table: Table, names: list[str]) -> None:
    for at, name in enumerate(names):
        cells = {*map(str.casefold, table.texts(at)[1])} if _DIRECTION.search(name) else set()
        is_positions_side = name == "side" and cells - MISSING <= {"long", "short"}
        if (name in _TRADES and not is_positions_side) or any(map(_TRADE.fullmatch, cells)):
            raise DataError(
                f"{table.name} lists trades, going by its column {table.headers[at]!r}. "
                "Export the account's positions instead."
            )
        if "short" in cells:
            raise DataError(f"{table.name} has a short position, and the strategy is long-only.")


def _table(source: Any, settings: DataSettings) -> Table:
    name = "The holdings"
    if isinstance(source, str | PathLike):
        return _file_table(Path(source), settings)
    if isinstance(source, Mapping | pd.Series):
        counts = dict(source.items())
        source = pd.DataFrame({"symbol": [*map(str, counts)], "shares": [*counts.values()]})
    if not isinstance(source, pd.DataFrame):
        raise DataError(f"{name} must be a file, a DataFrame, or shares by symbol.")
    if _columns([str(column) for column in source.columns]) is None:
        source = source.rename_axis("symbol")
    return table_from_frame(source, name)


def _file_table(path: Path, settings: DataSettings) -> Table:
    """Exports put titles, totals, notes and whole other tables around the positions."""
    found: list[Table] = []
    for document in open_documents(path):
        content = document.content
        if isinstance(content, Path):
            return read_one_table(path, settings.encoding, undated=True)
        if isinstance(content, bytes):
            check_limit(document.name, len(content), _LARGEST_BYTES, "bytes")
        found += filter(None, [_positions_in(document, settings.encoding)])
    if len(found) > 1:
        names = listing([table.name for table in found], 3)
        raise DataError(f"{path} holds several tables: {names}. Save the right one by itself.")
    return found[0] if found else read_one_table(path, settings.encoding, undated=True)


def _positions_in(document: Document, encoding: str | None) -> Table | None:
    warnings: tuple[str, ...] = ()
    readings: dict[str, list[tuple[int, Row]]] = {}
    if isinstance(document.content, bytes):
        try:
            text, warnings = as_utf8(document.content, document.name, encoding)
            readings = {mark: list(split_rows(text, mark)) for mark in DELIMITERS}
        except UnrelatedFileError:
            return None
    elif isinstance(document.content, list):
        readings[""] = list(enumerate(document.content, start=1))
    for delimiter, rows in readings.items():
        for at, (_, header) in enumerate(rows):
            if columns := _columns(header):
                body = _body(document.name, header, columns, rows[at + 1 :])
                cells = [[*row, *[""] * len(header)][: len(header)] for _, row in body]
                frame = pd.DataFrame(cells, columns=range(len(header)), dtype=object)
                return Table(
                    document.name,
                    header,
                    table_from_frame(frame, document.name).column,
                    lambda row, body=body: f"line {body[row][0]}",  # type: ignore[misc]
                    delimiter=delimiter,
                    warnings=warnings,
                )
    return None


def _body(
    name: str, header: Row, columns: tuple[int, int], rows: list[tuple[int, Row]]
) -> list[tuple[int, Row]]:
    """The rows up to the header of another kind of table, less notes and repeated headers."""
    body = []
    for line, row in rows:
        is_note = sum(map(bool, row)) == 1 and (
            " " in "".join(row) or not "".join(row[columns[0] :][:1])
        )
        if not any(row) or is_note or row == header or row[0].startswith("#"):
            continue
        if _columns(row) or len({plain_name(cell) for cell in row} & {*_SYMBOLS, *_TRADES}) > 1:
            if _TRADES & set(map(plain_name, row)):
                break
            raise DataError(f"{name}, line {line}: another table begins. Save one by itself.")
        if any(row[len(header) :]):
            raise DataError(
                f"{name}, line {line}: the row has {len(row)} cells and the header {len(header)}. "
                "Put quotes around a number that holds a comma."
            )
        body.append((line, row))
    return body


def _columns(headers: list[str]) -> tuple[int, int] | None:
    names = [plain_name(header) for header in headers]
    found = [[names.index(n) for n in known if n in names] for known in (_SYMBOLS, _SHARES)]
    return (found[0][0], found[1][0]) if all(found) else None


def _decimal_mark(table: Table, positions: list[int]) -> str | None:
    """A count such as 1,200 could have either mark, but the prices beside it tell."""
    cells = [text for at in positions for text in table.texts(at)[1]]
    marks = {m[1] for text in cells if (m := re.search(r"\d([.,])(\d\d?|\d{4,})\D*$", text))}
    return {".": "point", ",": "comma"}[marks.pop()] if len(marks) == 1 else None
