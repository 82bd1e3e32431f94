"""Deciding which symbols are factors, the benchmark, the fund and the stocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from sparsefolio.errors import DataError
from sparsefolio.feeds.factors import is_market_series, riskless_column
from sparsefolio.market.symbols import (
    DEFAULT_FACTORS,
    TOTAL_RETURN_INDEX,
    could_be_market,
    find_symbol,
    is_index,
    is_volatility_index,
    listing,
    symbol_key,
)


class NoMarketError(DataError):
    """No market index was named, and none of the usual ones is in the data."""


@dataclass(frozen=True)
class RequestedRoles:
    """The parts that the user gave to symbols, in any spelling."""

    factors: Sequence[str] = ()
    benchmark: str | None = None
    fund: str | None = None
    exclude: Sequence[str] = ()
    hedge: str | None = None
    needs_stocks: bool = True


@dataclass(frozen=True)
class Roles:
    """Each part's symbols as the data spells them. `kept` is every symbol not excluded."""

    factors: list[str]
    benchmark: str
    fund: str | None
    stocks: list[str]
    kept: list[str]
    warnings: list[str]


def assign_roles(priced: Sequence[str], series: Sequence[str], requested: RequestedRoles) -> Roles:
    """Cast the symbols that have prices and the names of return series."""
    excluded = {symbol_key(symbol) for symbol in requested.exclude}
    kept = [symbol for symbol in priced if symbol_key(symbol) not in excluded]
    warnings = []
    unknown = [name for name in requested.exclude if not find_symbol(name, [*priced, *series])]
    if unknown:
        warnings.append(f"Excluded, but not in the data: {listing(unknown)}. Check the spelling.")
    series = [
        name
        for name in series
        if name != riskless_column(series) and symbol_key(name) not in excluded
    ]

    def require(name: str, part: str, among: Sequence[str]) -> str:
        if symbol_key(name) in excluded:
            raise DataError(f"{name} is both the {part} and excluded. Remove it from one of them.")
        return find_symbol(name, among) or _refuse_missing(name, part, among)

    named = [require(name, "factor", [*series, *kept]) for name in requested.factors]
    if len(set(named)) < len(named):
        raise DataError(f"--factors names a factor twice: {listing(named)}. Name each once.")
    if len(kept) == 1 and not (named or series or requested.needs_stocks):
        # A track record can be judged against one fund alone.
        named = kept
    factors = named or _default_factors(kept, series)
    if not named and factors[0] in DEFAULT_FACTORS[1:]:
        warnings.append(f"The data has no {DEFAULT_FACTORS[0]}, so {factors[0]} is the market.")
    if not (named or series) and len(factors) > 1:
        warnings.append(_guessed_factors_warning(factors))
    if requested.benchmark:
        markets = [name for name in series if name == factors[0] or is_market_series(name)]
        benchmark = require(requested.benchmark, "benchmark", [*kept, *markets])
    else:
        benchmark = _default_benchmark(factors[0], kept, series)
    fund = require(requested.fund, "fund", kept) if requested.fund else None
    hedge = require(requested.hedge, "hedge", kept) if requested.hedge else None
    taken = {*factors, benchmark, fund, hedge}
    stocks = [symbol for symbol in kept if symbol not in taken and not is_index(symbol)]
    if not (stocks or requested.needs_stocks) and benchmark in kept:
        return Roles(factors, benchmark, fund, [benchmark], kept, warnings)
    if not stocks:
        raise DataError(
            f"There are no stocks to pick from: the data has only {listing(kept) or 'exclusions'}. "
            "Add the stocks' prices. If a folder has them, give one of its files to "
            "`sparsefolio data check --prices` to see why it was passed over."
        )
    strangers = [name for name in stocks if could_be_market(name) or is_volatility_index(name)]
    if strangers:
        warnings.append(
            f"These look like indices or funds, but can be picked as stocks: {listing(strangers)}. "
            "Name them in --factors or --exclude if that is not meant."
        )
    return Roles(factors, benchmark, fund, stocks, kept, warnings)


def _default_factors(priced: Sequence[str], series: Sequence[str]) -> list[str]:
    if any(map(is_market_series, series)):
        return sorted(series, key=lambda name: not is_market_series(name))
    indices = [found for name in DEFAULT_FACTORS if (found := find_symbol(name, priced))]
    if indices and could_be_market(indices[0]):
        return [indices[0], *series] if series else indices
    likely = [name for name in (*priced, *series) if could_be_market(name)]
    if likely:
        cure = f"Likely symbols: {listing(likely)}. Name one, as in --factors '{likely[0]}'."
    else:
        cure = (
            f"None of its symbols looks like one: {listing([*series, *priced])}. Add the prices "
            "of an index such as ^GSPC, $SPX or SPY and name it in --factors, or give a "
            "--factor-file."
        )
    raise NoMarketError(f"The data has no market index {DEFAULT_FACTORS[0]}. {cure}")


def _guessed_factors_warning(factors: Sequence[str]) -> str:
    market, *others = factors
    return (
        f"No --factors were named, so besides the market, {market}, the other indices in the "
        f"prices became factors too: {listing(others)}. They affect the verdict, and the picks of "
        f"a selector that uses factors. For the market alone, give --factors '{market}'. To keep "
        f"them all, give --factors '{','.join(factors)}'."
    )


def _default_benchmark(market: str, priced: Sequence[str], series: Sequence[str]) -> str:
    if market == DEFAULT_FACTORS[0] or market in series:
        for index in (TOTAL_RETURN_INDEX, DEFAULT_FACTORS[0]):
            if found := find_symbol(index, priced):
                return found
    return market


def _refuse_missing(name: str, part: str, among: Sequence[str]) -> str:
    near = get_close_matches(name.upper(), among, n=3, cutoff=0.7)
    likely = list(dict.fromkeys([*near, *filter(could_be_market, among)]))
    hint = f"Likely symbols: {listing(likely)}." if likely else f"The data has {listing(among)}."
    raise DataError(f"The {part} {name} has no prices in the data. {hint} Add it, or name another.")
