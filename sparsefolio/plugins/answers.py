"""Calls into plugins, and checks on what they answer."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout

import numpy as np
import pandas as pd

from sparsefolio.errors import PluginError, SparsefolioError
from sparsefolio.numerics.arrays import Bools
from sparsefolio.plugins.loading import describe


class InvalidAnswerError(Exception):
    """A plugin's answer is invalid. The text ends a sentence that begins with the plugin's name."""


@contextmanager
def blaming(
    plugin: str, date: pd.Timestamp, advice: Callable[[BaseException], str] = lambda _: ""
) -> Iterator[None]:
    """Turn whatever goes wrong in the block into an error with the plugin's name and the date.

    `advice` may add a hint for an exception that the plugin raised. What the plugin prints goes
    to standard error, where it cannot spoil a table.
    """
    try:
        with redirect_stdout(sys.stderr):
            yield
    except InvalidAnswerError as error:
        raise PluginError(f"{plugin}, on {date:%Y-%m-%d}, {error}.") from None
    except SparsefolioError as error:
        raise PluginError(f"{plugin}: {error}") from error
    except (Exception, SystemExit) as error:
        notes = getattr(error, "__notes__", ())
        cause = "\n".join([describe(error), *notes, advice(error)]).rstrip()
        raise PluginError(f"{plugin}, on {date:%Y-%m-%d}, raised {cause}") from error


def numbers_by_symbol(answer: object, symbols: pd.Index) -> pd.Series:
    """Check that `answer` is a Series of finite numbers for some of `symbols`; give its floats."""
    if not isinstance(answer, pd.Series):
        raise InvalidAnswerError(
            f"returned a {type(answer).__name__}, not a pandas Series indexed by symbol"
        )
    if answer.empty:
        return pd.Series(np.empty(0), symbols[:0])
    if isinstance(answer.index, pd.MultiIndex):
        raise InvalidAnswerError("returned a Series with several index levels, not one of symbols")
    if not answer.index.is_(symbols):
        is_unknown = symbols.get_indexer(answer.index) < 0
        _refuse("symbols that are not in its window", answer, is_unknown)
    _refuse("a symbol more than once", answer, answer.index.duplicated())
    if answer.dtype.kind not in "iufb":
        raise InvalidAnswerError(f"returned values of type {answer.dtype}, not numbers")
    values = answer.to_numpy(dtype=np.float64, na_value=np.nan)
    _refuse("NaN or infinity (drop such stocks instead) for", answer, ~np.isfinite(values))
    return pd.Series(values, answer.index)


def _refuse(fault: str, answer: pd.Series, is_faulty: Bools) -> None:
    """Raise if any row of `answer` is faulty, and name the first five."""
    if is_faulty.any():
        symbols = answer.index[is_faulty]
        shown = ", ".join(map(str, symbols[:5]))
        more = f" and {len(symbols) - 5} more" if len(symbols) > 5 else ""
        raise InvalidAnswerError(f"returned {fault}: {shown}{more}")
