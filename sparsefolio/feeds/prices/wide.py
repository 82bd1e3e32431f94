"""Tables with a column of closes for each stock, taken as such only on evidence."""

import re
from collections import Counter

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.prices.bars import PriceRows, Reading
from sparsefolio.feeds.prices.guessing import (
    UnknownColumnsError,
    is_ticker,
    moves_like_bars,
    not_understood,
    refuse_fields_as_rows,
    why_not_stocks,
)
from sparsefolio.feeds.tables.dates import read_days
from sparsefolio.feeds.tables.headers import BAR_ROLES, is_unnamed, plain_name, role_of
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import Table, UnrelatedFileError
from sparsefolio.market.symbols import listing
from sparsefolio.notices import (
    minor,
)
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
    failed = [at for at in range(len(table.headers)) if _has_failed(table, at)]
    positions = [at for at in table.value_positions() if at not in failed]
    if not positions or "startdate" in names:
        raise UnrelatedFileError(
            f"{table.name} has no column of closing prices among: {listing(table.headers)}. "
            "Name it Close or Adj Close."
        )
    days = read_days(table, date_at, settings.date_order)
    headers = [table.headers[at].strip() for at in positions]
    if not settings.is_wide:
        for at in {*range(len(table.headers))} - {date_at, *positions}:
            refuse_fields_as_rows(table, table.texts(at)[1])
        fields = [name for name in headers if role_of(name) in BAR_ROLES and name.istitle()]
        is_bar = ("high" in names or {"bid", "ask"} <= names) and len(names) < MANY_COLUMNS
        if is_bar or fields or names & {"volume", "symbol", "ticker", "permno"}:
            is_bar = is_bar or moves_like_bars(table, days, settings)
            kind = UnknownColumnsError if is_bar else UnrelatedFileError
            raise kind(not_understood(table, days, "some are named as fields", settings))
        if reason := why_not_stocks(table, positions, days, settings):
            kind = (
                UnknownColumnsError if re.search("one stock|repeat", reason) else UnrelatedFileError
            )
            raise kind(not_understood(table, days, reason, settings))
    for at in range(date_at + 1, len(table.headers)):
        if is_unnamed(table.headers[at]) and at not in failed and any(table.texts(at)[1]):
            raise DataError(f"Column {at + 1} of {table.name} has values but no symbol. Name it.")
    numbers = read_numbers(table, positions, settings.decimal)
    for name in [name for name, count in Counter(headers).items() if count > 1]:
        copies = np.array([one for own, one in zip(headers, numbers, strict=True) if own == name])
        if (np.fmax.reduce(copies) > np.fmin.reduce(copies) * (1 + 1e-6) + 1e-6).any():
            raise DataError(
                f"{table.name} has different columns named {name!r}. Give each stock's column its "
                "own symbol; or, if a row above has the symbols, say --columns close=NAME."
            )
    read = {date_at, *positions, *failed}
    words = [
        name for at, name in enumerate(table.headers) if at not in read and not is_unnamed(name)
    ]
    warnings: list[str] = []
    if words:
        warnings.append(f"Columns of {table.name} without numbers were left out: {listing(words)}.")
    if failed:
        places = listing([str(at + 1) for at in failed])
        warnings.append(f"Columns of {table.name} with a vendor's error were left out: {places}.")
    # A file named AAPL with a few columns may be one stock's price and indicators, such as SMA.
    is_named_for_a_stock = table.label.isupper() and is_ticker(table.label)
    may_be_one_stock = is_named_for_a_stock and 1 < len(headers) < MANY_COLUMNS
    lacks_tickers = 2 * sum(map(is_ticker, headers)) < len(headers)
    if table.label and not settings.is_wide and (lacks_tickers or may_be_one_stock):
        warnings.append(
            minor(
                f"Each column of {table.name} was taken for a stock: {listing(headers, 4)}. "
                "--columns wide confirms that.",
                "prices",
            )
        )
    reading = Reading("wide", (("date", "date"), (listing(headers, 3), "one stock's close each")))
    return [
        PriceRows(
            table.name,
            days,
            [name],
            None,
            {"close": values},
            _INCLUDES_DIVIDENDS.get(name[name.rfind("(") :]),
            tuple(warnings),
            reading=reading,
        )
        for name, values in zip(headers, numbers, strict=True)
    ]


def _has_failed(table: Table, at: int) -> bool:
    header = table.headers[at]
    if not is_unnamed(header):
        return header.startswith(_FAILED_REQUEST)
    if at == table.date_position():
        return False
    texts = [text for text in table.texts(at)[1] if text]
    return bool(texts) and all(text.startswith(_FAILED_REQUEST) for text in texts)
