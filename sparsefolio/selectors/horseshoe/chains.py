"""Several chains on one window, run until they agree and the ranking is settled."""

import math

import numpy as np
from numpy.random import Generator

from sparsefolio.numerics.arrays import Floats
from sparsefolio.selectors.horseshoe.diagnostics import effective_size, r_hat
from sparsefolio.selectors.horseshoe.evidence import Evidence
from sparsefolio.selectors.horseshoe.kernel import Draws, advance
from sparsefolio.selectors.horseshoe.tails import Tails, batch_log_odds
from sparsefolio.selectors.horseshoe.warm_up import warm_up

BATCH = 50
GROWTH = 1.4
LARGEST_R_HAT = 1.02
SMALLEST_ESS = 400
LARGEST_ERROR = 0.01
# One pick is always allowed some doubt: two stocks at the cut can be as good as tied.
DOUBTFUL_SHARE, DOUBTFUL_PICKS = 0.02, 0.6
COEFFICIENT_DRAWS = 2000


class Chains:
    """Warmed-up chains, and the record of their sweeps."""

    def __init__(self, evidence: Evidence, count: int, warmup: int, rng: Generator) -> None:
        self._evidence, self._rng = evidence, rng
        self._states, self._tuning = warm_up(evidence, count, warmup, rng)
        self._log_odds: list[Floats] = []
        self._shared: list[list[Floats]] = [[] for _ in range(count)]

    @property
    def draws(self) -> int:
        """Sweeps recorded so far, over all chains."""
        return BATCH * len(self._log_odds)

    def run(self, size: int, min_draws: int, max_draws: int) -> bool:
        """Sample until the best `size` stocks are settled; False if `max_draws` came first."""
        goal = min_draws
        while True:
            while self.draws < goal:
                self._record_batch()
            if self._converged(size):
                return True
            if self.draws >= max_draws:
                return False
            goal = min(math.ceil(GROWTH * self.draws), max_draws)

    def tails(self) -> Tails:
        return Tails(np.array(self._log_odds))

    def shared(self) -> Floats:
        """τ, then θ0 − μ0, then each coefficient's sd across stocks: 1 + 2d × chains × sweeps."""
        return np.stack([np.concatenate(batches).T for batches in self._shared], axis=1)

    def coefficient_draws(self) -> Floats:
        """θ − μ0 (draws × d × stocks) from a second run as long as the first, thinned to fit."""
        thin = math.ceil(self.draws / COEFFICIENT_DRAWS)
        kept = np.empty((self.draws // thin, *self._evidence.cross.shape))
        for draw in range(len(kept)):
            kept[draw] = self._advance(draw % len(self._states), thin).coefficients[0]
        return kept

    def _record_batch(self) -> None:
        for chain, record in enumerate(self._shared):
            draws = self._advance(chain, BATCH)
            self._log_odds.append(batch_log_odds(draws.alpha_z))
            spread = np.sqrt(np.diagonal(draws.covariance, axis1=1, axis2=2))
            record.append(np.column_stack([draws.tau, draws.centre, spread]))

    def _advance(self, chain: int, sweeps: int) -> Draws:
        self._states[chain], draws = advance(
            self._evidence, self._states[chain], self._tuning, self._rng, sweeps, sweeps
        )
        return draws

    def _converged(self, size: int) -> bool:
        tails, shared = self.tails(), self.shared()
        return bool(
            tails.error().max() <= LARGEST_ERROR
            and tails.doubtful_picks(size, self._rng) <= max(DOUBTFUL_PICKS, DOUBTFUL_SHARE * size)
            and effective_size(shared).min() >= SMALLEST_ESS
            and r_hat(shared).max() <= LARGEST_R_HAT
        )
