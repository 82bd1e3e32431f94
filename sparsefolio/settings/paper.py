"""The options of paper trading, and of a list of orders for a broker without an API."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from sparsefolio.settings.data import CalendarSettings
from sparsefolio.settings.fields import Flag, Settings
from sparsefolio.settings.run import AccountSettings, CostSettings, Day, SelectSettings

LOCAL = "local"


class LedgerPlace(Settings):
    """Which paper account is meant."""

    broker: Annotated[str | None, Flag("NAME", path=True)] = Field(
        default=None,
        description="Who fills the orders: local, alpaca, or a plugin such as file.py:object. "
        "By default the ledger's broker, or local.",
    )
    state: Annotated[Path | None, Flag("DIR", path=True)] = Field(
        default=None, description="The ledger's folder; by default paper/NAME beside the run file."
    )


class ConnectionSettings(Settings):
    """How an outside broker is reached."""

    alpaca_feed: Annotated[Literal["sip", "iex"], Flag("sip|iex")] = Field(
        default="sip", description="Alpaca's source of daily bars: all exchanges, or IEX alone."
    )
    timeout: Annotated[float, Flag("SECONDS")] = Field(
        default=30.0, gt=0, le=600, description="How long to wait for one reply from the broker."
    )


class BrokerSettings(ConnectionSettings, CalendarSettings):
    """What a broker plugin's constructor may ask for."""


class FillSettings(Settings):
    """How orders are sized and waited for where they fill at prices not yet known."""

    cash_buffer: Annotated[float, Flag("SHARE")] = Field(
        default=0.01,
        ge=0,
        le=0.2,
        description="How far a price may rise before a buy fills at an outside broker.",
    )
    wait: Annotated[float, Flag("SECONDS")] = Field(
        default=120.0, ge=0, le=86_400, description="How long to wait for a broker's fills."
    )


class PaperOptions(FillSettings, ConnectionSettings, LedgerPlace):
    """How a run file is traded. Other commands pass over these keys."""

    as_of: Day = Field(default=None, description="Act as on the evening of this day (local only).")
    accept_data: bool = Field(
        default=False, description="Trade although the data looks incomplete."
    )


class PaperSettings(AccountSettings, SelectSettings, PaperOptions, BrokerSettings):
    """A run file's strategy and account, with the paper options."""

    start: Day = Field(default=None, description="Trade nothing before this day.")


class OrderSettings(CostSettings, SelectSettings):
    """The options of `orders`."""

    cash: Annotated[float, Flag("AMOUNT")] = Field(
        default=0.0, ge=0, le=1e12, description="The cash that is in the account now."
    )
    fractional: bool = Field(default=False, description="Trade fractions of shares.")
