"""Tables of what stocks have besides prices: the fields of `--data`, and ready scores."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparsefolio.errors import DataError, SettingsError
from sparsefolio.feeds.fields.dimensions import preference
from sparsefolio.feeds.fields.reading import TableFields, read_fields
from sparsefolio.feeds.tables.dates import DAY, holds_periods
from sparsefolio.feeds.tables.finding import find_table, find_tables
from sparsefolio.feeds.tables.headers import (
    columns_option,
    find_roles,
    plain_name,
    role_of,
    written_name,
)
from sparsefolio.feeds.tables.limits import within_memory
from sparsefolio.feeds.tables.table import Reading, Table, UnrelatedFileError
from sparsefolio.market.dated_values import ALWAYS, DatedValues, Reports, day_number
from sparsefolio.market.market import Market
from sparsefolio.market.symbols import listing, symbol_key
from sparsefolio.notices import Notice, about_fields_read, grave
from sparsefolio.settings.data import DataSettings


@dataclass(frozen=True)
class StockData:
    """Fields by name, what their reader guessed, and the sources that were read in each way."""

    fields: dict[str, DatedValues]
    warnings: list[str]
    readings: Mapping[Reading, list[str]]


@within_memory()
def read_stock_data(sources: Any, settings: DataSettings) -> StockData:
    """Every field of some files, folders or frames, dated `--data-lag` days later."""
    parts, passed_over = [], []
    for table in _tables(sources, "data", settings):
        try:
            parts.append(read_fields(table, settings))
        except UnrelatedFileError as error:
            if not table.among_others:
                raise
            passed_over.append(error)
    if passed_over and not parts:
        raise passed_over[0]
    _require_dimension(parts, settings)
    fields, notes = _joined(parts, settings)
    readings: dict[Reading, list[str]] = defaultdict(list)
    for part in parts:
        readings[part.reading].append(part.table.name)
    warnings = [*_timing_warnings(parts, fields, settings.data_lag), *notes, *_table_notes(parts)]
    if passed_over:
        text = f"Passed over {len(passed_over):,} of the tables of --data. {passed_over[0]}"
        warnings.append(Notice(text, "data"))
    lagged = {name: own.lagged(settings.data_lag) for name, own in fields.items()}
    return StockData(lagged, list(warnings), readings)


@within_memory()
def read_scores(source: Any, settings: DataSettings) -> tuple[DatedValues, list[str]]:
    """Dates × symbols, or the columns date, symbol and score. Also what was guessed."""
    table = find_table(_as_frame(source, "selector", "score"), "scores", settings, "selector")
    part = read_fields(table, settings)
    numeric = [name for name, rows in part.columns if rows.values.dtype != object]
    roles = find_roles(table.headers, "scores")
    at = roles.get("rank", roles.get("score"))
    named = numeric if at is None else [written_name(table.headers[at]).strip()]
    if len(named) != 1 or named[0] not in numeric:
        raise DataError(
            f"{table.name} should have one column of scores, and has {listing(numeric) or 'none'}. "
            "Name it with --columns score=NAME."
        )
    if part.dating.at is None:
        raise DataError(
            f"{table.name} has no dates, so its scores would be used before they were known. "
            "Name the day on which each score was made with --columns date=NAME."
        )
    (name,) = named
    fields, notes = _joined(
        [replace(part, columns=[c for c in part.columns if c[0] == name])], settings
    )
    warnings: list[str] = [
        Notice(note, "scores", note.severity)
        for note in about_fields_read(part.notes + notes, named)
    ]
    if (
        holds_periods(table, part.dating.at)
        or role_of(table.headers[part.dating.at], "data") == "period"
    ):
        text = (
            f"{table.name} is dated by period, so each score is taken as known on that period's "
            "last day. If it came out later, it is used too early."
        )
        warnings.append(grave(text, "period-dates"))
    scores, is_rank = fields[name], "rank" in roles
    if at is None and name != table.label:
        is_rank = _is_rank(table, name, scores)
        best = "the lowest rank is best" if is_rank else "higher is better"
        cure = f" If higher is better, say {columns_option('score', name)}." if is_rank else ""
        warnings.append(
            f"The scores in {table.name} were taken from its column {name!r}; {best}.{cure}"
        )
    elif at is None and "rank" in name.casefold():
        warnings.append(
            grave(f"{table.name} may hold ranks, but the highest are bought.", "scores")
        )
    return replace(scores, values=-scores.values) if is_rank else scores, warnings


def _is_rank(table: Table, name: str, scores: DatedValues) -> bool:
    if "rank" not in name.casefold():
        return False
    is_counted = scores.values.min() == 1 and (scores.values % 1 == 0).all()
    if not (is_counted and plain_name(name) in ("rank", "ranks", "ranking")):
        raise DataError(
            f"{table.name} has ranks under {name!r}, which could run either way. If the lowest is "
            f"best, say {columns_option('rank', name)}; if the highest, "
            f"{columns_option('score', name)}."
        )
    return True


def with_stock_data(market: Market, data: StockData) -> Market:
    if not data.fields:
        return market
    about: dict[str, set[str]] = {}
    for name, field in data.fields.items():
        for text in coverage_warnings(field, market):
            about.setdefault(text, set()).add(name)
    misses = (Notice(text, "data", fields=names) for text, names in about.items())
    warnings = dict.fromkeys([*market.warnings, *data.warnings, *misses])
    return replace(market, data={**market.data, **data.fields}, warnings=tuple(warnings))


def with_data_lag(market: Market, lag: int) -> Market:
    """The Market's own fields, dated `lag` days later than in their tables."""
    for name, field in market.data.items():
        if field.lag > lag:
            raise SettingsError(
                f"data_lag={lag} is shorter than the {field.lag} days with which {name} was "
                "loaded. Leave it out, or load the Market again with that lag."
            )
    warnings = (
        text for text in market.warnings if not lag or Notice.of(text).kind != "period-dates"
    )
    data = {name: field.lagged(lag) for name, field in market.data.items()}
    return replace(market, data=data, warnings=tuple(warnings))


