"""The conformance checks that a selector should pass before anyone trusts its backtest."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sparsefolio.errors import PluginError
from sparsefolio.plugins.answers import blaming
from sparsefolio.plugins.configuring import Plugin, check_params
from sparsefolio.selectors.registry import CheckedSelector, find_selector
from sparsefolio.selectors.window import Window

_SIZE = 10


@dataclass(frozen=True)
class CheckResult:
    """A check's name, and what went wrong if it failed."""

    check: str
    fault: str | None


def check_selector(selector: Any, **settings: Any) -> None:
    """Raise a SparsefolioError that lists the checks which `selector` fails. For use in tests.

    `selector` is a name, function, class or instance; `settings` are its own.
    """
    failed = [outcome for outcome in run_checks(selector, settings) if outcome.fault]
    if failed:
        raise PluginError("\n".join(f"{outcome.check}: {outcome.fault}" for outcome in failed))


def run_checks(selector: Any, settings: Mapping[str, Any]) -> Iterator[CheckResult]:
    plugin = find_selector(selector)
    check_params(settings, [plugin])
    subject = _Subject(plugin, settings)
    subject.fresh()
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
    plugin: Plugin
    settings: Mapping[str, Any]

    def fresh(self) -> CheckedSelector:
        return self.plugin.configured(CheckedSelector, self.settings).fresh()

    def picks(
        self, window: Window, selector: CheckedSelector | None = None, size: int = _SIZE
    ) -> pd.Series:
        with blaming(self.plugin.name, window.date):
            return (selector or self.fresh()).ask(window, size).scores


def _valid_picks(subject: _Subject) -> str | None:
    picks = [subject.picks(_window(month)) for month in (1, 2, 3)]
    return None if any(map(len, picks)) else "it picked nothing in three ordinary months"


def _same_seed(subject: _Subject) -> str | None:
    if _agree(subject.picks(_window(4)), subject.picks(_window(4))):
        return None
    return "two calls on one window disagree. Take all randomness from window.rng()"


def _column_order(subject: _Subject) -> str | None:
    window = _window(5)
    shuffled = window.returns.sample(frac=1, axis="columns", random_state=0)
    if _agree(subject.picks(window), subject.picks(dataclasses.replace(window, returns=shuffled))):
        return None
    return "the picks changed when the stocks were reordered. Sort by symbol first"


def _input_unchanged(subject: _Subject) -> str | None:
    window, untouched = _window(6), _window(6)
    advice = "it writes to its window. Work on window.returns.copy()"
    try:
        subject.picks(window)
    except PluginError as error:
        if "read-only" in str(error):
            return advice
        raise
    is_same = window.returns.equals(untouched.returns) and window.factors.equals(untouched.factors)
    return None if is_same else advice


def _no_state(subject: _Subject) -> str | None:
    # State may live in the instance, or in the module, where a fresh instance does not clear it.
    subject.picks(_window(7))
    alone = subject.picks(_window(10))
    used = subject.fresh()
    for month in (8, 9):
        subject.picks(_window(month), used)
    if _agree(alone, subject.picks(_window(10), used)):
        return None
    return "a month's picks depend on the months before it. Keep nothing between calls"


def _awkward_windows(subject: _Subject) -> str | None:
    for description, window, size in _awkward_cases():
        try:
            subject.picks(window, size=size)
        except PluginError as error:
            return f"with {description}: {error}"
    return None


def _awkward_cases() -> Iterator[tuple[str, Window, int]]:
    yield "one stock", _window(11, stocks=1), _SIZE
    yield "fewer stocks than the size", _window(11, stocks=3), _SIZE
    yield "a size of one", _window(11), 1
    yield "ten days", _window(11, days=10), _SIZE
    yield "a year of days", _window(11, days=252), _SIZE
    plain = _window(12)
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
        yield description, dataclasses.replace(plain, **change), _SIZE


def _window(month: int, stocks: int = 60, days: int = 21) -> Window:
    """A simulated month in which every tenth stock has a large alpha."""
    rng = np.random.default_rng(month)
    index = pd.bdate_range(end=pd.Timestamp(2020, month, 1) + pd.offsets.BMonthEnd(), periods=days)
    factors = pd.DataFrame(rng.normal(0, 0.01, (days, 3)), index, ["MARKET", "SIZE", "VALUE"])
    betas = rng.normal([[1], [0], [0]], 0.3, (3, stocks))
    alphas = 0.02 * (np.arange(stocks) % 10 == 0)
    noise = rng.normal(0, rng.uniform(0.005, 0.02, stocks), (days, stocks))
    symbols = [f"S{number:02}" for number in range(stocks)]
    returns = pd.DataFrame(alphas + factors.to_numpy() @ betas + noise, index, symbols)
    return Window(returns, factors, index[-1])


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
