"""Yahoo's chart service as the real yfinance meets it, with no network behind it.

yfinance talks through libcurl, which Python's socket guard does not see. So the stand-in answers
in place of the HTTP session, and makes libcurl itself refuse to run.
"""

import json
import threading
from collections import defaultdict, deque
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote, urlsplit

import curl_cffi
import pandas as pd
import pytest
from curl_cffi import requests

from sparsefolio.feeds.download import cache, downloads
from sparsefolio.market import calendar

NEW_YORK = "America/New_York"
RATE_LIMIT = "rate limit"
SERVER_ERROR = "server error"
MAINTENANCE_PAGE = "maintenance page"
NO_CONNECTION = "no connection"
INTERRUPT = "interrupt"
GATEWAY_ERROR = "gateway error"
BAD_CRUMB = "bad crumb"
NO_RESULT = "no result"
NO_BARS = "no bars"


class YahooStandIn:
    """Serves `bars`, as far as they had begun by the clock.

    Attributes:
        bars: Yahoo's symbol -> days × open, close, adj_close and volume.
        faults: Symbol -> what its next requests meet, one for each request.
        lasting_faults: Symbol, or "*" for all -> what every request meets.
        asked: The symbol of every request for a history.
        splits: Symbol -> day -> new shares for each old one.
        requests: How many requests there were of any kind; past `quota`, they are refused.
        waited: The seconds that the product has slept.
    """

    def __init__(self, monkeypatch, folder):
        self.bars = {}
        self.faults = defaultdict(deque)
        self.lasting_faults = {}
        self.asked = []
        self.splits = defaultdict(dict)
        self.requests, self.quota = 0, float("inf")
        self.waited = 0
        self.cache_folder = folder / "cache"
        self.set_clock("2024-03-28 18:00")
        forbid_libcurl(monkeypatch)
        monkeypatch.setattr(requests.Session, "request", self._answer)
        monkeypatch.setattr(calendar, "now", lambda: self._now.tz_convert("UTC").to_pydatetime())
        monkeypatch.setattr(downloads, "sleep", self._sleep)
        monkeypatch.setattr(cache, "user_cache_path", lambda *args, **kwargs: self.cache_folder)
        _isolate_yfinance(monkeypatch, folder / "yfinance")

    def set_clock(self, new_york_time):
        self._now = pd.Timestamp(new_york_time, tz=NEW_YORK)

    def add(self, symbol, close, adj_close=None, open=None, volume=1_000_000):
        self.bars[symbol] = pd.DataFrame(
            {
                "open": close if open is None else open,
                "close": close,
                "adj_close": close if adj_close is None else adj_close,
                "volume": volume,
            }
        )

    def _sleep(self, seconds):
        self.waited += seconds

    def _answer(self, method, url, params=None, **options):
        path = urlsplit(url).path
        symbol = unquote(path.rpartition("/")[2]) if "/chart/" in path else None
        fault = self.lasting_faults.get("*") or self.lasting_faults.get(symbol)
        if self.faults[symbol]:
            fault = self.faults[symbol].popleft()
        self.requests += 1
        if self.requests > self.quota:
            fault = RATE_LIMIT
        if fault == INTERRUPT:
            raise KeyboardInterrupt
        if fault == NO_CONNECTION:
            raise requests.exceptions.DNSError("Could not resolve host")
        return _response(url, *(_FAULTS[fault] if fault else self._content(path, symbol, params)))

    def _content(self, path, symbol, params):
        if path.endswith("/getcrumb"):
            return 200, "crumb"
        if path.endswith("/finance/quote"):
            return 200, {"quoteResponse": {"result": [], "error": None}}
        if symbol is None:
            return 404, "<html></html>"
        if params.get("range") != "1d":
            self.asked.append(symbol)
        if symbol not in self.bars:
            return 404, _chart_error("Not Found", "No data found, symbol may be delisted")
        return 200, self._chart(symbol, params)

    def _chart(self, symbol, params):
        bars = self.bars[symbol]
        opened = (bars.index + pd.Timedelta(hours=9.5)).tz_localize(NEW_YORK).as_unit("s").asi8
        wanted = (opened >= params.get("period1", 0)) & (opened <= self._now.timestamp())
        rows = wanted.nonzero()[0][-1 if "range" in params else 0 :]
        served = bars.iloc[rows]
        quote = served.astype(object).where(served.notna(), None).to_dict("list")
        adjusted = {"adjclose": quote.pop("adj_close")}
        quote |= {"high": quote["close"], "low": quote["close"]}
        meta = {
            "symbol": symbol,
            "currency": "USD",
            "instrumentType": "INDEX" if symbol.startswith("^") else "EQUITY",
            "exchangeTimezoneName": NEW_YORK,
            "validRanges": ["1d", "5d", "1mo", "max"],
        }
        result = {"meta": meta, "indicators": {"quote": [{}], "adjclose": [{}]}}
        if len(rows):
            indicators = {"quote": [quote], "adjclose": [adjusted]}
            result |= {"timestamp": opened[rows].tolist(), "indicators": indicators}
        if splits := self.splits[symbol]:
            result["events"] = {
                "splits": {
                    str(at): {
                        "date": int(at),
                        "numerator": ratio,
                        "denominator": 1,
                        "splitRatio": f"{ratio}:1",
                    }
                    for day, ratio in splits.items()
                    for at in opened[wanted & (bars.index == day)]
                }
            }
        return {"chart": {"result": [result], "error": None}}


