"""The orders that turn an account's holdings into a decision's portfolio, to place by hand."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.brokers import costs
from sparsefolio.decisions.hedging import hedge_symbol
from sparsefolio.decisions.history import selection_warnings
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.decisions.selection import decision_day
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.market import calendar
from sparsefolio.market.market import Market
from sparsefolio.market.renaming import CurrentSymbol, never_renamed
from sparsefolio.market.symbols import listing, symbol_key
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.settings.paper import OrderSettings
from sparsefolio.strategies.orders import OrderRules, plan_trades, share_targets

_DECIMALS = 6
_ISIN = re.compile(r"[A-Z]{2}[A-Z\d]{9}\d")


@dataclass(frozen=True)
class OrderList:
    """`table` has symbol, shares, price and value, with the sales first and negative.

    `holdings` has the same columns for what was read, without a price for what is left alone.
    """

    table: pd.DataFrame
    decided: dt.date
    priced: dt.date
    cash_left: float
    warnings: list[str]
    holdings: pd.DataFrame


def list_orders(
    market: Market,
    policy: Policy,
    holdings: Mapping[str, float],
    settings: OrderSettings,
    month: str | None = None,
    current_symbol: CurrentSymbol = never_renamed,
) -> OrderList:
    """Sized as a backtest sizes them, but in real shares at the latest unadjusted closes."""
    if settings.values in ("returns", "percent-returns"):
        raise SettingsError("Orders need prices, and these files hold returns. Give prices.")
    if costs.needs_volume(settings) and market.volume is None:
        raise SettingsError("--impact-bps and --volume-cap need volumes, and the prices have none.")
    row, today = len(market.sessions) - 1, market.sessions[-1].date()
    held, left_alone, warnings = _held_in(market, holdings, settings, current_symbol)
    _check_shorts(market, policy, held)
    if not (held or settings.cash):
        raise SettingsError("The account has neither stocks nor cash. Give its cash with --cash.")
    day = decision_day(market, month, policy.schedule, settings.calendar, settings.delay)
    weights = _shares_of_equity(market, day, held, settings.cash)
    longs, shorts = ([s for s, shares in held.items() if sign * shares > 0] for sign in (1, -1))
    decision = policy.decide(market, policy.select(market, day), longs, weights, shorts)
    warnings += selection_warnings(market, policy, decision, until=market.sessions[-1])
    latest = calendar.last_settled_session(calendar.now(), settings.calendar)
    if today < latest:
        warnings.append(
            f"The prices end on {today}, and the last finished session is {latest}. Update them "
            "before you place these orders."
        )

    symbols = pd.Index(sorted({*held, *decision.weights.index}))
    prices = market.price_level(row, market.columns_of(symbols))
    if halted := symbols[np.isnan(prices)].tolist():
        warnings.append(f"There is no order for {listing(halted)}, for lack of a bar on {today}.")
    shares, prices, left = _sized(market, decision, symbols, held, settings)
    table = pd.DataFrame({"symbol": symbols, "shares": shares, "price": prices})
    table["value"] = (shares * prices).round(2)
    table = table[shares != 0].sort_values("shares", key=np.sign, kind="stable", ignore_index=True)
    if (table["shares"] % 1 == 0).all():
        table = table.astype({"shares": "int64"})
    skipped = set(decision.weights.index[decision.weights != 0]) - {
        *held,
        *table["symbol"],
        *halted,
    }
    if skipped:
        least = "order of at least --min-trade in" if settings.min_trade else "share of"
        warnings.append(f"The cash pays for no {least} {listing(sorted(skipped))}.")
    valued = _valued(market, held, left_alone)
    table.attrs["holdings"] = valued.astype(object).where(valued.notna(), None).to_dict("records")
    return OrderList(table, day.date(), today, left, warnings, valued)


def _check_shorts(market: Market, policy: Policy, held: Mapping[str, float]) -> None:
    hedge = policy.windows.hedge and hedge_symbol(market, policy.windows.hedge)
    shorts = [symbol for symbol, shares in held.items() if shares < 0 and symbol != hedge]
    if shorts and not policy.exposure[1]:
        raise DataError(
            f"The holdings are short {listing(shorts)}, and the strategy is long-only. Close the "
            "position, or leave it alone with --exclude."
        )


def _valued(
    market: Market, held: Mapping[str, float], left_alone: Mapping[str, float]
) -> pd.DataFrame:
    prices = _latest_prices(market, market.columns_of(pd.Index(list(held))))[1]
    table = pd.DataFrame(
        {
            "symbol": [*held, *left_alone],
            "shares": np.array([*held.values(), *left_alone.values()], dtype=np.float64),
            "price": np.concatenate([prices, np.full(len(left_alone), np.nan)]),
        }
    )
    return table.assign(value=(table["shares"] * table["price"]).round(2))


def _held_in(
    market: Market,
    holdings: Mapping[str, float],
    settings: OrderSettings,
    current_symbol: CurrentSymbol,
) -> tuple[dict[str, float], dict[str, float], list[str]]:
    """The holdings that the strategy may trade, as the data spells them, and the others."""
    today = market.sessions[-1].date()
    tradable = {symbol_key(name): name for name in (*market.stocks, *market.funds)}
    classes = {_without_class_mark(key): name for key, name in tradable.items()}
    excluded = {_without_class_mark(symbol_key(name)) for name in settings.exclude}
    trading = set(market.close.iloc[-1].dropna().index)
    held: dict[str, float] = {}
    unknown, warnings = [], []
    counted = {
        name: shares
        for name, shares in holdings.items()
        if _without_class_mark(symbol_key(name)) not in excluded
    }
    for written, shares in counted.items():
        symbol = tradable.get(symbol_key(written))
        # A symbol that still trades may have passed to another company since a rename.
        if symbol not in trading:
            renamed = tradable.get(symbol_key(current_symbol(written, None, today)))
            if renamed and renamed != symbol:
                warnings.append(f"{written} is now {renamed}, by the list of renames.")
                symbol = renamed
        if symbol is None and (symbol := classes.get(_without_class_mark(symbol_key(written)))):
            warnings.append(f"{written} is taken to be {symbol}. If not, name it in --exclude.")
        if symbol is None:
            unknown.append(written)
        else:
            held[symbol] = held.get(symbol, 0.0) + shares
    if 2 * sum(map(bool, map(_ISIN.fullmatch, unknown))) > len(counted):
        raise DataError(
            f"The holdings have ISINs, such as {unknown[0]}, and need tickers. Export them with "
            "tickers, or give --renames a file of date,old,new with each ISIN as an old ticker."
        )
    if 2 * len(unknown) > len(counted):
        raise DataError(
            f"The data lacks {len(unknown)} of "
            f"the {len(counted)} holdings: {listing(unknown)}. Give their prices with --prices or "
            "--tickers, or name those that are no part of the strategy in --exclude."
        )
    if unknown:
        warnings.append(
            f"Not in the data, and so neither sold nor counted: {listing(unknown, 30)}."
        )
    left_alone = {name: holdings[name] for name in [*unknown, *holdings.keys() - counted.keys()]}
    return held, dict(sorted(left_alone.items())), warnings


def _without_class_mark(key: str) -> str:
    """Some brokers write the share class BRK-B as BRKB."""
    return re.sub(r"-(?=[A-C]$)", "", key)


def _shares_of_equity(
    market: Market, day: pd.Timestamp, held: Mapping[str, float], cash: float
) -> dict[str, float]:
    """At the close of `day`. Going back by adjusted prices allows for a split since then."""
    columns = market.columns_of(pd.Index(list(held)))
    closes = market.close.iloc[:, columns].ffill()
    change = (closes.loc[day] / closes.iloc[-1]).fillna(1.0).to_numpy()
    values = np.array(list(held.values())) * _latest_prices(market, columns)[1] * change
    equity = cash + values.sum()
    if equity <= 0:
        raise SettingsError(
            f"The account would be worth {equity:,.2f}. Give its cash with --cash, including what "
            "the short sales brought in."
        )
    return {s: value / equity for s, value in zip(held, values.tolist(), strict=True) if value}


def _latest_prices(market: Market, columns: Ints) -> tuple[Ints, Floats]:
    """The row of each symbol's last bar, and its unadjusted close."""
    closes = market.close.to_numpy()[:, columns]
    rows = len(closes) - 1 - np.isnan(closes[::-1]).argmin(axis=0)
    return rows, np.array([market.price_level(r, columns[[at]])[0] for at, r in enumerate(rows)])


def _sized(
    market: Market,
    decision: Decision,
    symbols: pd.Index,
    holdings: Mapping[str, float],
    settings: OrderSettings,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Signed shares, their prices, and the cash that is left after all costs."""
    columns, last = market.columns_of(symbols), len(market.sessions) - 1
    rows, prices = _latest_prices(market, columns)
    volumes = np.full(len(symbols), np.nan)
    if market.volume is not None:
        volumes = (
            market.volume.to_numpy()[last, columns]
            * market.close.to_numpy()[last, columns]
            / prices
        )
    quotes = costs.quotes(settings, prices, volumes, rows == last)
    held = np.array([holdings.get(symbol, 0.0) for symbol in symbols])
    weights = decision.weights.reindex(symbols, fill_value=0.0).to_numpy()
    cash, rules = np.asarray(settings.cash), OrderRules.of(settings, _DECIMALS)
    targets = share_targets(weights, held, cash, quotes, rules, symbols.isin(decision.unchanged))
    shares, left = plan_trades(targets, held, quotes, rules).trades(cash)
    return shares, prices, float(left)
