"""Warnings that record their days and symbols, so that a run can drop those outside its span."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from sparsefolio.market.symbols import listing
from sparsefolio.notices import Notice
from sparsefolio.numerics.arrays import Bools


class DatedWarning(Notice):
    """A warning whose text covers all the data, and which can be reworded for a span of days.

    Attributes:
        template: The text with its placeholders, as `dated_warning` describes them.
        flags: `days` × `symbols`, true where the fault is. It has one column without symbols.
    """

    template: Notice
    days: NDArray[np.datetime64]
    symbols: list[str]
    flags: Bools

    def between(self, first: np.datetime64, last: np.datetime64) -> Notice | None:
        """The warning for the days from `first` to `last`; None if none of them is flagged."""
        in_span = (self.days >= first) & (self.days <= last)
        if not in_span.any():
            return None
        text = _filled_in(self.template, self.days[in_span], self.flags[in_span], self.symbols)
        return self.reworded(text)


def dated_warning(
    template: Notice, days: NDArray[np.datetime64], flags: Bools, symbols: Sequence[str] = ()
) -> list[str]:
    """A list with one warning about what is flagged, or an empty list if nothing is.

    `flags` has one value for each day, or is days × `symbols`.
    The template may hold {count}, {symbols}, {days} (a list) and {sessions} (a number and a span).
    """
    if not flags.any():
        return []
    flags = flags.reshape(len(days), -1)
    is_flagged_day = flags.any(axis=1)
    is_flagged_symbol = np.asarray(flags.any(axis=0))
    days = days[is_flagged_day]
    flags = flags[is_flagged_day][:, is_flagged_symbol]
    flagged_symbols = list(compress(symbols, is_flagged_symbol))
    text = _filled_in(template, days, flags, flagged_symbols)
    warning = DatedWarning(text, template.kind, template.severity)
    warning.template = template
    warning.days = days
    warning.flags = flags
    warning.symbols = flagged_symbols
    return [warning]


def _filled_in(
    template: str, days: NDArray[np.datetime64], flags: Bools, symbols: list[str]
) -> str:
    span = f"{len(days):,} sessions between {days[0]} and {days[-1]}"
    flagged_symbols = list(compress(symbols, np.asarray(flags.any(axis=0))))
    replacements = {
        "{count}": f"{np.count_nonzero(flags):,}",
        "{days}": listing([str(day) for day in days], 4) if "{days}" in template else "",
        "{sessions}": span if len(days) > 1 else str(days[0]),
        "{symbols}": listing(flagged_symbols),
    }
    # str.format would fail on any braces that the template quotes from a user's file.
    for placeholder, text in replacements.items():
        template = template.replace(placeholder, text)
    return template
