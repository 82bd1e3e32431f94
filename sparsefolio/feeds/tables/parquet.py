"""Parquet files as tables. A column is read only when it is asked for."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.headers import TableKind, find_roles, with_roles
from sparsefolio.feeds.tables.limits import MAX_CELLS, MAX_COLUMNS, check_limit, unpacked_limit
from sparsefolio.feeds.tables.table import Column, Table, UnrelatedFileError

_COLUMNS_OF_A_WIDE_TABLE = 24


def parquet_table(source: Path | bytes, name: str, label: str, kind: TableKind) -> Table:
    def damaged(error: Exception) -> Exception:
        if isinstance(error, MemoryError):
            return MemoryError()
        return DataError(f"{name} is a damaged Parquet file ({error}). Save or download it again.")

    def opened(**options: object) -> pq.ParquetFile:
        return pq.ParquetFile(
            source if isinstance(source, Path) else pa.BufferReader(source), **options
        )

    try:
        with opened() as file:
            schema, metadata = file.schema_arrow, file.metadata
    except (pa.ArrowException, OSError) as error:
        raise damaged(error) from error
    check_limit(name, len(schema), MAX_COLUMNS, "columns")
    size = source.stat().st_size if isinstance(source, Path) else len(source)
    check_limit(name, metadata.num_rows * len(schema), unpacked_limit(size), "cells")
    check_limit(name, metadata.num_rows, MAX_CELLS, "rows")
    stored = list(schema.names)
    if len(set(stored)) < len(stored):
        raise DataError(f"{name} has two columns of the same name. Remove or rename one.")
    headers = with_roles(stored, kind.given)
    if not {"date", "start"} & find_roles(headers).keys():
        # pandas stores an unnamed index last, under a name of its own.
        dated = [at for at, own in enumerate(schema.types) if pa.types.is_temporal(own)]
        dated += [at for at, header in enumerate(headers) if header == "__index_level_0__"]
        if not (dated or kind.keys):
            raise UnrelatedFileError(
                f"{name} has no column of dates. Name it with --columns date=NAME."
            )
        for at in dated[:1]:
            headers[at] = "date"
    texts = [field.name for field in schema if _is_text(field.type)]
    # Opening the file once a column would take quadratic time on a wide table.
    whole: list[pa.Table] = []

    def column(position: int) -> Column:
        try:
            if whole:
                return _as_column(whole[0].column(position))
            with opened(metadata=metadata, read_dictionary=texts) as file:
                if len(stored) < _COLUMNS_OF_A_WIDE_TABLE:
                    return _released(_as_column(file.read([stored[position]]).column(0)))
                whole.append(file.read())
            return column(position)
        except (pa.ArrowException, OSError) as error:
            raise damaged(error) from error

    return Table(name, headers, column, label=label, written=stored)


def _released(column: Column) -> Column:
    # Arrow would keep each column's decoding buffers, which doubles the peak of memory.
    pa.default_memory_pool().release_unused()
    return column


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _as_column(cells: pa.ChunkedArray) -> Column:
    kind = cells.type
    if pa.types.is_timestamp(kind) and kind.tz:
        cells = pc.local_timestamp(cells)
    if pa.types.is_decimal(kind) or pa.types.is_integer(kind) or pa.types.is_null(kind):
        cells = cells.cast(pa.float64(), safe=False)
    if pa.types.is_floating(cells.type) or pa.types.is_temporal(kind):
        return np.asarray(cells.to_numpy())
    if pa.types.is_dictionary(kind):
        return cells.unify_dictionaries().combine_chunks()
    return cells.cast(pa.large_string()).combine_chunks()
