"""Numbers as people read them."""

import math

NO_FIGURE = "-"


def percent(value: float | None, digits: int = 1) -> str:
    return _formatted(value, f"z,.{digits}%")


def signed(fraction: float | None, digits: int = 1) -> str:
    return _formatted(fraction, f"+z,.{digits}%")


def number(value: float | None, digits: int = 2) -> str:
    return _formatted(value, f"z,.{digits}f")


def probability(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value, 3)


def _formatted(value: float | None, style: str) -> str:
    return NO_FIGURE if value is None or not math.isfinite(value) else format(value, style)
