"""Selectors without skill, and one with, traded on real prices at the default costs."""

import numpy as np
import pandas as pd

from sparsefolio.decisions.period import period_of
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import DataError
from sparsefolio.market.market import Market
from sparsefolio.numerics import cross_sections
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.settings.run import AccountSettings
from sparsefolio.studies.calibration.cases import PICKS
from sparsefolio.studies.calibration.researchers import Batch, table_of
from sparsefolio.studies.calibration.settings import CalibrationSettings
from sparsefolio.verdict.bulk_accounts import BulkAccounts
from sparsefolio.verdict.lead import Lead
from sparsefolio.verdict.skill import SkillTest
from sparsefolio.verdict.universe import STOCKS, Universe

_ACCOUNT = AccountSettings(fractional=True)
_PLANTED = 0.02
_TREND_SESSIONS = 200


class Placebos:
    """Monthly accounts of 25 stocks, or of a quarter of a smaller universe."""

    def __init__(self, market: Market, settings: CalibrationSettings) -> None:
        self._seed = settings.seed
        rules = WindowRules()
        period = period_of(market, rules, settings.start, settings.end)
        eligible = [rules.eligible(market, day) for day in period.decision_days]
        self._universe = Universe(market, period, eligible, _ACCOUNT)
        comparison = self._universe.comparison
        is_long_enough = Lead.of(comparison.universe, comparison).is_testable
        if not is_long_enough or max(map(len, eligible)) < 4:
            raise DataError("Placebos need at least four stocks, and a year after the first month.")
        self._stocks = self._universe.holding_periods

        index = np.exp(market.factors.iloc[:, 0].fillna(0).cumsum())
        is_rising = index > index.rolling(_TREND_SESSIONS, min_periods=1).mean()
        self._is_rising = is_rising.loc[list(period.decision_days)].to_numpy()
        timed = self._universe.equity_at([{STOCKS: float(rising)} for rising in self._is_rising])
        self._timed_universe = comparison.returns(timed)

    def batch(self, replications: range) -> Batch:
        rng = np.random.default_rng([self._seed, replications.start])
        is_eligible = self._universe.is_eligible
        batch = Batch(len(is_eligible), len(replications))
        ideas, tested_ideas = batch.add_research(self._tested, is_eligible.shape, rng)

        noise = ideas[: len(replications)]
        lasting = np.broadcast_to(noise[:, :1], noise.shape)
        without_skill = {
            "random": tested_ideas[: len(replications)],
            "random, the same every month": self._tested(lasting),
            "random, with a 200-day rule": self._tested(noise, is_timed=True),
            "random, long and short": self._tested(noise, is_short=True),
            "the same every month, long and short": self._tested(lasting, is_short=True),
        }
        for name, tests in without_skill.items():
            batch.add(name, tests, has_skill=False)

        future = cross_sections.percentiles(np.where(is_eligible, self._stocks.returns, np.nan))
        # Percentiles are uniform, with a variance of 1/12.
        planted = noise + _PLANTED * 12**0.5 * np.nan_to_num(future - 0.5)
        batch.add(f"correlation {_PLANTED}", self._tested(planted), has_skill=True)
        return batch

    def _tested(
        self, scores: Floats, *, is_timed: bool = False, is_short: bool = False
    ) -> list[SkillTest]:
        """`scores` is accounts × periods × symbols. A timed account is in cash below the trend."""
        comparison = self._universe.comparison
        is_invested = self._is_rising if is_timed else np.ones(len(self._is_rising), bool)
        scores = np.where(self._universe.is_eligible & is_invested[:, None], scores, np.nan)
        over_rival = self._returns(scores, is_invested, is_short=is_short)
        # A dollar-neutral account's rival is cash, which earns nothing here.
        if not is_short:
            over_rival -= self._timed_universe if is_timed else comparison.universe
        return [
            SkillTest.of(returns, ranking, self._stocks.returns, self._stocks.risks, comparison)
            for returns, ranking in zip(over_rival, scores, strict=True)
        ]

    def _returns(self, scores: Floats, is_invested: Bools, *, is_short: bool) -> Floats:
        """Accounts × periods, of buying the highest scores and perhaps shorting the lowest."""
        period = self._universe.period
        accounts = BulkAccounts(self._universe.prices, _ACCOUNT, len(scores))
        values = []
        for number, row in enumerate(period.fill_rows):
            values.append(accounts.values(row - 1))
            eligible = len(self._universe.eligible[number])
            size = min(PICKS, max(eligible // 4, 1), eligible) if is_invested[number] else 0
            picks = np.argpartition(-scores[:, number], size, axis=1)[:, :size]
            weights = np.full(picks.shape, 1 / max(size, 1))
            if is_short and eligible > 1:
                shorts = np.argpartition(scores[:, number], size, axis=1)[:, :size]
                picks = np.hstack([picks, shorts])
                weights = np.hstack([weights, -weights])
            accounts.rebalance(row, picks, weights)
        equity = np.array([*values, accounts.values(period.last)])
        return np.asarray((equity[1:] / equity[:-1] - 1).T)


def placebo_rates(
    market: Market, settings: CalibrationSettings, progress: Progress = silent
) -> pd.DataFrame:
    batches = map_tasks(
        Placebos.batch,
        Placebos(market, settings),
        settings.batches,
        jobs=settings.jobs,
        progress=progress,
        label="placebos",
    )
    return table_of(batches, settings.seed)
