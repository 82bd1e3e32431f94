"""The Market behind an Alpaca run, and the ledger's record of finished sessions."""

import datetime as dt
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sparsefolio.brokers.alpaca.market_data import MarketData
from sparsefolio.brokers.costs import fill_prices
from sparsefolio.feeds.sources import load_market
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import is_index
from sparsefolio.paper.ledger import Ledger
from sparsefolio.paper.replay import balance_rows
from sparsefolio.progress import Progress
from sparsefolio.settings.paper import PaperSettings

# Enough days before a window to hold the close that it starts from.
_LEAD = dt.timedelta(days=10)


def load_alpaca_market(
    data: MarketData,
    settings: PaperSettings,
    held: Iterable[str],
    first: dt.date,
    last: dt.date,
    progress: Progress,
) -> Market:
    """Stocks and funds from Alpaca, indices from Yahoo. Price files only name the stocks."""
    changes: dict[str, object] = {"prices": (), "history_start": first - _LEAD}
    tickers = settings.tickers
    if not tickers:
        on_disk = load_market(settings, progress)
        tickers = tuple(on_disk.close[list(on_disk.stocks)].iloc[-1].dropna().index)
        changes["factors"] = tuple(on_disk.factors.columns)
        changes["benchmark"] = settings.benchmark or changes["factors"][0]  # type: ignore[index]
    elif settings.factors and not is_index(settings.factors[0]):
        changes["benchmark"] = settings.benchmark or settings.factors[0]
    changes["tickers"] = (*tickers, *held)
    return load_market(
        settings.model_copy(update=changes),
        progress,
        vendor=lambda symbols: data.bars(symbols, first - _LEAD, last, "all"),
    )


def sources_note(market: Market, settings: PaperSettings) -> str:
    def source(name: str) -> str:
        if name not in market.close.columns:
            return "the factor file"
        return "Yahoo" if is_index(name) else "Alpaca"

    factors = ", ".join(f"{name} from {source(name)}" for name in market.factors.columns)
    return f"Bars are from Alpaca ({settings.alpaca_feed}). Factors: {factors}."


def record_sessions(
    ledger: Ledger, data: MarketData, market: Market, settings: PaperSettings, last: dt.date
) -> None:
    """Value the sessions up to `last`, in which the holdings were those of now.

    Alpaca's paper accounts get no dividends, so these prices are adjusted for splits alone.
    """
    state = ledger.state
    days = market.sessions[(market.sessions.date > state.session) & (market.sessions.date <= last)]
    if days.empty:
        return
    trades = ledger.table("trades")
    trades = trades[trades["date"].isin(days) & trades["quoted"].notna()]
    as_traded = data.bars(set(trades["symbol"]), days[0].date(), last, "raw")
    bars = data.bars(state.positions, days[0].date(), last, "split")
    equity = pd.Series(state.cash, days)
    with ledger.transaction():
        for symbol, own in state.positions.items():
            known = bars[symbol]["close"] if symbol in bars else pd.Series(dtype=float)
            closes = known.reindex(days).ffill().fillna(own.mark)
            equity += own.shares * closes
            own.mark = float(closes.iloc[-1])
        balances = [(day.date(), equity[day], state.cash) for day in days]
        ledger.add("balances", balance_rows(market, balances))
        totals = trades.groupby(["date", "symbol"], as_index=False)[["shares"]].sum()
        for day, symbol, shares in totals.to_numpy():
            if symbol in as_traded and day in as_traded[symbol].index:
                opening, volume = as_traded[symbol][["open", "volume"]].loc[day].to_numpy()
                price = float(fill_prices(settings, np.asarray(shares), opening, volume))
                ledger.set_model_prices(f"{day:%Y-%m-%d}", symbol, opening, price)
        state.session = days[-1].date()
