"""Several chains on one window, run until they agree and the ranking is settled."""

import math

import numpy as np
from numpy.random import Generator

from sparsefolio.numerics.arrays import Floats
from sparsefolio.selectors.horseshoe.diagnostics import effective_size, r_hat
from sparsefolio.selectors.horseshoe.evidence import Evidence
from sparsefolio.selectors.horseshoe.geometry import fit_jumps
from sparsefolio.selectors.horseshoe.kernel import Draws, advance
from sparsefolio.selectors.horseshoe.tails import batch_log_odds, doubtful_picks, error, pooled
from sparsefolio.selectors.horseshoe.warm_up import warm_up

# The stopping rule.
LARGEST_R_HAT = 1.05
SMALLEST_ESS = 100
LARGEST_ERROR = 0.02
DOUBTFUL_SHARE = 0.04
DOUBTFUL_PICKS = 1.0  # allowed at any size: two stocks at the cut can be as good as tied

BATCH = 25
# Errors come from this many parts of each chain. Parts grow with it, so slow drifts show.
PARTS = 4
GROWTH = 1.4
# Jumps cost time, so they start only when fewer than this share of the draws are effective.
POOR_MIXING = 0.1
LEAPS_WITH_JUMPS = 6
# Chains this far apart have not yet found the modes' weights.
UNMIXED_R_HAT = 1.1
COEFFICIENT_DRAWS = 2000


class Chains:
    """Warmed-up chains, and the record of their sweeps."""

    def __init__(self, evidence: Evidence, count: int, warmup: int, rng: Generator) -> None:
        self._evidence = evidence
        self._rng = rng
        self._states, self._tuning = warm_up(evidence, count, warmup, rng)
        # Every draw of Σ so far. The jumps are fitted to these.
        self._visited: list[Floats] = []
        # One entry per batch, whose first axis is the chain.
        self._log_odds: list[Floats] = []
        self._shared: list[Floats] = []

    @property
    def draws(self) -> int:
        """Sweeps on record, over all chains."""
        return BATCH * len(self._states) * len(self._log_odds)

    def run(self, size: int, min_draws: int, max_draws: int) -> bool:
        """Sample until the best `size` stocks are settled; False if `max_draws` came first."""
        goal = min_draws
        while True:
            while self.draws < goal or len(self._log_odds) % PARTS:
                self._record_batch()
            shared = self.shared()
            ess = effective_size(shared).min()
            worst_r_hat = r_hat(shared).max()
            if ess >= SMALLEST_ESS and worst_r_hat <= LARGEST_R_HAT and self._settled(size):
                return True
            if self.draws >= max_draws:
                return False
            goal = min(math.ceil(GROWTH * self.draws), max_draws)
            if ess < POOR_MIXING * self.draws:
                has_jumps = len(self._tuning.jumps.means) > 0
                if worst_r_hat > UNMIXED_R_HAT and not has_jumps:
                    # The draws so far weigh the modes wrongly, so the record starts again.
                    self._log_odds = []
                    self._shared = []
                self._refit_jumps()

    def log_odds(self) -> Floats:
        """The log-odds of α > 0 in each of several equal parts of the record (parts × stocks)."""
        batches = np.array(self._log_odds)
        parts = [pooled(part) for part in np.split(batches, PARTS)]
        return np.concatenate(parts)

    def shared(self) -> Floats:
        """τ, θ0 − μ0 and each coefficient's sd across stocks: (1 + 2d) × chains × sweeps."""
        return np.concatenate(self._shared, axis=1).transpose(2, 0, 1)

    def coefficient_draws(self) -> Floats:
        """θ − μ0 (draws × d × stocks) from a second run as long as the first, thinned to fit."""
        thin = math.ceil(self.draws / COEFFICIENT_DRAWS)
        kept = np.empty((self.draws // thin, *self._evidence.cross.shape))
        for draw in range(len(kept)):
            kept[draw] = self._advance(draw % len(self._states), thin).coefficients[0]
        return kept

    def _record_batch(self) -> None:
        batch = [self._advance(chain, BATCH) for chain in range(len(self._states))]
        self._visited += [draws.covariance for draws in batch]
        self._log_odds.append(np.array([batch_log_odds(draws.alpha_z) for draws in batch]))
        self._shared.append(np.array([shared_quantities(draws) for draws in batch]))

    def _advance(self, chain: int, sweeps: int) -> Draws:
        self._states[chain], draws = advance(
            self._evidence, self._states[chain], self._tuning, self._rng, sweeps, sweeps
        )
        return draws

    def _settled(self, size: int) -> bool:
        """Whether every probability is precise, and few of the best `size` could still change."""
        parts = self.log_odds()
        allowed = max(DOUBTFUL_PICKS, DOUBTFUL_SHARE * size)
        precise = bool(error(parts).max() <= LARGEST_ERROR)
        return precise and doubtful_picks(parts, size, self._rng) <= allowed

    def _refit_jumps(self) -> None:
        jumps = fit_jumps(self._evidence.gram, np.concatenate(self._visited), self._rng)
        leaps = min(self._tuning.leaps, LEAPS_WITH_JUMPS)
        self._tuning = self._tuning._replace(jumps=jumps, leaps=leaps)


def shared_quantities(draws: Draws) -> Floats:
    """What R-hat and the effective size are computed on: sweeps × (1 + 2d)."""
    spread = np.sqrt(np.diagonal(draws.covariance, axis1=1, axis2=2))
    return np.column_stack([draws.tau, draws.centre, spread])
