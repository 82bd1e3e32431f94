"""The strategies for a user's own Cerebro."""

import dataclasses
import datetime as dt
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import backtrader as bt

from sparsefolio.brokers.quoting import fills_at_the_open
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.history import about_data_used, decision_warnings, fields_used
from sparsefolio.decisions.policy import Policy
from sparsefolio.errors import SettingsError
from sparsefolio.feeds.stock_data import with_stock_data
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.settings.applying import warn_of_idle
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.paper import FillSettings, PaperSettings
from sparsefolio.settings.resolve import suggest, validated
from sparsefolio.settings.run import RunSettings
from sparsefolio.strategies import lines
from sparsefolio.strategies.cerebro_checks import warn_of_additions
from sparsefolio.strategies.feed_bars import FeedBars, is_live_feed
from sparsefolio.strategies.feed_scores import UNCHECKED_INDICATORS, FeedScores
from sparsefolio.strategies.rebalancer import (
    DelayedRebalancer,
    Mandate,
    OpenRebalancer,
    Rebalancer,
)
from sparsefolio.strategies.warm_up import WarmUp

logger = logging.getLogger(__name__)

_OPTIONS = options_with(Tag.CEREBRO, PaperSettings) - {"selector", "weights"}
_DATA_OPTIONS = (_OPTIONS & DataSettings.model_fields.keys()) - {"calendar", "hedge"}
_FILL_OPTIONS = _OPTIONS & FillSettings.model_fields.keys()
_RUN_OPTIONS = _OPTIONS - _DATA_OPTIONS - _FILL_OPTIONS


