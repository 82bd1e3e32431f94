"""The Market behind a run at an outside broker, and the ledger's record of finished sessions."""

import dataclasses
import datetime as dt
import math
from collections import defaultdict

import numpy as np
import pandas as pd

from sparsefolio.brokers.costs import fill_prices
from sparsefolio.brokers.registry import CheckedBroker
from sparsefolio.feeds.sources import load_market
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import find_symbol, is_index, symbol_key
from sparsefolio.numerics.arrays import Floats
from sparsefolio.paper.account import AccountSetup
from sparsefolio.paper.ledger import Fill, Ledger
from sparsefolio.paper.replay import balance_rows, correct_benchmark
from sparsefolio.paper.state import CASH, AccountState, Movement
from sparsefolio.settings.paper import PaperSettings

# Enough days before a window to hold the close that it starts from.
_LEAD = dt.timedelta(days=10)
# The latest sessions are valued again, in case a bar came late.
_REVALUED = dt.timedelta(days=7)
_DAY = dt.timedelta(days=1)


def first_to_value(state: AccountState) -> dt.date:
    assert state.records is not None
    first = min(state.session - _REVALUED, state.records.revalue_from or dt.date.max)
    return max(first, state.records.final_until + _DAY)


def load_broker_market(
    ledger: Ledger, broker: CheckedBroker, setup: AccountSetup, first: dt.date, last: dt.date
) -> Market:
    """From the broker if it has bars, with indices from Yahoo; price files then only name stocks.

    Stocks that are merely held, such as a spin-off, get bars but cannot be picked.
    """
    state, settings = ledger.state, setup.settings
    if not broker.has("bars"):
        return load_market(settings, setup.progress)
    changes: dict[str, object] = {"prices": (), "history_start": first - _LEAD}
    if not settings.tickers:
        on_disk = load_market(settings, setup.progress)
        recent = on_disk.close[list(on_disk.stocks)].iloc[-1].dropna()
        changes |= {"tickers": tuple(recent.index), "factors": tuple(on_disk.factors.columns)}
        changes["benchmark"] = settings.benchmark or on_disk.factors.columns[0]
    elif settings.factors and not is_index(settings.factors[0]):
        changes["benchmark"] = settings.benchmark or settings.factors[0]
    assert state.records is not None
    since, renames = first_to_value(state), state.records.renames
    held = [*state.positions, *state.rebalance.targets, *(f.symbol for f in ledger.fills(since))]
    held += [m.symbol for m in state.records.movements if m.own and m.symbol and m.date >= since]
    pickable: set[str] = set()
    from_broker: set[str] = set()

    def vendor(symbols: list[str]) -> dict[str, pd.DataFrame]:
        successors = [renames[key] for key in map(symbol_key, symbols) if key in renames]
        pickable.update({*map(symbol_key, (*symbols, *successors))} - renames.keys())
        bars = broker.bars([*symbols, *held, *successors], first - _LEAD, last)
        from_broker.update(bars)
        return bars

    market = load_market(settings.model_copy(update=changes), setup.progress, vendor)
    stocks = [symbol for symbol in market.stocks if symbol_key(symbol) in pickable]
    members = None if market.members is None else market.members[stocks]
    return dataclasses.replace(
        market, stocks=tuple(stocks), members=members, as_traded=market.as_traded | from_broker
    )


def sources_note(market: Market, broker: CheckedBroker, settings: PaperSettings) -> str:
    if not broker.has("bars"):
        return f"Bars are from {'the offline sample' if settings.is_sample else 'your own data'}."

    def source(name: str) -> str:
        if name not in market.close.columns:
            return "the factor file"
        return "Yahoo" if is_index(name) else broker.name

    factors = ", ".join(f"{name} from {source(name)}" for name in market.factors.columns)
    feed = f" ({settings.alpaca_feed})" * (settings.broker == "alpaca")
    return f"Bars are from {broker.name}{feed}. Factors: {factors}."


