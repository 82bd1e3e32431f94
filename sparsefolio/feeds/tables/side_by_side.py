"""Sheets in which each symbol has its own column of dates, as terminals' add-ins write them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import looks_like_date
from sparsefolio.feeds.tables.header_row import Header, NumberedRow, Row, cell_at
from sparsefolio.feeds.tables.headers import BAR_ROLES, GivenRoles, role_of, with_roles
from sparsefolio.feeds.tables.rows import gather, text_table
from sparsefolio.feeds.tables.table import MISSING, Table
from sparsefolio.market.symbols import listing

_CELLS_SEARCHED = 24
_NUMBER = re.compile(r"\W*\d[\d\W]*(e[-+]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class _Block:
    symbol: str
    date_at: int
    fields: tuple[str, ...]


def stacked_table(
    name: str,
    head: Sequence[Row],
    all_rows: Callable[[], Iterable[NumberedRow]],
    given: GivenRoles,
    delimiter: str = "",
) -> Table | None:
    """The blocks under one another, as date, symbol and fields; None for any other table."""
    first = next((at for at, row in enumerate(head) if len(_dates(row[:_CELLS_SEARCHED])) > 1), -1)
    if first < 0:
        return None
    above = [with_roles(row, given) for row in head[:first] if any(row)]
    above = [row for row in above[-3:] if not any(map(looks_like_date, row[:2]))]
    blocks = _blocks(above, head[first], head[first + 1] if first + 1 < len(head) else [])
    if len({block.symbol for block in blocks}) < 2 or len({block.fields for block in blocks}) > 1:
        return None
    names = ["date", "symbol", *blocks[0].fields]
    while first and any(_is_spelled_date(cell_at(head[first - 1], one.date_at)) for one in blocks):
        first -= 1
    inside = {block.date_at + at for block in blocks for at in range(-1, len(names) - 1)}
    failed = [
        cell
        for row in above
        for at, cell in enumerate(row)
        if at not in inside and cell and not role_of(cell)
    ]

    def stacked() -> Iterator[NumberedRow]:
        for order, (line, row) in enumerate(all_rows()):
            if order >= first and any(
                _NUMBER.fullmatch(cell) for at, cell in enumerate(row) if at not in inside
            ):
                raise DataError(
                    f"{name}, line {line}: a symbol's prices start lower down than the others'. "
                    "Move its dates and prices up to the first row."
                )
            for block in blocks if order >= first else ():
                day, *values = (cell_at(row, block.date_at + at) for at in range(len(names) - 1))
                if any(value.casefold() not in MISSING for value in values):
                    yield line, [day, block.symbol, *values]

    header = Header(0, 0, names, None, names)
    columns, line_of, _ = gather(name, stacked(), header)
    warnings = (f"Left out of {name}, for lack of prices: {listing(failed)}.",) if failed else ()
    return text_table(name, "", header, columns, line_of, delimiter=delimiter, warnings=warnings)


def _dates(row: Row) -> list[int]:
    """The positions of spelled dates that a number or a blank follows."""
    return [
        at
        for at, cell in enumerate(row[:-1])
        if _is_spelled_date(cell)
        and (_NUMBER.fullmatch(row[at + 1]) or row[at + 1].casefold() in MISSING)
        and not _is_spelled_date(row[at + 1])
    ]


def _is_spelled_date(cell: str) -> bool:
    return len(cell) > 6 and looks_like_date(cell)


def _blocks(above: list[Row], row: Row, below: Row) -> list[_Block]:
    """Each block needs exactly one name, above it or to the left of its first date."""
    starts = [at for at, cell in enumerate(row) if _is_spelled_date(cell)]
    blocks = []
    for start, stop in zip(starts, [*starts[1:], len(row)], strict=True):
        values = [at for at in range(start + 1, stop) if _NUMBER.fullmatch(row[at])]
        end = max(values, default=start + 1) + 1
        end = max(
            end,
            *(
                at + 1
                for upper in above
                for at in range(start, min(stop, len(upper)))
                if role_of(upper[at]) in BAR_ROLES and all(upper[start:at])
            ),
            0,
        )
        cells = {cell_at(upper, at) for upper in above for at in range(start, end)}
        if start and not cell_at(below, start - 1) and not _NUMBER.fullmatch(row[start - 1]):
            cells.add(row[start - 1])
        symbols = [cell for cell in cells if cell and not role_of(re.sub(r"\.\d+$", "", cell))]
        fields = tuple(
            next(
                (cell for upper in above[::-1] if role_of(cell := cell_at(upper, at)) in BAR_ROLES),
                "",
            )
            for at in range(start + 1, end)
        )
        if len(symbols) != 1 or (len(fields) > 1 and not all(fields)):
            return []
        blocks.append(_Block(symbols[0], start, fields if all(fields) else ("close",)))
    return blocks
