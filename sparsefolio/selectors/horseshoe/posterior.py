"""What the horseshoe has learnt from one window."""

from dataclasses import dataclass

import pandas as pd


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
