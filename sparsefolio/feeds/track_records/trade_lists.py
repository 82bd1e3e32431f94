"""Telling a list of trades, which is no track record, from the records that resemble one."""

import re

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.headers import find_roles, written_name
from sparsefolio.feeds.track_records.names import words_of
from sparsefolio.feeds.track_records.record import Notes
from sparsefolio.feeds.track_records.sheet import KIND, Sheet

_SIDE = re.compile(
    r"\b(buy|sell|bought|sold|bot|sld|bto|stc|entry|exit|kauf|verkauf|achat|vente|compra|venta)\b"
    r"|^[bs]$"
)
_ROUND_TRIP = re.compile(r"\b(entry|exit)\b|^(trade|ticket|order|deal)( id| no| number)?$")
_FILL = re.compile(r"\b(commissions?|comm|proceeds|slippage|fill\w*|order|txn)\b")
_WHOLE_ACCOUNT = re.compile(r"\b(balance|equity|nav|liquidation|account|portfolio)\b")


def refuse_a_list_of_trades(sheet: Sheet, notes: Notes) -> None:
    if any(column.given in ("value", "return") for column in sheet.columns):
        return
    if not _lists_trades(sheet):
        return
    balances = [one for one in sheet.meaning("value") if _WHOLE_ACCOUNT.search(one.words)]
    if not balances:
        raise DataError(
            f"{sheet.name} is a list of trades, which does not show what the account was worth "
            "between them. Export the account's value by day or month instead (its equity curve, "
            "or its balance history), or its positions on each date."
        )
    notes.withhold_pass(
        f"the rows are trades, and {balances[0].label} may leave out open positions (if it is "
        f"the whole account's value, say {balances[0].named_as('value')})"
    )


def _lists_trades(sheet: Sheet) -> bool:
    roles = find_roles(sheet.table.headers, KIND)
    # A backtest's daily rows may have a signal of buy or sell beside its equity.
    if {"value", "return"} & roles.keys() and _has_a_row_each_period(sheet):
        return False
    names = [words_of(written_name(header)) for header in sheet.table.headers]
    has_symbols = sheet.symbol_at is not None
    has_sizes = bool(sheet.meaning("units", "price"))
    if _has_sides(sheet):
        return has_symbols or has_sizes or bool(sheet.meaning("gain"))
    if any(_ROUND_TRIP.search(name) for name in names):
        return has_sizes or bool(sheet.meaning("gain"))
    return has_symbols and has_sizes and any(map(_FILL.search, names))


def _has_sides(sheet: Sheet) -> bool:
    for at in sheet.text_positions():
        cells = [words_of(cell) for cell in sheet.table.cells(at)[:200] if cell]
        if at != sheet.symbol_at and 3 * sum(bool(_SIDE.search(cell)) for cell in cells) > len(
            cells
        ):
            return True
    return False


def _has_a_row_each_period(sheet: Sheet) -> bool:
    days = sheet.stamps.days.dropna().sort_values()
    gaps = np.diff(days).astype("timedelta64[D]").astype(int)
    if len(gaps) == 0 or sheet.stamps.moments.dropna().has_duplicates:
        return False
    return bool(gaps.max() <= max(1.6 * np.median(gaps), 7))
