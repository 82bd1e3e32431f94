"""The options of paper trading, and of a list of orders for a broker without an API."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from sparsefolio.settings.data import CalendarSettings
from sparsefolio.settings.fields import Needs, Option, Settings, Tag
from sparsefolio.settings.run import (
    AccountSettings,
    Day,
    SelectSettings,
    StartSettings,
    TradeSettings,
)

LOCAL = "local"

_ONE_RUN = Tag.PAPER | Tag.OPERATIONAL | Tag.NOT_REMEMBERED
_A_BROKER = Needs("an outside broker", lambda values: values.get("broker") != LOCAL, Tag.PAPER)


class LedgerPlace(Settings):
    """Which paper account is meant."""

    broker: Annotated[str | None, Option("NAME", Tag.PAPER | Tag.PATH | Tag.IDENTITY)] = Field(
        default=None,
        description="Who fills the orders: local, alpaca, or a plugin such as file.py:object. "
        "By default the ledger's broker, or local.",
    )
    state: Annotated[Path | None, Option("DIR", Tag.LEDGER | _ONE_RUN | Tag.ONLY_PATH)] = Field(
        default=None, description="The ledger's folder; by default paper/NAME beside the run file."
    )


class ConnectionSettings(Settings):
    """How an outside broker is reached."""

    alpaca_feed: Annotated[
        Literal["sip", "iex"], Option("sip|iex", Tag.PAPER | Tag.BROKER_CHECK, needs=_A_BROKER)
    ] = Field(
        default="sip", description="Alpaca's source of daily bars: all exchanges, or IEX alone."
    )
    timeout: Annotated[
        float, Option("SECONDS", Tag.PAPER | Tag.BROKER_CHECK | Tag.OPERATIONAL, needs=_A_BROKER)
    ] = Field(
        default=30.0, gt=0, le=600, description="How long to wait for one reply from the broker."
    )


class BrokerSettings(ConnectionSettings, CalendarSettings):
    """What a broker plugin's constructor may ask for."""


class FillSettings(Settings):
    """How orders are sized and waited for where they fill at prices not yet known."""

    cash_buffer: Annotated[float, Option("SHARE", Tag.PAPER | Tag.CEREBRO, needs=_A_BROKER)] = (
        Field(
            default=0.01,
            ge=0,
            le=0.2,
            description="How far a price may rise before a buy fills at an outside broker.",
        )
    )
    wait: Annotated[
        float, Option("SECONDS", Tag.PAPER | Tag.CEREBRO | Tag.OPERATIONAL, needs=_A_BROKER)
    ] = Field(default=120.0, ge=0, le=86_400, description="How long to wait for a broker's fills.")


class PaperOptions(FillSettings, ConnectionSettings, LedgerPlace):
    """How a run file is traded. Other commands pass over these keys."""

    as_of: Annotated[Day, Option("DATE", _ONE_RUN)] = Field(
        default=None, description="Act as on the evening of this day (local only)."
    )
    accept_data: Annotated[bool, Option(None, _ONE_RUN)] = Field(
        default=False, description="Trade although the data looks incomplete."
    )


class PaperSettings(StartSettings, AccountSettings, SelectSettings, PaperOptions, BrokerSettings):
    """A run file's strategy and account, with the paper options."""


class OrderSettings(TradeSettings, SelectSettings):
    """The options of `orders`."""

    cash: Annotated[float, Option("AMOUNT", Tag.ORDERS)] = Field(
        default=0.0, ge=0, le=1e12, description="The cash that is in the account now."
    )
