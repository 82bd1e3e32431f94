"""The list of payments that `--deposits` gives."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.finding import find_table
from sparsefolio.feeds.tables.headers import is_unnamed
from sparsefolio.feeds.track_records.deposits import flow_columns
from sparsefolio.feeds.track_records.frames import as_frame
from sparsefolio.feeds.track_records.names import (
    meaning_of,
    says_invested,
    says_running_total,
    words_of,
)
from sparsefolio.feeds.track_records.record import Notes
from sparsefolio.feeds.track_records.sheet import Column, Sheet
from sparsefolio.market.symbols import listing
from sparsefolio.settings.data import DataSettings

_AMOUNT = re.compile(r"\b(amount|amt|betrag|montant|importe|importo|bedrag)\b")
_WITHIN_THE_ACCOUNT = re.compile(
    r"\b(buy|sell|bought|sold|fees?|commissions?|tax|(re)?invest\w*|dividends?|interest)\b"
)


def read_deposit_list(source: Any, settings: DataSettings, notes: Notes) -> pd.Series:
    """The payments by day. Money that left the account is negative."""
    if isinstance(source, str) and not Path(source).exists():
        raise DataError(
            f"--deposits {source}: there is no such file. Give a file of date,amount, or none."
        )
    table = find_table(as_frame(source), "deposits", settings)
    notes.warnings += table.warnings
    sheet = Sheet.of(table, settings, notes)
    columns = _amount_columns(sheet)
    sheet = sheet.checked(columns)
    unused = [column.label for column in (*sheet.columns, *sheet.ignored) if column not in columns]
    if unused:
        used = listing([column.label for column in columns])
        notes.warn(f"The deposits are {used} of {sheet.name}. Not used: {listing(unused, 99)}.")
    payments: pd.Series = pd.concat([_payments(sheet, column, notes) for column in columns])
    if payments.empty:
        raise DataError(f"{sheet.name} lists no payments. If there were none, say --deposits none.")
    is_blank = sheet.cells[[column.at for column in columns]].isna().all(axis="columns")
    blank_days = sheet.stamps.days[is_blank.to_numpy()].dropna().strftime("%Y-%m-%d").tolist()
    if blank_days:
        notes.warn(f"{sheet.name} has no amount for {listing(blank_days, 3)}, so none was counted.")
    return payments.groupby(level=0).sum()


def _amount_columns(sheet: Sheet) -> list[Column]:
    """One column of amounts, or one of deposits and one of withdrawals."""
    named = [column for column in sheet.columns if not is_unnamed(column.name)]
    flows = flow_columns(sheet)
    given = [column for column in flows if column.given]
    if given:
        meanings = {column.meaning for column in given}
        return given + [column for column in flows if column.meaning not in meanings]
    payments = [column for column in flows if not _may_be_a_total(column)]
    if len(payments) == 2 and payments[0].meaning != payments[1].meaning:
        return payments
    amounts = [column for column in named if _AMOUNT.search(column.words)]
    candidates = payments or amounts or flows or named or list(sheet.columns)
    if len(candidates) == 1:
        return candidates
    choices = " or ".join(column.named_as("deposit") for column in candidates)
    raise DataError(f"{sheet.name} has several columns that could be the amounts. Say {choices}.")


def _payments(sheet: Sheet, column: Column, notes: Notes) -> pd.Series:
    sign = -1.0 if column.meaning == "withdrawal" else 1.0
    is_named_a_total = column.given == "paid_in" or says_running_total(column.name)
    if is_named_a_total or (_may_be_a_total(column) and _only_grows(sheet, column)):
        notes.warn(f"{column.label} in {sheet.name} was taken for a running total.")
        totals = sheet.closing(column)
        totals = totals.abs() if sign < 0 else totals
        return sign * totals.diff().fillna(totals)
    amounts = sheet.cells[column.at]
    amounts = -amounts.abs() if sign < 0 else signed_by_type(sheet, amounts, notes)
    return amounts.set_axis(sheet.stamps.days).dropna()


def _may_be_a_total(column: Column) -> bool:
    return says_running_total(column.name) or says_invested(column.name) or "total" in column.words


def _only_grows(sheet: Sheet, column: Column) -> bool:
    """Whether it rises at most steps. "Amount invested" may well be 250 each time."""
    steps = sheet.closing(column).abs().diff().dropna()
    return bool((steps > 0).sum() > 3 * (steps < 0).sum() and (steps > 0).mean() > 0.5)


def signed_by_type(sheet: Sheet, amounts: pd.Series, notes: Notes) -> pd.Series:
    """A broker's list says in words which way money went, and has trades and dividends too."""
    for at in sheet.text_positions():
        labels = pd.Series(sheet.table.cells(at))
        meanings = labels.map(meaning_of)
        is_payment = meanings.isin(["deposit", "withdrawal"])
        if not is_payment.any():
            continue
        is_internal = labels.map(words_of).map(_WITHIN_THE_ACCOUNT.search).notna()
        is_internal = ~is_payment & (is_internal | meanings.isin(["gain", "income"]))
        if is_internal.any():
            notes.warn(
                f"These rows of {sheet.name} were left out, as no money came or went: "
                f"{listing(labels[is_internal].unique().tolist())}."
            )
        is_unknown = ~is_payment & ~is_internal & (labels != "") & amounts.notna()
        if is_unknown.any():
            notes.warn(
                f"These rows of {sheet.name} were counted as payments, with their own signs: "
                f"{listing(labels[is_unknown].unique().tolist())}."
            )
        return amounts.mask(meanings == "withdrawal", -amounts.abs()).mask(is_internal, np.nan)
    return amounts
