"""The conformance checks that a selector should pass before anyone trusts its backtest."""

import dataclasses
import logging
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.decisions.configuring import selector_from
from sparsefolio.decisions.simulated_windows import SimulatedWindows
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import PluginError
from sparsefolio.feeds.stock_data import read_stock_data
from sparsefolio.plugins.answers import blaming
from sparsefolio.plugins.configuring import check_params
from sparsefolio.plugins.isolation import copier
from sparsefolio.selectors.registry import CheckedSelector, history_of
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.selectors.window import Window
from sparsefolio.settings.data import DataSettings

logger = logging.getLogger(__name__)

_SIZE = 10
_MOST_FIELDS = 50


@dataclass(frozen=True)
class CheckResult:
    """A check's name, and what went wrong if it failed."""

    check: str
    fault: str | None


def check_selector(selector: Any, **settings: Any) -> None:
    """Raise a SparsefolioError that lists the checks which `selector` fails. For use in tests.

    `selector` is a name, function, class or instance; `settings` are its own. Unless it has a
    setting of that name, `data` gives the fields of `window.data`, as for `backtest`.
    """
    has_data_setting = "data" in selector_from(selector, DataSettings()).settings
    data = () if has_data_setting else settings.pop("data", ())
    failed = [outcome for outcome in run_checks(selector, settings, data) if outcome.fault]
    if failed:
        raise PluginError("\n".join(f"{outcome.check}: {outcome.fault}" for outcome in failed))


def run_checks(selector: Any, settings: Mapping[str, Any], data: Any = ()) -> Iterator[CheckResult]:
    """Run every check on simulated windows, and yield each result as soon as it is known."""
    subject = _subject_of(selector, settings, data)
    for name, check in _CHECKS.items():
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                fault = check(subject)
        except PluginError as error:
            fault = str(error)
        yield CheckResult(name, fault)


def _subject_of(selector: Any, settings: Mapping[str, Any], data: Any) -> "_Subject":
    plugin = selector_from(selector, DataSettings())
    check_params(settings, [plugin])
    configured = plugin.configured(CheckedSelector, settings)
    configured.warn_of_idle_attributes()
    scores = configured.target.table if isinstance(configured.target, ScoreTable) else None
    fields = read_stock_data(data, DataSettings()).fields
    rules = WindowRules(
        configured.lookback or 1,
        history=history_of(configured),
        refit=configured.attribute("refit_schedule", None),
    )
    windows = SimulatedWindows(rules, configured.lookback, fields, scores)
    subject = _Subject(copier(configured), windows)
    if not fields:
        subject.simulate_missing_fields()
    return subject


@dataclass(frozen=True)
class _Subject:
    """The selector under test, and the windows to test it on.

    `fresh` makes a copy of the selector as it was before any call, with its module's globals.
    """

    fresh: Callable[[], CheckedSelector]
    windows: SimulatedWindows

    def picks(
        self, window: Window, selector: CheckedSelector | None = None, size: int = _SIZE
    ) -> pd.Series:
        """The picks' scores from `selector`, which is a fresh copy by default."""
        selector = selector or self.fresh()
        with blaming(selector.name, window.date):
            return selector.ask(window, size).scores

    def simulate_missing_fields(self) -> None:
        """Add random numbers under each name that the selector looks for in `window.data`."""
        fields = self.windows.simulated_fields
        while len(fields) < _MOST_FIELDS:
            missing = self._fields_asked_for() - set(fields)
            if not missing:
                break
            fields.extend(sorted(missing))
        if fields:
            logger.warning(
                "window.data got random numbers for %s. To check with your own, add --data FILE.",
                ", ".join(fields),
            )

    def _fields_asked_for(self) -> set[str]:
        """Call the selector once. If it reads `window.data` and fails, give the names it missed."""
        window = self.windows.window(1)
        try:
            with warnings.catch_warnings(action="ignore"):
                self.picks(window)
        except PluginError as error:
            if window._has_read_data:
                return set(_missing_names(error.__cause__))
        return set()


def _missing_names(error: BaseException | None) -> list[str]:
    """The column names in the message of an error from pandas."""
    if isinstance(error, AttributeError | NameError):
        return re.findall(r"(?:attribute|name) '(\w+)'", str(error))
    if not (isinstance(error, KeyError) and error.args):
        return []
    message = str(error.args[0])
    # For several columns the message has a list, as in "['pe', 'pb'] not in index".
    listed = re.search(r"\[('.*?')\]", message)
    if listed:
        return re.findall(r"'(.*?)'", listed[1])
    return [message]


