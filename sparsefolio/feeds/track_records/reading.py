"""From a source to its record: finds the table's layout, and hands it to that layout's reader."""

from dataclasses import replace
from typing import Any, get_args

import pandas as pd

from sparsefolio.errors import DataError, SettingsError
from sparsefolio.feeds.tables.finding import find_table
from sparsefolio.feeds.tables.headers import find_roles
from sparsefolio.feeds.tables.table import Table, table_from_frame
from sparsefolio.feeds.track_records import grid, positions
from sparsefolio.feeds.track_records.accounts import Told, read_account, refuse_deposits
from sparsefolio.feeds.track_records.deposit_list import read_deposit_list
from sparsefolio.feeds.track_records.deposits import total_of
from sparsefolio.feeds.track_records.frames import as_frame
from sparsefolio.feeds.track_records.record import Notes, TrackRecord
from sparsefolio.feeds.track_records.sheet import KIND, Sheet
from sparsefolio.feeds.track_records.trade_lists import refuse_a_list_of_trades
from sparsefolio.settings.run import NO_DEPOSITS, RecordKind, RunSettings


def read_track_record(
    source: Any,
    kind: RecordKind | None,
    settings: RunSettings,
    deposits: pd.Series | pd.DataFrame | None = None,
) -> TrackRecord:
    """Without a `kind`, the record is taken for what it clearly is, or refused.

    `deposits` is a table in memory, which stands for the file of `settings.deposits`.
    """
    if kind not in (None, *get_args(RecordKind)):
        raise SettingsError(
            f"--kind cannot be {kind!r}: choose from {', '.join(get_args(RecordKind))}."
        )
    table = find_table(as_frame(source), KIND, settings)
    notes = Notes(list(table.warnings))
    paid = settings.deposits if deposits is None else deposits
    if grid.is_grid(table):
        record = _of_a_grid(table, kind, settings, paid, notes)
    else:
        record = _of_a_sheet(Sheet.of(table, settings, notes), kind, paid, notes)
    if isinstance(source, pd.Series) and record.deposits == "unknown":
        record = replace(record, deposits="assumed none")
    return replace(record, warnings=notes.warnings, doubts=notes.doubts)


def _of_a_grid(
    table: Table, kind: RecordKind | None, settings: RunSettings, paid: Any, notes: Notes
) -> TrackRecord:
    if kind in positions.POSITION_KINDS:
        raise DataError(f"{table.name} has months for its columns, so it holds no weights.")
    numbers, kind, hints = grid.read_grid(table, kind, settings, notes)
    if kind == "values":
        values = table_from_frame(numbers.to_frame("value"), table.name)
        return _of_a_sheet(Sheet.of(values, settings, notes), kind, paid, notes)
    if paid is not None:
        raise refuse_deposits("returns, which have no deposits in them")
    return grid.record_of_returns(table.name, numbers, kind, hints, notes)


def _of_a_sheet(sheet: Sheet, kind: RecordKind | None, paid: Any, notes: Notes) -> TrackRecord:
    has_weights = "weight" in find_roles(sheet.table.headers, KIND)
    if not has_weights and kind not in positions.POSITION_KINDS:
        refuse_a_list_of_trades(sheet, notes)
    is_long = positions.is_long(sheet, kind)
    if not (is_long or positions.is_wide(sheet, kind)):
        return read_account(sheet, kind, _told(paid, sheet, notes), notes)
    read = positions.read_long if is_long else positions.read_wide
    record = read(sheet, kind, notes)
    if paid is not None:
        raise refuse_deposits("weights or positions, whose returns come from the prices")
    return record


def _told(paid: Any, sheet: Sheet, notes: Notes) -> Told | None:
    if paid is None:
        return None
    if isinstance(paid, str) and paid.casefold() == NO_DEPOSITS:
        return Told(total_of([]))
    return Told(read_deposit_list(paid, sheet.settings, notes))
