"""Whether the data is fresh and whole enough to trade on."""

import datetime as dt
from collections.abc import Collection

import numpy as np
import pandas as pd

from sparsefolio.decisions.policy import Policy, Selection
from sparsefolio.errors import DataError, NeedsAttentionError, TryLaterError
from sparsefolio.market import calendar
from sparsefolio.market.dated_values import day_number
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing
from sparsefolio.notices import Notice, gravest_first
from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.settings.paper import PaperSettings

# A vendor that is late by more sessions than this is not merely slow.
_PATIENCE_SESSIONS = 2
# A few stocks stop trading on any day; more at once is a hole in the data.
_MOST_MISSING = 0.05
# An overnight move beyond this factor is more often a split than real.
_LIKE_A_SPLIT = 1.8


class WrongDataError(NeedsAttentionError):
    """The data is not what the account has been trading on."""


class CheckedPolicy(Policy):
    """Stops where a backtest only warns: no stock is eligible, or a file of scores is late."""

    def select(self, market: Market, date: pd.Timestamp) -> Selection:
        selection, scores = super().select(market, date), self.selector.target
        advice = "Nothing was traded. Update it or, if it is right, add --accept-data."
        if selection.eligible.empty:
            raise DataError(
                f"No stock in the data is eligible on {date:%Y-%m-%d}: each needs prices for the "
                f"whole {self.windows.lookback}-month window. {advice}"
            )
        if isinstance(scores, ScoreTable):
            first, last = self.schedule.start_of(date.date()), self.schedule.end_of(date.date())
            days = scores.table.dates - day_number(pd.Timestamp(last))
            age, period = -max(days[days <= 0], default=-np.inf), (last - first).days + 1
            # A file that usually has a row in every period must have one in this one.
            usual = scores.table.stale_after / 2
            if age > usual + 5 or (age >= period and usual <= period + 7):
                raise TryLaterError(
                    f"{scores.table.source} has missed an update: it has no recent scores for the "
                    f"decision of {date:%Y-%m-%d}. {advice}"
                )
        return selection


def check_history(market: Market, policy: Policy, traded: dt.date | None, day: dt.date) -> None:
    """Stop unless the data is long enough for the first rebalance from `day` that is to come."""
    if policy.schedule.start_of(day) == traded:
        day = policy.schedule.end_of(day) + dt.timedelta(days=1)
    if not policy.windows.has_window(market, pd.Timestamp(policy.schedule.previous_end(day))):
        raise DataError(
            f"The data is too short for {policy.name}: the rebalance of {day} needs the stocks' "
            f"and the market's prices from before {policy.windows.history_start(day)}. Nothing was "
            "traded. Give a longer history."
        )


def check_holdings(
    held: Collection[str], lacking: Collection[str], settings: PaperSettings, *, resolving: bool
) -> None:
    """A stock or two may leave the data. When most do, it is the data that is wrong."""
    if 2 * len(lacking) <= len(held):
        return
    if resolving and settings.accept_data and not settings.is_sample:
        return
    source = "The offline sample" if settings.is_sample else "The data"
    raise WrongDataError(
        f"{source} lacks {len(lacking)} of the account's {len(held)} holdings: "
        f"{listing(sorted(lacking))}. Nothing was changed. Give the account's own data with "
        "--prices or --tickers."
        + (not settings.is_sample)
        * " If they really were delisted, `sparsefolio paper resolve --accept-data --dry-run` "
        "shows what can be done."
    )


def check_data(
    market: Market, first: dt.date, due: dt.date, exchange: str, *, accept_holes: bool
) -> None:
    """Stop unless the data has every session of the exchange from `first` to `due`."""
    sessions = market.sessions
    recent = pd.DatetimeIndex(calendar.schedule(due - dt.timedelta(days=30), due, exchange).index)
    if sessions[-1] < recent[-1]:
        late = calendar.sessions_since(sessions[-1].date(), due, exchange)
        raise (TryLaterError if late <= _PATIENCE_SESSIONS else NeedsAttentionError)(
            f"The data is stale: it ends on {sessions[-1]:%Y-%m-%d}, and the last finished session "
            f"is {recent[-1]:%Y-%m-%d}. Nothing was traded. Update the prices, or step through "
            f"old ones with --as-of. If the exchange is not {exchange}, give --calendar."
            + "".join(f" {text}" for text in market.warnings if Notice.of(text).kind == "outage")
        )
    if accept_holes:
        return
    expected = pd.DatetimeIndex(calendar.schedule(first, due, exchange).index)
    for day in expected[expected > sessions[0]]:
        if fault := _hole(market, day):
            is_recent = day in recent[-_PATIENCE_SESSIONS:]
            raise (TryLaterError if is_recent else NeedsAttentionError)(
                f"The data is incomplete: {fault} on {day:%Y-%m-%d}. Nothing was traded. "
                "Update the prices or, if they are right, add --accept-data."
                + (day not in sessions)
                * f" If the exchange is not {exchange}, give --calendar."
            )


def recent_warnings(market: Market, policy: Policy, since: dt.date, due: dt.date) -> list[str]:
    """The data's warnings that can touch the decision in force on `since`, or the days after."""
    first = policy.windows.history_start(since) - dt.timedelta(days=7)
    return gravest_first(market.warnings_between(pd.Timestamp(first), pd.Timestamp(due)))


def is_like_a_split(moves: Floats | float) -> Bools:
    """`moves` are prices divided by earlier ones."""
    return np.asarray(np.abs(np.log(moves)) > np.log(_LIKE_A_SPLIT))


def await_splits(before: pd.DataFrame, after: pd.DataFrame) -> None:
    """Stop for a holding whose price has just jumped, from `before` to `after`, as at a split.

    Traded on as a real move, a split that is booked a day late would leave a lasting false loss.
    """
    moves = after.to_numpy() / before.to_numpy()
    for row, column in np.argwhere(is_like_a_split(moves))[:1]:
        raise TryLaterError(
            f"{before.columns[column]} moved by {moves[row, column] - 1:+.0%} overnight, which may "
            "be a split that is not on record yet. Nothing was traded. It counts as real after "
            "two sessions, or now with --accept-data."
        )


def _hole(market: Market, day: pd.Timestamp) -> str | None:
    if day not in market.sessions:
        return "the exchange was open but there are no prices"
    row = int(market.sessions.searchsorted(day))
    if np.isnan(market.factors.iloc[row, :1].to_numpy()).any():
        return f"the market {market.factors.columns[0]} has no return"
    before, now = ~np.isnan(market.close.to_numpy()[row - 1 : row + 1])
    missing = int((before & ~now).sum())
    if missing > max(1, _MOST_MISSING * before.sum()):
        return f"{missing} of {before.sum()} symbols have no bar"
    return None
