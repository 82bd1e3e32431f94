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
    """A journal's tables.

    Attributes:
        equity: By date, from the close before the first trade. It has the columns `equity` and
            `cash`, and `borrow_fee` if the account was ever short. If there were deposits,
            `value` is the worth of all the money, and `equity` that of the first money alone.
    """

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
        """Each session's fee on the short positions."""
        fees = self.equity.get("borrow_fee")
        return np.zeros(len(self.equity)) if fees is None else fees.to_numpy()

    @property
    def scale(self) -> Floats:
        """Each session's factor from real money to the terms of `equity`; 1 without deposits."""
        if "value" not in self.equity:
            return np.ones(len(self.equity))
        ratio = self.equity["equity"] / self.equity["value"]
        return ratio.shift(fill_value=1.0).fillna(1.0).to_numpy()

    @property
    def costs_paid(self) -> Floats:
        """Each session's commission, slippage and borrow fee."""
        paid = self.trades["commission"] + self.trades["slippage"]
        return self.borrow_fees + self._by_session(paid)

    def shares_of_equity(self) -> tuple[Floats, Floats]:
        """Each session's value traded and costs paid, as shares of the equity before the costs."""
        trades = self.trades
        value_at_open = (trades["shares"] * trades["price"] - trades["slippage"]).abs()
        traded = self._by_session(value_at_open) * self.scale
        paid = self.costs_paid * self.scale
        equity = self.equity["equity"].to_numpy() + paid
        # Once the equity is gone, both shares count as zero.
        equity[equity <= 0] = np.inf
        # No session trades more than selling and buying the largest gross position that is allowed.
        highest_gross = 1 / MAINTENANCE_MARGIN if "borrow_fee" in self.equity else 1
        return np.minimum(traded / equity, 2 * highest_gross), paid / equity

    def metrics(self, risk_free: pd.Series) -> dict[str, float]:
        """`turnover` is the share replaced per rebalance, and `costs` the share paid a year."""
        traded, paid = self.shares_of_equity()
        equity = self.equity["equity"].to_numpy()
        days = self.equity.index[1:]
        per_year = sessions_per_year(risk_free.index)
        figures = {
            **performance(equity, risk_free.loc[days].to_numpy(), per_year),
            "turnover": float(traded.sum() / 2 / max(len(self.rebalance_days), 1)),
            "costs": float(paid.sum() * per_year / len(days)),
            "commission_paid": float(self.trades["commission"].sum()),
            "slippage_paid": float(self.trades["slippage"].sum()),
            "final_equity": float(equity[-1]),
            "rebalances": len(self.rebalance_days),
            "trades": len(self.trades),
        }
        if self.borrow_fees.any():
            figures["borrow_paid"] = float(self.borrow_fees.sum())
        return figures

    def _by_session(self, amounts: pd.Series) -> Floats:
        """Sum an amount for each trade into one for each session."""
        rows = self.equity.index.get_indexer(pd.Index(self.trades["date"]))
        return np.asarray(np.bincount(rows, amounts, len(self.equity)), np.float64)


def _table(rows: Sequence[NamedTuple], row_type: Any) -> pd.DataFrame:
    """A table with the columns and types of `row_type`, even if it has no rows."""
    table = pd.DataFrame(rows, columns=row_type._fields)
    numbers = {name: float for name, hint in row_type.__annotations__.items() if hint is float}
    return table.astype({"date": "datetime64[ns]", **numbers})