def coverage_warnings(values: DatedValues, market: Market) -> Iterator[str]:
    """Whether a table is about other stocks, or other years, than the prices."""
    lacking = sorted(set(map(symbol_key, market.stocks)) - set(values.symbols))
    found = len(market.stocks) - len(lacking)
    if 2 * found < len(market.stocks):
        yield (
            f"{values.source} has values for only {found:,} of the {len(market.stocks):,} stocks. "
            f"It lists {listing(values.symbols, 3)}, and lacks {listing(lacking, 3)}."
        )
    first, last = map(day_number, market.sessions[[0, -1]])
    shared = min(values.dates[-1] + values.stale_after, last) - max(values.dates[0], first)
    if values.is_dated and 2 * shared < min(last - first, int(np.ptp(values.dates)) + 1):
        start, end = values.dates[[0, -1]].astype(DAY)
        yield (
            f"The dates of {values.source}, {start} to {end}, mostly miss those of the prices, "
            f"{market.sessions[0]:%Y-%m-%d} to {market.sessions[-1]:%Y-%m-%d}."
        )


def _tables(source: Any, argument: str, settings: DataSettings, label: str = "") -> Iterator[Table]:
    if isinstance(source, Mapping):
        for name, one in source.items():
            yield from _tables(one, f"{argument}[{name!r}]", settings, str(name))
    elif isinstance(source, list | tuple):
        for one in source:
            yield from _tables(one, argument, settings)
    else:
        frame = _as_frame(source, argument, label)
        for table in find_tables(frame, "data", settings, argument, "score"):
            yield replace(table, label=label or table.label)


def _as_frame(source: Any, argument: str, label: str) -> Any:
    if isinstance(source, pd.Series):
        source = source.to_frame(label or source.name or "score")
    if not isinstance(source, pd.DataFrame):
        return source
    if source.empty:
        raise DataError(f"`{argument}` must be a file, or a DataFrame with rows and columns.")
    return source.to_timestamp(how="end") if isinstance(source.index, pd.PeriodIndex) else source


def _require_dimension(parts: list[TableFields], settings: DataSettings) -> None:
    wanted = dict(settings.named_columns).get("dimension", "")
    for part in parts:
        is_header = wanted.casefold() in (written_name(h).casefold() for h in part.table.headers)
        if is_header or not preference(part.dimension, wanted)[0]:
            return
    if parts:
        raise DataError(f"--columns names the dimension {wanted!r}, which no table of --data has.")


