"""Alpaca's paper accounts as a broker plugin."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import pandas as pd

from sparsefolio.brokers.alpaca.connection import Connection, RefusedError
from sparsefolio.brokers.alpaca.market_data import NEW_YORK, MarketData, alpaca_symbol, day_of
from sparsefolio.brokers.interface import CorporateAction, FilledOrder, NoAnswerError, OrderReport
from sparsefolio.errors import NeedsAttentionError, SettingsError
from sparsefolio.market.calendar import NYSE, Clock, exchange_code

_NEVER_BUYABLE = ("not active", "not tradable", "not found")
_ORDERS_PER_PAGE = 500
# Orders are listed by the time of their submission, and one can stay open for 90 days.
_LONGEST_ORDER = dt.timedelta(days=100)
Reply = dict[str, Any]


class Alpaca:
    """A paper account at Alpaca, with its bars and corporate actions."""

    name = "Alpaca"

    def __init__(self, timeout: float = 30, alpaca_feed: str = "sip", calendar: str = NYSE) -> None:
        if exchange_code(calendar) != NYSE:
            raise SettingsError(f"Alpaca trades by the calendar {NYSE}, not {calendar}.")
        self._connection = Connection(timeout)
        self._client = self._connection.trading
        self._data = MarketData(self._connection, alpaca_feed)

    def account(self) -> tuple[str, float]:
        reply = self._connection.read(self._client.get_account)
        flags = ("trading_blocked", "account_blocked", "trade_suspended_by_user")
        faults = [flag for flag in flags if reply.get(flag)]
        if reply["status"] not in ("ACTIVE", "PAPER_ONLY"):
            faults.append(f"status {reply['status']}")
        if "cash" not in reply:
            faults.append("no cash balance")
        if faults:
            raise NeedsAttentionError(
                f"The Alpaca account cannot trade: {', '.join(faults)}. See Alpaca's dashboard."
            )
        return reply["id"], float(reply["cash"])

    def positions(self) -> dict[str, float]:
        reply = self._connection.read(self._client.get_all_positions)
        return {position["symbol"]: float(position["qty"]) for position in reply}

    def prices(self, symbols: Sequence[str]) -> dict[str, float]:
        return self._data.prices_on(symbols, self.clock().now.date())

    def submit(self, client_id: str, symbol: str, shares: float) -> OrderReport:
        from alpaca.trading.enums import OrderSide, TimeInForce
        from alpaca.trading.requests import MarketOrderRequest

        request = MarketOrderRequest(
            symbol=alpaca_symbol(symbol),
            qty=abs(shares),
            side=OrderSide.BUY if shares > 0 else OrderSide.SELL,
            time_in_force=TimeInForce.DAY,
            client_order_id=client_id,
        )
        try:
            return _report(self._connection.once(lambda: self._client.submit_order(request)))
        except RefusedError as error:
            if "must be unique" in error.reason:
                cause = f"it has order {client_id} but cannot show it"
                raise NoAnswerError(self.name, cause) from None
            status = "untradable" if error.reason.endswith(_NEVER_BUYABLE) else "rejected"
            return OrderReport(status, reason=error.reason)

    def look_up(self, client_id: str) -> OrderReport | None:
        reply = self._read_if_exists(lambda: self._client.get_order_by_client_id(client_id))
        return _report(reply) if reply else None

    def corporate_actions(
        self, symbols: Sequence[str], first: dt.date, last: dt.date
    ) -> list[CorporateAction]:
        return self._data.corporate_actions(symbols, first, last)

    def filled_orders(self, since: dt.date) -> list[FilledOrder]:
        after = dt.datetime.combine(since - _LONGEST_ORDER, dt.time(0), NEW_YORK)
        filled = [
            _filled_order(order)
            for order in self._orders("all", after)
            if order.get("asset_class") == "us_equity" and float(order["filled_qty"])
        ]
        return [order for order in filled if order.date >= since]

    def bars(
        self, symbols: Sequence[str], first: dt.date, last: dt.date
    ) -> dict[str, pd.DataFrame]:
        adjusted = self._data.bars(symbols, first, last, "all")
        as_traded = self._data.bars(adjusted, first, last, "raw")
        return {
            symbol: bars.assign(adj_close=adjusted[symbol]["close"])
            for symbol, bars in as_traded.items()
        }

    def clock(self) -> Clock:
        reply = self._connection.read(self._client.get_clock)
        now, opens, closes = (
            dt.datetime.fromisoformat(reply[name]).astimezone(NEW_YORK)
            for name in ("timestamp", "next_open", "next_close")
        )
        return Clock(now, reply["is_open"], opens, closes)

    def reserved_cash(self) -> float:
        """What open buy orders with a known price will take."""
        orders = self._orders("open", None)
        return sum(_cash_needed(order) for order in orders if order["side"] == "buy")

    def takes_fractions(self, symbol: str) -> bool:
        asset = self._read_if_exists(lambda: self._client.get_asset(alpaca_symbol(symbol)))
        return bool(asset and asset["fractionable"])

    def _orders(self, status: str, after: dt.datetime | None) -> list[Reply]:
        """All orders with this status that were submitted after that time.

        Alpaca pages them by time, newest first. We let the pages overlap, because two orders can
        have the same time.
        """
        from alpaca.trading.enums import QueryOrderStatus
        from alpaca.trading.requests import GetOrdersRequest

        request = GetOrdersRequest(
            status=QueryOrderStatus(status), after=after, limit=_ORDERS_PER_PAGE
        )
        orders_by_id: dict[str, Reply] = {}
        while True:
            page = self._connection.read(lambda: self._client.get_orders(request))
            count_before = len(orders_by_id)
            orders_by_id |= {order["id"]: order for order in page}
            if len(page) < _ORDERS_PER_PAGE or len(orders_by_id) == count_before:
                return list(orders_by_id.values())
            oldest = dt.datetime.fromisoformat(page[-1]["submitted_at"])
            request.until = oldest + dt.timedelta(milliseconds=1)

    def _read_if_exists(self, request: Any) -> Reply | None:
        try:
            return dict(self._connection.read(request))
        except RefusedError as error:
            if error.status == 404:
                return None
            raise


def _report(reply: Reply) -> OrderReport:
    price = float(reply.get("filled_avg_price") or 0)
    return OrderReport(reply["status"], float(reply["filled_qty"]), price)


def _filled_order(order: Reply) -> FilledOrder:
    moment = order.get("filled_at") or order.get("updated_at") or order["submitted_at"]
    shares = float(order["filled_qty"])
    return FilledOrder(
        client_id=order["client_order_id"],
        date=day_of(moment),
        symbol=order["symbol"],
        shares=shares if order["side"] == "buy" else -shares,
        price=float(order["filled_avg_price"]),
    )


def _cash_needed(order: Reply) -> float:
    """An open buy's amount of money, or else its unfilled shares at its limit price, if any."""
    notional = float(order.get("notional") or 0)
    if notional:
        return notional
    unfilled = float(order["qty"]) - float(order["filled_qty"])
    return unfilled * float(order.get("limit_price") or 0)
