"""What columns of unknown names seem to be, from how their numbers behave.

A guess never decides how a file is read. It refuses a file, or words a warning or some advice.
"""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations, permutations

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import Days, typical_spacing
from sparsefolio.feeds.tables.headers import (
    BAR_ROLES,
    columns_option,
    find_roles,
    is_unnamed,
    plain_name,
    role_of,
    written_name,
)
from sparsefolio.feeds.tables.numbers import read_numbers
from sparsefolio.feeds.tables.table import Table
from sparsefolio.market.symbols import could_be_market, is_yield, listing
from sparsefolio.notices import grave
from sparsefolio.numerics.arrays import Floats, Ints
from sparsefolio.settings.data import DataSettings

MOST_FIELDS = 24
"""A table with more columns than this is not taken for one stock's fields."""

_SAMPLE_ROWS = 500
_ROWS_THAT_OUTWEIGH_TICKERS = 20
_TICKER = re.compile(
    r"[\^$]?([A-Z]{1,2}:)?[A-Z\d&]{1,5}([.=/-][A-Z]{1,3}){0,2}(\([A-Z]+\))?|\d+(\.[A-Z]+)?"
    r"|[A-Z\d&-]+\.[A-Z]{1,2}|[\^$]\S+|\S+( \w\w)? (?i:equity|index)"
)
_OTHER_FIELDS = BAR_ROLES - {"close", "adjusted", "total_return", "factor"}
_TWO_PARTS = re.compile(r"(.+?)(?:[_ ]+| ?\()([^_ ()]+)\)?")
_CHANGES_RETURNS = re.compile(r"(?<!un)adj|tot(al)?ret|split|dividend(?!yield)")
_NAMES_A_PRICE = re.compile(r"clos|price|prc|^px|nav$")
_NAMES_A_SIZE = re.compile(r"cap|mv|m(ar)?ke?tval")
_OTHER_QUOTES = re.compile(
    r"prev|^preclose|prvs|last|ltp|wap|av(era)?ge?|bid|ask|open|high|low|volume|52w|se?ttl"
    r"|undrlyg|strk|trdval|trfval|turnover|^value$|^amount$|spread|change|chg|cap|^[se]?ma\d*$"
)


def is_ticker(header: str) -> bool:
    """Whether it is written as only a ticker would be. A longer word could be a field's name."""
    return bool(_TICKER.fullmatch(header.strip())) or could_be_market(header) or is_yield(header)


def sample_rows(days: Days, codes: Ints | None) -> Ints:
    """Some rows of one symbol, oldest first."""
    rows = np.flatnonzero(~np.isnat(days) & (True if codes is None else codes == codes[:1]))
    return rows[np.argsort(days[rows], kind="stable")][-_SAMPLE_ROWS:]


def sample(
    table: Table, positions: Sequence[int], rows: Ints, settings: DataSettings
) -> dict[int, Floats]:
    """Those of the columns that have numbers in these rows."""
    numbers = read_numbers(table.take(rows), positions, settings.decimal, optional=positions)
    columns = zip(positions, numbers, strict=True)
    return {at: values for at, values in columns if np.isfinite(values).any()}


