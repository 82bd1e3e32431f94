"""One policy through Backtrader, on the panel feed."""

from collections.abc import Sequence

import backtrader as bt

from sparsefolio.accounts.account import Account
from sparsefolio.brokers.costs import needs_volume
from sparsefolio.brokers.simulated import SimulatedBroker
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Decision, Policy, Selection
from sparsefolio.errors import SettingsError
from sparsefolio.feeds.panel import PanelFeed
from sparsefolio.market.market import Market
from sparsefolio.parallel import one_thread
from sparsefolio.settings.run import AccountSettings
from sparsefolio.strategies.bar_sources import PanelBars
from sparsefolio.strategies.journal import Balance, Journal
from sparsefolio.strategies.rebalancer import Mandate, OpenRebalancer


class _PanelStrategy(bt.Strategy):  # type: ignore[misc]
    """Runs MonthlyRebalance's Rebalancer on a panel, where there is no user's code to serve."""

    def __init__(self, mandate: Mandate) -> None:
        self._rebalancer = OpenRebalancer(self, PanelBars(self.data), mandate)
        self.journal = self._rebalancer.journal

    def prenext_open(self) -> None:
        self._rebalancer.before_fills()

    def next_open(self) -> None:
        self._rebalancer.before_fills()

    def next(self) -> None:
        self._rebalancer.after_fills()

    def _addnotification(self, order: bt.Order, quicknotify: bool = False) -> None:
        # Backtrader's own records of trades are slow to keep, and nothing here would read them.
        if not order.alive():
            self._rebalancer.record_order(order)


def simulate(
    market: Market,
    policy: Policy,
    selections: Sequence[Selection],
    period: Period,
    account: AccountSettings,
) -> tuple[Account, list[Decision]]:
    """Pick, weigh and trade over the period."""
    check_backtestable(market, policy, account)
    by_date = {selection.date: selection for selection in selections}
    journal = run_strategy(
        PanelFeed(market=market, first=period.first, last=period.last),
        SimulatedBroker(cash=account.cash, costs=account),
        Mandate(policy, account, selections=by_date),
    )
    opening = Balance(market.sessions[period.first - 1].date(), account.cash, account.cash)
    journal.balances.insert(0, opening)
    return Account.from_journal(journal), list(journal.decisions.values())


def run_strategy(feed: PanelFeed, broker: bt.BrokerBase, mandate: Mandate) -> Journal:
    """Trade the mandate in a Cerebro with this feed and broker."""
    cerebro = bt.Cerebro(stdstats=False, quicknotify=feed.islive())
    cerebro.adddata(feed, name="panel")
    cerebro.setbroker(broker)
    cerebro.addstrategy(_PanelStrategy, mandate=mandate)
    # As in the workers, so that a weighting's last digits do not depend on the cores.
    with one_thread():
        journal: Journal = cerebro.run()[0].journal
    return journal


def check_backtestable(market: Market, policy: Policy, account: AccountSettings) -> None:
    policy.check_backtestable()
    check_tradable(market, account)


def check_tradable(market: Market, account: AccountSettings) -> None:
    if needs_volume(account) and market.volume is None:
        raise SettingsError(
            "--impact-bps and --volume-cap need volumes, and the prices have none. "
            "Add a volume column, or drop those options."
        )
