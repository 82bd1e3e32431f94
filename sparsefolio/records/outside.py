"""The verdict on a track record that was read from a file or a frame."""

from collections.abc import Collection

import pandas as pd

from sparsefolio.feeds.track_records import TrackRecord
from sparsefolio.market.market import Market
from sparsefolio.notices import Notice
from sparsefolio.records.values import AccountHistory, result_of_history
from sparsefolio.records.weights import result_of_weights
from sparsefolio.settings.applying import refuse_idle
from sparsefolio.settings.fields import Tag, flag_name, options_with
from sparsefolio.settings.run import AccountSettings, RunSettings
from sparsefolio.verdict.record import Unknowns
from sparsefolio.verdict.research import Research, logged_settings
from sparsefolio.verdict.result import Result

_SCHEDULE_OPTIONS = {"rebalance", "rebalance_months"}
_UNIVERSE_COSTS = {"commission_bps", "slippage_bps", "delisting_return", "delist_after"}
_TRADING_OPTIONS = AccountSettings.model_fields.keys() - _UNIVERSE_COSTS
_ELIGIBILITY_OPTIONS = options_with(Tag.WINDOW, RunSettings) - {"seed"} - _SCHEDULE_OPTIONS
_NO_DEPOSITS_NAMED = Notice(
    "The record does not say what was paid in or out, so any deposit counts as a gain. List them "
    "with --deposits FILE, or say --deposits none.",
    "data",
)


def result_of_track_record(
    market: Market,
    name: str,
    track_record: TrackRecord,
    settings: RunSettings,
    research: Research,
    given: Collection[str],
) -> Result:
    """`given` are the options that the user named. Those that cannot act are refused."""
    if isinstance(track_record.table, pd.DataFrame):
        _refuse(given, _SCHEDULE_OPTIONS, "weights, which have their own dates")
        return result_of_weights(market, name, track_record, settings, research)
    _refuse(given, _TRADING_OPTIONS, "values or returns, which are not traded")
    if not market.has_stocks:
        _refuse(given, _ELIGIBILITY_OPTIONS | _UNIVERSE_COSTS, "prices without stocks")
    warnings = list(track_record.warnings)
    if track_record.deposits == "unknown":
        warnings.append(_NO_DEPOSITS_NAMED)
    amounts = track_record.table if track_record.amounts is None else track_record.amounts
    history = AccountHistory(
        name,
        track_record.table,
        track_record.what,
        options=logged_settings(settings),
        doubts=track_record.doubts,
        warnings=warnings,
        unknowns=Unknowns(track_record.deposits, float(amounts.mean()), "risk_free" in given),
    )
    return result_of_history(market, history, settings, research)


def _refuse(given: Collection[str], idle: Collection[str], case: str) -> None:
    refuse_idle([flag_name(name) for name in given if name in idle], case)
