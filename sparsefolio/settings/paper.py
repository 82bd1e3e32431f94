"""The options of paper trading. They are flags only: a run file describes the strategy."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from sparsefolio.settings.fields import Flag, Settings
from sparsefolio.settings.run import AccountSettings, Day, SelectSettings

BrokerName = Literal["local", "alpaca"]


class LedgerPlace(Settings):
    """Which paper account is meant."""

    broker: Annotated[BrokerName | None, Flag("local|alpaca")] = Field(
        default=None, description="Who fills the orders; by default the ledger's broker, or local."
    )
    state: Annotated[Path | None, Flag("DIR")] = Field(
        default=None, description="The ledger's folder; by default paper/NAME beside the run file."
    )


class PaperOptions(LedgerPlace):
    """How a run file is traded."""

    as_of: Day = Field(default=None, description="Act as on the evening of this day (local only).")
    accept_data: bool = Field(
        default=False, description="Trade although the data looks incomplete."
    )
    alpaca_feed: Annotated[Literal["sip", "iex"], Flag("sip|iex")] = Field(
        default="sip", description="Alpaca's source of daily bars: all exchanges, or IEX alone."
    )
    cash_buffer: Annotated[float, Flag("SHARE")] = Field(
        default=0.01,
        ge=0,
        le=0.2,
        description="How far a price may rise before an Alpaca buy fills.",
    )
    wait: Annotated[float, Flag("SECONDS")] = Field(
        default=120.0, ge=0, le=86_400, description="How long to wait for Alpaca's fills."
    )
    timeout: Annotated[float, Flag("SECONDS")] = Field(
        default=30.0, gt=0, le=600, description="How long to wait for one reply from Alpaca."
    )


class PaperSettings(AccountSettings, SelectSettings, PaperOptions):
    """A run file's strategy and account, with the paper options."""

    start: Day = Field(default=None, description="Trade nothing before this day.")
