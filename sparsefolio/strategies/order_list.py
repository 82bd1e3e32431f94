"""The orders that turn an account's holdings into a decision's portfolio, to place by hand."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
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
    """The orders, sized as in a backtest, but in real shares at the latest unadjusted closes."""
    if settings.values in ("returns", "percent-returns"):
        raise SettingsError("Orders need prices, and these files hold returns. Give prices.")
    if costs.needs_volume(settings) and market.volume is None:
        raise SettingsError("--impact-bps and --volume-cap need volumes, and the prices have none.")
    today = market.sessions[-1].date()
    held, left_alone, warnings = _held_in(market, holdings, settings, current_symbol)
    _check_shorts(market, policy, held)
    if not (held or settings.cash):
        raise SettingsError("The account has neither stocks nor cash. Give its cash with --cash.")
    day = decision_day(market, month, policy.schedule, settings.calendar, settings.delay)
    weights = _shares_of_equity(market, day, held, settings.cash)
    longs = [symbol for symbol, shares in held.items() if shares > 0]
    shorts = [symbol for symbol, shares in held.items() if shares < 0]
    decision = policy.decide(market, policy.select(market, day), longs, weights, shorts)
    warnings += selection_warnings(market, policy, decision, until=market.sessions[-1])
    latest = calendar.last_settled_session(calendar.now(), settings.calendar)
    if today < latest:
        warnings.append(
            f"The prices end on {today}, and the last finished session is {latest}. Update them "
            "before you place these orders."
        )

    symbols = pd.Index(sorted({*held, *decision.weights.index}))
    last_closes = market.price_level(len(market.sessions) - 1, market.columns_of(symbols))
    halted = symbols[np.isnan(last_closes)].tolist()
    if halted:
        warnings.append(f"There is no order for {listing(halted)}, for lack of a bar on {today}.")
    shares, prices, cash_left = _sized(market, decision, symbols, held, settings)
    table = _order_table(symbols, shares, prices)
    wanted = set(decision.weights.index[decision.weights != 0])
    unaffordable = wanted - {*held, *table["symbol"], *halted}
    if unaffordable:
        least = "order of at least --min-trade in" if settings.min_trade else "share of"
        warnings.append(f"The cash pays for no {least} {listing(sorted(unaffordable))}.")
    valued = _valued(market, held, left_alone)
    table.attrs["holdings"] = valued.astype(object).where(valued.notna(), None).to_dict("records")
    return OrderList(table, day.date(), today, cash_left, warnings, valued)


def _order_table(symbols: pd.Index, shares: Floats, prices: Floats) -> pd.DataFrame:
    """The orders with the sales first. Shares are integers if none has a fraction."""
    table = pd.DataFrame({"symbol": symbols, "shares": shares, "price": prices})
    table["value"] = (shares * prices).round(2)
    table = table.drop(table.index[shares == 0])
    table = table.sort_values("shares", key=np.sign, kind="stable", ignore_index=True)
    if (table["shares"] % 1 == 0).all():
        return table.astype({"shares": "int64"})
    return table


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
    """The holdings with their prices and values. Those that are left alone have neither."""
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
    """The holdings that may be traded, as the data spells them; the others; and warnings."""
    excluded = {_without_class_mark(symbol_key(name)) for name in settings.exclude}
    counted = {
        name: shares
        for name, shares in holdings.items()
        if _without_class_mark(symbol_key(name)) not in excluded
    }
    symbols, warnings = _symbols_in_data(market, counted, current_symbol)
    held: dict[str, float] = {}
    for written, symbol in symbols.items():
        held[symbol] = held.get(symbol, 0.0) + counted[written]
    unknown = [written for written in counted if written not in symbols]
    _refuse_mostly_unknown(unknown, len(counted))
    if unknown:
        warnings.append(
            f"Not in the data, and so neither sold nor counted: {listing(unknown, 30)}."
        )
    left_alone = {name: holdings[name] for name in sorted(holdings.keys() - symbols.keys())}
    return held, left_alone, warnings


def _symbols_in_data(
    market: Market, names: Iterable[str], current_symbol: CurrentSymbol
) -> tuple[dict[str, str], list[str]]:
    """The data's symbol for each of the names that it has, and a warning for each guess."""
    today = market.sessions[-1].date()
    tradable = {symbol_key(name): name for name in (*market.stocks, *market.funds)}
    without_marks = {_without_class_mark(key): name for key, name in tradable.items()}
    trading = set(market.close.iloc[-1].dropna().index)
    symbols = {}
    warnings = []
    for written in names:
        symbol = tradable.get(symbol_key(written))
        # A symbol that still trades may have passed to another company since a rename.
        if symbol not in trading:
            renamed = tradable.get(symbol_key(current_symbol(written, None, today)))
            if renamed and renamed != symbol:
                warnings.append(f"{written} is now {renamed}, by the list of renames.")
                symbol = renamed
        if symbol is None:
            symbol = without_marks.get(_without_class_mark(symbol_key(written)))
            if symbol is None:
                continue
            warnings.append(f"{written} is taken to be {symbol}. If not, name it in --exclude.")
        symbols[written] = symbol
    return symbols, warnings


def _refuse_mostly_unknown(unknown: list[str], holding_count: int) -> None:
    isins = [name for name in unknown if _ISIN.fullmatch(name)]
    if 2 * len(isins) > holding_count:
        raise DataError(
            f"The holdings have ISINs, such as {unknown[0]}, and need tickers. Export them with "
            "tickers, or give --renames a file of date,old,new with each ISIN as an old ticker."
        )
    if 2 * len(unknown) > holding_count:
        raise DataError(
            f"The data lacks {len(unknown)} of "
            f"the {holding_count} holdings: {listing(unknown)}. Give their prices with --prices or "
            "--tickers, or name those that are no part of the strategy in --exclude."
        )


def _without_class_mark(key: str) -> str:
    """Some brokers write the share class BRK-B as BRKB."""
    return re.sub(r"-(?=[A-C]$)", "", key)


def _shares_of_equity(
    market: Market, day: pd.Timestamp, held: Mapping[str, float], cash: float
) -> dict[str, float]:
    """Each holding's share of the equity at the close of `day`.

    The latest values are taken back by adjusted prices, which allows for a split since then.
    """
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
    return {
        symbol: value / equity for symbol, value in zip(held, values.tolist(), strict=True) if value
    }


def _latest_prices(market: Market, columns: Ints) -> tuple[Ints, Floats]:
    """The row of each symbol's last bar, and its unadjusted close."""
    closes = market.close.to_numpy()[:, columns]
    rows = len(closes) - 1 - np.isnan(closes[::-1]).argmin(axis=0)
    prices = [market.price_level(row, columns[[index]])[0] for index, row in enumerate(rows)]
    return rows, np.array(prices)


def _sized(
    market: Market,
    decision: Decision,
    symbols: pd.Index,
    holdings: Mapping[str, float],
    settings: OrderSettings,
) -> tuple[Floats, Floats, float]:
    """Signed shares, their prices, and the cash that is left after all costs."""
    columns = market.columns_of(symbols)
    last = len(market.sessions) - 1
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
    cash = np.asarray(settings.cash)
    rules = OrderRules.of(settings, _DECIMALS)
    targets = share_targets(weights, held, cash, quotes, rules, symbols.isin(decision.unchanged))
    shares, left = plan_trades(targets, held, quotes, rules).trades(cash)
    return shares, prices, float(left)
