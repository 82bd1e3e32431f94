"""Everything that `data check` finds out about a source."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from sparsefolio.feeds.assembly.alignment import AlignedBars, align_bars, priced_symbols
from sparsefolio.feeds.assembly.inputs import Inputs, assemble
from sparsefolio.feeds.assembly.quality import Flaw, find_flaws, find_non_positive, in_order
from sparsefolio.feeds.assembly.roles import NoMarketError
from sparsefolio.feeds.tables.table import Reading
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import symbol_key


@dataclass(frozen=True)
class DataCheck:
    """A source's coverage and flaws.

    Attributes:
        market: None if the data lacks a market index; the prices are checked all the same.
        coverage: For each symbol: `first` and `last` day, `bars`, and sessions `missing` between.
        readings: The sources that were read in each way.
    """

    market: Market | None
    sessions: pd.DatetimeIndex
    coverage: pd.DataFrame
    flaws: list[Flaw]
    warnings: list[str]
    readings: Mapping[Reading, list[str]]


def check_inputs(inputs: Inputs) -> DataCheck:
    bars, exclude = inputs.bars, inputs.requested.exclude
    excluded = set(map(symbol_key, exclude))
    wanted = [symbol for symbol in bars.symbols if symbol_key(symbol) not in excluded]
    market: Market | None = None
    prices: Market | AlignedBars
    try:
        prices = market = assemble(inputs)
        warnings = list(market.warnings)
    except NoMarketError as error:
        symbols = sorted(set(priced_symbols(bars)) & set(wanted))
        prices = align_bars(bars, symbols, symbols, bars.days[:0], exclude)
        warnings = [*inputs.warnings, *bars.warnings, *prices.warnings]
        warnings.append(f"A backtest cannot run yet. {error}")
    flaws = in_order([*find_flaws(prices), *find_non_positive(bars, wanted)])
    sessions = pd.DatetimeIndex(prices.close.index)
    return DataCheck(market, sessions, _coverage(prices.close), flaws, warnings, bars.readings)


def _coverage(close: pd.DataFrame) -> pd.DataFrame:
    priced = close.notna().to_numpy()
    first, last = priced.argmax(axis=0), len(priced) - 1 - priced[::-1].argmax(axis=0)
    count = priced.sum(axis=0)
    table = {
        "first": close.index[first],
        "last": close.index[last],
        "bars": count,
        "missing": last - first + 1 - count,
    }
    return pd.DataFrame(table, index=close.columns).query("bars > 0")
