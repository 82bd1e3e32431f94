"""Asking Yahoo, through yfinance, for one symbol's whole history."""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from types import SimpleNamespace
from typing import Any

import pandas as pd

from sparsefolio.errors import UntestedVersionError
from sparsefolio.feeds.download.cache import COLUMNS

_NO_SUCH_DATA = re.compile(r"no data found|delisted|data doesn't exist", re.IGNORECASE)
_YAHOO_COLUMNS = ["Open", "High", "Low", "Close", "Adj Close", "Volume", "Stock Splits"]
_TIMEOUT_SECONDS = 30
_ERROR_REPORTS = "the error reports that tell an outage from a delisting"
_RATE_LIMIT = "Yahoo's rate limit was reached"
_TOO_MANY_REQUESTS = 429
_NEEDS_A_NEW_COOKIE = (401, 403)
_ABOUT_THE_SYMBOL = (200, 400, 404)


class YahooError(Exception):
    """Yahoo gave no usable answer. That says nothing about the symbol."""


class RateLimitedError(YahooError):
    pass


class UnreachableError(YahooError):
    pass


class NoPricesError(Exception):
    """Yahoo answered that it has no prices for the symbol."""


class EmptyAnswerError(NoPricesError):
    """Yahoo knows the symbol and sent no bars, which cannot be true of one that just had some."""


def yahoo_symbol(symbol: str) -> str:
    """BRK.B becomes BRK-B. The exchange suffixes .F, .L, .T and .V stay."""
    return re.sub(r"(?:\.(?![FLTV]$)|/)([A-Z])$", r"-\1", symbol.strip().upper())


def download_history(symbol: str, start: date, last_session: date) -> pd.DataFrame:
    """Daily bars from `start` through `last_session`, so never an unfinished one."""
    _require_error_reports()
    from yfinance.exceptions import YFRateLimitError

    try:
        with _errors_raised():
            answer = _ask(symbol, start)
    except (YahooError, NoPricesError, UntestedVersionError):
        raise
    except YFRateLimitError as error:
        raise RateLimitedError(_RATE_LIMIT) from error
    except Exception as error:  # An outage reaches us as whatever it broke inside yfinance.
        kind = type(error).__name__
        if re.search(r"Connect|DNS|Timeout|Proxy|SSL|Certificate", kind):
            raise UnreachableError(f"Yahoo could not be reached ({kind})") from error
        raise YahooError(f"Yahoo's answer could not be read ({kind})") from error
    if not answer.empty and not set(_YAHOO_COLUMNS) <= set(answer.columns):
        raise _untested(f"one of the columns {', '.join(_YAHOO_COLUMNS)}")
    bars = answer.reindex(columns=_YAHOO_COLUMNS).set_axis(list(COLUMNS[:-1]), axis=1).astype(float)
    bars.index = pd.DatetimeIndex(answer.index).tz_localize(None).normalize()
    # Today's unfinished bar is dropped below, but a split on it is already in the earlier closes.
    ratios = bars["split"].where(bars["split"] > 0, 1.0)
    bars["raw_close"] = (
        bars["close"] * ratios[::-1].cumprod()[::-1].shift(-1, fill_value=1.0).to_numpy()
    )
    bars = bars.dropna(subset="close")
    if bars.empty:
        raise EmptyAnswerError("Yahoo sent no prices, and no reason")
    bars = bars.loc[pd.Timestamp(start) : pd.Timestamp(last_session)]
    if bars.empty:
        raise EmptyAnswerError("Yahoo has no finished session yet")
    return bars


def _require_error_reports() -> None:
    import yfinance

    try:
        errors = yfinance.exceptions
        _ = errors.YFPricesMissingError, errors.YFRateLimitError
        hides = yfinance.config.debug.hide_exceptions
    except AttributeError:
        hides = None
    # yfinance's settings answer None for a name that they do not have.
    if not isinstance(hides, bool):
        raise _untested(_ERROR_REPORTS)


def _untested(lacks: str) -> UntestedVersionError:
    return UntestedVersionError("yfinance", lacks, "1.9.0")


def _ask(symbol: str, start: date) -> pd.DataFrame:
    """One request, which we judge and yfinance parses.

    `Ticker.history` would ask for the time zone first, and hides the status of a reply.
    """
    try:
        from yfinance.scrapers.history import PriceHistory

        client = SimpleNamespace(get=_checked_reply, cache_get=_checked_reply)
        reader = PriceHistory(client, symbol, "UTC", session=client)
    except (ImportError, TypeError) as error:
        raise _untested("the reader of price histories") from error
    # East of Greenwich, the first session opens before midnight UTC.
    first = (start - timedelta(days=1)).isoformat()
    options = {"auto_adjust": False, "actions": True, "timeout": _TIMEOUT_SECONDS}
    return pd.DataFrame(reader.history(start=first, **options))


def _checked_reply(url: str, params: dict[str, Any], timeout: float) -> Any:
    """A reply that holds bars. Only Yahoo's own word that there are none is a NoPricesError."""
    reply = _request(url, params, timeout)
    if reply.status_code == _TOO_MANY_REQUESTS:
        raise RateLimitedError(_RATE_LIMIT)
    body = json.loads(reply.text)
    chart = body.get("chart") or {}
    reason = ((chart or body.get("finance") or {}).get("error") or {}).get("description") or ""
    if chart and reply.status_code in _ABOUT_THE_SYMBOL and _NO_SUCH_DATA.search(reason):
        raise NoPricesError("Yahoo has no prices (unknown, renamed or delisted)")
    if reason or not reply.ok or not chart.get("result"):
        cause = reason.rstrip(".") or f"HTTP {reply.status_code} without prices"
        raise YahooError(f"Yahoo reported an error: {cause}")
    if not chart["result"][0].get("timestamp"):
        raise EmptyAnswerError("Yahoo sent no prices, and no reason")
    return reply


def _request(url: str, params: dict[str, Any], timeout: float) -> Any:
    """Ask on yfinance's session, once it has a cookie.

    Its own `get` meets every unknown symbol with a new cookie, a new crumb and a second request.
    """
    from yfinance.data import YfData

    client = YfData()
    session, crumb = getattr(client, "_session", None), getattr(client, "_crumb", None)
    if session is not None and crumb:
        reply = session.get(url=url, params={**params, "crumb": crumb}, timeout=timeout)
        if reply.status_code == _TOO_MANY_REQUESTS:
            reply = session.get(url=url, params=params, timeout=timeout)
        if reply.status_code not in _NEEDS_A_NEW_COOKIE:
            return reply
    return client.get(url=url, params=params, timeout=timeout)


@contextmanager
def _errors_raised() -> Iterator[None]:
    """Make yfinance raise its errors, instead of logging them and returning nothing."""
    import yfinance

    logger = logging.getLogger("yfinance")
    before = yfinance.config.debug.hide_exceptions, logger.disabled
    yfinance.config.debug.hide_exceptions, logger.disabled = False, True
    try:
        yield
    finally:
        yfinance.config.debug.hide_exceptions, logger.disabled = before
