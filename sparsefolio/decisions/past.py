"""Makes a window's earlier windows, and the returns that followed them."""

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
    """The part of the Market up to `date`, which `window.ago` and a Learner can look back on.

    Attributes:
        date: The last session of the window that this belongs to.
        usage: What plugins have read of that window and of its earlier ones.
        memo: Where a Learner keeps its features and models.
        months_back: How many months that window already lies before the decision.
        names: Other symbols for the stocks, for the leak check that swaps their histories.
    """

    market: Market
    rules: "WindowRules"
    date: pd.Timestamp
    usage: Usage = field(default_factory=Usage)
    memo: Memo | None = None
    months_back: int = 0
    names: Mapping[str, str] = field(default_factory=dict)

    def ago(self, months: int) -> Window:
        """The window as it stood so many months earlier."""
        self.check_reach(months, f"window.ago({months})")
        rules, end = self.rules.earlier(self.rules.period_end(self.date), months)
        earlier = replace(self, rules=rules, months_back=self.months_back + months)
        window = earlier.window_at(end)
        return window._renamed(self.names) if self.names else window

    def check_reach(self, months: int, asker: str) -> None:
        """Refuse to go back further than the `history_months` that the plugin declared."""
        declared = self.rules.history
        needed = self.months_back + months
        if declared is not None and needed > declared:
            raise SettingsError(
                f"{asker} reaches {needed} months back, and {declared or 'none'} were declared. "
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
        """A copy of the decision day's window that has this Past, and records in its `usage`."""
        assert isinstance(window._tables, WindowTables)
        return replace(window, _tables=window._tables.recording_in(self.usage), _past=self)

    def renamed(self, names: Mapping[str, str]) -> "Past":
        return replace(self, names=names)

    def last_session(self, end: pd.Timestamp) -> pd.Timestamp:
        """The last session up to the calendar day `end`, but not after `date`."""
        return self.market.sessions[self._row(end)]

    def identity(self, end: pd.Timestamp) -> str:
        """A memo key for the day `end`, which differs between markets and between rules."""
        closes = self.market.close.to_numpy()[self._row(end)]
        digest = hashlib.sha256(closes[~np.isnan(closes)].tobytes()).hexdigest()
        return f"{self.rules} {end} {digest}"

    def holding_returns(self, ends: list[pd.Timestamp]) -> pd.DataFrame:
        """Periods × symbols: the simple return from each of `ends` but the last to the next one.

        Under `--delay` the last holding periods end after the last of `ends`. They are NaN.
        """
        rows = np.array([self._row(end) for end in ends])
        # Without later sessions, nothing reveals whether a gap will be a halt or a delisting.
        known = self.market.with_tables(lambda table: table.iloc[rows[0] : rows[-1] + 1])
        session_count = len(known.sessions)
        rows_before_fills = rows - rows[0] + self.rules.delay
        rows_before_fills = rows_before_fills[rows_before_fills < session_count]
        settings = DelistingSettings(**dict(self.rules.delisting))
        prices = TradingPrices(known, slice(0, session_count), settings)
        returns = prices.holding_returns(rows_before_fills[:-1] + 1, rows_before_fills[1:])
        table = pd.DataFrame(returns, ends[: len(returns)], known.close.columns.astype(object))
        return table.reindex(ends[:-1])

    def _row(self, end: pd.Timestamp) -> int:
        """The row of the last session up to `end`. It stops at `date`, to hide the future."""
        last_day = min(end, self.date).to_datetime64()
        return int(self.market.sessions.to_numpy().searchsorted(last_day, "right")) - 1