def forbid_libcurl(monkeypatch):
    def refuse(*args, **kwargs):
        # Not an Exception, which yfinance would swallow.
        pytest.fail("a test reached for the network through libcurl")

    monkeypatch.setattr(curl_cffi.Curl, "perform", refuse)


def _isolate_yfinance(monkeypatch, folder):
    import yfinance
    from yfinance import base, data

    yfinance.set_tz_cache_location(str(folder))
    for manager, name in (
        ("_TzCacheManager", "_tz_cache"),
        ("_CookieCacheManager", "_Cookie_cache"),
    ):
        monkeypatch.setattr(getattr(yfinance.cache, manager), name, None)
    monkeypatch.setattr(data.SingletonMeta, "_instances", {})
    monkeypatch.setattr(base, "_tz_info_fetch_ctr", 0)


def _chart_error(code, description):
    return {"chart": {"result": None, "error": {"code": code, "description": description}}}


_FAULTS = {
    RATE_LIMIT: (429, "Too Many Requests"),
    SERVER_ERROR: (500, _chart_error("Internal Server Error", "Internal error")),
    GATEWAY_ERROR: (500, {"finance": {"error": {"code": "Internal", "description": "Not found"}}}),
    BAD_CRUMB: (
        401,
        {"finance": {"error": {"code": "Unauthorized", "description": "Invalid Crumb"}}},
    ),
    NO_RESULT: (200, {"chart": {"result": None, "error": None}}),
    NO_BARS: (200, {"chart": {"result": [{"meta": {}, "indicators": {"quote": [{}]}}]}}),
    MAINTENANCE_PAGE: (503, "<html>Will be right back...</html>"),
}


def _response(url, status, body):
    response = requests.Response()
    response.url, response.status_code, response.ok = url, status, status < 400
    response.content = (body if isinstance(body, str) else json.dumps(body)).encode()
    return response


class PublishedList:
    """A membership list on loopback. `missing_bytes` makes the connection break early."""

    def __init__(self, text):
        self.text, self.status, self.missing_bytes, self.requests, self.url = text, 200, 0, 0, ""


@contextmanager
def serve_membership(text):
    published = PublishedList(text)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            published.requests += 1
            content = published.text.encode()
            self.send_response(published.status)
            self.send_header("Content-Length", str(len(content) + published.missing_bytes))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        published.url = f"http://127.0.0.1:{server.server_port}/members.csv"
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield published
        finally:
            server.shutdown()
            thread.join()
