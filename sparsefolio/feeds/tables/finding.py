"""The one way from a file, folder or DataFrame to its tables, with the roles of `--columns`."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.files import files_in, open_documents
from sparsefolio.feeds.tables.headers import TableKind, header_key, with_roles, written_name
from sparsefolio.feeds.tables.table import Table, UnrelatedFileError, table_from_frame
from sparsefolio.market.symbols import listing
from sparsefolio.settings.data import ROLES, DataSettings
from sparsefolio.settings.fields import as_list


def find_tables(
    source: Any, kind_name: str, settings: DataSettings, argument: str = "", label: str = ""
) -> list[Table]:
    """At least one table. `argument` and `label` name a DataFrame and its values."""
    kind = TableKind.of(kind_name, settings)
    if isinstance(source, pd.DataFrame):
        tables = [table_from_frame(source, f"`{argument or kind_name}`", label)]
    elif isinstance(source, str | PathLike):
        tables = _tables_at(Path(source), kind, settings.encoding)
    else:
        raise DataError(f"`{argument or kind_name}` must be a file or a DataFrame.")
    keeps_names = bool(kind.keys) or kind.name == "deposits"
    return [_as_written(table, kind) if keeps_names else table for table in tables]


def find_table(source: Any, kind_name: str, settings: DataSettings, argument: str = "") -> Table:
    """The table in a source that should hold exactly one."""
    tables = find_tables(source, kind_name, settings, argument, "score")
    if len(tables) > 1:
        names = listing([table.name for table in tables], 3)
        raise DataError(f"{source} holds several tables: {names}. Save the right one by itself.")
    return tables[0]


def require_named_columns(
    settings: DataSettings, price_headers: Iterable[str], others: Mapping[str, Any] | None = None
) -> None:
    """A name in `--columns` that no table has is a slip, which must not pass unseen.

    `others` has the sources that are not in `settings`, under the names of their options.
    """
    known = {"prices": list(price_headers)}
    for role, name in settings.named_columns:
        headers: dict[str, str] = {}
        for kind, (option, roles) in ROLES.items():
            if role in roles and header_key(name) not in headers:
                if kind not in known:
                    sources = [getattr(settings, option, None), (others or {}).get(option)]
                    known[kind] = list(_headers_in(sources, kind, settings))
                headers |= {header_key(header): header for header in known[kind] if header}
        # The name of a dimension may be a cell's, which its reader checks.
        if headers and header_key(name) not in headers and role != "dimension":
            raise DataError(
                f"--columns names {name!r} as the {role}, and no table that can have a {role} has "
                f"that column. Their columns are: {listing([*headers.values()], 30)}."
            )


def _headers_in(sources: Any, kind: str, settings: DataSettings) -> Iterator[str]:
    for source in as_list([*sources.values()] if isinstance(sources, Mapping) else sources):
        if isinstance(source, Mapping | list | tuple):
            yield from _headers_in(source, kind, settings)
        elif isinstance(source, str | PathLike | pd.DataFrame):
            # A name may be a selector's or a ticker, and a bad file is its reader's to report.
            with suppress(DataError):
                for table in find_tables(source, kind, settings):
                    yield from map(written_name, table.headers)


def _tables_at(path: Path, kind: TableKind, encoding: str | None) -> list[Table]:
    tables: list[Table] = []
    passed_over = []
    refusal = DataError(f"{path} holds no table. Give a CSV, Parquet or xlsx file.")
    for file in files_in(path) if kind.name == "data" and path.is_dir() else [path]:
        for document in open_documents(file):
            try:
                found = document.tables(encoding, kind)
            except UnrelatedFileError as error:
                refusal = error
                passed_over.append(document.name)
            else:
                is_one_of_many = file != path or document.among_others
                tables += [replace(table, among_others=is_one_of_many) for table in found]
    if not tables:
        raise refusal
    if passed_over:
        warning = f"Passed over, as they are not tables of {kind.name}: {listing(passed_over, 20)}."
        tables[0] = replace(tables[0], warnings=(*tables[0].warnings, warning))
    return tables


def _as_written(table: Table, kind: TableKind) -> Table:
    """Undo the renaming of a column to date: these readers choose among the dates themselves."""
    has_own_names = table.written and len(table.written) == len(table.headers)
    names = table.written if table.written and has_own_names else table.headers
    return replace(table, headers=with_roles([*map(written_name, names)], kind.given))
