"""Asking Yahoo, through yfinance, for one symbol's whole history."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date

import pandas as pd

from sparsefolio.errors import UntestedVersionError
from sparsefolio.feeds.download.cache import COLUMNS

_NO_SUCH_DATA = re.compile(r"no data found|delisted|data doesn't exist|not found", re.IGNORECASE)
_YAHOO_COLUMNS = ["Open", "Close", "Adj Close", "Volume"]
_TIMEOUT_SECONDS = 30
_ERROR_REPORTS = "the error reports that tell an outage from a delisting"


class YahooError(Exception):
    """Yahoo gave no usable answer. That says nothing about the symbol."""


class RateLimitedError(YahooError):
    pass


class UnreachableError(YahooError):
    pass


class NoPricesError(Exception):
    """Yahoo answered that it has no prices for the symbol."""


def yahoo_symbol(symbol: str) -> str:
    """BRK.B becomes BRK-B. The exchange suffixes .F, .L, .T and .V stay."""
    return re.sub(r"(?:\.(?![FLTV]$)|/)([A-Z])$", r"-\1", symbol.strip().upper())


def download_history(symbol: str, start: date, last_session: date) -> pd.DataFrame:
    """Daily bars from `start` through `last_session`, so never an unfinished one."""
    _require_error_reports()
    from yfinance.exceptions import YFPricesMissingError, YFRateLimitError

    try:
        with _errors_raised():
            answer = _ask(symbol, start)
    except YFRateLimitError as error:
        raise RateLimitedError("Yahoo's rate limit was reached") from error
    except YFPricesMissingError as error:
        if not (hasattr(error, "yahoo_reason") and hasattr(error, "debug_info")):
            raise _untested(_ERROR_REPORTS) from error
        reason = error.yahoo_reason or "no prices in the period"
        if "status_code" in error.debug_info or (
            error.yahoo_reason and not _NO_SUCH_DATA.search(reason)
        ):
            raise YahooError(f"Yahoo reported an error: {error.rationale}") from error
        raise NoPricesError("Yahoo has no prices (unknown, renamed or delisted)") from error
    except Exception as error:  # An outage reaches us as whatever it broke inside yfinance.
        kind = type(error).__name__
        if re.search(r"Connect|DNS|Timeout|Proxy|SSL|Certificate", kind):
            raise UnreachableError(f"Yahoo could not be reached ({kind})") from error
        raise YahooError(f"Yahoo's answer could not be read ({kind})") from error
    if not answer.empty and not set(_YAHOO_COLUMNS) <= set(answer.columns):
        raise _untested(f"one of the columns {', '.join(_YAHOO_COLUMNS)}")
    bars = answer.reindex(columns=_YAHOO_COLUMNS).set_axis(list(COLUMNS), axis=1).astype(float)
    bars.index = pd.DatetimeIndex(answer.index).tz_localize(None).normalize()
    bars = bars[bars["close"].notna() & (bars.index <= pd.Timestamp(last_session))]
    if bars.empty:
        raise NoPricesError("Yahoo has no finished session yet")
    return bars


def _require_error_reports() -> None:
    import yfinance

    try:
        errors = yfinance.exceptions
        _ = errors.YFPricesMissingError, errors.YFRateLimitError, errors.YFTzMissingError
        hides = yfinance.config.debug.hide_exceptions
    except AttributeError:
        hides = None
    # yfinance's settings answer None for a name that they do not have.
    if not isinstance(hides, bool):
        raise _untested(_ERROR_REPORTS)


def _untested(lacks: str) -> UntestedVersionError:
    return UntestedVersionError("yfinance", lacks, "1.9.0")


def _ask(symbol: str, start: date) -> pd.DataFrame:
    import yfinance
    from yfinance.exceptions import YFTzMissingError

    # yfinance remembers replies, failed ones too, which would make a retry pointless.
    with suppress(AttributeError):
        yfinance.data.YfData.cache_get.cache_clear()
    ticker = yfinance.Ticker(symbol)
    options = {"auto_adjust": False, "actions": False, "timeout": _TIMEOUT_SECONDS}
    try:
        return pd.DataFrame(ticker.history(start=start.isoformat(), **options))
    except YFTzMissingError:
        # This error calls any failure a delisting. A request by period reports Yahoo's reason.
        ticker.history(period="5d", **options)
        raise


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
