"""Where Alpaca may be reached, with which keys, and how a call survives its faults."""

import ipaddress
import json
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from sparsefolio.brokers.interface import ATTEMPTS, NoAnswerError, back_off
from sparsefolio.errors import (
    MissingExtraError,
    NeedsAttentionError,
    SettingsError,
    UntestedVersionError,
)

PAPER_URL = "https://paper-api.alpaca.markets"
DATA_URL = "https://data.alpaca.markets"


class RefusedError(NeedsAttentionError):
    """Alpaca answered with a definite no."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(f"Alpaca refused a request: {reason} (HTTP {status}).")
        self.status = status
        self.reason = reason


class Connection:
    """The SDK's three clients, with raw replies, time-outs, and no retries of their own."""

    def __init__(self, timeout: float) -> None:
        trading_url = allowed_url("APCA_API_BASE_URL", PAPER_URL)
        data_url = allowed_url("APCA_API_DATA_URL", DATA_URL)
        try:
            from alpaca.data.historical.corporate_actions import CorporateActionsClient
            from alpaca.data.historical.stock import StockHistoricalDataClient
            from alpaca.trading.client import TradingClient
        except ImportError as error:
            raise MissingExtraError("--broker alpaca", "alpaca") from error
        self._keys = (
            _key("APCA_API_KEY_ID", "ALPACA_API_KEY"),
            _key("APCA_API_SECRET_KEY", "ALPACA_SECRET_KEY"),
        )
        self.trading = self._client(TradingClient, trading_url, timeout)
        self.stocks = self._client(StockHistoricalDataClient, data_url, timeout)
        self.actions = self._client(CorporateActionsClient, data_url, timeout)

    def read(self, request: Callable[[], Any]) -> Any:
        """Make a request that is safe to repeat, backing off while it fails."""
        for attempt in range(ATTEMPTS - 1):
            try:
                return self.once(request)
            except NoAnswerError as error:
                back_off(attempt, error)
        return self.once(request)

    def once(self, request: Callable[[], Any]) -> Any:
        """Make a request once, and turn the SDK's errors into ours."""
        import requests
        from alpaca.common.exceptions import APIError

        # No error is chained: its request would carry the keys into a traceback.
        try:
            reply = request()
        except APIError as error:
            raise self._explained(error.response) from None
        except (requests.RequestException, TypeError) as error:
            # The SDK raises a TypeError on an empty page of data.
            raise NoAnswerError("Alpaca", type(error).__name__) from None
        if reply is None:
            raise NoAnswerError("Alpaca", "an empty reply")
        return reply

    def _client(self, client_class: Any, url: str, timeout: float) -> Any:
        client = client_class(*self._keys, raw_data=True, url_override=url)
        if not (hasattr(client, "_retry") and hasattr(client, "_session")):
            lacks = "the settings that keep it from sending an order twice"
            raise UntestedVersionError("alpaca-py", lacks, "0.44.0")
        # The SDK would post an order again after a 504, and would wait for ever.
        client._retry = 0
        client._session.request = partial(client._session.request, timeout=timeout)
        # A server on this machine must not be reached through the environment's proxy.
        client._session.trust_env = url in (PAPER_URL, DATA_URL)
        return client

    def _reason(self, response: Any) -> str | None:
        """Alpaca's message in an error response, with the keys hidden. None if it has none."""
        try:
            reason = str(json.loads(response.text)["message"])
        except (ValueError, KeyError, TypeError):
            return None
        for key in self._keys:
            reason = reason.replace(key, "[key]")
        return reason

    def _explained(self, response: Any) -> Exception:
        """Our error for one of Alpaca's error responses."""
        status = response.status_code
        reason = self._reason(response)
        # Alpaca also answers 403, with other reasons, to orders that the account cannot place.
        is_about_keys = not reason or reason.startswith(("forb", "unauth"))
        if status == 401 or (status == 403 and is_about_keys):
            return NeedsAttentionError(
                f"Alpaca refused the keys (HTTP {status}). Set APCA_API_KEY_ID and "
                "APCA_API_SECRET_KEY to the paper account's keys."
            )
        if status == 429:
            return NoAnswerError("Alpaca", f"HTTP {status}", _asked_pause(response.headers))
        # An error without Alpaca's own JSON comes from a proxy, and says nothing of the order.
        if status == 408 or status >= 500 or reason is None:
            return NoAnswerError("Alpaca", f"HTTP {status}")
        return RefusedError(status, reason)


def allowed_url(variable: str, official: str) -> str:
    """The official address, unless `variable` names a server on this machine."""
    url = os.environ.get(variable, "").strip().rstrip("/").removesuffix("/v2") or official
    if url == official or _is_loopback_url(url):
        return url
    raise SettingsError(
        f"{variable} must be {official} or a loopback address. sparsefolio trades on paper only."
    )


def _is_loopback_url(url: str) -> bool:
    """Whether the URL is just a scheme, a host on this machine and perhaps a port."""
    # URL parsers disagree about the host when either of these signs is present.
    if "@" in url or "\\" in url:
        return False
    try:
        parts = urlsplit(url)
        host = parts.hostname or ""
        is_local = host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
    is_bare = parts.scheme in ("http", "https") and url == f"{parts.scheme}://{parts.netloc}"
    return is_bare and is_local


def _key(*variables: str) -> str:
    """The key in the first of these environment variables that is set."""
    for variable in variables:
        if key := os.environ.get(variable, "").strip():
            if not (key.isascii() and key.isprintable()):
                raise SettingsError(f"{variable} holds characters that no key has. Copy it again.")
            return key
    raise SettingsError(
        f"{variables[0]} is not set. Put the paper account's keys in APCA_API_KEY_ID and "
        "APCA_API_SECRET_KEY."
    )


def _asked_pause(headers: Any) -> float:
    """The seconds for which a rate-limited response asks us to wait."""
    try:
        if "Retry-After" in headers:
            return float(headers["Retry-After"])
        return float(headers.get("X-RateLimit-Reset", 0)) - time.time()
    except ValueError:
        return 0.0
