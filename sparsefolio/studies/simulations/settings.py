"""The options of `sparsefolio study simulate`."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from sparsefolio.folders import RESULTS
from sparsefolio.settings.fields import Option, Settings, Tag

FULL_DATA_SETS, QUICK_DATA_SETS = 1000, 50
# Experiment 1 keeps 16 kB for each data set, in each worker.
MAX_DATA_SETS = 50_000


class SimulationSettings(Settings):
    """What to run and where, and the choices that the paper leaves open."""

    experiment: Annotated[
        tuple[Annotated[int, Field(ge=1, le=4)], ...], Option("1-4", repeatable=True)
    ] = Field(default=(1, 2, 3, 4), min_length=1, description="By default all four.")
    quick: Annotated[bool, Option(None)] = Field(
        default=False, description=f"{QUICK_DATA_SETS} data sets, and 10 of the 90 sparsity levels."
    )
    data_sets: Annotated[int | None, Option("N")] = Field(
        default=None,
        ge=2,
        le=MAX_DATA_SETS,
        description=f"Data sets per point; by default {FULL_DATA_SETS}.",
    )
    market_mean: Annotated[float, Option("RETURN")] = Field(
        default=0.0, ge=-1, le=1, description="The mean of each factor's normal daily return."
    )
    market_sd: Annotated[float, Option("RETURN")] = Field(
        default=0.1, ge=1e-4, le=10, description="Its standard deviation."
    )
    effect_scale: Annotated[Literal["variance", "sd"], Option("variance|sd")] = Field(
        default="variance", description="What the 0.1 in the paper's N(0, 0.1) is."
    )
    oracle_prior: Annotated[Literal["paper", "true"], Option("paper|true")] = Field(
        default="paper", description="Give the oracle the paper's prior, or that of the data."
    )
    seed: Annotated[int, Option("N")] = Field(default=0, ge=0, description="Seeds every data set.")
    jobs: Annotated[int | None, Option("N")] = Field(
        default=None, ge=1, le=1024, description="Local worker processes; by default all cores."
    )
    scheduler: Annotated[str | None, Option("ADDRESS")] = Field(
        default=None, description="Work on the cluster of this Dask scheduler."
    )
    out: Annotated[Path, Option("DIR", Tag.STUDY | Tag.ONLY_PATH)] = Field(
        default=RESULTS / "simulations",
        description="The results' folder; by default runs/results/simulations.",
    )

    @property
    def repeats(self) -> int:
        """Data sets per point."""
        return self.data_sets or (QUICK_DATA_SETS if self.quick else FULL_DATA_SETS)

    @property
    def sparsity_percents(self) -> list[int]:
        """100p, whole so that the paper's [pP] suffers no rounding error."""
        return [1, *range(10, 91, 10)] if self.quick else list(range(1, 91))

    @property
    def effect_variance(self) -> float:
        """The variance of each of a mispriced stock's coefficients."""
        return 0.1 if self.effect_scale == "variance" else 0.1**2