def _valid_picks(subject: _Subject) -> str | None:
    picks = [subject.picks(subject.windows.window(month)) for month in (1, 2, 3)]
    if all(scores.empty for scores in picks):
        return "it picked nothing in three ordinary months"
    return None


def _same_seed(subject: _Subject) -> str | None:
    first = subject.picks(subject.windows.window(4))
    second = subject.picks(subject.windows.window(4))
    if _agree(first, second):
        return None
    return "two calls on one window disagree. Take all randomness from window.rng()"


def _column_order(subject: _Subject) -> str | None:
    window = subject.windows.window(5)
    shuffled_returns = window.returns.sample(frac=1, axis="columns", random_state=0)
    shuffled = dataclasses.replace(window, returns=shuffled_returns)
    if _agree(subject.picks(window), subject.picks(shuffled)):
        return None
    return "the picks changed when the stocks were reordered. Sort by symbol first"


def _input_unchanged(subject: _Subject) -> str | None:
    window = subject.windows.window(6)
    untouched = subject.windows.window(6)
    advice = "it writes to its window. Work on a copy, such as window.returns.copy()"
    try:
        subject.picks(window)
    except PluginError as error:
        if "read-only" in str(error):
            return advice
        raise
    is_same = window.returns.equals(untouched.returns) and window.factors.equals(untouched.factors)
    return None if is_same else advice


def _no_state(subject: _Subject) -> str | None:
    from_fresh = subject.picks(subject.windows.window(10))
    reused = subject.fresh()
    for month in (7, 8, 9):
        subject.picks(subject.windows.window(month), reused)
    from_reused = subject.picks(subject.windows.window(10), reused)
    if _agree(from_fresh, from_reused):
        return None
    return (
        "a month's picks depend on the months before it. Keep nothing between calls, "
        "neither in an object nor in the module's globals"
    )


def _awkward_windows(subject: _Subject) -> str | None:
    for description, window, size in _awkward_cases(subject):
        try:
            subject.picks(window, size=size)
        except PluginError as error:
            return f"with {description}: {error}"
    return None


def _awkward_cases(subject: _Subject) -> Iterator[tuple[str, Window, int]]:
    """Each case's description, its window and the portfolio size to ask for."""
    yield "one stock", subject.windows.window(11, stocks=1), _SIZE
    yield "fewer stocks than the size", subject.windows.window(11, stocks=3), _SIZE
    yield "a size of one", subject.windows.window(11), 1
    if subject.windows.lookback is None:
        yield "ten days", subject.windows.window(11, days=10), _SIZE
        yield "a year of days", subject.windows.window(11, days=252), _SIZE
    ordinary = subject.windows.window(12)
    for description, returns, factors in _awkward_tables(ordinary.returns, ordinary.factors):
        yield description, subject.windows.with_tables(returns, factors), _SIZE


def _awkward_tables(
    returns: pd.DataFrame, factors: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """Variants of ordinary returns and factors, each with its description."""
    first_stock = returns.iloc[:, 0]
    market = factors.iloc[:, 0]
    crashed = first_stock.copy()
    # A log return of −3 is a fall of 95%.
    crashed.iloc[5] -= 3
    yield "the market as the only factor", returns, factors.iloc[:, :1]
    yield "collinear factors", returns, factors.assign(TWIN=market)
    yield "two identical stocks", returns.assign(TWIN=first_stock), factors
    yield "a stock that is the market", returns.assign(FUND=market), factors
    yield "a stock that fell 95% in a day", returns.assign(CRASH=crashed), factors


def _agree(first: pd.Series, second: pd.Series) -> bool:
    """Whether two answers have the same stocks, with the same scores apart from rounding."""
    if set(first.index) != set(second.index):
        return False
    return np.allclose(first, second.reindex(first.index), rtol=1e-6, atol=1e-12)


# Each check returns what is wrong, or None if the selector passes.
_CHECKS: dict[str, Callable[[_Subject], str | None]] = {
    "valid picks and scores": _valid_picks,
    "same seed, same picks": _same_seed,
    "column order": _column_order,
    "input unchanged": _input_unchanged,
    "no state between months": _no_state,
    "awkward windows": _awkward_windows,
}
