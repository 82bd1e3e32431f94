"""Finds the settings that a skfolio optimiser accepts, but that its other settings leave unused."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from sparsefolio.notices import Notice

_COSTS = ("transaction_costs", "management_fees")
_AROUND_A_TARGET = {
    "semi_variance",
    "semi_deviation",
    "mean_absolute_deviation",
    "first_lower_partial_moment",
}
# A cost lowers every day's return alike, which changes no measure of their spread.
_SPREADS = {"variance", "standard_deviation", "gini_mean_difference", *_AROUND_A_TARGET}
_TAILS = ("cvar", "evar", "cdar", "edar")
_MEASURES = {
    *_SPREADS,
    *_TAILS,
    "worst_realization",
    "max_drawdown",
    "average_drawdown",
    "ulcer_index",
}
_HIERARCHICAL = ("HierarchicalRiskParity", "HierarchicalEqualRiskContribution")


def idle_settings(estimator: Any) -> list[Notice]:
    """A note for each setting that was changed from its default, and cannot affect the weights.

    A user's subclass may use any setting, so it gets no notes.
    """
    kind = type(estimator)
    if not kind.__module__.startswith("skfolio.optimization."):
        return []
    parameters = inspect.signature(kind).parameters
    return [
        Notice(f"{setting} had no effect on {kind.__name__}, {reason}", "options")
        for setting, reason in _unused_settings(estimator)
        if _was_changed(estimator, setting, parameters)
    ]


def _unused_settings(estimator: Any) -> Iterator[tuple[str, str]]:
    """Each setting that the optimiser will not use, with the reason."""
    name = type(estimator).__name__
    yield "portfolio_params", "as only its weights are used"
    if name == "MeanRisk":
        yield from _unused_by_objective(estimator)
    if name in ("MeanRisk", "RiskBudgeting"):
        yield from _unused_by_risk_measures(estimator)
    if name in ("RiskBudgeting", *_HIERARCHICAL) and not _counts_costs(estimator):
        for setting in _COSTS:
            yield setting, "as costs do not change this risk_measure, unlike risk_measure=cvar"
    if name == "SchurComplementary":
        for setting in _COSTS:
            yield setting, "which uses only the covariances"
    if name == "DistributionallyRobustCVaR":
        yield "risk_free_rate", "which maximises no ratio"
    if not (_is_set(estimator, "linear_constraints") or _is_set(estimator, "group_cardinalities")):
        yield "groups", "as no linear_constraints refer to them"


def _unused_by_objective(estimator: Any) -> Iterator[tuple[str, str]]:
    objective = _objective(estimator)
    if objective == "minimize_risk":
        reason = "as it only minimises this risk; objective_function=maximize_utility counts it"
        if not _counts_costs(estimator):
            for setting in _COSTS:
                yield setting, reason
        if not _is_set(estimator, "min_return"):
            yield "mu_uncertainty_set_estimator", reason
            yield "overwrite_expected_return", reason
    if objective != "maximize_utility":
        yield "risk_aversion", "as it needs objective_function=maximize_utility"
    if objective == "maximize_return":
        yield "risk_measure", "as objective_function=maximize_return ignores risk"
    is_long_only = isinstance(estimator.min_weights, int | float) and estimator.min_weights >= 0
    if objective != "maximize_ratio" and is_long_only and estimator.budget is not None:
        yield "l1_coef", "as long weights with a fixed budget all have the same L1 norm"


def _unused_by_risk_measures(estimator: Any) -> Iterator[tuple[str, str]]:
    measures = _risk_measures(estimator)
    for measure in _TAILS:
        if measure not in measures:
            yield f"{measure}_beta", f"as it needs risk_measure={measure}"
    if measures.isdisjoint(_AROUND_A_TARGET):
        yield "min_acceptable_return", "as it needs a risk_measure such as semi_variance"
    if "variance" not in measures:
        yield "covariance_uncertainty_set_estimator", "as it needs risk_measure=variance"
    if _objective(estimator) != "maximize_ratio" and "first_lower_partial_moment" not in measures:
        yield "risk_free_rate", "which maximises no ratio; --risk-free is taken off the returns"


def _counts_costs(estimator: Any) -> bool:
    """Whether costs enter a limit on the return, or a risk that is minimised or limited."""
    return _is_set(estimator, "min_return") or not _risk_measures(estimator) <= _SPREADS


def _risk_measures(estimator: Any) -> set[str]:
    """The measure that is minimised, and those that have a limit."""
    limited = {measure for measure in _MEASURES if _is_set(estimator, f"max_{measure}")}
    return {estimator.risk_measure.value, *limited}


def _objective(estimator: Any) -> str:
    if not hasattr(estimator, "objective_function"):
        return "minimize_risk"
    return str(estimator.objective_function.name).lower()


def _is_set(estimator: Any, setting: str) -> bool:
    return getattr(estimator, setting, None) is not None


def _was_changed(estimator: Any, setting: str, parameters: Mapping[str, inspect.Parameter]) -> bool:
    if setting not in parameters:
        return False
    value, default = getattr(estimator, setting), parameters[setting].default
    if isinstance(value, int | float):
        return bool(value != default)
    return value is not None and value is not default
