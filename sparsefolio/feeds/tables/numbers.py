"""Reading columns of numbers, with whatever marks, signs and separators they carry."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.table import MISSING, Table
from sparsefolio.numerics.arrays import Floats

_DECORATION = r"(?i)(?:us|ca|au|hk|[car])?\p{Sc}|usd|eur|gbp|chf|cad|jpy|[\s\p{Z}'’%\"=]"
_MULTIPLES = {"k": 1e3, "m": 1e6, "b": 1e9, "t": 1e12}
# A lone mark before three digits, as in 1,234, can be a decimal or a thousands mark.
_EITHER_MARK = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}[kmbt]?$"
_SAMPLE_ROWS = 200


def read_numbers(
    table: Table,
    positions: Sequence[int],
    decimal: str | None,
    codes: Collection[str] = (),
    *,
    optional: Collection[int] = (),
) -> list[Floats]:
    """Columns as floats, NaN where blank or one of the `codes`. A % sign does not rescale.

    All columns share one decimal mark, so a cell that shows it settles the others. In the
    `optional` columns, a cell that is no number is blank, and never an error.
    """
    columns = {at: table.column(at) for at in positions}
    for at, cells in columns.items():
        if isinstance(cells, np.ndarray) and cells.dtype.kind != "f":
            if at in optional:
                columns[at] = np.full(len(cells), np.nan)
                continue
            raise table.error(
                0, f"{table.headers[at]!r} holds dates, not numbers. Name another in --columns."
            )
    texts = {at: cells for at, cells in columns.items() if not isinstance(cells, np.ndarray)}
    mark = decimal or find_mark(table, {at: texts[at] for at in texts if at not in optional})
    if mark is None:
        with suppress(DataError):
            mark = find_mark(table, {at: texts[at] for at in texts if at in optional})
    return [
        _parse(table, at, texts[at], mark or "point", codes, at in optional)
        if at in texts
        else columns[at]
        for at in positions
    ]


def has_percent_signs(table: Table, position: int) -> bool:
    column = table.column(position)
    return not isinstance(column, np.ndarray) and bool(
        pc.any(pc.match_substring(column.cast(pa.string()), "%")).as_py()
    )


def _number_pattern(mark: str) -> str:
    point, group = (r"\.", ",") if mark == "point" else (",", r"\.")
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
    return rf"^[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:e[-+]?\d+|[kmbt])?$"


def _undecorated(cells: pa.Array) -> pa.Array:
    cells = pc.replace_substring_regex(pc.utf8_lower(cells.cast(pa.string())), _DECORATION, "")
    return pc.replace_substring_regex(cells, r"^\((.+)\)$|^[−–](.+)$|^(.*\d)-$", r"-\1\2\3")


def find_mark(table: Table, texts: dict[int, pa.Array]) -> str | None:
    """The decimal mark that these columns show; None if it makes no difference."""
    undecided = None
    for rows in (_SAMPLE_ROWS, None):
        for at, column in texts.items():
            if not _matches(column[:rows].cast(pa.string()), "[.,]").any():
                continue
            cells = _undecorated(column[:rows])
            point, comma = (_matches(cells, _number_pattern(mark)) for mark in ("point", "comma"))
            if (point != comma).any():
                return "point" if (point & ~comma).sum() >= (comma & ~point).sum() else "comma"
            for row in np.flatnonzero(_matches(cells, _EITHER_MARK)):
                # Only files with semicolons are apt to write a thousand as 1.000.
                if undecided is None and ("," in cells[row].as_py() or table.delimiter == ";"):
                    undecided = at, int(row)
                    break
    if undecided:
        at, line = undecided
        raise table.error(
            line,
            f"{texts[at][line].as_py()!r} could have a decimal or a thousands mark, and no number "
            "in the file settles it. Say which with --decimal point or --decimal comma.",
        )
    return None


def _matches(cells: pa.Array, pattern: str) -> np.typing.NDArray[np.bool_]:
    found = pc.match_substring_regex(cells, pattern).fill_null(False)
    return np.asarray(found.to_numpy(zero_copy_only=False), dtype=np.bool_)


def _floats(cells: pa.Array) -> Floats:
    return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False), dtype=np.float64)


def _blanked(cells: pa.Array, codes: Collection[str]) -> pa.Array:
    return pc.if_else(pc.is_in(cells, pa.array([*MISSING, *codes], cells.type)), None, cells)


def _parse(
    table: Table, at: int, column: pa.Array, mark: str, codes: Collection[str], optional: bool
) -> Floats:
    # Patterns cost ten times as much as a cast, so the plainer readings are tried first.
    if mark == "point":
        with suppress(pa.ArrowInvalid):
            return _floats(column)
    cells = _blanked(pc.ascii_lower(column.cast(pa.large_string())), codes)
    if optional:
        cells = pc.if_else(pc.starts_with(cells, "#"), None, cells)
    with suppress(pa.ArrowInvalid):
        if mark == "point":
            return _floats(cells)
        if not pc.any(pc.match_substring(cells, ".")).as_py():
            return _floats(pc.replace_substring(cells, ",", "."))
    cells = _blanked(_undecorated(cells), codes)
    filled = cells.is_valid().to_numpy(zero_copy_only=False)
    junk = filled & ~_matches(cells, _number_pattern(mark))
    if optional:
        cells = pc.if_else(junk, None, cells)
    for row in np.flatnonzero(junk & (not optional))[:1]:
        raise table.error(
            int(row),
            f"{column[row].as_py()!r} under {table.headers[at]!r} is not a number with a decimal "
            f"{mark}. Correct the cell, or leave it empty.",
        )
    cells = pc.replace_substring(cells, "," if mark == "point" else ".", "")
    values = _floats(pc.utf8_rtrim(pc.replace_substring(cells, ",", "."), "".join(_MULTIPLES)))
    for suffix, multiple in _MULTIPLES.items():
        values = np.where(_matches(cells, suffix), values * multiple, values)
    return values