def why_not_stocks(table: Table, positions: list[int], days: Days, settings: DataSettings) -> str:
    """The evidence against reading each of these columns as a stock; empty if there is none."""
    headers = [table.headers[at].strip() for at in positions]
    if _symbol_column(table, days) is not None:
        return "its days repeat beside a column of names or codes"
    if fields := _repeated_fields(headers):
        return f"the names {listing(fields, 3)} repeat for several symbols"
    fields = [part for name in headers for part in _parts(name) if role_of(part) in _OTHER_FIELDS]
    if len(fields) >= len(headers):
        return f"the names {listing([*dict.fromkeys(fields)], 3)} repeat for several symbols"
    if len(positions) > MOST_FIELDS:
        return ""
    tickers = all(map(is_ticker, headers))
    columns = sample(table, positions, sample_rows(days, None), settings)
    prices = {at: values for at, values in columns.items() if _is_price(values)}
    # Among tickers or many columns, a few may enclose each other by chance.
    hints_at_bars = {*"OHLC"} <= {*headers} or any(
        _is_whole(values)
        and np.nanmedian(values) >= 1000
        and not could_be_market(table.headers[at])
        for at, values in columns.items()
    )
    if _find_bars(prices, strict=len(prices) > 8 or (tickers and not hints_at_bars)):
        return "they move like one stock's open, high, low and close"
    for at, values in columns.items():
        if _is_volume(values):
            return f"{table.headers[at]!r} moves like a volume"
    if tickers or settings.values in ("returns", "percent-returns") or not prices:
        return ""
    for at in columns.keys() - prices.keys():
        if not is_ticker(table.headers[at]):
            return f"{table.headers[at]!r} does not move like a price"
    named = [at for at in prices if not is_ticker(table.headers[at])]
    for one, other in combinations(named, 2) if len(prices) < 6 and table.label else ():
        if len(prices[one]) >= 5 and _stays_near(prices[one], prices[other]):
            return f"{table.headers[one]!r} and {table.headers[other]!r} move like one stock"
    if len(headers) == 1 and table.label and not headers[0].isupper():
        is_own_name = plain_name(headers[0]) in plain_name(table.label)
        return "" if is_own_name else f"{headers[0]!r} could be a symbol or the name of a field"
    return ""


def moves_like_bars(table: Table, days: Days, settings: DataSettings) -> bool:
    """Whether some of its columns seem to be a stock's daily high, low and close."""
    is_daily = typical_spacing(np.unique(days[~np.isnat(days)])) < 5
    return is_daily and "high" in _guess(table, days, settings)


def refuse_fields_as_rows(table: Table, texts: Collection[str]) -> None:
    """In a column that says open, high, low and close, those words are no symbols."""
    fields = [text for text in dict.fromkeys(texts) if role_of(text) in BAR_ROLES]
    has_close = any(role_of(text) in ("close", "adjusted") for text in fields)
    if has_close and len(fields) > max(1, len({*texts} - {""}) / 2):
        raise UnknownColumnsError(
            f"{table.name} has a row for each field: {listing(fields)}. Give each field a column "
            "of its own, as pandas' pivot does."
        )


def not_understood(table: Table, days: Days, reason: str, settings: DataSettings) -> str:
    """A message that shows the columns, and the `--columns` that we would try."""
    written = table.written or table.headers
    names = [written_name(one or other) for one, other in zip(written, table.headers, strict=False)]
    guess = ",".join(f"{role}={name}" for role, name in _guess(table, days, settings).items())
    advice = (
        f"Our best guess, for you to check, is: --columns {shlex.quote(guess)}"
        if "close=" in guess
        else "Say which holds the closes with --columns close=NAME."
    )
    wide = (
        "" if "symbol=" in guess else "\nIf each column is one stock's closes, say --columns wide."
    )
    return (
        f"{table.name} has no column of closing prices that is known by name, and its columns do "
        f"not seem to be stocks: {reason}. They are: {listing([*filter(None, names)], 30)}.\n"
        f"{advice}{wide}"
    )


def unread_warnings(
    table: Table, unread: list[int], close: Floats, rows: Ints, settings: DataSettings
) -> Iterator[str]:
    """Name the columns that were passed over although they may hold better prices."""
    unread = [at for at in unread if not _OTHER_QUOTES.search(plain_name(table.headers[at]))]
    for at, values in sample(table, unread[:MOST_FIELDS], rows, settings).items():
        header, name = table.headers[at], plain_name(table.headers[at])
        is_price = _is_price(values) and (_NAMES_A_PRICE.search(name) or _adjusts(values, close))
        if np.allclose(values, close, equal_nan=True):
            continue
        if is_price:
            cure = f" If it is the adjusted close, say {columns_option('adj_close', header)}."
            cure = cure if _adjusts(values, close) else " It does not move like the close."
            yield grave(
                f"The column {header!r} was not read, and looks like a price.{cure}", "prices"
            )
        elif _CHANGES_RETURNS.search(name) or _is_rare_event(values, close):
            yield grave(
                f"The column {header!r} was not read, and may change returns. If it holds "
                "dividends or splits that the close lacks, name it in --columns.",
                "prices",
            )


def holds_codes(table: Table, at: int) -> bool:
    """Whether a column is of whole numbers that recur, as the tickers of Tokyo or Shanghai do."""
    if not all(len(text) >= 3 and text.isdigit() for text in table.first_texts(at)[:-1]):
        return False
    codes, texts = table.texts(at)
    return 2 * (len(texts) - 1) <= len(codes)


