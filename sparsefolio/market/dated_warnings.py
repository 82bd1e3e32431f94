"""Warnings that know which days and symbols they are about, so that a run can keep its own."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from sparsefolio.market.symbols import listing
from sparsefolio.notices import Notice
from sparsefolio.numerics.arrays import Bools


class DatedWarning(Notice):
    """A warning's text for all of the data, with what it takes to word it for a part."""

    template: Notice
    days: NDArray[np.datetime64]
    symbols: list[str]
    flags: Bools

    def between(self, first: np.datetime64, last: np.datetime64) -> Notice | None:
        rows = (self.days >= first) & (self.days <= last)
        if not rows.any():
            return None
        return self.reworded(
            _worded(self.template, self.days[rows], self.flags[rows], self.symbols)
        )


def dated_warning(
    template: Notice, days: NDArray[np.datetime64], flags: Bools, symbols: Sequence[str] = ()
) -> list[str]:
    """One warning about the flagged days, or days × `symbols`; none if nothing is flagged.

    The template may hold {count}, {symbols}, {days} (a list) and {sessions} (a number and a span).
    """
    if not flags.any():
        return []
    flags = flags.reshape(len(days), -1)
    rows, columns = flags.any(axis=1), np.asarray(flags.any(axis=0))
    days, flags, names = days[rows], flags[rows][:, columns], list(compress(symbols, columns))
    warning = DatedWarning(_worded(template, days, flags, names), template.kind, template.severity)
    warning.template = template
    warning.days, warning.flags, warning.symbols = days, flags, names
    return [warning]


def _worded(template: str, days: NDArray[np.datetime64], flags: Bools, symbols: list[str]) -> str:
    span = f"{len(days):,} sessions between {days[0]} and {days[-1]}"
    parts = {
        "{count}": f"{np.count_nonzero(flags):,}",
        "{days}": listing([str(day) for day in days], 4) if "{days}" in template else "",
        "{sessions}": span if len(days) > 1 else str(days[0]),
        "{symbols}": listing(list(compress(symbols, np.asarray(flags.any(axis=0))))),
    }
    # Not str.format: the template may quote a user's braces.
    for name, text in parts.items():
        template = template.replace(name, text)
    return template
