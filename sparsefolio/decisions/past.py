"""The way from a window to earlier ones, and to the returns that followed those."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sparsefolio.decisions.window_tables import Usage, WindowTables
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.market.market import Market
from sparsefolio.market.trading_prices import TradingPrices
from sparsefolio.plugins.memo import Memo
from sparsefolio.selectors.window import Window
from sparsefolio.settings.run import DelistingSettings

if TYPE_CHECKING:
    from sparsefolio.decisions.windows import WindowRules


@dataclass(frozen=True, eq=False)
class Past:
    """What lies before the window that ends on `date`.

    Attributes:
        used: The months by which that window already lies before the decision.
        names: Other symbols for the stocks, for the check that swaps their histories.
    """

    market: Market
    rules: "WindowRules"
    date: pd.Timestamp
    usage: Usage = field(default_factory=Usage)
    memo: Memo | None = None
    used: int = 0
    names: Mapping[str, str] = field(default_factory=dict)

    def ago(self, months: int) -> Window:
        self.check_reach(months, f"window.ago({months})")
        rules, end = self.rules.earlier(self.rules.period_end(self.date), months)
        window = replace(self, rules=rules, used=self.used + months).window_at(end)
        return window._renamed(self.names) if self.names else window

    def check_reach(self, months: int, asker: str) -> None:
        history, needed = self.rules.history, self.used + months
        if history is not None and needed > history:
            raise SettingsError(
                f"{asker} reaches {needed} months back, and {history or 'none'} were declared. "
                f"Give your function or class the attribute history_months = {needed}."
            )

    def window_at(self, end: pd.Timestamp) -> Window:
        """The window of the period that ends on this earlier calendar day."""
        if not self.rules.covers(self.market, end):
            raise DataError(
                f"The data begins on {self.market.sessions[0]:%Y-%m-%d}, too late for the earlier "
                f"{self.rules.lookback}-month window that ends on {end:%Y-%m-%d}. Choose a later "
                "date, or give a longer history."
            )
        return self.rules.window_from(replace(self, date=self.last_session(end), names={}))

    def adopt(self, window: Window) -> Window:
        """The day's own window, with this as its past."""
        assert isinstance(window._tables, WindowTables)
        return replace(window, _tables=window._tables.noting_in(self.usage), _past=self)

    def renamed(self, names: Mapping[str, str]) -> "Past":
        return replace(self, names=names)

    def last_session(self, end: pd.Timestamp) -> pd.Timestamp:
        return self.market.sessions[self._row(end)]

    def identity(self, end: pd.Timestamp) -> str:
        """Tells apart what was known at `end` in different markets, or under different rules."""
        closes = self.market.close.to_numpy()[self._row(end)]
        digest = hashlib.sha256(closes[~np.isnan(closes)].tobytes()).hexdigest()
        return f"{self.rules} {end} {digest}"

    def holding_returns(self, ends: list[pd.Timestamp]) -> pd.DataFrame:
        """Every stock's return in the holding period of each of `ends` but the last.

        It is NaN for a period that, under `--delay`, had not ended by the last.
        """
        rows = np.array([self._row(end) for end in ends])
        known = self.market.with_tables(lambda table: table.iloc[rows[0] : rows[-1] + 1])
        bounds = rows - rows[0] + self.rules.delay
        bounds = bounds[bounds < len(known.sessions)]
        settings = DelistingSettings(**dict(self.rules.delisting))
        prices = TradingPrices(known, slice(0, len(known.sessions)), settings)
        returns = prices.holding_returns(bounds[:-1] + 1, bounds[1:])
        table = pd.DataFrame(returns, ends[: len(returns)], known.close.columns.astype(object))
        return table.reindex(ends[:-1])

    def _row(self, end: pd.Timestamp) -> int:
        """Never after the window's own day."""
        last = min(end, self.date).to_datetime64()
        return int(self.market.sessions.to_numpy().searchsorted(last, "right")) - 1