class MonthlyRebalance(bt.Strategy):  # type: ignore[misc]
    """Decides on each period's last close, by default each month's, and trades at the next open.

    Add one named daily feed per stock and factor. `selector` and `weights` are names or
    objects; the other parameters are those of a run file, or of `market_from_frames`.
    With Backtrader's own broker it turns on cheat-on-open, since it sizes orders at the open.
    With any other broker, which may hold real money, it sizes them at the last close.
    Afterwards `journal` lists its `trades`, `holdings`, `events` and `balances`.

    A subclass may define `score_feed` in place of a selector.
    Its `next` starts when the indicators on the earliest feeds are ready. A feed that
    begins later reads as NaN until then.
    """

    params = (
        ("selector", None),
        ("weights", "equal"),
        *((name, None) for name in sorted(_OPTIONS)),
    )

    def __init__(self, **unknown: object) -> None:
        if unknown:
            faults = [_no_such_parameter(type(self).__name__, name) for name in unknown]
            raise SettingsError(" ".join(faults))
        self._settings = validated(RunSettings, self._given(_RUN_OPTIONS))
        self._feed_scores = FeedScores(self) if self._picks_by_score_feed() else None
        self._policy = self._make_policy()
        if not any(is_live_feed(feed) for feed in self.datas):
            self._policy.check_backtestable()
        self._check_cerebro()
        fill_settings = validated(FillSettings, self._given(_FILL_OPTIONS))
        self._bars = FeedBars(
            self.datas,
            self._data_parameters(),
            self._policy.windows,
            self._settings.calendar,
            fill_settings.wait,
        )
        self._rebalancer = self._make_rebalancer(fill_settings.cash_buffer)
        self.journal = self._rebalancer.journal
        self._ordered_too_early: set[str] = set()
        self._warn_of_idle_parameters()

    def score_feed(self, feed: Any) -> float | None:
        """Override this to rank the stocks by Backtrader's indicators, in place of a `selector`.

        It is asked about each eligible stock, with `[0]` as the decision day's bar on every feed
        and indicator. The highest scores are bought. None or NaN leaves the stock out.
        """
        raise NotImplementedError

    def next_open(self) -> None:
        self._rebalancer.before_fills()

    def prenext_open(self) -> None:
        # The rebalance does not wait for the warm-up, as a selector needs no indicator.
        self.next_open()

    def buy(self, data: Any = None, *args: Any, **kwargs: Any) -> bt.Order | None:
        """Backtrader's `buy`. The rebalance counts the order."""
        feed = self._feed_of(data)
        if not self._can_order(feed):
            return None
        order = super().buy(feed, *args, **kwargs)
        self._rebalancer.trader.note_order(order)
        return order

    def sell(
        self, data: Any = None, size: Any = None, *args: Any, **kwargs: Any
    ) -> bt.Order | None:
        """Backtrader's `sell`, less any shares that market orders are already selling."""
        feed = self._feed_of(data)
        if not self._can_order(feed):
            return None
        if size is None:
            size = self.getsizing(feed, isbuy=False)
        trader = self._rebalancer.trader
        order = super().sell(feed, trader.not_yet_sold(feed, abs(size)), *args, **kwargs)
        trader.note_order(order)
        return order

    def order_target_value(self, data: Any = None, *args: Any, **kwargs: Any) -> bt.Order | None:
        """Backtrader's, which cannot size an order in a stock without a price."""
        feed = self._feed_of(data)
        if not self._can_order(feed):
            return None
        return super().order_target_value(feed, *args, **kwargs)

    # These methods hook into Backtrader below `start`, `next`, `stop` and `notify_order`, which
    # subclasses commonly override without calling super().

    def _start(self) -> None:
        if "_rebalancer" not in vars(self):
            raise SettingsError(f"{type(self).__name__}.__init__ must call super().__init__().")
        if self.cerebro._dorunonce and lines.needs_bar_by_bar(self):
            logger.info("runonce is turned off, as it cannot compute these indicators correctly.")
            self.cerebro._disable_runonce()
        lines.guard(self)
        if self._feed_scores:
            self._feed_scores.start()
        self._warm_up = WarmUp(self, self._bars, self._settings.delist_after)
        super()._start()
        warn_of_additions(self, uses_calendar="calendar" not in self._idle_parameters())
        if self._bars.live:
            self.cerebro.stores.append(_BetweenBars(self._rebalancer.between_bars))

    def _getminperstatus(self) -> int:
        # By this number Backtrader chooses among `prenext`, `nextstart` and `next`.
        self._minperstatus = self._warm_up.status
        return self._warm_up.status

    def _next_open(self) -> None:
        super()._next_open()
        self._rebalancer.release_user_orders()

    def _oncepost_open(self) -> None:
        # Under runonce, Backtrader calls this in place of `_next_open`.
        super()._oncepost_open()
        self._rebalancer.release_user_orders()

    def _next_observers(self, minperstatus: int, once: bool = False) -> None:
        super()._next_observers(minperstatus, once)
        # Under runonce, Backtrader gives each feed's BuySell a value for every bar of the run. A
        # plot would then show the trades of a late or halted stock on later days.
        for observer in self.getobservers():
            if isinstance(observer, bt.observers.BuySell) and len(observer) > len(observer.data):
                observer.backwards()

    def _notify(self, qorders: Any = (), qtrades: Any = ()) -> None:
        # Backtrader calls this once a bar, after the fills. Calls with `qorders` are quicknotify's.
        if not qorders:
            self._rebalancer.after_fills()
            self._warm_up.advance()
        super()._notify(qorders, qtrades)

    def _addnotification(self, order: bt.Order, quicknotify: bool = False) -> None:
        if not order.alive():
            self._rebalancer.record_order(order)
        super()._addnotification(order, quicknotify)

    def _stop(self) -> None:
        stores = self.cerebro.stores
        stores[:] = [store for store in stores if not isinstance(store, _BetweenBars)]
        self._rebalancer.record_holdings()
        self._warn_of_what_never_ran()
        self._warn_of_decisions()
        super()._stop()
        lines.unguard(self)
        if self._feed_scores:
            self._feed_scores.stop()

    # SkillAnalyzer uses these two.

    def _data_parameters(self) -> dict[str, object]:
        """The arguments of `market_from_frames` that the strategy was given."""
        return self._given(_DATA_OPTIONS)

    def _market_of_feeds(self, overrides: Mapping[str, object]) -> Market:
        """All the bars so far as a Market, with `overrides` in place of the strategy's own."""
        return with_stock_data(self._bars.whole_history(overrides), self._bars.data)

    def _given(self, names: Iterable[str]) -> dict[str, object]:
        return {name: value for name in names if (value := getattr(self.p, name)) is not None}

    def _feed_of(self, data: Any) -> Any:
        """The feed that an order's `data` argument means."""
        if isinstance(data, str):
            return self.getdatabyname(data)
        return self.datas[0] if data is None else data

    def _can_order(self, feed: Any) -> bool:
        """False before the feed's first bar, when cheat-on-open would fill the order at once."""
        if len(feed):
            return True
        if feed._name not in self._ordered_too_early:
            self._ordered_too_early.add(feed._name)
            logger.warning(
                "No order is placed in %s before its first bar. Test len(feed) first.", feed._name
            )
        return False

    def _picks_by_score_feed(self) -> bool:
        if type(self).score_feed is MonthlyRebalance.score_feed:
            return False
        # A program for an earlier release may have a method of that name beside its selector.
        if self.p.selector is not None:
            logger.warning(
                "%s has both score_feed and a selector, so score_feed has no effect. To use it, "
                "derive from MonthlyRebalance itself and leave the selector out.",
                type(self).__name__,
            )
        return self.p.selector is None

    def _make_policy(self) -> Policy:
        if self._feed_scores is None:
            if self.p.selector is None:
                raise SettingsError(
                    "MonthlyRebalance needs a selector, such as selector='capm', or a subclass "
                    "with the method score_feed."
                )
            return policies_of(self._settings, [self.p.selector], self.p.weights)[0]
        name = type(self).__name__
        (policy,) = policies_of(self._settings, {name: self._feed_scores}, self.p.weights)
        return dataclasses.replace(policy, doubts=(UNCHECKED_INDICATORS,))

    def _is_ready_to_score(self, day: dt.date) -> bool:
        """Whether the warm-up had ended by the close of `day`, if `score_feed` must wait for it."""
        if self._feed_scores is None:
            return True
        with self._feed_scores.as_of(day):
            return not self._warm_up.awaited()

    def _make_rebalancer(self, cash_buffer: float) -> Rebalancer:
        """This is the only place that asks which kind of broker the strategy has."""
        settings = self._settings
        mandate = Mandate(self._policy, settings, settings.start, is_ready=self._is_ready_to_score)
        if fills_at_the_open(self.broker):
            return OpenRebalancer(self, self._bars, mandate)
        return DelayedRebalancer(self, self._bars, mandate, settings.calendar, cash_buffer)

    def _check_cerebro(self) -> None:
        if self.cerebro.p.oldsync:
            raise SettingsError("MonthlyRebalance cannot run with oldsync=True. Leave it out.")
        if self.cerebro.p.exactbars and self._feed_scores is not None:
            raise SettingsError(
                "score_feed needs the bars of the decision day, which exactbars discards. Leave "
                "exactbars out."
            )
        if any(isinstance(other, MonthlyRebalance) for other in self.cerebro.runningstrats):
            raise SettingsError(
                "Two sparsefolio strategies on one broker would sell each other's stocks. Give "
                "each its own Cerebro, or compare them with optstrategy."
            )

    def _idle_parameters(self) -> dict[str, str]:
        """The parameters that have no effect with this broker and these feeds, and why."""
        is_live = bool(self._bars.live)
        reasons = self._rebalancer.idle_parameters(is_live=is_live)
        if not is_live:
            reasons["wait"] = "no feed is live"
        return reasons

    def _warn_of_idle_parameters(self) -> None:
        given = self._given(_OPTIONS)
        for name, reason in self._idle_parameters().items():
            if given.get(name):
                logger.warning("%s has no effect: %s.", name, reason)
        warn_of_idle(Tag.CEREBRO, given, given)

    def _warn_of_what_never_ran(self) -> None:
        bars = self._bars
        if bars.live and not bars.has_gone_live:
            logger.warning(
                "Nothing was traded: no bar came after the backfill. A live feed ends that with "
                "put_notification(self.LIVE)."
            )
        overrides_next_open = type(self).next_open is not MonthlyRebalance.next_open
        if overrides_next_open and not self.journal.balances:
            logger.warning(
                "Nothing was rebalanced. %s.next_open must call super().next_open().",
                type(self).__name__,
            )
        if self._warm_up.status > 0 and (awaited := self._warm_up.awaited()):
            logger.warning(
                "The warm-up never ended, so next was not called: %s had too few bars for the "
                "indicators.",
                listing([feed._name or "a feed without a name" for feed in awaited]),
            )

    def _warn_of_decisions(self) -> None:
        """Log the decisions' warnings, which nothing else reports in a user's own Cerebro."""
        bars = self._bars
        if self._feed_scores and (spoiled := self._feed_scores.got_nan & bars.with_empty_rows):
            logger.warning(
                "score_feed gave NaN for %s, whose feeds have empty rows. After one of those, an "
                "indicator such as RSI stays NaN for good. Drop them: frame.dropna().",
                listing(sorted(spoiled)),
            )
        decisions = list(self.journal.decisions.values())
        if not decisions:
            return
        market = bars.whole_history()
        with_data = with_stock_data(dataclasses.replace(market, warnings=()), bars.data)
        fields = fields_used(self._policy, decisions)
        about_data = about_data_used(with_data.warnings, with_data, fields)
        for warning in (*about_data, *decision_warnings(market, self._policy, decisions)):
            logger.warning("%s", warning)


def _no_such_parameter(strategy: str, name: str) -> str:
    if name in RunSettings.model_fields or name in PaperSettings.model_fields:
        advice = "Set cash and costs on the broker, and data and dates on the feeds."
    else:
        advice = suggest(name, {*_OPTIONS, "selector", "weights"})
    return f"{strategy} has no parameter {name!r}. {advice}"


class _BetweenBars:
    """Poses as a store, since Cerebro polls its stores on every loop, even without a new bar."""

    def __init__(self, poll: Callable[[], None]) -> None:
        self._poll = poll

    def get_notifications(self) -> list[Any]:
        self._poll()
        return []


class BayesOracleStrategy(MonthlyRebalance):
    """MonthlyRebalance with the Bayes oracle."""

    params = (("selector", "bayes-oracle"),)


class HorseshoeStrategy(MonthlyRebalance):
    """MonthlyRebalance with the horseshoe."""

    params = (("selector", "horseshoe"),)


class CapmStrategy(MonthlyRebalance):
    """MonthlyRebalance with CAPM alphas."""

    params = (("selector", "capm"),)


class LarsLassoStrategy(MonthlyRebalance):
    """MonthlyRebalance with LARS-LASSO."""

    params = (("selector", "lars-lasso"),)
