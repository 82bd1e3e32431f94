"""Where a run's data comes from."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field

from sparsefolio.settings.fields import Flag, Names, Settings, as_list


class DataSettings(Settings):
    """The sources of a Market. With none, it is the offline sample."""

    prices: Annotated[
        tuple[Path, ...], BeforeValidator(as_list), Flag("PATH", repeatable=True, path=True)
    ] = Field((), description="A file or folder of daily prices.")
    membership: Annotated[str | None, Flag("FILE", path=True)] = Field(
        None, description="Dated index membership; only members on the day can be picked."
    )
    risk_free: Annotated[float | str, Flag("FILE|RATE", path=True)] = Field(
        0.0, description="The risk-free rate: a file, or a yearly rate such as 0.02."
    )
    factors: Annotated[Names, Flag("SYMBOLS")] = Field(
        (), description="Comma-separated factors, the market first."
    )
    benchmark: Annotated[str | None, Flag("SYMBOL")] = Field(
        None, description="What reports compare with; by default the market."
    )
    fund: Annotated[str | None, Flag("SYMBOL")] = Field(
        None, description="A fund to hold, instead of cash, in months when nothing is picked."
    )
    exclude: Annotated[Names, Flag("SYMBOLS", repeatable=True)] = Field(
        (), description="Comma-separated symbols to leave out."
    )

    @property
    def is_sample(self) -> bool:
        return not self.prices
