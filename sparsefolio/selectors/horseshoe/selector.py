"""The `horseshoe` selector: the stocks whose alpha is most probably positive."""

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit

from sparsefolio.errors import DataError, SettingsError
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.regression import null_coefficients
from sparsefolio.parallel import one_thread
from sparsefolio.selectors.base import Picks, top
from sparsefolio.selectors.factor_model import design_of
from sparsefolio.selectors.horseshoe.diagnostics import effective_size, r_hat
from sparsefolio.selectors.horseshoe.evidence import evidence_of
from sparsefolio.selectors.horseshoe.tails import error, pooled
from sparsefolio.selectors.window import Window

if TYPE_CHECKING:
    from sparsefolio.selectors.horseshoe.chains import Chains

NOT_CONVERGED = (
    "the horseshoe's chains had not converged at max_draws, so another seed may pick other "
    "stocks; raise it with --param horseshoe.max_draws=N"
)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Posterior summaries. Alphas are in percent a day, the scale of the priors.

    Attributes:
        stocks: By symbol: `probability` that α > 0, its Monte Carlo standard `error`, and
            `score`, the log-odds that the selector ranks.
        mean: Symbols × coefficients: `alpha`, then the exposure to each factor.
        lower: The lower ends of central credible intervals, laid out like `mean`.
        upper: Their upper ends.
        shared: `mean`, `lower`, `upper`, `r_hat` and `ess` of `tau`, and of each coefficient's
            `centre` (θ0) and `spread` (its sd across stocks).
        draws: Sweeps behind the probabilities, over all chains.
        converged: Whether the chains met the stopping rule before `max_draws`.
        notes: Factors left out, and a failure to converge.
    """

    stocks: pd.DataFrame
    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    shared: pd.DataFrame
    draws: int
    converged: bool
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Run:
    """Finished chains, with the names of their stocks and coefficients."""

    chains: "Chains"
    symbols: pd.Index
    coefficients: list[str]
    converged: bool
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Horseshoe:
    """The highest posterior log-odds of a positive alpha, under hierarchical shrinkage.

    The model is that of the paper's section 3.2. The settings change only how precisely it is
    computed.

    Attributes:
        chains: Chains, each from its own starting point.
        warmup: Sweeps per chain that tune the sampler and are then dropped.
        min_draws: Sweeps, over all chains, before convergence is first checked.
        max_draws: Sweeps, over all chains, after which a month is reported as not converged.
    """

    chains: int = 4
    warmup: int = 100
    min_draws: int = 1200
    max_draws: int = 20_000

    def __post_init__(self) -> None:
        _require_whole("chains", self.chains, 2)
        _require_whole("warmup", self.warmup, 50)
        _require_whole("min_draws", self.min_draws, 100)
        _require_whole("max_draws", self.max_draws, self.min_draws, " (min_draws)")

    def select(self, window: Window, size: int) -> Picks:
        """The best `size` stocks, scored by the log-odds that α > 0."""
        if window.returns.columns.empty:
            return Picks(pd.Series(index=window.returns.columns, dtype=float))
        run = self._sample(window, size)
        log_odds = pd.Series(pooled(run.chains.log_odds()), run.symbols)
        return top(log_odds, size, run.notes, pd.DataFrame({"positive_alpha": expit(log_odds)}))

    def posterior(self, window: Window, size: int = 25, level: float = 0.95) -> Posterior:
        """The posterior behind `select(window, size)`, with intervals of probability `level`."""
        if not 0 < level < 1:
            raise SettingsError(f"level is {level!r}; give a probability such as 0.95.")
        if window.returns.columns.empty:
            raise DataError(f"No stock is eligible on {window.date:%Y-%m-%d}. Try another month.")
        run = self._sample(window, size)
        parts = run.chains.log_odds()
        score = pooled(parts)
        stocks = {"probability": expit(score), "error": error(parts), "score": score}
        null = null_coefficients(len(run.coefficients))
        mean, lower, upper = (
            pd.DataFrame(values.T + null, run.symbols, run.coefficients)
            for values in _mean_and_interval(run.chains.coefficient_draws(), level)
        )
        return Posterior(
            stocks=pd.DataFrame(stocks, run.symbols),
            mean=mean,
            lower=lower,
            upper=upper,
            shared=_shared_table(run.chains.shared(), run.coefficients, level),
            draws=run.chains.draws,
            converged=run.converged,
            notes=run.notes,
        )

    def _sample(self, window: Window, size: int) -> _Run:
        from sparsefolio.selectors.horseshoe.chains import Chains  # loads Numba

        _require_whole("size", size, 1)
        design = design_of(window)
        # Stocks get their random numbers by position. Sorting makes the caller's order irrelevant.
        returns = window.returns.sort_index(axis="columns")
        evidence = evidence_of(design.matrix, returns.to_numpy())
        if not np.isfinite(evidence.cross).all():
            raise DataError(
                f"The window that ends on {window.date:%Y-%m-%d} has a missing or infinite "
                "return. Leave that stock out of it."
            )
        # More threads would not speed up matrices this small, and could change their rounding.
        with one_thread():
            chains = Chains(evidence, self.chains, self.warmup, window.rng())
            converged = chains.run(size, self.min_draws, self.max_draws)
        notes = design.notes if converged else (*design.notes, NOT_CONVERGED)
        names = ["alpha", *_factor_names(window, design.matrix)]
        return _Run(chains, returns.columns, names, converged, notes)


def _require_whole(name: str, value: object, least: int, origin: str = "") -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingsError(
            f"The horseshoe's {name} is {value!r}; give a whole number of at least {least}{origin}."
        )


def _factor_names(window: Window, design: Floats) -> list[str]:
    """The factors that the design kept. Of two equal factors, that is the first."""
    factors = window.factors
    return [str(factors.eq(column, axis="index").all().idxmax()) for column in design.T[1:]]


def _mean_and_interval(draws: Floats, level: float) -> tuple[Floats, Floats, Floats]:
    mean = draws.mean(axis=0)
    ends = [(1 - level) / 2, (1 + level) / 2]
    lower, upper = np.quantile(draws, ends, axis=0, overwrite_input=True)
    return mean, lower, upper


def _shared_table(draws: Floats, coefficients: list[str], level: float) -> pd.DataFrame:
    """`Posterior.shared`, from draws as quantities × chains × sweeps."""
    names = ["tau", *(f"{kind} {name}" for kind in ("centre", "spread") for name in coefficients)]
    dimension = len(coefficients)
    # The chains measure the centre from μ0, which is added back.
    origin = np.concatenate([[0.0], null_coefficients(dimension), np.zeros(dimension)])
    mean, lower, upper = _mean_and_interval(draws.reshape(len(draws), -1).T + origin, level)
    diagnostics = {"r_hat": r_hat(draws), "ess": effective_size(draws)}
    return pd.DataFrame({"mean": mean, "lower": lower, "upper": upper, **diagnostics}, names)