def _guess(table: Table, days: Days, settings: DataSettings) -> dict[str, str]:
    names = dict(enumerate(map(written_name, table.headers)))
    positions = table.value_positions()
    symbol_at = _symbol_column(table, days)
    if symbol_at is None:
        symbol_at = find_roles(table.headers).get("symbol")
    if fields := _repeated_fields([names[at] for at in positions]):
        first = {name: next(at for at in positions if name in _parts(names[at])) for name in fields}
        names, positions = {at: name for name, at in first.items()}, [*first.values()]
    codes = None if symbol_at is None else table.texts(symbol_at)[0].astype(np.intp)
    positions = [at for at in positions if at != symbol_at][:MOST_FIELDS]
    columns = sample(table, positions, sample_rows(days, codes), settings)
    prices = {at: values for at, values in columns.items() if _is_price(values)}
    roles = _find_bars(prices, strict=False)
    named = find_roles(table.headers)
    left = [at for at in prices if at not in named.values() and np.ptp(_known(prices[at])) > 0]
    if not roles and left:
        # Of an open and a close, the close usually stands second; an adjusted one follows it.
        twins = len(left) > 1 and not _tracks(prices[left[1]], prices[left[0]])
        roles = {"close": left[int(twins and _stays_near(prices[left[0]], prices[left[1]]))]}
    others = [at for at in columns if at not in roles.values() and "close" in roles]
    for at in sorted(others, key=lambda at: "adj" not in plain_name(names[at])):
        is_size = _NAMES_A_SIZE.search(plain_name(names[at]))
        if at in prices and not is_size and _adjusts(prices[at], prices[roles["close"]]):
            roles.setdefault("adj_close", at)
        elif at not in prices and (_known(columns[at]) >= 0).all() and _is_whole(columns[at]):
            roles.setdefault("volume", at)
    guess = {role: names[at] for role, at in roles.items()}
    if symbol_at is not None:
        guess = {"symbol": written_name(table.headers[symbol_at]), **guess}
    date = written_name((table.written or table.headers)[table.date_position()])
    return guess if is_unnamed(date) else {"date": date, **guess}


def _symbol_column(table: Table, days: Days) -> int | None:
    """The column of text that best tells apart the rows of one day."""
    dated = days[~np.isnat(days)]
    if 3 * len(np.unique(dated)) > 2 * len(dated):
        return None
    numeric = table.value_positions()
    others = [at for at in range(len(table.headers[:MOST_FIELDS])) if at != table.date_position()]
    counts = {
        at: len(table.texts(at)[1]) - 1
        for at in others
        if at not in numeric or holds_codes(table, at)
    }
    counts = {at: count for at, count in counts.items() if 1 < count < len(days)}
    return max(counts, key=counts.__getitem__, default=None)


def _parts(header: str) -> tuple[str, ...]:
    match = _TWO_PARTS.fullmatch(header)
    return match.groups() if match else ()


def _repeated_fields(headers: list[str]) -> list[str]:
    """The fields of headers such as Kurs_AAA, Umsatz_AAA, Kurs_BBB and Umsatz_BBB."""
    pairs = {parts for parts in map(_parts, headers) if parts}
    sides = [Counter(pair[at] for pair in pairs) for at in (0, 1)]
    if 2 * len(pairs) <= len(headers) or any(len(side) < 2 for side in sides):
        return []
    is_numbered = any(all(re.fullmatch(r"\d{1,3}", name) for name in side) for side in sides)
    if len(pairs) < 0.9 * len(sides[0]) * len(sides[1]) or is_numbered:
        return []
    side = min((1, 0), key=lambda at: (all(map(is_ticker, sides[at])), len(sides[at])))
    return list(dict.fromkeys(parts[side] for parts in map(_parts, headers) if parts))


