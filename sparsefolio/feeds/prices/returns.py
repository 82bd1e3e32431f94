"""Returns that stand where prices belong."""

from dataclasses import replace

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.prices.bars import PriceRows
from sparsefolio.feeds.tables.numbers import has_percent_signs
from sparsefolio.feeds.tables.table import Table
from sparsefolio.market.symbols import is_yield
from sparsefolio.numerics.arrays import Floats

_LARGEST_TYPICAL_RETURN = 10
_LONGEST_RUN_WITHOUT_A_LOSS = 20
_LARGEST_RETURN = 50


def as_prices_or_returns(
    table: Table, pieces: list[PriceRows], kind: str | None
) -> list[PriceRows]:
    """Refuse a table of returns, unless `kind` says what it is. Columns of prices stay prices."""
    named = any("return" in piece.values for piece in pieces)
    if kind in ("returns", "percent-returns"):
        signs = any(has_percent_signs(table, at) for at in range(len(table.headers)))
        scale = 100.0 if kind == "percent-returns" or signs else 1.0
        return [
            _as_returns(table, piece, scale) if named or _may_be_returns(piece) else piece
            for piece in pieces
        ]
    if named or (kind is None and _are_mostly_returns(pieces)):
        sign = "it has no price column" if named else "many values are small and negative"
        raise DataError(
            f"{table.name} seems to hold returns, not prices: {sign}. If so, say --values returns "
            "(0.01 is 1%) or --values percent-returns"
            + ("." if named else "; if not, --values prices.")
        )
    return pieces


def _main_column(piece: PriceRows) -> Floats:
    return piece.values["return" if "return" in piece.values else "close"]


def _may_be_returns(piece: PriceRows) -> bool:
    if all(map(is_yield, piece.symbols)):
        return False
    values = _main_column(piece)
    gains = values[values > 0]
    if len(gains) >= _LONGEST_RUN_WITHOUT_A_LOSS and not (values < 0).any():
        return False
    return not len(gains) or bool(np.median(gains) < _LARGEST_TYPICAL_RETURN)


def _are_mostly_returns(pieces: list[PriceRows]) -> bool:
    losses = [np.count_nonzero(_main_column(piece) < 0) for piece in pieces]
    if not any(losses):
        return False
    gains = sum(np.count_nonzero(_main_column(piece) > 0) for piece in pieces)
    suspect = zip(losses, pieces, strict=True)
    return bool(sum(count for count, piece in suspect if _may_be_returns(piece)) > gains / 4)


def _as_returns(table: Table, piece: PriceRows, scale: float) -> PriceRows:
    returns = _main_column(piece).astype(np.float64) / scale
    for row in np.flatnonzero((returns < -1) | (returns > _LARGEST_RETURN))[:1]:
        raise table.error(
            int(row),
            f"a return of {returns[row]:.0%} is not believable. Correct it, keep prices in a file "
            "of their own, or say --values percent-returns if the file is in percent.",
        )
    return replace(piece, values={"return": returns}, close_kind=None)
