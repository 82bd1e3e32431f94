"""Alpaca's trading API, in this package's terms."""

import datetime as dt
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from sparsefolio.brokers.alpaca.connection import (
    ATTEMPTS,
    Connection,
    NoAnswerError,
    RefusedError,
    back_off,
)
from sparsefolio.brokers.order import Order
from sparsefolio.errors import NeedsAttentionError
from sparsefolio.market.symbols import symbol_key

NEW_YORK = ZoneInfo("America/New_York")
Reply = dict[str, Any]


def alpaca_symbol(symbol: str) -> str:
    return symbol_key(symbol).replace("-", ".")


@dataclass(frozen=True)
class Clock:
    now: dt.datetime
    is_open: bool
    next_open: dt.datetime
    next_close: dt.datetime


@dataclass(frozen=True)
class Trading:
    connection: Connection

    def clock(self) -> Clock:
        reply = self.connection.read(self.connection.trading.get_clock)
        now, opens, closes = (
            dt.datetime.fromisoformat(reply[name]).astimezone(NEW_YORK)
            for name in ("timestamp", "next_open", "next_close")
        )
        return Clock(now, reply["is_open"], opens, closes)

    def account(self) -> tuple[str, float]:
        """The account's id and its cash, never its buying power, which includes margin."""
        reply = self.connection.read(self.connection.trading.get_account)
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

    def free_cash(self) -> float:
        """Cash, less what open buy orders with a known price will take."""
        from alpaca.trading.requests import GetOrdersRequest

        request = GetOrdersRequest(limit=500)
        orders = self.connection.read(lambda: self.connection.trading.get_orders(request))
        promised = sum(
            float(order.get("notional") or 0)
            or (float(order["qty"]) - float(order["filled_qty"]))
            * float(order.get("limit_price") or 0)
            for order in orders
            if order["side"] == "buy"
        )
        return self.account()[1] - promised

    def positions(self) -> dict[str, float]:
        """Shares by Alpaca's symbol."""
        reply = self.connection.read(self.connection.trading.get_all_positions)
        return {position["symbol"]: float(position["qty"]) for position in reply}

    def takes_fractions(self, symbol: str) -> bool:
        asset = self._found(lambda: self.connection.trading.get_asset(alpaca_symbol(symbol)))
        return bool(asset and asset["fractionable"])

    def look_up(self, client_id: str) -> Reply | None:
        """The order, or None if Alpaca says that it has none with this id."""
        return self._found(lambda: self.connection.trading.get_order_by_client_id(client_id))

    def submit(self, order: Order) -> Reply:
        """Place a market order for the day. It is sent again only when known not to exist."""
        from alpaca.trading.enums import OrderSide, TimeInForce
        from alpaca.trading.requests import MarketOrderRequest

        request = MarketOrderRequest(
            symbol=alpaca_symbol(order.symbol),
            qty=abs(order.shares),
            side=OrderSide.BUY if order.shares > 0 else OrderSide.SELL,
            time_in_force=TimeInForce.DAY,
            client_order_id=order.client_id,
        )
        for attempt in range(ATTEMPTS):
            try:
                return dict(
                    self.connection.once(lambda: self.connection.trading.submit_order(request))
                )
            except NoAnswerError as error:
                failure = error
                back_off(attempt, error)
            except RefusedError as error:
                # An earlier try that landed late is refused as a duplicate, or for the cash or
                # shares that it holds.
                if found := self.look_up(order.client_id):
                    return found
                if "must be unique" not in error.reason:
                    raise
                failure = NoAnswerError(f"it has order {order.client_id} but cannot show it")
            if found := self.look_up(order.client_id):
                return found
        raise failure

    def _found(self, request: Any) -> Reply | None:
        try:
            return dict(self.connection.read(request))
        except RefusedError as error:
            if error.status == 404:
                return None
            raise
