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
from sparsefolio.notices import Notice
from sparsefolio.plugins.memo import Memo
from sparsefolio.selectors.field_table import FieldTable
from sparsefolio.selectors.window import Window, window_start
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

    def data_ago(self, months: int, symbols: pd.Index) -> pd.DataFrame:
        """`symbols` × fields as known so many months earlier, eligible then or not."""
        self.check_reach(months, f"window.data_ago({months})")
        _, end = self.rules.earlier(self.rules.period_end(self.date), months)
        row = self._row(end)
        if row < 0:
            raise DataError(
                f"The data begins on {self.market.sessions[0]:%Y-%m-%d}, too late for "
                f"window.data_ago({months}), which is {end:%Y-%m-%d}. Choose a later date, or "
                "give a longer history."
            )
        true_symbols = {name: symbol for symbol, name in self.names.items()}
        stocks = pd.Index([true_symbols.get(name, name) for name in symbols], dtype=object)
        no_returns = pd.DataFrame(index=[], columns=stocks, dtype=np.float64)
        rows = slice(row, row + 1)
        tables = WindowTables(self.market, rows, no_returns, self.usage, is_earlier=True)
        return FieldTable.of(tables["data"].set_axis(symbols), self.usage.fields)

    def note_short_window(self) -> None:
        text = (
            f"the weighting got less than its {self.rules.lookback}-month window, as the data "
            "begins too late; a later --start avoids that"
        )
        self.usage.doubts.append(Notice(text, "weights"))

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
        rules = self.rules
        if rules.may_be_short:
            rules = rules.shortened_to_fit(self.market, end)
        if not rules.covers(self.market, end):
            raise DataError(
                f"The data begins on {self.market.sessions[0]:%Y-%m-%d}, too late for the earlier "
                f"{self.rules.lookback}-month window that ends on {end:%Y-%m-%d}. Choose a later "
                "date, or give a longer history."
            )
        window = rules.window_from(replace(self, date=self.last_session(end), names={}))
        if rules.lookback == self.rules.lookback:
            return window
        self.note_short_window()
        return replace(window, _full_start=window_start(end, self.rules.lookback))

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
