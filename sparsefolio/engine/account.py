"""What one strategy did, as tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.performance import SESSIONS_PER_YEAR, performance
from sparsefolio.strategies.journal import Balance, Event, Holding, Journal, Trade


@dataclass(frozen=True, eq=False)
class Account:
    """A journal's tables. `equity` is indexed by date and starts before the first trade."""

    equity: pd.DataFrame
    trades: pd.DataFrame
    holdings: pd.DataFrame
    events: pd.DataFrame
    rebalance_days: pd.DatetimeIndex

    @classmethod
    def from_journal(cls, journal: Journal) -> "Account":
        return cls(
            _table(journal.balances, Balance).set_index("date"),
            _table(journal.trades, Trade),
            _table(journal.holdings, Holding),
            _table(journal.events, Event),
            pd.DatetimeIndex(list(journal.decisions)),
        )

    def shares_of_equity(self) -> tuple[Floats, Floats]:
        """Per session, the value traded and the costs paid, over the equity before those costs."""
        trades, sessions = self.trades, len(self.equity)
        rows = self.equity.index.get_indexer(pd.Index(trades["date"]))
        at_open = (trades["shares"] * trades["price"] - trades["slippage"]).abs()
        traded = np.bincount(rows, at_open, sessions)
        paid = np.bincount(rows, trades["commission"] + trades["slippage"], sessions)
        equity = np.maximum(self.equity["equity"].to_numpy() + paid, 1e-9)
        return np.minimum(traded / equity, 2), paid / equity

    def metrics(self, risk_free: pd.Series) -> dict[str, float]:
        """`turnover` is the share replaced per rebalance, `costs` the share paid a year."""
        traded, paid = self.shares_of_equity()
        days = self.equity.index[1:]
        return {
            **performance(self.equity["equity"].to_numpy(), risk_free.loc[days].to_numpy()),
            "turnover": float(traded.sum() / 2 / max(len(self.rebalance_days), 1)),
            "costs": float(paid.sum() * SESSIONS_PER_YEAR / len(days)),
            "commission_paid": float(self.trades["commission"].sum()),
            "slippage_paid": float(self.trades["slippage"].sum()),
            "final_equity": float(self.equity["equity"].iloc[-1]),
            "rebalances": len(self.rebalance_days),
            "trades": len(self.trades),
        }


def _table(rows: Sequence[NamedTuple], kind: Any) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=kind._fields)
    numbers = {name: float for name, hint in kind.__annotations__.items() if hint is float}
    return table.astype({"date": "datetime64[ns]", **numbers})
