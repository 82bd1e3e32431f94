"""The verdict on any Backtrader strategy."""

import dataclasses
import logging
import math
from typing import Any

import backtrader as bt
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.brokers.costs import BASIS_POINT
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.feeds.assembly.roles import NoMarketError
from sparsefolio.feeds.frames import market_from_frames
from sparsefolio.market.market import Market
from sparsefolio.notices import Notice
from sparsefolio.plugins.configuring import name_of
from sparsefolio.records.observed_account import ObservedAccount
from sparsefolio.records.values import AccountHistory, Rebalances, result_of_history
from sparsefolio.settings.resolve import suggest, validated
from sparsefolio.settings.run import RunSettings
from sparsefolio.strategies.monthly import MonthlyRebalance
from sparsefolio.verdict.record import unchecked
from sparsefolio.verdict.research import Research
from sparsefolio.verdict.result import Result
from sparsefolio.verdict.rival import Positions
from sparsefolio.verdict.skill import Skill

logger = logging.getLogger(__name__)

_PRICE_PARAMETERS = ("factors", "benchmark", "risk_free", "membership", "exclude", "data")
_TEST_PARAMETERS = ("log", "open_holdout", "rebalance", "seed", "title")
_PARAMETERS = (*_PRICE_PARAMETERS, *_TEST_PARAMETERS)
# With any of these, the analyzer has other periods or stocks than the strategy decided on.
_UNIVERSE_PARAMETERS = ("rebalance", "membership", "exclude", "data")
_ALL_FEEDS = "all feeds"


