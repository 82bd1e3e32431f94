"""Tables with a column of closes for each stock, taken as such only on evidence."""

import re
from collections.abc import Iterator

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.prices.bars import PriceRows
from sparsefolio.feeds.prices.guessing import (
    UnknownColumnsError,
    is_ticker,
    moves_like_bars,
    not_understood,
    refuse_fields_as_rows,
    why_not_stocks,
)
from sparsefolio.feeds.tables.dates import Days, read_days
from sparsefolio.feeds.tables.headers import BAR_ROLES, is_unnamed, plain_name, role_of
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import Reading, Table, UnrelatedFileError
from sparsefolio.market.symbols import cannot_be_symbol, listing
from sparsefolio.notices import minor
from sparsefolio.numerics.arrays import Floats
from sparsefolio.settings.data import DataSettings

MANY_COLUMNS = 16
"""Among this many, HIGH, LOW and OPEN are tickers."""

_FAILED_REQUEST = ("$$ER", "#ERROR")
# Datastream writes the field after each code: a return index, a price, or a price index.
_INCLUDES_DIVIDENDS = {"(RI)": True, "(P)": False, "(PI)": False}


def read_wide(table: Table, settings: DataSettings) -> list[PriceRows]:
    date_at = table.date_position()
    names = {plain_name(header) for header in table.headers}
    if "mktrf" in names:
        raise UnrelatedFileError(
            f"{table.name} holds factor returns, not prices. Give it with --factor-file."
        )
    failed = {at for at in range(len(table.headers)) if _has_failed(table, at, date_at)}
    positions = [at for at in table.value_positions() if at not in failed]
    if not positions or "startdate" in names:
        raise UnrelatedFileError(
            f"{table.name} has no column of closing prices among: {listing(table.headers)}. "
            "Name it with --columns close=NAME."
        )
    days = read_days(table, date_at, settings.date_order)
    headers = [table.headers[at].strip() for at in positions]
    if not settings.is_wide:
        _require_stocks(table, positions, days, settings)
    for at in range(date_at + 1, len(table.headers)):
        if is_unnamed(table.headers[at]) and at not in failed and any(table.texts(at)[1]):
            raise DataError(f"Column {at + 1} of {table.name} has values but no symbol. Name it.")
    numbers = read_numbers(table, positions, settings.decimal)
    _refuse_differing_copies(table, headers, numbers)
    warnings = tuple(_warnings(table, headers, {date_at, *positions}, failed, settings))
    reading = Reading("wide", (("date", "date"), (listing(headers, 3), "one stock's close each")))
    return [
        PriceRows(
            table.name,
            days,
            [name],
            None,
            {"close": values},
            _INCLUDES_DIVIDENDS.get(name[name.rfind("(") :]),
            warnings,
            reading=reading,
        )
        for name, values in zip(headers, numbers, strict=True)
    ]


def _require_stocks(table: Table, positions: list[int], days: Days, settings: DataSettings) -> None:
    for at in {*range(len(table.headers))} - {table.date_position(), *positions}:
        refuse_fields_as_rows(table, table.texts(at)[1])
    names = {plain_name(header) for header in table.headers}
    headers = [table.headers[at].strip() for at in positions]
    has_fields = any(role_of(name) in BAR_ROLES and name.istitle() for name in headers)
    is_bar = ("high" in names or {"bid", "ask"} <= names) and len(names) < MANY_COLUMNS
    if is_bar or has_fields or names & {"volume", "symbol", "ticker", "permno"}:
        reason = "some are named as fields"
        is_bar = is_bar or moves_like_bars(table, days, settings)
    else:
        reason = why_not_stocks(table, positions, days, settings)
        is_bar = re.search("one stock|repeat", reason) is not None
    if reason:
        kind = UnknownColumnsError if is_bar else UnrelatedFileError
        raise kind(not_understood(table, days, reason, settings))


def _refuse_differing_copies(table: Table, headers: list[str], numbers: list[Floats]) -> None:
    first: dict[str, Floats] = {}
    for name, values in zip(headers, numbers, strict=True):
        other = first.setdefault(name, values)
        if other is not values and (np.abs(values - other) > 1e-6 * (1 + np.abs(other))).any():
            raise DataError(
                f"{table.name} has different columns named {name!r}. Give each stock's column its "
                "own symbol; or, if a row above has the symbols, say --columns close=NAME."
            )


def _warnings(
    table: Table, stocks: list[str], read: set[int], failed: set[int], settings: DataSettings
) -> Iterator[str]:
    unread = sorted({*range(len(table.headers))} - read - failed)
    if words := [table.headers[at] for at in unread if not is_unnamed(table.headers[at])]:
        yield f"Columns of {table.name} without numbers were left out: {listing(words)}."
    if failed:
        places = listing([str(at + 1) for at in sorted(failed)])
        yield f"Columns of {table.name} with a vendor's error were left out: {places}."
    # A file named AAPL with a few columns may be one stock's price and indicators, such as SMA.
    is_named_for_a_stock = table.label.isupper() and is_ticker(table.label)
    may_be_one_stock = is_named_for_a_stock and 1 < len(stocks) < MANY_COLUMNS
    lacks_tickers = 2 * sum(map(is_ticker, stocks)) < len(stocks)
    if table.label and not settings.is_wide and (lacks_tickers or may_be_one_stock):
        yield minor(
            f"Each column of {table.name} was taken for a stock: {listing(stocks, 4)}. "
            "--columns wide confirms that.",
            "prices",
        )


def _has_failed(table: Table, at: int, date_at: int) -> bool:
    header = table.headers[at]
    if at == date_at:
        return False
    if not is_unnamed(header):
        return header.startswith(_FAILED_REQUEST) or cannot_be_symbol(header)
    texts = [text for text in table.texts(at)[1] if text]
    return bool(texts) and all(text.startswith(_FAILED_REQUEST) for text in texts)
