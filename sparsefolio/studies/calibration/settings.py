"""The options of `sparsefolio study verdict`."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Option, Tag
from sparsefolio.settings.run import Day


class CalibrationSettings(DataSettings):
    """How many markets to simulate and how long, or else the prices to try placebos on."""

    replications: Annotated[int, Option("N")] = Field(
        default=1000, ge=1, le=100_000, description="Markets, or placebos, for each figure."
    )
    periods: Annotated[
        tuple[Annotated[int, Field(ge=12, le=1200)], ...], Option("MONTHS", repeatable=True)
    ] = Field(
        default=(154, 36),
        min_length=1,
        description="A run's length; by default 154 and 36, and for records 120 and 36.",
    )
    start: Annotated[Day, Option("DATE")] = Field(
        default=None, description="With prices: the first day invested."
    )
    end: Annotated[Day, Option("DATE")] = Field(
        default=None, description="With prices: the last day."
    )
    quick: Annotated[bool, Option(None)] = Field(
        default=False, description="At most 100 replications."
    )
    seed: Annotated[int, Option("N")] = Field(default=0, ge=0, description="Seeds every market.")
    jobs: Annotated[int | None, Option("N")] = Field(
        default=None, ge=1, le=1024, description="Worker processes; by default all cores."
    )
    out: Annotated[Path | None, Option("DIR", Tag.STUDY | Tag.ONLY_PATH)] = Field(
        default=None, description="A folder for the table, as verdict.csv."
    )

    @property
    def repeats(self) -> int:
        return min(self.replications, 100) if self.quick else self.replications

    @property
    def batches(self) -> list[range]:
        """The replications, in tens."""
        return [range(self.repeats)[first : first + 10] for first in range(0, self.repeats, 10)]
