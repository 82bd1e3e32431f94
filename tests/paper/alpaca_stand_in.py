"""A stateful Alpaca on loopback. Every successful reply is checked against the SDK's models,
and against Alpaca's OpenAPI files where the shared folder is at hand."""

import copy
import json
import threading
import time
import uuid
from collections import defaultdict, deque
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import jsonschema
import numpy as np
import pandas as pd
from alpaca.trading import models

from sparsefolio.market import calendar

KEY, SECRET = "PKSTANDINKEY", "stand-in-secret"
NEW_YORK = "America/New_York"
OPEN_STATUSES = ("accepted", "partially_filled", "held_by_a_new_rule")
MODELS = {
    "/v2/orders": models.Order,
    "/v2/orders:by_client_order_id": models.Order,
    "/v2/positions": models.Position,
    "/v2/clock": models.Clock,
    "/v2/account": models.TradeAccount,
}


class RefusalError(Exception):
    """An error reply: a status, and Alpaca's JSON or a proxy's page."""

    def __init__(self, status, message, code=None, headers=None):
        self.status, self.headers = status, headers or {}
        self.body = message if message.startswith("<") else {"message": message}
        if code:
            self.body["code"] = code


class AlpacaStandIn:
    """Orders fill at the day's open when they are next looked at.

    Attributes:
        faults: "METHOD /path" -> callables for its next requests. Each gets the usual handler.
        fills: Symbol -> what becomes of its next orders: (share filled, final status).
        quiet: The symbols without a trade on IEX today.
        markup: Symbol -> how much dearer than quoted its buys fill.
    """

    def __init__(self, close, opens, specs=None):
        self.close, self.opens, self.specs = close.copy(), opens.copy(), specs
        self.lock = threading.RLock()
        self.faults, self.fills = defaultdict(deque), defaultdict(deque)
        self.markup, self.whole_only, self.quiet = {}, set(), set()
        self.listed, self.adjustments = [], []
        self.account_fields, self.page_size, self.sip_allowed = {}, 10_000, True
        self.violations = []
        self.reset()

    def reset(self, cash=100_000):
        self.cash = self.lowest_cash = Decimal(cash)
        self.positions, self.orders, self.requests = defaultdict(Decimal), {}, []

    def set_clock(self, new_york_time):
        self.now = pd.Timestamp(new_york_time, tz=NEW_YORK)
        self.today = self.now.tz_localize(None).normalize()

    @property
    def holdings(self):
        return {symbol: float(shares) for symbol, shares in self.positions.items() if shares}

    @property
    def filled(self):
        return {name: order["filled_qty"] for name, order in self.orders.items()}

    def save(self):
        return copy.deepcopy((self.cash, self.positions, self.orders))

    def restore(self, saved):
        self.cash, self.positions, self.orders = copy.deepcopy(saved)

    def split(self, symbol, day, ratio, applied):
        action = self.action("split", symbol, day, ratio=ratio)
        action.list()
        if applied:
            action.deliver()

    def action(self, kind, symbol, day, **terms):
        """Prices change on `day`. The record, the shares and the cash come when the test says."""
        return CompanyChange(self, kind, symbol, day, **terms)

    def __enter__(self):
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                stand_in._serve(self)

            do_POST = do_GET

            def log_message(self, *args):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()

    def _serve(self, request):
        url = urlsplit(request.path)
        length = int(request.headers.get("Content-Length", 0))
        given = json.loads(request.rfile.read(length)) if length else dict(parse_qsl(url.query))
        route = f"{request.command} {url.path}"
        self.requests.append(route)
        headers = {}

        def usual():
            with self.lock:
                reply = self._route(request.command, url.path, given)
                self._validate(request.command, url.path, reply)
                return reply

        try:
            if (request.headers["APCA-API-KEY-ID"], request.headers["APCA-API-SECRET-KEY"]) != (
                KEY,
                SECRET,
            ):
                raise RefusalError(401, "unauthorized")
            status, body = (
                200,
                self.faults[route].popleft()(usual) if self.faults[route] else usual(),
            )
        except RefusalError as refusal:
            status, body, headers = refusal.status, refusal.body, refusal.headers
        except ConnectionError:
            return
        content = (body if isinstance(body, str) else json.dumps(body)).encode()
        try:
            request.send_response(status)
            for name, value in {**headers, "Content-Length": len(content)}.items():
                request.send_header(name, str(value))
            request.end_headers()
            request.wfile.write(content)
        except ConnectionError:
            pass

    def _validate(self, method, path, reply):
        path = "/v2/assets/{symbol_or_asset_id}" if path.startswith("/v2/assets/") else path
        items = reply if isinstance(reply, list) else [reply]
        if any(item.get("status") == OPEN_STATUSES[-1] for item in items):
            return
        try:
            for item in items if path in MODELS else ():
                MODELS[path](**item)
            for spec in self.specs or ():
                if path in spec["paths"]:
                    answer = spec["paths"][path][method.lower()]["responses"]["200"]
                    schema = answer["content"]["application/json"]["schema"]
                    jsonschema.Draft202012Validator(
                        {**schema, "components": spec["components"]}
                    ).validate(reply)
                    break
            else:
                assert not self.specs, f"{path} is in no specification"
        except Exception as error:
            self.violations.append(f"{method} {path}: {str(error)[:300]}")

    def _route(self, method, path, given):
        if path.startswith("/v2/assets/"):
            return self._asset(path.rpartition("/")[2])
        return {
            "GET /v2/account": self._account,
            "GET /v2/clock": self._clock,
            "GET /v2/positions": self._positions,
            "GET /v2/orders": self._list_orders,
            "POST /v2/orders": self.place,
            "GET /v2/orders:by_client_order_id": self._look_up,
            "GET /v2/stocks/bars": self._bars,
            "GET /v2/stocks/trades/latest": self._latest_trades,
            "GET /v1/corporate-actions": self._corporate_actions,
        }[f"{method} {path}"](given)

    def _account(self, _):
        fields = {
            "id": _id("account"),
            "account_number": "PA1",
            "status": "ACTIVE",
            "multiplier": "4",
        }
        return (
            fields
            | {"cash": str(self.cash), "buying_power": str(4 * self.cash)}
            | self.account_fields
        )

    def _clock(self, _):
        sessions = calendar.schedule(self.today.date(), (self.today + pd.Timedelta(days=9)).date())
        opens, closes = (
            sessions[side][sessions[side] > self.now].iloc[0] for side in ("open", "close")
        )
        moments = {"timestamp": self.now, "next_open": opens, "next_close": closes}
        return {name: at.tz_convert(NEW_YORK).isoformat() for name, at in moments.items()} | {
            "is_open": closes < opens
        }

    def _positions(self, _):
        figures = (
            "avg_entry_price market_value cost_basis unrealized_pl unrealized_plpc current_price"
        )
        figures += " unrealized_intraday_pl unrealized_intraday_plpc lastday_price change_today"
        fixed = {
            "exchange": "NYSE",
            "asset_class": "us_equity",
            "side": "long",
            "asset_marginable": True,
        }
        return [
            {"asset_id": _id(symbol), "symbol": symbol, "qty": str(shares)}
            | fixed
            | dict.fromkeys(figures.split(), "1")
            for symbol, shares in self.positions.items()
            if shares
        ]

    def _asset(self, symbol):
        fields = {
            "id": _id(symbol),
            "class": "us_equity",
            "exchange": "NYSE",
            "symbol": symbol,
            "name": symbol,
        }
        flags = dict.fromkeys(("tradable", "marginable", "shortable"), True)
        return fields | flags | {"status": "active", "fractionable": symbol not in self.whole_only}

    def _list_orders(self, given):
        after = pd.Timestamp(given.get("after", "2000-01-01T00:00Z"))
        return [
            order
            for order in reversed(self.orders.values())
            if (given["status"] == "all" or order["status"] in OPEN_STATUSES)
            and pd.Timestamp(order["submitted_at"]) > after
        ]

    def trade_by_hand(self, symbol, shares):
        name, side = f"by hand {len(self.orders)}", "buy" if shares > 0 else "sell"
        order = {"symbol": symbol, "qty": abs(shares), "side": side, "type": "market"}
        self.place(order | {"client_order_id": name, "time_in_force": "day"})
        self._fill(self.orders[name], 1, "filled")

    def place(self, given):
        """Like Alpaca, it would lend cash and shares; the tests check that it never had to."""
        symbol, shares = given["symbol"], Decimal(str(given["qty"]))
        if given["client_order_id"] in self.orders:
            raise RefusalError(422, "client_order_id must be unique", 40010001)
        if symbol not in self.close:
            raise RefusalError(422, f'asset "{symbol}" not found', 42210000)
        if (
            shares <= 0
            or shares.as_tuple().exponent < -9
            or (shares % 1 and symbol in self.whole_only)
        ):
            self.violations.append(f"bad quantity {shares} of {symbol}")
        if given["time_in_force"] != "day" or not self._clock(None)["is_open"]:
            self.violations.append(f"{symbol} was not a day order in trading hours")
        stamps = dict.fromkeys(("created_at", "updated_at", "submitted_at"), self.now.isoformat())
        self.orders[given["client_order_id"]] = order = stamps | {
            **{
                name: given[name]
                for name in ("client_order_id", "symbol", "side", "type", "time_in_force")
            },
            "id": _id(given["client_order_id"]),
            "asset_class": "us_equity",
            "order_class": "simple",
            "qty": str(shares),
            "notional": None,
            "limit_price": given.get("limit_price"),
            "filled_qty": "0",
            "filled_avg_price": None,
            "status": "accepted",
            "extended_hours": False,
        }
        return dict(order)

    def _look_up(self, given):
        order = self.orders.get(given["client_order_id"])
        if order is None:
            raise RefusalError(404, "order not found", 40410000)
        if order["status"] in OPEN_STATUSES and not self.is_trading(order["symbol"]):
            if pd.Timestamp(order["submitted_at"]).date() < self.today.date():
                order["status"] = "expired"
        elif order["status"] in OPEN_STATUSES:
            script = self.fills[order["symbol"]]
            self._fill(order, *(script.popleft() if script else (1, "filled")))
        return dict(order)

    def is_trading(self, symbol):
        return self.close[symbol].get(self.today, 0) > 0

    def _fill(self, order, share, status):
        symbol, sign = order["symbol"], 1 if order["side"] == "buy" else -1
        before = Decimal(order["filled_qty"])
        total = Decimal(order["qty"]) if share == 1 else Decimal(int(float(order["qty"]) * share))
        price = Decimal(
            f"{self.opens.at[self.today, symbol] * (1 + sign * self.markup.get(symbol, 0)):.4f}"
        )
        if total > before:
            paid = before * Decimal(order["filled_avg_price"] or 0) + (total - before) * price
            order |= {"filled_qty": str(total), "filled_avg_price": str(paid / total)}
            self.positions[symbol] += sign * (total - before)
            self.cash -= sign * (total - before) * price
            self.lowest_cash = min(self.lowest_cash, self.cash)
            if self.positions[symbol] < 0:
                self.violations.append(f"{symbol} was sold short")
        order["status"] = status

    def _known(self, given):
        symbols = given["symbols"].split(",")
        for symbol in symbols:
            if "-" in symbol or symbol.startswith("BAD"):
                raise RefusalError(400, f"invalid symbol: {symbol}")
        return sorted(set(symbols) & set(self.close.columns))

    def _bars(self, given):
        start, end = (pd.Timestamp(given[side]) for side in ("start", "end"))
        if given["feed"] == "sip" and (
            not self.sip_allowed or end > self.now - pd.Timedelta(minutes=15)
        ):
            raise RefusalError(403, "subscription does not permit querying recent SIP data")
        stamps = self.close.index.tz_localize(NEW_YORK).tz_convert("UTC")
        wanted = (stamps >= start) & (stamps <= min(end, self.now))
        days, times = self.close.index[wanted], stamps[wanted].strftime("%Y-%m-%dT%H:%M:%SZ")
        rows = []
        for symbol in self._known(given):
            prices = np.array(
                [table[symbol].to_numpy()[wanted] for table in (self.opens, self.close)]
            )
            for changed, day, factor in self.adjustments:
                if changed == symbol and given["adjustment"] == "all" and day <= self.today:
                    prices[:, days < day] *= factor
            for at, o, c in zip(times, *prices.tolist(), strict=True):
                bar = {"t": at, "o": o, "h": max(o, c), "l": min(o, c), "c": c}
                rows += [(symbol, bar | {"v": 10**6, "n": 9, "vw": c})] * (c > 0)
        first = int(given.get("page_token", 0))
        bars = defaultdict(list)
        for symbol, bar in rows[first : first + self.page_size]:
            bars[symbol].append(bar)
        more = first + self.page_size < len(rows)
        return {
            "bars": dict(bars),
            "next_page_token": str(first + self.page_size) if more else None,
        }

    def _latest_trades(self, given):
        trades = {}
        for symbol in self._known(given):
            last = self.today - pd.Timedelta(days=int(symbol in self.quiet))
            prices = self.opens[symbol][self.close[symbol].notna() & (self.close.index <= last)]
            if prices.empty:
                continue
            stamp = f"{prices.index[-1]:%Y-%m-%d}T14:31:00.123456789Z"
            trades[symbol] = {
                "t": stamp,
                "p": prices.iloc[-1],
                "s": 100,
                "i": 1,
                "x": "V",
                "c": ["@"],
                "z": "A",
            }
        return {"trades": trades}

    def _corporate_actions(self, given):
        found, symbols = defaultdict(list), set(given["symbols"].split(","))
        for kind, row in self.listed:
            named = {value for name, value in row.items() if name.endswith("symbol")}
            if named & symbols and given["start"] <= row["process_date"] <= given["end"]:
                found[kind].append(row)
        return {"corporate_actions": dict(found), "next_page_token": None}


