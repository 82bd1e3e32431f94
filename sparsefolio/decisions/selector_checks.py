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
    is_own = "data" in selector_from(selector, DataSettings()).settings
    data = () if is_own else settings.pop("data", ())
    failed = [outcome for outcome in run_checks(selector, settings, data) if outcome.fault]
    if failed:
        raise PluginError("\n".join(f"{outcome.check}: {outcome.fault}" for outcome in failed))


def run_checks(selector: Any, settings: Mapping[str, Any], data: Any = ()) -> Iterator[CheckResult]:
    plugin = selector_from(selector, DataSettings())
    check_params(settings, [plugin])
    configured = plugin.configured(CheckedSelector, settings)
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
    for name, check in _CHECKS.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                fault = check(subject)
        except PluginError as error:
            fault = str(error)
        yield CheckResult(name, fault)


@dataclass(frozen=True)
class _Subject:
    """`fresh` gives the selector as it was before any call, its module's globals included."""

    fresh: Callable[[], CheckedSelector]
    windows: SimulatedWindows

    def picks(
        self, window: Window, selector: CheckedSelector | None = None, size: int = _SIZE
    ) -> pd.Series:
        selector = selector or self.fresh()
        with blaming(selector.name, window.date):
            return selector.ask(window, size).scores

    def simulate_missing_fields(self) -> None:
        """Add random numbers under each name that the selector looks for in `window.data`."""
        fields = self.windows.simulated_fields
        while len(fields) < _MOST_FIELDS:
            window = self.windows.window(1)
            try:
                with warnings.catch_warnings(action="ignore"):
                    self.picks(window)
                break
            except PluginError as error:
                wanted = set(_missing_names(error.__cause__)) - set(fields)
                if not (window._has_read_data and wanted):
                    break
                fields += sorted(wanted)
        if fields:
            logger.warning(
                "window.data got random numbers for %s. To check with your own, add --data FILE.",
                ", ".join(fields),
            )


def _missing_names(error: BaseException | None) -> list[str]:
    if isinstance(error, AttributeError | NameError):
        return re.findall(r"(?:attribute|name) '(\w+)'", str(error))
    if not (isinstance(error, KeyError) and error.args):
        return []
    listed = re.search(r"\[('.*?')\]", str(error.args[0]))
    return re.findall(r"'(.*?)'", listed[1]) if listed else [str(error.args[0])]


def _valid_picks(subject: _Subject) -> str | None:
    picks = [subject.picks(subject.windows.window(month)) for month in (1, 2, 3)]
    return None if any(map(len, picks)) else "it picked nothing in three ordinary months"


def _same_seed(subject: _Subject) -> str | None:
    if _agree(subject.picks(subject.windows.window(4)), subject.picks(subject.windows.window(4))):
        return None
    return "two calls on one window disagree. Take all randomness from window.rng()"


def _column_order(subject: _Subject) -> str | None:
    window = subject.windows.window(5)
    shuffled = window.returns.sample(frac=1, axis="columns", random_state=0)
    if _agree(subject.picks(window), subject.picks(dataclasses.replace(window, returns=shuffled))):
        return None
    return "the picks changed when the stocks were reordered. Sort by symbol first"


def _input_unchanged(subject: _Subject) -> str | None:
    window, untouched = subject.windows.window(6), subject.windows.window(6)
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
    alone = subject.picks(subject.windows.window(10))
    used = subject.fresh()
    for month in (7, 8, 9):
        subject.picks(subject.windows.window(month), used)
    if _agree(alone, subject.picks(subject.windows.window(10), used)):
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
    yield "one stock", subject.windows.window(11, stocks=1), _SIZE
    yield "fewer stocks than the size", subject.windows.window(11, stocks=3), _SIZE
    yield "a size of one", subject.windows.window(11), 1
    if subject.windows.lookback is None:
        yield "ten days", subject.windows.window(11, days=10), _SIZE
        yield "a year of days", subject.windows.window(11, days=252), _SIZE
    plain = subject.windows.window(12)
    returns, factors = plain.returns, plain.factors
    changes: dict[str, dict[str, Any]] = {
        "the market as the only factor": {"factors": factors.iloc[:, :1]},
        "collinear factors": {"factors": factors.assign(TWIN=factors.iloc[:, 0])},
        "two identical stocks": {"returns": returns.assign(TWIN=returns.iloc[:, 0])},
        "a stock that is the market": {"returns": returns.assign(FUND=factors.iloc[:, 0])},
        "a stock that fell 95% in a day": {
            "returns": returns.assign(CRASH=returns.iloc[:, 0] - 3 * np.eye(len(returns))[5])
        },
    }
    for description, change in changes.items():
        yield (
            description,
            subject.windows.with_tables(**{"returns": returns, "factors": factors} | change),
            _SIZE,
        )


def _agree(first: pd.Series, second: pd.Series) -> bool:
    if set(first.index) != set(second.index):
        return False
    return np.allclose(first, second.reindex(first.index), rtol=1e-6, atol=1e-12)


_CHECKS: dict[str, Callable[[_Subject], str | None]] = {
    "valid picks and scores": _valid_picks,
    "same seed, same picks": _same_seed,
    "column order": _column_order,
    "input unchanged": _input_unchanged,
    "no state between months": _no_state,
    "awkward windows": _awkward_windows,
}
