"""How holdings follow a change of symbol."""

import datetime as dt
from collections.abc import Callable

CurrentSymbol = Callable[[str, dt.date | None, dt.date], str]
"""A function of `(symbol, since, until)` that gives a stock's symbol on the day `until`.

The stock was called `symbol` on the day `since`, which is None if that day is unknown.
"""


def never_renamed(symbol: str, since: dt.date | None, until: dt.date) -> str:
    """The `CurrentSymbol` for data without renames."""
    return symbol