class CompanyChange:
    """A split, dividend, rename, merger or spin-off, on the shares held when it is made."""

    def __init__(self, server, kind, symbol, day, new=None, ratio=1, cash=0):
        self.server, self.kind, self.symbol, self.new = server, kind, symbol, new or symbol
        self.day, self.ratio, self.cash = pd.Timestamp(day), ratio, cash
        self.held = server.positions[symbol]
        self.owed = self.held * Decimal(str(cash))
        last = server.close[symbol].loc[: self.day - pd.Timedelta(days=1)].dropna().iloc[-1]
        factor = {"split": 1 / ratio, "dividend": 1 - cash / last, "spin-off": 0.86}.get(
            kind, np.nan
        )
        for table in (server.close, server.opens):
            if kind == "rename":
                table[new] = table[symbol]
            if kind == "spin-off":
                table[new] = (table[symbol] * (1 - factor) / ratio).loc[self.day :]
            table.loc[self.day :, symbol] *= factor
        if kind == "rename":
            server.adjustments += [(new, *rest) for s, *rest in server.adjustments if s == symbol]
        elif kind != "merger":
            server.adjustments.append((symbol, self.day, factor))
        exact = round(self.held * Decimal(str(ratio)), 9) * (kind != "merger" or new is not None)
        self.gained = exact if self.held % 1 or ratio == 1 else Decimal(int(exact))
        self.for_fraction = 0
        if exact != self.gained:
            price = server.opens[self.new].loc[self.day :].dropna().iloc[0]
            self.for_fraction = round((exact - self.gained) * Decimal(price), 2)

    def deliver(self):
        if self.kind != "spin-off":
            self.server.positions[self.symbol] -= self.held
        self.server.positions[self.new] += self.gained

    def pay(self):
        self.server.cash += self.owed + self.for_fraction

    def happen(self):
        for step in (self.list, self.deliver, self.pay):
            step()

    def list(self):
        symbol, new, day = self.symbol, self.new, f"{self.day:%Y-%m-%d}"
        if self.kind == "split":
            kind = "forward_splits" if self.ratio > 1 else "reverse_splits"
            row = {"symbol": symbol, "new_rate": self.ratio, "old_rate": 1, "ex_date": day}
            row |= {"cusip": "0"} if self.ratio > 1 else {"old_cusip": "0", "new_cusip": "0"}
        elif self.kind == "dividend":
            kind, row = "cash_dividends", {"symbol": symbol, "rate": self.cash, "ex_date": day}
            row |= {"special": False, "foreign": False, "cusip": "0"}
        elif self.kind == "rename":
            kind, row = "name_changes", {"old_symbol": symbol, "new_symbol": new}
        elif self.kind == "spin-off":
            kind, row = "spin_offs", {"source_symbol": symbol, "new_symbol": new, "ex_date": day}
            row |= {"source_rate": 1, "new_rate": self.ratio}
        elif new == symbol:
            kind, row = "cash_mergers", {"acquiree_symbol": symbol, "rate": self.cash}
        else:
            kind = "stock_and_cash_mergers" if self.cash else "stock_mergers"
            row = {"acquiree_symbol": symbol, "acquirer_symbol": new, "acquiree_rate": 1}
            row |= {"acquirer_rate": self.ratio} | ({"cash_rate": self.cash} if self.cash else {})
        row |= {name.replace("symbol", "cusip"): "0" for name in row if name.endswith("_symbol")}
        row |= {"effective_date": day} if self.kind == "merger" else {}
        self.server.listed.append(
            (kind, row | {"id": _id(kind + symbol + day), "process_date": day})
        )


def refuse(*details, **more):
    def fault(usual):
        raise RefusalError(*details, **more)

    return fault


def after_storing(fault):
    def stored(usual):
        usual()
        return fault(usual)

    return stored


def hang(usual):
    time.sleep(0.6)
    raise ConnectionError


def _id(name):
    return str(uuid.uuid5(uuid.NAMESPACE_OID, name))
