"""Selectors without skill, and one with, traded on real prices at the default costs."""

import numpy as np
import pandas as pd

from sparsefolio.decisions.period import period_of
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.market.trading_prices import TradingPrices
from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Floats
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.settings.run import AccountSettings
from sparsefolio.studies.calibration.cases import PICKS
from sparsefolio.studies.calibration.researchers import IDEAS, Batch, table_of, tweaks
from sparsefolio.studies.calibration.settings import CalibrationSettings
from sparsefolio.verdict import holding_periods
from sparsefolio.verdict.allocation import STOCKS
from sparsefolio.verdict.bulk_accounts import BulkAccounts
from sparsefolio.verdict.chance import universe_equity
from sparsefolio.verdict.lead import Comparison, Lead
from sparsefolio.verdict.skill import SkillTest

_ACCOUNT = AccountSettings(fractional=True)
_PLANTED = 0.02


class Placebos:
    """Monthly accounts of 25 stocks, or of a quarter of a smaller universe."""

    def __init__(self, market: Market, settings: CalibrationSettings) -> None:
        self.seed, rules = settings.seed, WindowRules()
        period = self.period = period_of(market, rules, settings.start, settings.end)
        self.prices = TradingPrices(market, period.rows, _ACCOUNT)
        self.held = holding_periods.HoldingPeriods.of(market, period, self.prices)
        stocks = [rules.eligible(market, day) for day in period.decision_days]
        self.eligible = holding_periods.flags_by_period(market, stocks)
        universe = universe_equity(market, stocks, period, _ACCOUNT)
        self.comparison = Comparison.of(market, universe, holding_periods.period_bounds(period))
        is_long_enough = Lead.of(self.comparison.universe, self.comparison).is_testable
        if not is_long_enough or max(map(len, stocks)) < 4:
            raise DataError("Placebos need at least four stocks, and a year after the first month.")
        index = np.exp(market.factors.iloc[:, 0].fillna(0).cumsum())
        is_rising = index > index.rolling(200, min_periods=1).mean()
        self.trend = is_rising.loc[list(period.decision_days)].to_numpy(float)
        timed = universe_equity(market, stocks, period, _ACCOUNT, [{STOCKS: x} for x in self.trend])
        self.timing_gains = self.comparison.returns(timed) - self.comparison.universe

    def batch(self, replications: range) -> Batch:
        rng = np.random.default_rng([self.seed, replications.start])
        batch, shape = Batch(len(self.eligible), len(replications)), self.eligible.shape
        ideas = rng.standard_normal((IDEAS, *shape))
        noise, tested = ideas[: len(replications)], self._tested(ideas)
        batch.add_research(tested, self._tested(tweaks(rng.standard_normal(shape), ideas)))
        batch.add("random", False, tested[: len(replications)])
        batch.add("random, the same every month", False, self._tested(noise[:, :1] + 0 * noise))
        batch.add("random, with a 200-day rule", False, self._tested(noise, is_timed=True))
        batch.add("random, long and short", False, self._tested(noise, is_short=True))
        lasting = self._tested(noise[:, :1] + 0 * noise, is_short=True)
        batch.add("the same every month, long and short", False, lasting)
        future = cross_sections.percentiles(np.where(self.eligible, self.held.returns, np.nan))
        planted = noise + _PLANTED * 12**0.5 * np.nan_to_num(future - 0.5)
        batch.add(f"correlation {_PLANTED}", True, self._tested(planted))
        return batch

    def _tested(
        self, scores: Floats, *, is_timed: bool = False, is_short: bool = False
    ) -> list[SkillTest]:
        """`scores` is accounts × periods × symbols."""
        exposures = self.trend if is_timed else np.ones(len(self.trend))
        scores = np.where(self.eligible & (exposures > 0)[:, None], scores, np.nan)
        accounts, values = BulkAccounts(self.prices, _ACCOUNT, len(scores)), []
        for at, row in enumerate(self.period.fill_rows):
            values.append(accounts.values(row - 1))
            count = int(self.eligible[at].sum())
            size = min(PICKS, max(count // 4, 1), count) if exposures[at] else 0
            picks = np.argpartition(-scores[:, at], size, axis=1)[:, :size]
            weights = np.full(picks.shape, 1 / max(size, 1))
            if is_short and count > 1:
                shorts = np.argpartition(scores[:, at], size, axis=1)[:, :size]
                picks, weights = np.hstack([picks, shorts]), np.hstack([weights, -weights])
            accounts.rebalance(row, picks, weights)
        equity = np.array([*values, accounts.values(self.period.last)])
        returns = (equity[1:] / equity[:-1] - 1).T - (self.timing_gains if is_timed else 0)
        if is_short:
            # The rival is cash, and the test takes the universe's return away.
            returns += self.comparison.universe
        return [
            SkillTest.of(own, ranking, self.held.returns, self.held.risks, self.comparison)
            for own, ranking in zip(returns, scores, strict=True)
        ]


def placebo_rates(
    market: Market, settings: CalibrationSettings, progress: Progress = silent
) -> pd.DataFrame:
    placebos, batches, jobs = Placebos(market, settings), settings.batches, settings.jobs
    found = map_tasks(
        Placebos.batch, placebos, batches, jobs=jobs, progress=progress, label="placebos"
    )
    return table_of(found, settings.seed)