def record_sessions(ledger: Ledger, market: Market, settings: PaperSettings, last: dt.date) -> None:
    """Value each session up to `last`: the shares and cash of that day, at its closes as traded."""
    state, dates = ledger.state, market.sessions.date
    assert state.records is not None
    first = first_to_value(state)
    rows = np.flatnonzero((dates >= first) & (dates <= last))
    fills, days = ledger.fills(first), dates[rows]
    moves = [move for move in state.records.movements if move.own and move.date >= first]
    changes = [(f.date, symbol_key(f.symbol), f.shares) for f in fills]
    changes += [(f.date, CASH, -f.shares * f.price - f.commission) for f in fills]
    changes += [(move.date, move.symbol, move.own) for move in moves]
    amounts: dict[str, Floats] = defaultdict(lambda: np.zeros(len(days)))
    amounts[CASH] += state.cash + state.cash_apart
    for symbol, own in state.positions.items():
        amounts[symbol_key(symbol)] += own.shares
    for date, symbol, change in changes:
        amounts[symbol] -= change * (days < date)
    cash = amounts.pop(CASH)
    equity = cash.copy()
    with ledger.transaction():
        for key, shares in amounts.items() if len(days) else ():
            held = find_symbol(key, state.positions)
            traded = [fill for fill in fills if symbol_key(fill.symbol) == key]
            own_moves = [m for m in state.records.movements if m.own and m.symbol == key]
            last_prices = [*(f.price for f in traded), *(m.price for m in own_moves if m.price)]
            mark = state.positions[held].mark if held else (last_prices or [0.0])[-1]
            # A vendor may have moved the history to the new symbol.
            is_listed = find_symbol(key, market.close.columns) is not None
            name = key if is_listed else state.records.renames.get(key, key)
            closes = _closes(market, name, own_moves, mark)[rows]
            if held in state.frozen:
                closes[:] = mark
            equity += shares * closes
            if held and all(date <= days[-1] for date, symbol, _ in changes if symbol == key):
                state.positions[held].mark = float(closes[-1])
        ledger.add("balances", balance_rows(market, zip(days, equity, cash, strict=True)))
        _model_fills(ledger, market, settings, fills)
        correct_benchmark(ledger, market)
        state.session, state.records.revalue_from = max([state.session, *days]), None


def _closes(market: Market, key: str, moves: list[Movement], mark: float) -> Floats:
    """On every session; the last close where there is no bar, and `mark` where none applies."""
    symbol = find_symbol(key, market.close.columns)
    if symbol is None:
        return np.full(len(market.sessions), mark)
    closes = market.close[symbol]
    if market.unadjusted is not None:
        closes = market.unadjusted[symbol].fillna(closes)
    levels, dates = closes.ffill().to_numpy().copy(), market.sessions.date
    for split in sorted((m for m in moves if m.ratio != 1), key=lambda m: m.date, reverse=True):
        start = int((dates < split.date).sum())
        if not start:
            continue
        steps = np.diff(np.log([*levels[start - 1 :], mark or np.nan]))
        if not split.is_guess:
            steps = steps[: np.argmax(np.append(steps, 1) != 0) + 1]
        shown = np.flatnonzero(np.abs(steps + math.log(split.ratio)) < np.abs(steps))
        if len(shown):
            # Until the split shows, because a bar is late or its day was guessed too early.
            levels[start : start + shown[0]] /= split.ratio
        elif symbol not in market.as_traded:
            # Yahoo's and many files' closes have later splits applied.
            levels[:start] *= split.ratio
    return np.asarray(np.nan_to_num(levels, nan=mark))


def _model_fills(
    ledger: Ledger, market: Market, settings: PaperSettings, fills: list[Fill]
) -> None:
    """Add the open, and the fill that a backtest would assume, once the day's bar is there."""
    totals: dict[tuple[dt.date, str], float] = defaultdict(float)
    for fill in fills:
        if fill.quoted and fill.open is None and fill.symbol in market.close:
            totals[fill.date, fill.symbol] += fill.shares
    for (day, symbol), shares in totals.items():
        if pd.Timestamp(day) not in market.sessions:
            continue
        row = int(market.sessions.searchsorted(pd.Timestamp(day)))
        level = market.price_level(row, market.columns_of(pd.Index([symbol])))[0]
        scale = level / market.close[symbol].iloc[row]
        volume = np.nan if market.volume is None else market.volume[symbol].iloc[row] / scale
        if (opening := market.open[symbol].iloc[row] * scale) > 0:
            price = float(fill_prices(settings, np.asarray(shares), opening, np.asarray(volume)))
            ledger.set_model_prices(day.isoformat(), symbol, float(opening), price)
