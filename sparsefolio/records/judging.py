"""From a track record of either kind to its Result."""

from collections.abc import Collection

import pandas as pd

from sparsefolio.errors import SettingsError
from sparsefolio.feeds.track_records import TrackRecord
from sparsefolio.market.market import Market
from sparsefolio.records.values import Record, judge_values
from sparsefolio.records.weights import judge_weights
from sparsefolio.settings.fields import Tag, flag_name, options_with
from sparsefolio.settings.run import AccountSettings, RunSettings
from sparsefolio.verdict.research import Research, logged_settings
from sparsefolio.verdict.result import Result

_OF_THE_UNIVERSE = {"commission_bps", "slippage_bps", "delisting_return", "delist_after"}
_OF_AN_ACCOUNT = AccountSettings.model_fields.keys() - _OF_THE_UNIVERSE
_OF_STOCKS = options_with(Tag.WINDOW, RunSettings) - {"seed", "rebalance", "rebalance_months"}
_UNCHECKED = (
    "how the record was made: its costs and deposits, whether it timed the market or saw the "
    "future, or whether it is the best of many"
)


def judge_record(
    market: Market,
    name: str,
    record: TrackRecord,
    settings: RunSettings,
    research: Research,
    given: Collection[str],
) -> Result:
    """`given` are the options that the user named."""
    if isinstance(record.table, pd.DataFrame):
        _refuse(given, {"rebalance", "rebalance_months"}, "weights, which have their own dates")
        return judge_weights(market, name, record, settings, research)
    _refuse(given, _OF_AN_ACCOUNT, "values or returns, which are not traded")
    if not market.has_stocks:
        _refuse(given, _OF_STOCKS | _OF_THE_UNIVERSE, "prices without stocks")
    options = logged_settings(settings)
    own = Record(name, record.table, record.what, _UNCHECKED, None, None, record.warnings, options)
    return judge_values(market, own, settings, research)


def _refuse(given: Collection[str], idle: Collection[str], case: str) -> None:
    if names := sorted(name for name in given if name in idle):
        raise SettingsError(f"{flag_name(names[0])} has no effect on {case}. Leave it out.")