def _joined(
    parts: list[TableFields], settings: DataSettings
) -> tuple[dict[str, DatedValues], list[Notice]]:
    """Each field from all the tables that have it, such as one for each year or each stock."""
    keys = [[symbol_key(symbol) for symbol in part.symbols] for part in parts]
    symbols = np.array(sorted({key for own in keys for key in own}), dtype=object)
    positions = {key: at for at, key in enumerate(symbols)}
    found: dict[str, list[tuple[TableFields, Reports]]] = defaultdict(list)
    for part, own in zip(parts, keys, strict=True):
        # A table's fields share their rows.
        codes = np.array([positions[key] for key in own])[part.columns[0][1].codes]
        for name, rows in part.columns:
            found[name].append((part, rows._replace(codes=codes)))
    fields, disputes = {}, {}
    notes: list[Notice] = []
    for name, candidates in found.items():
        chosen = _alike(name, candidates, settings, notes)
        source = listing([*dict.fromkeys(part.table.name for part, _ in chosen)], 2)
        rows = Reports(*map(np.concatenate, zip(*(rows for _, rows in chosen), strict=True)))
        values, disputed = DatedValues.first_reported(source, symbols, rows, settings.duplicates)
        if values is not None:
            fields[name] = values
        if len(disputed):
            disputes[name] = _dispute(source, name, symbols, rows, int(disputed[0]))
    numeric = {name for name, own in found.items() if own[0][1].values.dtype != object} or {*found}
    if disputes and numeric <= disputes.keys():
        raise DataError(disputes[min(numeric)])
    if parts and not fields:
        raise DataError(f"{parts[0].table.name} has no value that can be used. Check the export.")
    for name, text in disputes.items():
        notes.append(
            grave(f"{text} Until then, such values count as missing.", "data").about([name])
        )
    return fields, notes


def _alike(
    name: str, found: list[tuple[TableFields, Reports]], settings: DataSettings, notes: list[Notice]
) -> list[tuple[TableFields, Reports]]:
    """Of a field's tables, those of one kind: dated if any is, and of the best dimension."""
    wanted = dict(settings.named_columns).get("dimension", "")
    kinds = [
        (part.dating.days is None, rows.values.dtype == object, preference(part.dimension, wanted))
        for part, rows in found
    ]
    best = min(kinds)
    chosen = [one for one, kind in zip(found, kinds, strict=True) if kind == best]
    others = [part.table.name for (part, _), kind in zip(found, kinds, strict=True) if kind != best]
    names = listing([part.table.name for part, _ in chosen], 2)
    if others:
        text = f"{name!r} is taken from {names}. That of {listing(others, 2)} is of another kind."
        notes.append(Notice(text, "data", fields=[name]))
    elif len(chosen) > 1:
        stocks = np.concatenate([np.unique(rows.codes) for _, rows in chosen])
        if len(np.unique(stocks)) < len(stocks):
            notes.append(
                Notice(f"The rows of {name!r} in {names} were joined.", "data", fields=[name])
            )
    return chosen


def _dispute(source: str, name: str, symbols: NDArray[Any], rows: Reports, row: int) -> str:
    start = f"{source} has different values for {symbols[rows.codes[row]]}"
    if rows.days[row] == ALWAYS:
        return (
            f"{start}, and no dates, under {name!r}. Name its dates with --columns published=NAME."
        )
    return (
        f"{start} on {rows.days[row].astype(DAY)}, under {name!r}. Choose with --duplicates first "
        "or --duplicates last."
    )


def _timing_warnings(
    parts: list[TableFields], fields: dict[str, DatedValues], lag: int
) -> Iterator[Notice]:
    """The grave warnings about values that count before anyone could have known them."""
    groups: dict[tuple[str | None, tuple[str, ...]], list[str]] = defaultdict(list)
    for part in parts:
        at, names = part.dating.at, [name for name, _ in part.columns if name in fields]
        if at is None:
            groups[None, tuple(n for n in names if not fields[n].is_dated)].append(part.table.name)
        elif part.dating.is_period_end and not lag:
            groups[written_name(part.table.headers[at]), tuple(names)].append(part.table.name)
    for (header, about), sources in groups.items():
        if about and header is None:
            text = (
                f"Hindsight: {listing(sources, 2)} has no dates of publication, so its values "
                f"({listing(about)}) hold throughout, also before anyone could have known them. "
                "If a column has those dates, name it with --columns published=NAME."
            )
            yield grave(text, "hindsight").about(about)
        elif about:
            under = f" under {header!r}" if header else ""
            text = (
                f"The dates of {listing(sources, 2)}{under} are the ends of periods, so each value "
                "is taken as known on that period's last day, weeks before it came out. Add the "
                "reporting delay with --data-lag, such as --data-lag 90."
            )
            yield grave(text, "period-dates").about(about)


def _table_notes(parts: list[TableFields]) -> Iterator[Notice]:
    """A folder's tables would each say the same, so equal notes become one."""
    groups: dict[str, list[tuple[str, Notice]]] = defaultdict(list)
    for part in parts:
        for note in part.notes:
            groups[note.replace(part.table.name, "")].append((part.table.name, note))
    for group in groups.values():
        name, first = group[0]
        note = first.reworded(first.replace(name, listing([own for own, _ in group], 2), 1))
        yield note.about(field for _, own in group for field in own.fields)
