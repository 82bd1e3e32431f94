"""A file, sheet or DataFrame as named columns, before anything is made of them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.headers import find_roles, has_given_role, is_unnamed, split_levels

Column: TypeAlias = "NDArray[Any] | pa.Array"
"""Numbers or moments in NumPy; text in Arrow."""


MISSING = frozenset(
    {"", ".", "-", "--", "–", "—", "null", "nan", "nat", "na", "n/a", "n.a.", "<na>", "none", "nd"}
    | {"#n/a", "#n/a n/a", "#nv", "\\n"}
)


class UnrelatedFileError(DataError):
    """The file is not the kind of table that was asked for. In a folder, it is passed over."""


@dataclass(frozen=True)
class Reading:
    """How a table was understood: its layout, and each header with the use made of it."""

    layout: str
    columns: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class Table:
    """Columns with their headers.

    Attributes:
        name: What messages call it.
        column: Reads the column at a position.
        place: Says where a row is, such as "line 12".
        label: The file's or sheet's own name, which may be a symbol.
        owners: Each column's symbol, where a second header row gives one.
        delimiter: What separated the cells of a text file.
        warnings: What the reader passed over or assumed.
        written: The headers before a column of dates was renamed to date, if one was.
        is_file: Whether `label` is a file's name, which may hold more than the symbol.
        among_others: Whether it came from a folder, archive or workbook that may hold more.
    """

    name: str
    headers: list[str]
    column: Callable[[int], Column]
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    label: str = ""
    owners: list[str] | None = None
    delimiter: str = ""
    warnings: tuple[str, ...] = ()
    written: list[str] | None = None
    is_file: bool = False
    among_others: bool = False

    def date_position(self) -> int:
        """The column named as a date, or else the last unnamed one in front, or else the first."""
        named = find_roles(self.headers).get("date")
        if named is not None:
            return named
        at = 0
        while at + 1 < len(self.headers) and all(map(is_unnamed, self.headers[: at + 2])):
            at += 1
        return at

    def value_positions(self) -> list[int]:
        """The named columns beside the dates, less those that hold only words or dates."""
        date_at = self.date_position()
        named = [at for at, name in enumerate(self.headers) if not is_unnamed(name)]
        return [at for at in named if at != date_at and not self._holds_words(at)]

    def _holds_words(self, position: int) -> bool:
        column = self.column(position)
        if isinstance(column, np.ndarray):
            return column.dtype.kind != "f"
        if any(character.isdigit() for cell in column[-1:].to_pylist() for character in cell or ""):
            return False
        cells = column.cast(pa.large_string())
        if pc.any(pc.match_substring_regex(cells, r"\d")).as_py():
            return False
        return any(text.casefold() not in MISSING for text in self.texts(position)[1])

    def texts(self, position: int) -> tuple[NDArray[np.int32], list[str]]:
        """A column as its distinct trimmed texts, with each row's position among them."""
        column = self.column(position)
        if isinstance(column, np.ndarray):
            column = pa.array(column, from_pandas=True)
            if pa.types.is_floating(column.type):
                # Large whole numbers would be written with an exponent.
                with suppress(pa.ArrowInvalid):
                    column = column.cast(pa.int64())
        if not pa.types.is_dictionary(column.type):
            column = column.dictionary_encode()
        texts = [text.strip() for text in column.dictionary.cast(pa.string()).to_pylist()]
        codes = column.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy()
        return codes, [*texts, ""]

    def cells(self, position: int) -> list[str]:
        codes, texts = self.texts(position)
        return [texts[code] for code in codes.tolist()]

    def first_texts(self, position: int, count: int = 20) -> list[str]:
        """The `texts` of a column's first filled rows, for a quick look at a long one."""
        cells = self.column(position)
        cells = cells[~pd.isna(cells)] if isinstance(cells, np.ndarray) else cells.drop_null()
        return replace(self, column=lambda _: cells[:count]).texts(position)[1]

    def take(self, rows: NDArray[np.intp]) -> "Table":
        """These rows alone, which keep their places in messages."""
        return replace(
            self,
            column=lambda position: self.column(position).take(rows),
            place=lambda row: self.place(int(rows[row])),
        )

    def error(self, row: int, message: str) -> DataError:
        return DataError(f"{self.name}, {self.place(row)}: {message}")


def table_from_frame(frame: pd.DataFrame, name: str, label: str = "") -> Table:
    """A DataFrame as a table, with its index in front unless that merely counts rows."""
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    if isinstance(index, pd.RangeIndex) or (
        index.name is None and index.dtype.kind in "iu" and (len(index) == 0 or index.max() < 10**7)
    ):
        levels = []
    front = [_level_header(level, len(levels)) for level in levels]
    owners = written = None
    if frame.columns.nlevels == 2:
        upper, lower = ([str(cell) for cell in frame.columns.get_level_values(n)] for n in (0, 1))
        split = split_levels(upper, lower)
        if split is None:
            raise DataError(f"{name} has two levels of columns, and neither has a Close. Add one.")
        headers = [field or symbol for field, symbol in zip(*split, strict=True)]
        owners = [""] * len(front) + split[1]
    else:
        headers = [str(header) for header in frame.columns]
        written = [
            str(level.name or own) for level, own in zip(levels, front, strict=True)
        ] + headers
        if not {"date", "start"} & find_roles(front + headers).keys():
            for at in [at for at, kind in enumerate(frame.dtypes) if kind.kind == "M"][:1]:
                headers[at] = "date"
    # Taking a wide frame's columns one by one would cost more than all the rest.
    block = frame.to_numpy() if all(kind == np.float64 for kind in frame.dtypes) else None

    def column(position: int) -> Column:
        at = position - len(levels)
        if at < 0:
            return _from_pandas(levels[position])
        return _from_pandas(frame.iloc[:, at]) if block is None else block[:, at]

    return Table(name, front + headers, column, label=label, owners=owners, written=written)


def _level_header(level: pd.Index, level_count: int) -> str:
    if has_given_role(str(level.name)):
        return str(level.name)
    if isinstance(level, pd.DatetimeIndex) or level.inferred_type == "date":
        return "date"
    if level.name is None and level_count == 2 and level.inferred_type == "string":
        return "symbol"
    return "" if level.name is None else str(level.name)


def _from_pandas(values: pd.Series | pd.Index) -> Column:
    if values.dtype.kind == "M":
        # The day on the clock of the stamp's own zone is the trading day.
        return pd.DatetimeIndex(values).tz_localize(None).to_numpy()
    if values.dtype.kind in "iuf":
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    # Before pandas 3, the type "str" spells a missing value out as text.
    spelled = pd.Series(values).astype("string")
    texts = pa.array(spelled, type=pa.large_string(), from_pandas=True)
    return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
