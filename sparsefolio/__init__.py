"""Sparse stock selection on Backtrader. The names here are the public API; the rest may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sparsefolio.version import __version__ as __version__

if TYPE_CHECKING:
    from sparsefolio.api import (
        backtest,
        judge,
        load,
        load_market,
        orders,
        save,
        select,
        sweep,
        window,
    )
    from sparsefolio.brokers.interface import CorporateAction, FilledOrder, OrderReport
    from sparsefolio.decisions.configuring import score
    from sparsefolio.decisions.learner import Learner
    from sparsefolio.decisions.selector_checks import check_selector
    from sparsefolio.errors import SparsefolioError
    from sparsefolio.feeds.frames import market_from_frames
    from sparsefolio.market.market import Market
    from sparsefolio.records.analyzer import SkillAnalyzer
    from sparsefolio.selectors import oracle
    from sparsefolio.selectors.base import Picks
    from sparsefolio.selectors.bayes_oracle import BayesOracle
    from sparsefolio.selectors.capm import Capm
    from sparsefolio.selectors.horseshoe import Horseshoe
    from sparsefolio.selectors.lars_lasso import LarsLasso
    from sparsefolio.selectors.mispricing import EmpiricalOracle, LocalHorseshoe
    from sparsefolio.selectors.window import Window
    from sparsefolio.strategies.monthly import (
        BayesOracleStrategy,
        CapmStrategy,
        HorseshoeStrategy,
        LarsLassoStrategy,
        MonthlyRebalance,
    )
    from sparsefolio.verdict.result import Result
    from sparsefolio.weights.base import Weights
    from sparsefolio.weights.equal import Equal
    from sparsefolio.weights.markowitz import Markowitz

__all__ = [
    "BayesOracle",
    "BayesOracleStrategy",
    "Capm",
    "CapmStrategy",
    "CorporateAction",
    "EmpiricalOracle",
    "Equal",
    "FilledOrder",
    "Horseshoe",
    "HorseshoeStrategy",
    "LarsLasso",
    "LarsLassoStrategy",
    "Learner",
    "LocalHorseshoe",
    "Market",
    "Markowitz",
    "MonthlyRebalance",
    "OrderReport",
    "Picks",
    "Result",
    "SkillAnalyzer",
    "SparsefolioError",
    "Weights",
    "Window",
    "backtest",
    "check_selector",
    "judge",
    "load",
    "load_market",
    "market_from_frames",
    "oracle",
    "orders",
    "save",
    "score",
    "select",
    "sweep",
    "window",
]

# Each name is imported on first use, so that `--help` need not wait for pandas.
_HOMES = {
    "api": (
        "backtest",
        "judge",
        "load",
        "load_market",
        "orders",
        "save",
        "select",
        "sweep",
        "window",
    ),
    "brokers.interface": ("CorporateAction", "FilledOrder", "OrderReport"),
    "errors": ("SparsefolioError",),
    "feeds.frames": ("market_from_frames",),
    "market.market": ("Market",),
    "records.analyzer": ("SkillAnalyzer",),
    "verdict.result": ("Result",),
    "selectors.base": ("Picks",),
    "selectors.bayes_oracle": ("BayesOracle",),
    "selectors.capm": ("Capm",),
    "decisions.configuring": ("score",),
    "decisions.learner": ("Learner",),
    "decisions.selector_checks": ("check_selector",),
    "selectors.horseshoe": ("Horseshoe",),
    "selectors.lars_lasso": ("LarsLasso",),
    "selectors.mispricing": ("EmpiricalOracle", "LocalHorseshoe"),
    "selectors.window": ("Window",),
    "strategies.monthly": (
        "BayesOracleStrategy",
        "CapmStrategy",
        "HorseshoeStrategy",
        "LarsLassoStrategy",
        "MonthlyRebalance",
    ),
    "weights.base": ("Weights",),
    "weights.equal": ("Equal",),
    "weights.markowitz": ("Markowitz",),
}


def _imported_on_first_use(name: str) -> Any:
    if name == "oracle":
        return import_module("sparsefolio.selectors.oracle")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"sparsefolio.{home}"), name)
    raise AttributeError(f"module 'sparsefolio' has no attribute {name!r}")


# A type checker that saw this would accept any misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _imported_on_first_use


def __dir__() -> list[str]:
    return __all__
