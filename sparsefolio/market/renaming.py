"""How holdings follow a change of symbol."""

import datetime as dt
from collections.abc import Callable

CurrentSymbol = Callable[[str, dt.date | None, dt.date], str]
"""What a stock that had a symbol on one day, if that day is known, is called on a later one."""


def never_renamed(symbol: str, since: dt.date | None, until: dt.date) -> str:
    return symbol
