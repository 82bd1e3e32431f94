"""What one strategy did, as tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.performance import performance, sessions_per_year
from sparsefolio.settings.run import MAINTENANCE_MARGIN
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
        equity = _table(journal.balances, Balance).set_index("date")
        if fees := journal.borrow_fees:
            equity["borrow_fee"] = [fees.get(balance.date, 0.0) for balance in journal.balances]
        return cls(
            equity,
            _table(journal.trades, Trade),
            _table(journal.holdings, Holding),
            _table(journal.events, Event),
            pd.DatetimeIndex(list(journal.decisions)),
        )

    @property
    def borrow_fees(self) -> Floats:
        """Each session's; the table has the column only if the account was ever short."""
        fees = self.equity.get("borrow_fee")
        return np.zeros(len(self.equity)) if fees is None else fees.to_numpy()

    @property
    def scale(self) -> Floats:
        """With deposits, `equity` is the worth of the first money alone, and `value` that of all.

        This turns an amount of each session into terms of the first.
        """
        if "value" not in self.equity:
            return np.ones(len(self.equity))
        ratio = self.equity["equity"] / self.equity["value"]
        return ratio.shift(fill_value=1.0).fillna(1.0).to_numpy()

    @property
    def costs_paid(self) -> Floats:
        """Each session's commission, slippage and borrow fee."""
        paid = self.trades["commission"] + self.trades["slippage"]
        return self.borrow_fees + self._by_session(paid)

    def _by_session(self, amounts: pd.Series) -> Floats:
        rows = self.equity.index.get_indexer(pd.Index(self.trades["date"]))
        return np.asarray(np.bincount(rows, amounts, len(self.equity)), np.float64)

    def shares_of_equity(self) -> tuple[Floats, Floats]:
        """Per session, the value traded and the costs paid, over the equity before those costs."""
        trades = self.trades
        at_open = (trades["shares"] * trades["price"] - trades["slippage"]).abs()
        traded, paid = self._by_session(at_open) * self.scale, self.costs_paid * self.scale
        equity = self.equity["equity"].to_numpy() + paid
        # A share of nothing has no meaning.
        equity[equity <= 0] = np.inf
        gross = 1 / MAINTENANCE_MARGIN if "borrow_fee" in self.equity else 1
        return np.minimum(traded / equity, 2 * gross), paid / equity

    def metrics(self, risk_free: pd.Series) -> dict[str, float]:
        """`turnover` is the share replaced per rebalance, `costs` the share paid a year."""
        traded, paid = self.shares_of_equity()
        days, per_year = self.equity.index[1:], sessions_per_year(risk_free.index)
        return {
            **performance(
                self.equity["equity"].to_numpy(), risk_free.loc[days].to_numpy(), per_year
            ),
            "turnover": float(traded.sum() / 2 / max(len(self.rebalance_days), 1)),
            "costs": float(paid.sum() * per_year / len(days)),
            "commission_paid": float(self.trades["commission"].sum()),
            "slippage_paid": float(self.trades["slippage"].sum()),
            "final_equity": float(self.equity["equity"].iloc[-1]),
            "rebalances": len(self.rebalance_days),
            "trades": len(self.trades),
            **({"borrow_paid": float(self.borrow_fees.sum())} if self.borrow_fees.any() else {}),
        }


def _table(rows: Sequence[NamedTuple], kind: Any) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=kind._fields)
    numbers = {name: float for name, hint in kind.__annotations__.items() if hint is float}
    return table.astype({"date": "datetime64[ns]", **numbers})
