"""Monthly returns of 500 stocks, none of which has any alpha."""

from dataclasses import dataclass

import numpy as np

from sparsefolio.numerics.arrays import Floats, Ints

STOCKS, SECTORS = 500, 10
_MONTH = 12**-0.5
_MARKET_VOLATILITY, _FACTOR_VOLATILITY, _SECTOR_VOLATILITY = 0.145, 0.10, 0.10
_FACTOR_PREMIUM = 0.06


@dataclass(frozen=True, eq=False)
class SimulatedMarket:
    """Tables are periods × stocks. The factor is priced, and the run is given its returns.

    Attributes:
        shocks: Each stock's own standardised shock, the only part that skill can foresee.
        risks: Beta and volatility, as a year of daily returns would estimate them.
    """

    betas: Floats
    volatilities: Floats
    loadings: Floats
    sectors: Ints
    market_shocks: Floats
    factor: Floats
    shocks: Floats
    unpriced: Floats
    risks: list[Floats]

    @classmethod
    def drawn(cls, periods: int, rng: np.random.Generator) -> "SimulatedMarket":
        shape = (periods, STOCKS)
        betas = rng.lognormal(-(0.32**2) / 2, 0.32, STOCKS)
        volatilities = 0.22 * np.sqrt(betas) * rng.lognormal(0, 0.2, STOCKS)
        sectors = rng.integers(SECTORS, size=STOCKS)
        # Student's t with five degrees of freedom, for fat tails.
        shocks = rng.standard_t(5, shape) * np.sqrt(3 / 5)
        by_sector = rng.normal(0, _SECTOR_VOLATILITY * _MONTH, (periods, SECTORS))
        total = np.hypot(volatilities, betas * _MARKET_VOLATILITY)
        return cls(
            betas,
            total,
            rng.normal(0, 0.5, STOCKS),
            sectors,
            rng.normal(0, _MARKET_VOLATILITY * _MONTH, periods),
            rng.normal(_FACTOR_PREMIUM / 12, _FACTOR_VOLATILITY * _MONTH, periods),
            shocks,
            shocks * volatilities * _MONTH + by_sector[:, sectors],
            [
                betas + rng.standard_normal(shape) * volatilities / _MARKET_VOLATILITY / 252**0.5,
                total * (1 + rng.standard_normal(shape) / 252**0.5),
            ],
        )

    def market(self, premium: float) -> Floats:
        return self.market_shocks + premium / 12

    def returns(self, premium: float) -> Floats:
        priced = np.outer(self.market(premium), self.betas) + np.outer(self.factor, self.loadings)
        return np.asarray(priced + self.unpriced)