class SkillAnalyzer(bt.Analyzer):  # type: ignore[misc]
    """Tests whether a strategy picked better than holding all of the Cerebro's feeds.

    A MonthlyRebalance gets the verdict of the same backtest. For any other strategy the record
    starts with the first trade, the feeds are held at the strategy's own net exposure, and cash
    from `add_cash` is no return. Afterwards `result` is the Result, or None if there was nothing
    to judge. The parameters are those of `sparsefolio.backtest` with the same names.
    """

    params = tuple((name, None) for name in _PARAMETERS)

    def __init__(self, **unknown: object) -> None:
        if unknown:
            faults = [
                f"SkillAnalyzer has no parameter {name!r}. {suggest(name, _PARAMETERS)}"
                for name in unknown
            ]
            raise SettingsError(" ".join(faults))
        self._test_settings = validated(RunSettings, self._given(_TEST_PARAMETERS))
        self._research = Research.in_python(self._test_settings)
        self.result: Result | None = None

    def start(self) -> None:
        self._observed = ObservedAccount(self.strategy)

    def notify_order(self, order: bt.Order) -> None:
        self._observed.add_fills(order)

    def next(self) -> None:
        self._observed.end_bar()

    def stop(self) -> None:
        try:
            self.result = self._judge()
        except DataError as error:
            # The user's own results must not be lost because ours could not be made.
            logger.warning("SkillAnalyzer: %s", error)
            self.rets = _analysis_without_verdict(str(error))
        else:
            self.rets = _analysis(self.result)
            # The analysis has no place for warnings, and these decide how far to trust it.
            for warning in map(Notice.of, self.result.warnings):
                if warning.kind == "log":
                    logger.warning("SkillAnalyzer: %s", warning)
        # optstrategy sends the analyzer between processes, and feeds cannot be sent.
        del self._observed

    def _judge(self) -> Result:
        if not self._observed.trades:
            raise DataError("The strategy made no trade.")
        exposure: Rebalances | Positions
        if self._follows_its_policy():
            market = self.strategy._market_of_feeds(self._given(_PRICE_PARAMETERS))
            account, exposure = self._from_the_journal()
        else:
            market = self._market_of_feeds()
            account, exposure = self._observed.account_and_positions(market)
        history = AccountHistory(
            name_of(self.strategy),
            account.equity["equity"],
            "a Backtrader strategy",
            exposure,
            account,
            lists_all_trades=not self._observed.has_other_trades,
            options=self._strategy_parameters(),
            doubts=self._doubts(),
        )
        return result_of_history(market, history, self._settings(), self._research)

    def _follows_its_policy(self) -> bool:
        """Whether the strategy is ours, and its decisions alone made the account what it is."""
        return (
            isinstance(self.strategy, MonthlyRebalance)
            and bool(self.strategy.journal.decisions)
            and not self.strategy.journal.has_user_trades
            and not self._observed.has_deposits
            and not self._observed.has_other_trades
            and not self._given(_UNIVERSE_PARAMETERS)
        )

    def _from_the_journal(self) -> tuple[Account, Rebalances]:
        journal, policy = self.strategy.journal, self.strategy._policy
        decisions = {pd.Timestamp(day): decision for day, decision in journal.decisions.items()}
        weights = {day: decision.weights for day, decision in decisions.items()}
        account = Account.from_journal(journal)
        # The warm-up ends with the close before the first decision.
        first_row = max(int(account.equity.index.searchsorted(min(decisions))) - 1, 0)
        account = dataclasses.replace(account, equity=account.equity.iloc[first_row:])
        return account, Rebalances(policy.windows, weights, policy, decisions)

    def _market_of_feeds(self) -> Market:
        options = self._given(_PRICE_PARAMETERS)
        if isinstance(self.strategy, MonthlyRebalance):
            options = self.strategy._data_parameters() | options
        opens, closes = self._observed.opens_and_closes()
        options.update(open=opens, _needs_stocks=False)
        try:
            return market_from_frames(closes, **options)
        except NoMarketError:
            # Without an index among the feeds, their mean return is the market's.
            mean = closes.pct_change(fill_method=None).mean(axis="columns").fillna(0.0)
            return market_from_frames(closes, factors=mean.to_frame(_ALL_FEEDS), **options)

    def _settings(self) -> RunSettings:
        """The analyzer's parameters over the strategy's, with the broker's proportional costs."""
        is_ours = isinstance(self.strategy, MonthlyRebalance)
        settings: RunSettings = self.strategy._settings if is_ours else RunSettings()
        changes = {
            name: getattr(self._test_settings, name) for name in self._given(_TEST_PARAMETERS)
        }
        if "rebalance" in changes:
            changes["rebalance_months"] = ()
        return settings.model_copy(update=changes | _proportional_costs(self.strategy))

    def _doubts(self) -> list[Notice]:
        doubts = [self._unchecked()]
        if isinstance(self.strategy, MonthlyRebalance) and not self._follows_its_policy():
            # The verdict adds a policy's doubts only when it judges that policy's decisions.
            doubts += self.strategy._policy.doubts
        if self._observed.zone_doubt:
            logger.warning("SkillAnalyzer: %s", self._observed.zone_doubt)
            doubts.append(
                Notice("its feeds lack a time zone, so their days may be off", "calendar")
            )
        return doubts

    def _unchecked(self) -> Notice:
        what = "whether the strategy looks ahead, or whether its costs are realistic"
        if self.strategy.env._dooptimize and not self._research.log:
            what += " and how many others optstrategy tried (give log= to count them)"
        return unchecked(what)

    def _strategy_parameters(self) -> dict[str, str]:
        """Those that are set, without objects whose text is only an address in memory."""
        parameters = self.strategy.p._getkwargs()
        texts = {name: repr(value) for name, value in parameters.items() if value is not None}
        return {name: text for name, text in texts.items() if " at 0x" not in text}

    def _given(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self.p, name)) is not None}


def _proportional_costs(strategy: bt.Strategy) -> dict[str, float]:
    """The commission and slippage that the broker charges as a share of the value traded."""
    broker = strategy.broker
    schemes = [broker.getcommissioninfo(feed) for feed in strategy.datas]
    commission = min(
        scheme.p.commission if scheme._commtype == scheme.COMM_PERC else 0.0 for scheme in schemes
    )
    slippage = broker.p.slip_perc if getattr(broker.p, "slip_open", False) else 0.0
    highest = 1000.0
    return {
        "commission_bps": min(max(commission / BASIS_POINT, 0.0), highest),
        "slippage_bps": min(max(slippage / BASIS_POINT, 0.0), highest),
    }


def _analysis(result: Result) -> dict[str, object]:
    (strategy,) = result.strategies.values()
    search = dataclasses.asdict(strategy.search) if strategy.search else None
    return {**vars(strategy.skill), "search": search, "sentence": result.verdict}


def _analysis_without_verdict(cause: str) -> dict[str, object]:
    figures = {figure.name: math.nan for figure in dataclasses.fields(Skill)}
    return {
        **figures,
        "passed": False,
        "doubts": [],
        "no_verdict": cause,
        "search": None,
        "sentence": f"No verdict is possible. {cause}",
    }
