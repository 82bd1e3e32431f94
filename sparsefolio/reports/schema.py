"""The schema of a Result's summary.json. The same models write the file and read it back.

The verdict's own dataclasses are fields of these models, so a figure that is added to one of them
is stored without further work. Tables go into CSV files instead.
"""

import datetime as dt
import math
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from sparsefolio.formats import RESULTS_FOLDER, Figure
from sparsefolio.notices import Notice, from_records, to_records
from sparsefolio.verdict.benchmark_lead import Alpha, SharpeLead
from sparsefolio.verdict.chance import Chance
from sparsefolio.verdict.counting import Search
from sparsefolio.verdict.ranking_report import RankingReport
from sparsefolio.verdict.result import Baseline, Result, StrategyResult, Verdict
from sparsefolio.verdict.skill import Skill

# These entries of a Result's `record` are repeated in the summary, if it has them.
_RECORD_KEYS = ("judged", "paper", "gap")


class _Model(BaseModel):
    model_config = ConfigDict(defer_build=True, frozen=True, arbitrary_types_allowed=True)


class _WithFigures(_Model):
    """The file has the headline figures, such as `cagr`, as keys beside the other fields."""

    figures: dict[str, int | Figure]

    @model_validator(mode="before")
    @classmethod
    def _read(cls, stored: dict[str, Any]) -> dict[str, Any]:
        if "figures" in stored:
            return stored
        fields = cls._fields_from(stored)
        figures = {key: value for key, value in fields.items() if key not in cls.model_fields}
        return fields | {"figures": figures}

    @model_serializer(mode="wrap")
    def _write(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = dump(self)
        figures = fields.pop("figures")
        return {**figures, **self._stored_from(fields)}

    @classmethod
    def _fields_from(cls, stored: dict[str, Any]) -> dict[str, Any]:
        return stored

    def _stored_from(self, fields: dict[str, Any]) -> dict[str, Any]:
        return fields


class BaselineSummary(_WithFigures):
    name: str
    alpha: Alpha

    @classmethod
    def of(cls, baseline: Baseline) -> Self:
        return cls.model_validate(vars(baseline))

    def with_equity(self, equity: pd.Series) -> Baseline:
        return Baseline(**dict(self), equity=equity)


class RankingSummary(_Model):
    """A RankingReport without its table of correlations by date."""

    horizons: dict[int, dict[str, Figure]]
    quintiles: dict[int, Figure]
    coverage: Figure = math.nan

    @classmethod
    def of(cls, report: RankingReport) -> Self:
        horizons, quintiles = report.horizons.to_dict("index"), report.quintiles.to_dict()
        fields = {"horizons": horizons, "quintiles": quintiles, "coverage": report.coverage}
        return cls.model_validate(fields)

    def with_rank_ic(self, rank_ic: pd.DataFrame) -> RankingReport:
        horizons = pd.DataFrame.from_dict(self.horizons, "index").rename_axis("periods")
        quintiles = pd.Series(self.quintiles).rename_axis("quintile")
        return RankingReport(rank_ic, horizons, quintiles, self.coverage)


class StrategySummary(_WithFigures):
    """The fields have the names of StrategyResult's."""

    alpha: Alpha
    sharpe_lead: SharpeLead
    break_even_cost_bps: Figure
    chance: Chance | None
    skill: Skill | None
    search: Search | None = None
    verdict: Verdict | None
    ranking: RankingSummary | None
    alpha_over_universe: Figure = math.nan
    universe_break_even_cost_bps: Figure = math.nan
    rebalance_days: list[dt.date] | None

    @classmethod
    def of(cls, strategy: StrategyResult) -> Self:
        ranking = RankingSummary.of(strategy.ranking) if strategy.ranking else None
        days = list(strategy.rebalance_days.date)
        return cls.model_validate(vars(strategy) | {"ranking": ranking, "rebalance_days": days})

    # The file has no key `verdict`. Its sentence has a key of its own, and all its fields are
    # repeated under `chance`, where the first release had them.

    @classmethod
    def _fields_from(cls, stored: dict[str, Any]) -> dict[str, Any]:
        fields = dict(stored)
        sentence, skill = fields.pop("sentence", None), stored["skill"]
        fields["verdict"] = stored["chance"]
        if skill:
            fields["skill"] = skill | {"doubts": from_records(skill["doubt_details"])}
        if skill and sentence and not stored["chance"]:
            fields["verdict"] = Verdict(math.nan, skill["passed"], sentence)
        return fields

    def _stored_from(self, fields: dict[str, Any]) -> dict[str, Any]:
        verdict = fields.pop("verdict")
        fields["sentence"] = verdict["sentence"] if verdict else None
        if self.chance:
            fields["chance"] |= verdict
        if self.skill:
            fields["skill"]["doubt_details"] = to_records(self.skill.doubts)
        return fields


class Coverage(_Model):
    """The share of the index's members that had a price."""

    mean: Figure
    lowest: Figure


class Summary(_Model):
    """All of summary.json."""

    format_version: int = RESULTS_FOLDER.version
    start: dt.date
    end: dt.date
    verdict: str
    judged: str | None = None
    paper: bool | None = None
    gap: dict[str, Any] | None = None
    benchmark: BaselineSummary
    universe: BaselineSummary
    strategies: dict[str, StrategySummary]
    signal_correlations: dict[str, dict[str, Figure]] | None = None
    members_with_prices: Coverage | None
    assumes_zero_rate: bool = False
    warnings: list[str]
    warning_details: list[dict[str, str]]
    is_from_version_1: Annotated[bool, Field(exclude=True)] = False

    @classmethod
    def of(cls, result: Result) -> Self:
        coverage, correlations = result.coverage, result.signal_correlations
        strategies = result.strategies
        return cls.model_validate(
            {
                "start": result.settings.start,
                "end": result.settings.end,
                "verdict": result.verdict,
                **{key: result.record.get(key) for key in _RECORD_KEYS},
                "benchmark": BaselineSummary.of(result.benchmark),
                "universe": BaselineSummary.of(result.universe),
                "strategies": {name: StrategySummary.of(strategies[name]) for name in strategies},
                "signal_correlations": None if correlations is None else correlations.to_dict(),
                "members_with_prices": None if coverage is None else _coverage(coverage),
                "assumes_zero_rate": result.assumes_zero_rate,
                "warnings": result.warnings,
                "warning_details": to_records(result.warnings),
            }
        )

    @property
    def notices(self) -> list[Notice]:
        """The warnings with their kinds and severities."""
        return from_records(self.warning_details)

    def content(self) -> dict[str, Any]:
        """What goes into the file."""
        return self.model_dump(exclude={key for key in _RECORD_KEYS if getattr(self, key) is None})


def _coverage(by_session: pd.Series) -> Coverage:
    return Coverage(mean=by_session.mean(), lowest=by_session.min())
