"""`sparsefolio data`: download prices, and check them."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparsefolio.cli.console import progress_bars, say, show_table, warn
from sparsefolio.cli.options import Flags, RunFileArgument, with_flags
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.request import make_request

if TYPE_CHECKING:
    from sparsefolio.feeds.data_check import DataCheck
    from sparsefolio.feeds.holdings import Statement
    from sparsefolio.feeds.stock_data import StockData
    from sparsefolio.feeds.tables.table import Reading
    from sparsefolio.market.market import Market

app = typer.Typer(help="Download prices, and check them.", no_args_is_help=True)

_Sources = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="RUN.toml|TICKER", help="A run file, tickers, a file of them, or sp500."
    ),
]


@app.command()
@with_flags(DataSettings, Tag.FETCH, tolerating=[DataSettings])
def fetch(flags: Flags, sources: _Sources = None) -> None:
    """Download daily prices from Yahoo into the cache. An interrupted download resumes."""
    from sparsefolio.feeds.download.cache import Cache
    from sparsefolio.feeds.download.downloads import update_histories
    from sparsefolio.feeds.renames import load_renames
    from sparsefolio.feeds.sources import load_factor_returns, load_membership, symbols_to_download

    settings = _fetch_settings(flags, sources or [])
    factor_returns, membership = load_factor_returns(settings), load_membership(settings)
    symbols, _ = symbols_to_download(
        settings,
        membership,
        load_renames(settings),
        () if factor_returns is None else factor_returns.columns,
    )
    with progress_bars() as progress:
        download = update_histories(symbols, settings, progress)
    warn(membership.warnings if membership else ())
    if download.failures:
        show_table(["symbol", "problem"], download.failures.items(), left=2)
        say()
    last_days = [history.last_day for history in download.histories.values() if history.last_day]
    through = f", through {max(last_days)}" if last_days else ""
    say(f"{len(last_days):,} of {len(symbols):,} symbols have prices{through}.")
    say(f"Refreshed now: {download.fetched:,}. Cache: {Cache(settings.cache).folder}")
    if download.unanswered:
        raise DataError(
            f"Not up to date: {len(download.unanswered):,} of the symbols, for the reasons above. "
            "What arrived is kept: run the same command again, online, to resume."
        )


@app.command()
@with_flags(DataSettings, Tag.LOAD)
def check(
    flags: Flags,
    run_file: RunFileArgument = None,
    holdings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also show how these positions are read.")
    ] = None,
) -> None:
    """Show how each file is read, and list gaps, stale prices and jumps. Nothing is changed."""
    from sparsefolio.feeds.data_check import check_inputs
    from sparsefolio.feeds.holdings import read_statement
    from sparsefolio.feeds.sources import load_inputs
    from sparsefolio.feeds.stock_data import read_stock_data

    request = make_request(DataSettings, Tag.LOAD, flags, run_file, holdings=holdings)
    request.warn_of_idle_options()
    settings = request.settings
    statement = read_statement(holdings, settings) if holdings else None
    data = read_stock_data(settings.data, settings)
    with progress_bars() as progress:
        checked = check_inputs(load_inputs(settings, progress, others=request.inputs))
    _show_readings({**checked.readings, **data.readings})
    if statement:
        _show_holdings(statement)
    days = checked.sessions.date
    say(f"Sessions: {len(days):,}, from {days[0]} to {days[-1]}")
    say(f"Symbols: {len(checked.coverage):,}")
    if checked.market:
        _show_parts(checked.market)
    _show_fields(data)
    _show_coverage(checked)
    _show_flaws(checked)
    warn([*checked.warnings, *data.warnings, *(statement.warnings if statement else ())])


def _fetch_settings(flags: Flags, sources: list[str]) -> DataSettings:
    run_files = [Path(source) for source in sources if source.lower().endswith(".toml")]
    if len(run_files) > 1:
        raise SettingsError("data fetch takes one run file at a time. Run it once for each.")
    if tickers := [source for source in sources if not source.lower().endswith(".toml")]:
        flags = {**flags, "tickers": [*flags.get("tickers", ()), *tickers]}
    request = make_request(DataSettings, Tag.FETCH, flags, run_files[0] if run_files else None)
    request.warn_of_idle_options()
    if not request.settings.tickers:
        raise SettingsError(
            "There is nothing to fetch. Name tickers, a file of them, or sp500, as in: "
            "sparsefolio data fetch sp500"
        )
    return request.settings


def _show_readings(readings: "Mapping[Reading, list[str]]") -> None:
    from sparsefolio.market.symbols import listing

    for reading, sources in readings.items():
        say(f"Layout of {listing(sources, 2)}: {reading.layout}")
        show_table(["column", "read as"], reading.columns, left=2)
        say()


def _show_holdings(statement: "Statement") -> None:
    _show_readings(statement.readings)
    show_table(["holding", "shares"], [(name, f"{n:,.12g}") for name, n in statement.held.items()])
    say(f"Checked: {'; '.join(statement.checks) or 'nothing, as the file has no sums or values'}.")
    say()


def _show_parts(market: "Market") -> None:
    say(f"Stocks: {len(market.stocks):,}")
    say(f"Factors: {', '.join(market.factors.columns)}")
    say(f"Benchmark: {market.benchmark.name}")
    if market.members is not None and market.member_count is not None:
        priced = (market.members & market.close[list(market.stocks)].notna()).sum(axis=1)
        share = (priced / market.member_count).dropna()
        say(
            f"Members with prices: {share.mean():.0%} on average, {share.iloc[0]:.0%} at the "
            f"start, {share.iloc[-1]:.0%} at the end"
        )


def _show_fields(data: "StockData") -> None:
    for name, field in data.fields.items():
        first, last = field.dates[[0, -1]].astype("datetime64[D]")
        known = f"known from {first} to {last}" if field.is_dated else "without dates"
        say(f"Field {name}: {len(field.symbols):,} symbols, {known}")


def _show_coverage(checked: "DataCheck") -> None:
    coverage = checked.coverage
    partial = coverage[coverage["bars"] < len(checked.sessions)]
    say(f"Symbols with a price on every session: {len(coverage) - len(partial):,}")
    if len(partial):
        say()
        rows = [
            (symbol, first.date(), last.date(), f"{bars:,}", f"{missing:,}")
            for symbol, first, last, bars, missing in partial.itertuples()
        ]
        show_table(["symbol", "first", "last", "bars", "missing"], rows, left=3)


def _show_flaws(checked: "DataCheck") -> None:
    say()
    if not checked.flaws:
        say("No gaps, stale stretches, non-positive prices or suspicious jumps.")
        return
    rows = [
        (flaw.symbol, flaw.kind, flaw.start.date(), flaw.end.date(), flaw.detail)
        for flaw in checked.flaws
    ]
    show_table(["symbol", "flaw", "from", "to", "detail"], rows, left=5)
    say()
    findings, bars = Counter[str](), Counter[str]()
    for flaw in checked.flaws:
        findings[flaw.kind] += 1
        bars[flaw.kind] += flaw.bars
    show_table(
        ["flaw", "findings", "bars"],
        [(kind, f"{findings[kind]:,}", f"{bars[kind]:,}") for kind in sorted(findings)],
    )
    say()
    say("Nothing was repaired: real crashes look the same. --exclude leaves a symbol out.")
