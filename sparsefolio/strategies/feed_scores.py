"""Makes a selector of a strategy's `score_feed` method."""

import datetime as dt
import functools
import logging
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager
from numbers import Real
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from sparsefolio.notices import Notice
from sparsefolio.plugins.answers import InvalidAnswerError
from sparsefolio.selectors.window import Window
from sparsefolio.strategies.feed_bars import is_live_feed
from sparsefolio.strategies.feed_days import FeedDays, is_daily
from sparsefolio.strategies.lines import (
    all_indicators,
    clock_of,
    indicators_of,
    lines_of,
    other_feeds,
    set_back,
)

logger = logging.getLogger(__name__)

UNCHECKED_INDICATORS = Notice("we could not check its indicators for look-ahead", "leak")


class FeedScores:
    """Asks `score_feed` about each of a window's stocks, as of the window's last day.

    A decision is made once its period is known to be over, and by then the feeds have moved on.
    So every line is set back while `score_feed` runs.

    It can only be called during the run. Being one of our own selectors, it is neither copied nor
    probed for leaks, which is why the policy needs the doubt `UNCHECKED_INDICATORS`.

    Attributes:
        got_nan: The symbols whose score has been NaN.
    """

    def __init__(self, strategy: bt.Strategy) -> None:
        self._strategy = strategy
        self._feeds = {feed._name: feed for feed in strategy.datas if is_daily(feed)}
        self.got_nan: set[str] = set()

    def __call__(self, window: Window) -> pd.Series:
        with self.as_of(window.date.date()):
            answers = {symbol: self._ask(symbol) for symbol in window.returns.columns}
        scores = {symbol: score for symbol, score in answers.items() if score is not None}
        is_screen = all(isinstance(score, bool | np.bool_) for score in scores.values())
        return pd.Series(scores, dtype=bool if is_screen else float)

    def start(self) -> None:
        """Keep each indicator's values from changing once their day is over.

        Without `runonce`, Backtrader computes a halted stock's last value again on every bar of
        the run. If the indicator also reads another feed, later prices would enter that value.
        """
        strategy = self._strategy
        for indicator in indicators_of(strategy):
            clock = clock_of(indicator)
            if clock is not strategy:
                indicator._next = functools.partial(
                    self._compute, indicator, clock, FeedDays(clock)
                )
        is_live = any(is_live_feed(feed) for feed in strategy.datas)
        if is_live and any(other_feeds(indicator) for indicator in all_indicators(strategy)):
            logger.warning(
                "An indicator reads two feeds. Backtrader pairs live feeds' bars as they arrive, "
                "so it may pair different days. Give each feed its own indicators, and combine "
                "their values in score_feed."
            )

    def stop(self) -> None:
        """Undo `start`, so that optstrategy can pickle the indicators."""
        for indicator in indicators_of(self._strategy):
            vars(indicator).pop("_next", None)

    def _compute(self, indicator: Any, feed: Any, feed_days: FeedDays) -> None:
        """Backtrader's `_next`, unless the indicator has its feed's bar from an earlier day."""
        has_latest_bar = 0 < len(feed) == len(indicator)
        if has_latest_bar:
            today = feed_days.day_of(self._strategy.datetime[0])
            if feed_days.day_of(feed.datetime[0]) < today:
                return
        type(indicator)._next(indicator)

    def as_of(self, day: dt.date) -> AbstractContextManager[None]:
        """Within the block, the feeds, the indicators and the strategy's clock end on `day`."""
        return set_back(list(self._lengths_on(day)))

    def _ask(self, symbol: str) -> Any:
        """The stock's score, or None if it has none."""
        try:
            score = self._strategy.score_feed(self._feeds[symbol])
        except Exception as error:
            error.add_note(f"score_feed was asked about {symbol}.")
            if isinstance(error, IndexError):
                error.add_note("A line ends at [0] there, and [-1] is the bar before.")
            raise
        if score is None:
            return None
        if not isinstance(score, Real | np.bool_):
            raise InvalidAnswerError(
                f"returned a {type(score).__name__} from score_feed for {symbol}. Return a "
                "number, such as an indicator's [0], or None"
            )
        if math.isnan(score):
            self.got_nan.add(symbol)
            return None
        return score

    def _lengths_on(self, day: dt.date) -> Iterator[tuple[Any, int]]:
        """Every line, with the number of values that it had at the close of `day`."""
        strategy = self._strategy
        lengths = {id(feed): _bars_until(feed, day) for feed in strategy.datas}
        last_stamp = max(
            feed.datetime.getzeroval(lengths[id(feed)] - 1)
            for feed in strategy.datas
            if lengths[id(feed)]
        )
        length = len(strategy)
        while length and strategy.datetime.getzeroval(length - 1) > last_stamp:
            length -= 1
        lengths[id(strategy)] = length
        for source in (strategy, *strategy.datas, *all_indicators(strategy)):
            length = lengths[id(clock_of(source))]
            for line in lines_of(source):
                yield line, length


def _bars_until(feed: Any, day: dt.date) -> int:
    """How many bars the feed had delivered at the close of `day`."""
    feed_days = FeedDays(feed)
    if feed.resampling and not is_daily(feed) and feed._timeframe >= bt.TimeFrame.Days:
        # Backtrader delivers a resampled week or month only when the next one begins.
        day -= dt.timedelta(days=1)
    length = len(feed)
    while length and feed_days.day_of(feed.datetime.getzeroval(length - 1)) > day:
        length -= 1
    return length
