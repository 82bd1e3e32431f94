"""The selectors of the study, and how often each passes."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Floats
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.studies.calibration.markets import SECTORS, SimulatedMarket
from sparsefolio.studies.calibration.records import judge_each_kind
from sparsefolio.studies.calibration.researchers import Batch, Row, table_of
from sparsefolio.studies.calibration.settings import CalibrationSettings
from sparsefolio.verdict.lead import Comparison
from sparsefolio.verdict.skill import SkillTest

PICKS = 25
_MONTHS_OF_RECORDS = (120, 36)
Scorer = Callable[[SimulatedMarket, Floats], Floats]
"""From a market and a table of independent normal noise to scores."""


class Case(NamedTuple):
    name: str
    scores: Scorer
    has_skill: bool = False
    premium: float = 0.08
    is_short: bool = False


def _planted(correlation: float, bets: bool = False) -> Scorer:
    """Scores with this correlation with the next month's returns, across stocks."""

    def scores(market: SimulatedMarket, noise: Floats) -> Floats:
        returns = market.returns(0.08)
        spread = returns.std(axis=1).mean()
        reach = np.mean(market.shocks * returns) / spread
        if bets:
            # Half of the noise is a bet on sectors and on the factor, as with real scores.
            shared = noise[:, market.sectors] + 2 * noise[:, SECTORS, None] * market.loadings
            noise = (np.roll(noise, 1, axis=0) + shared / 2**0.5) / 2**0.5
        return np.asarray(noise + correlation / reach * market.shocks)

    return scores


def _noise(market: SimulatedMarket, noise: Floats) -> Floats:
    return noise


def _by(trait: str) -> Scorer:
    """The same scores in every period: each stock's value of one of the market's traits."""
    return lambda market, noise: np.broadcast_to(getattr(market, trait), noise.shape)


def _one_sector(market: SimulatedMarket, noise: Floats) -> Floats:
    """Random picks from the first sector."""
    return np.asarray(100 * (market.sectors == 0) + noise)


CASES = (
    Case("random", _noise),
    Case("highest beta", _by("betas")),
    Case("highest volatility", _by("volatilities")),
    Case("highest beta, market premium 14%", _by("betas"), premium=0.14),
    Case("highest loading on a priced factor", _by("loadings")),
    Case("one sector", _one_sector),
    Case("random, long and short", _noise, is_short=True),
    Case("high against low beta", _by("betas"), is_short=True),
    *(Case(f"correlation {c}", _planted(c), has_skill=True) for c in (0.01, 0.02, 0.03)),
    Case(
        "correlation 0.02, with sector and factor bets", _planted(0.02, bets=True), has_skill=True
    ),
)


def pass_rates(settings: CalibrationSettings, progress: Progress = silent) -> pd.DataFrame:
    """A row for each case and length, as in `table_of`."""
    is_default = "periods" not in settings.model_fields_set
    lengths = {
        _selectors: settings.periods,
        _records: _MONTHS_OF_RECORDS if is_default else settings.periods,
    }
    tasks = [
        (function, periods, replications)
        for function, all_periods in lengths.items()
        for periods in dict.fromkeys(all_periods)
        for replications in settings.batches
    ]
    batches = map_tasks(
        _run, settings.seed, tasks, jobs=settings.jobs, progress=progress, label="markets"
    )
    return table_of(batches, settings.seed)


def _run(seed: int, task: tuple[Callable[[int, int, range], Batch], int, range]) -> Batch:
    function, periods, replications = task
    return function(seed, periods, replications)


def _selectors(seed: int, periods: int, replications: range) -> Batch:
    batch = Batch(periods, len(replications))
    for replication in replications:
        rng = np.random.default_rng([seed, periods, replication])
        market = SimulatedMarket.drawn(periods, rng)
        noise = rng.standard_normal(market.shocks.shape)
        for case in CASES:
            batch.add(case.name, [_tested(case, market, noise)], has_skill=case.has_skill)

    def in_the_last_market(scores: Floats) -> list[SkillTest]:
        return [_tested(CASES[0], market, idea) for idea in scores]

    batch.add_research(in_the_last_market, noise.shape, rng)
    return batch


def _records(seed: int, months: int, replications: range) -> Batch:
    batch = Batch(months, len(replications))
    for replication in replications:
        rng = np.random.default_rng([seed, months, replication, 1])
        for kind, lead, passed, without_doubts in judge_each_kind(months, rng):
            row = Row(kind.name, kind.has_skill, months, passed, lead)
            batch.rows.append(row._replace(passed_without_doubts=without_doubts))
    return batch


def _tested(case: Case, market: SimulatedMarket, noise: Floats) -> SkillTest:
    returns, scores = market.returns(case.premium), case.scores(market, noise)
    universe = returns.mean(axis=1)
    longs = _mean_of_the_highest(returns, scores)
    # A dollar-neutral account's rival is cash, which earns nothing here.
    over_rival = longs - (_mean_of_the_highest(returns, -scores) if case.is_short else universe)
    index, factors = market.market(case.premium), market.factor[:, None]
    comparison = Comparison.hedging(universe, universe, index, factors, 12)
    months = np.arange(len(returns) + 1).astype("datetime64[M]").astype("datetime64[s]")
    comparison = replace(comparison, days=pd.DatetimeIndex(months))
    return SkillTest.of(over_rival, scores, returns, market.risks, comparison)


def _mean_of_the_highest(returns: Floats, scores: Floats) -> Floats:
    """Each period's mean return of the PICKS stocks with the highest scores."""
    picks = np.argpartition(-scores, PICKS, axis=1)[:, :PICKS]
    return np.asarray(np.take_along_axis(returns, picks, axis=1).mean(axis=1))