def _known(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _is_whole(values: Floats) -> bool:
    return bool((_known(values) % 1 == 0).all())


def _typical_change(values: Floats) -> float:
    changes = np.abs(np.diff(np.log(values[np.isfinite(values) & (values > 0)])))
    return float(np.median(changes)) if len(changes) else 0.0


def _is_price(values: Floats) -> bool:
    known = _known(values)
    if (known > 0).mean() < 0.9 or (len(known) >= 5 and _typical_change(known) > 0.12):
        return False
    return not (_is_whole(known) and np.median(known) >= 1000 and _typical_change(known) > 0.04)


def _is_volume(values: Floats) -> bool:
    known = _known(values)
    is_large = len(known) >= _ROWS_THAT_OUTWEIGH_TICKERS and np.median(known) >= 1000
    return bool(is_large) and _is_whole(known) and _typical_change(known) > 0.12


def _is_rare_event(values: Floats, close: Floats) -> bool:
    """Whether it is 0 or 1 on most days, and small beside the close on the others."""
    values = np.nan_to_num(values)
    events = (values != 0) & (values != 1)
    is_rare = 0 < 3 * np.count_nonzero(events) <= len(values) and (values >= 0).all()
    return bool(is_rare and (values[events] < 0.3 * close[events]).all())


def _tracks(values: Floats, close: Floats) -> bool:
    """Whether it makes the close's moves, as an adjusted close does on most days."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return _typical_change(values / close) < 0.1 * _typical_change(close)


def _adjusts(values: Floats, close: Floats) -> bool:
    """Whether it leaves the close only for a dividend or a split, unlike a market value."""
    both = (values > 0) & (close > 0)
    if not (both.any() and _tracks(values, close)):
        return False
    ratios = np.log(values[both] / close[both])
    steps, moves = np.diff(ratios), np.diff(np.log(close[both]))
    # A large adjustment makes up for a move of the close. New shares come without one.
    is_explained = np.abs(moves + steps) < np.abs(moves)
    # So does a dividend of any size in a column that ends at the close.
    is_ordinary = (steps > -0.02) & ((steps < 0.05) | (abs(ratios[-1]) < 1e-3))
    return bool((is_ordinary | is_explained).all() and np.median(ratios) < np.log(10_000))


def _stays_near(one: Floats, other: Floats) -> bool:
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = _known(np.abs(np.log(one / other)))
    is_near = len(gaps) > 0 and np.quantile(gaps, 0.75) <= 2 * _typical_change(one)
    return bool(is_near) or _tracks(one, other)


def _find_bars(prices: Mapping[int, Floats], *, strict: bool) -> dict[str, int]:
    """The roles of columns of which two enclose others every day, within a day's usual range."""
    if len(prices) < 3:
        return {}
    positions, values = list(prices), np.column_stack(list(prices.values()))
    values = values[(values > 0).all(axis=1) & np.isfinite(values).all(axis=1)]
    if len(values) < (_ROWS_THAT_OUTWEIGH_TICKERS if strict else 1):
        return {}
    at_least = (values[:, :, None] >= values[:, None, :]).mean(axis=0) >= 0.97
    found: list[tuple[int, float, dict[str, int]]] = []
    for high, low in np.argwhere(at_least & ~at_least.T).tolist():
        inner = np.flatnonzero(at_least[high] & at_least[:, low]).tolist()
        inner = [at for at in inner if at not in (high, low)]
        ranges = values[:, high] - values[:, low]
        width = float(np.median(ranges / values[:, low]))
        if not inner or width > max(
            6 * _typical_change(values[:, inner[0]]), 0.0 if strict else 0.05
        ):
            continue
        place = (values[:, inner[0]] - values[:, low])[ranges > 0] / ranges[ranges > 0]
        # A close lands anywhere in each day's range; another stock would drift through it.
        if strict and (len(place) < 2 or np.abs(np.diff(place)).mean() < 0.22):
            continue
        roles = {"high": high, "low": low, "close": inner[0]}
        if len(inner) > 1:
            # An open lies near the close before it.
            roles["open"], roles["close"] = min(
                permutations(inner, 2),
                key=lambda pair: np.abs(values[1:, pair[0]] - values[:-1, pair[1]]).sum(),
            )
        found.append((-min(len(inner), 2), width, roles))
    best = min(found, key=lambda option: option[:2])[2] if found else {}
    return {role: positions[at] for role, at in sorted(best.items(), key=lambda pair: pair[1])}


class UnknownColumnsError(DataError):
    """A table seems to hold prices, in columns that nothing identifies."""
