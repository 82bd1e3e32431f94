"""The read-only view of the past that selectors and weights receive."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Window:
    """Daily log returns, less the risk-free rate, up to the decision day.

    `returns` is days × eligible stocks and `factors` is days × factors, the market first.
    Both are read-only copies without gaps, so the future cannot be reached through them.
    """

    returns: pd.DataFrame
    factors: pd.DataFrame
    date: pd.Timestamp
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "returns", _read_only_copy(self.returns))
        object.__setattr__(self, "factors", _read_only_copy(self.factors))

    def __reduce__(self) -> tuple[type["Window"], tuple[object, ...]]:
        # Unpickled arrays are writable, so a worker process builds its window anew.
        return Window, (self.returns, self.factors, self.date, self.seed)

    def only(self, symbols: Iterable[str]) -> "Window":
        """The same window with those of its stocks that are among `symbols`."""
        return replace(self, returns=self.returns.loc[:, self.returns.columns.isin(list(symbols))])

    def rng(self) -> np.random.Generator:
        """A fresh generator that depends on the run's seed and the decision day alone."""
        return np.random.default_rng([self.seed, self.date.toordinal()])


def _read_only_copy(frame: pd.DataFrame) -> pd.DataFrame:
    values = np.array(frame.to_numpy(), dtype=np.float64, order="C")
    values.flags.writeable = False
    # A slice of an index is a view, whose base would show the sessions still to come.
    days = frame.index.copy(deep=True)
    return pd.DataFrame(values, index=days, columns=frame.columns.copy(), copy=False)
