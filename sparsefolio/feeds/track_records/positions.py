"""A record of what was held: weights or amounts of money, in a wide or a long table."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.headers import find_roles, is_unnamed, plain_name, role_of
from sparsefolio.feeds.track_records import other_columns
from sparsefolio.feeds.track_records.choosing import choices_among
from sparsefolio.feeds.track_records.names import says_cash, says_total
from sparsefolio.feeds.track_records.record import Notes, TrackRecord
from sparsefolio.feeds.track_records.sheet import KIND, Column, Sheet
from sparsefolio.market.symbols import listing, looks_like_ticker
from sparsefolio.settings.run import RecordKind

POSITION_KINDS = ("weights", "percent-weights", "positions")
_HIGHEST_GROSS_WEIGHT = 4.0
_LONGEST_TICKER = 5
_WEIGHT = re.compile(r"\b(weights?|weighting|wt|allocation)\b")
_ABOUT_A_POSITION = re.compile(r"\b(cost|basis|quantity|amount|position)\b")


def is_long(sheet: Sheet, kind: RecordKind | None) -> bool:
    """Whether each row is one symbol's position on one date."""
    roles = find_roles(sheet.table.headers, KIND)
    if sheet.symbol_at is None:
        return False
    if "weight" in roles or kind in POSITION_KINDS:
        return True
    if kind or sheet.settings.duplicates:
        return False
    symbols = _symbols(sheet)
    return bool(symbols[symbols != ""].groupby(pd.Series(sheet.stamps.days)).nunique().max() > 1)


def is_wide(sheet: Sheet, kind: RecordKind | None) -> bool:
    """Whether each column is one symbol's position."""
    if kind:
        return kind in POSITION_KINDS
    columns = _holdings(sheet)
    names = [column.name for column in columns]
    if len(names) < 2 or any(column.given for column in sheet.columns):
        return False
    if not all(looks_like_ticker(name) or says_cash(name) for name in names):
        return False
    totals = [sheet.closing(column) for column in sheet.columns if says_total(column.name)]
    if totals and not _is_whole(totals[0]):
        return False
    return not any(_names_an_account(column, names) for column in columns)


def _is_whole(totals: pd.Series) -> bool:
    return bool(np.allclose(totals, 1, rtol=0.02) or np.allclose(totals, 100, rtol=0.02))


def _names_an_account(column: Column, names: Sequence[str]) -> bool:
    """NAV and VAL are tickers too, but not among a few columns."""
    is_short, is_one_of_many = len(column.name) <= _LONGEST_TICKER, len(names) > 4
    if role_of(column.name, KIND) in ("value", "return"):
        return not (is_short and is_one_of_many and all(map(str.isupper, names)))
    if is_short and (is_one_of_many or column.name.isupper()):
        return False
    if column.meaning == "benchmark":
        return column.words.startswith("bench")
    return column.meaning in ("value", "price", "return", "deposit", "withdrawal")


def _holdings(sheet: Sheet) -> list[Column]:
    return [one for one in sheet.columns if not is_unnamed(one.name) and not says_total(one.name)]


def read_wide(sheet: Sheet, kind: RecordKind | None, notes: Notes) -> TrackRecord:
    columns = _holdings(sheet)
    sheet = sheet.checked(columns)
    sheet.require_one_row_a_moment(columns)
    rows = sheet.rows[[column.at for column in columns]].dropna(how="all")
    # A blank in a day's last row is a position that was sold earlier that day.
    rows = rows.fillna(0.0) if sheet.is_intraday else rows
    held = rows.groupby(level=0).last().set_axis([one.name for one in columns], axis="columns")
    uses = {
        column: "a total" if says_total(column.name) else other_columns.plain_use(sheet, column)
        for column in sheet.columns
        if column not in columns
    }
    other_columns.report(sheet, uses, notes)
    _require_positions(sheet, held)
    if any(column.is_percent for column in columns) and kind != "positions":
        _refuse_returns(sheet, held / 100, columns, kind)
        kind = "percent-weights"
    return _record(sheet, held, kind or _evident_kind(sheet, held, columns), notes)


def read_long(sheet: Sheet, kind: RecordKind | None, notes: Notes) -> TrackRecord:
    columns = _size_columns(sheet, kind)
    sheet = sheet.checked(columns)
    is_money = len(columns) > 1 or (columns[0].meaning == "value" and not columns[0].is_percent)
    sizes = sheet.cells[columns[0].at]
    if len(columns) > 1:
        sizes = _units_times_prices(sheet, *columns)
    held = _pivoted(sheet, sizes, adds_lots=is_money or kind == "positions")
    uses = {one: _use_beside_positions(sheet, one) for one in sheet.columns if one not in columns}
    other_columns.report(sheet, uses, notes)
    _require_positions(sheet, held)
    if columns[0].is_percent:
        kind = "percent-weights"
    elif kind is None and is_money and not _could_be_weights(held):
        if not columns[0].given:
            _refuse_trades(sheet, held)
        kind = "positions"
    return _record(sheet, held, kind or _evident_kind(sheet, held, ()), notes)


def _size_columns(sheet: Sheet, kind: RecordKind | None) -> list[Column]:
    """The column of weights or of amounts, or the units and the price that make up an amount."""
    roles = find_roles(sheet.table.headers, KIND)
    named = [column for column in sheet.columns if not is_unnamed(column.name)]
    given = [column for column in named if column.given in ("weight", "value")]
    weights = [column for column in named if column.at == roles.get("weight")]
    weights = weights or [column for column in named if _WEIGHT.search(column.words)]
    values = [column for column in sheet.meaning("value") if column.words != "nav"]
    values = [one for one in values if not one.is_percent and "book" not in one.words]
    in_order = (given, values, weights) if kind == "positions" else (given, weights, values)
    for candidates in in_order:
        if len(candidates) == 1:
            return candidates
        if candidates:
            raise _several_sizes(sheet, candidates)
    units, prices = sheet.meaning("units"), sheet.meaning("price")
    if len(units) == len(prices) == 1:
        if kind == "positions":
            return [*units, *prices]
        raise _positions_or_trades(sheet)
    if kind in POSITION_KINDS and len(named) == 1 and (kind != "positions" or not units):
        return named
    if units:
        raise DataError(f"{sheet.name} has numbers of shares. Add each position's value in money.")
    if all(column.meaning in ("price", "return") or column.words == "nav" for column in named):
        raise DataError(f"{sheet.name} has the records of several symbols. Keep the rows of one.")
    if len(named) == 1:
        return named
    raise _several_sizes(sheet, [one for one in named if one.meaning is None] or named)


def _several_sizes(sheet: Sheet, candidates: Sequence[Column]) -> DataError:
    choices = []
    for column in candidates:
        held = _pivoted(sheet, sheet.cells[column.at], adds_lots=True)
        is_weight = column.is_percent or _could_be_weights(held)
        choices.append(column.named_as("weight" if is_weight else "value"))
    return DataError(
        f"It is unclear which column of {sheet.name} has the positions, as weights or in money. "
        f"Say {' or '.join(choices)}. If the rows are trades, export the account's values instead."
    )


def _could_be_weights(held: pd.DataFrame) -> bool:
    gross, net = held.abs().sum(axis="columns"), held.sum(axis="columns")
    return bool(gross.max() <= _HIGHEST_GROSS_WEIGHT or (net - 100).abs().median() < 1)


def _refuse_trades(sheet: Sheet, held: pd.DataFrame) -> None:
    """What an account holds is worth about the same on the next date, and its trades are not."""
    worth = held.sum(axis="columns")
    if (worth <= 0).any() or worth.pct_change().abs().median() > 0.25:
        raise _positions_or_trades(sheet)


def _positions_or_trades(sheet: Sheet) -> DataError:
    return DataError(
        f"{sheet.name} could list positions or trades. If each date has all that was held, say "
        "--kind positions. If they are trades, export the account's values instead."
    )


def _symbols(sheet: Sheet) -> pd.Series:
    assert sheet.symbol_at is not None
    return pd.Series(sheet.table.cells(sheet.symbol_at))


def _units_times_prices(sheet: Sheet, units: Column, price: Column) -> pd.Series:
    counts, prices = sheet.cells[units.at], sheet.cells[price.at]
    prices = prices.mask(prices.isna() & _symbols(sheet).map(_is_cash), 1.0)
    is_half = counts.isna() != prices.isna()
    if is_half.any():
        raise sheet.table.error(int(is_half.argmax()), "a position needs its units and its price.")
    return counts * prices


def _pivoted(sheet: Sheet, sizes: pd.Series, *, adds_lots: bool) -> pd.DataFrame:
    rows = pd.DataFrame(
        {
            "date": sheet.stamps.days,
            "moment": sheet.stamps.moments,
            "symbol": _symbols(sheet),
            "size": _signed_by_side(sheet, sizes),
        }
    )
    rows = rows[rows["size"].notna() & ~rows["symbol"].map(says_total)]
    is_faulty = rows["symbol"] == ""
    if not adds_lots:
        is_faulty |= rows.duplicated(["moment", "symbol"])
    if is_faulty.any():
        raise sheet.table.error(
            int(rows.index[is_faulty][0]),
            "each position needs a date and a symbol, and each such pair one weight.",
        )
    # A symbol that comes twice in a day, at different times, shows several lists of positions.
    moments = rows.groupby(["date", "symbol"])["moment"].transform("nunique")
    has_several_lists = (moments > 1).groupby(rows["date"]).transform("any")
    is_last = rows["moment"] == rows.groupby("date")["moment"].transform("max")
    rows = rows[is_last | ~has_several_lists]
    return rows.groupby(["date", "symbol"])["size"].sum().unstack()


def _signed_by_side(sheet: Sheet, sizes: pd.Series) -> pd.Series:
    for at in sheet.text_positions():
        sides = pd.Series(sheet.table.cells(at)).str.casefold()
        if (sides == "short").any() and sides.isin(["long", "short", "cash", ""]).all():
            return sizes.mask(sides == "short", -sizes.abs())
    return sizes


def _use_beside_positions(sheet: Sheet, column: Column) -> str | None:
    is_about_it = _ABOUT_A_POSITION.search(column.words) or _WEIGHT.search(column.words)
    if column.meaning or column.is_percent or is_about_it:
        return "a detail of each position"
    return other_columns.plain_use(sheet, column)


def _require_positions(sheet: Sheet, held: pd.DataFrame) -> None:
    if not held.abs().sum(axis="columns").any():
        raise DataError(f"{sheet.name} has no weights other than zero.")


def _is_cash(name: object) -> bool:
    """CASH.TO is a fund's ticker, and no cash."""
    text = str(name)
    is_a_ticker = re.fullmatch(r"\w+\.[A-Z]+", text) is not None
    return plain_name(text) in ("cash", "usd") or (says_cash(text) and not is_a_ticker)


def _evident_kind(sheet: Sheet, held: pd.DataFrame, columns: Sequence[Column]) -> RecordKind:
    """`columns` are those of a wide table, any of which might be an account by itself."""
    gross, net = held.abs().sum(axis="columns"), held.sum(axis="columns")
    _refuse_returns(sheet, held, columns, None)
    if gross.max() <= _HIGHEST_GROSS_WEIGHT:
        return "weights"
    if (net - 100).abs().median() < 1:
        return "percent-weights"
    may_be_percent = gross.max() <= 100 * _HIGHEST_GROSS_WEIGHT
    if not may_be_percent and _are_amounts(held):
        return "positions"
    cures = ["If they are amounts of money in each symbol, say --kind positions."]
    if may_be_percent:
        cures.insert(0, "If they are in percent, say --kind percent-weights.")
    accounts = [one for one in columns if sheet.closing(one).nunique() > len(held) / 2]
    if accounts:
        cures.append(f"If one is the account's value, say {choices_among(sheet, accounts)}.")
    raise DataError(
        f"The numbers in {sheet.name} add up to as much as {gross.max():,.0f}, so they are no "
        f"weights. {' '.join(cures)} Numbers of shares must first be multiplied by their prices."
    )


def _are_amounts(held: pd.DataFrame) -> bool:
    """Money moves with prices, unlike numbers of shares, and only positions are sold or cash."""
    is_cash = np.array([_is_cash(name) for name in held.columns])
    stocks = held.loc[:, ~is_cash].fillna(0.0).to_numpy()
    is_kept = (stocks[1:] != 0) & (stocks[:-1] != 0)
    is_moving = is_kept.any() and (stocks[1:] != stocks[:-1])[is_kept].mean() > 0.8
    is_sold = ((stocks[1:] == 0) & (stocks[:-1] != 0)).any()
    return bool(is_moving and (is_cash.any() or is_sold))


def _refuse_returns(
    sheet: Sheet, held: pd.DataFrame, columns: Sequence[Column], kind: RecordKind | None
) -> None:
    """Weights seldom change sign from one row to the next, and returns do half of the time."""
    gross = held.abs().sum(axis="columns")
    if kind or len(held) < 12 or gross.std() <= 0.2 * gross.mean():
        return
    signs = np.sign(held.fillna(0.0).to_numpy())
    flips = signs[1:] * signs[:-1] < 0
    do_all_flip = flips.sum() > 0.3 * int(np.count_nonzero(signs[1:]))
    # Beside a fund's returns there may be those of bills, which never flip.
    does_one_flip = flips.mean(axis=0).max() > 0.25 and gross.median() < 0.2
    if not (do_all_flip or does_one_flip) or gross.max() > 100 * _HIGHEST_GROSS_WEIGHT:
        return
    is_percent = gross.max() > _HIGHEST_GROSS_WEIGHT
    cure = f"choose one with {choices_among(sheet, columns)}" if columns else "keep the rows of one"
    raise DataError(
        f"The numbers in {sheet.name} could be weights or returns. For weights, say --kind "
        f"{'percent-weights' if is_percent else 'weights'}. For returns, {cure}."
    )


def _record(sheet: Sheet, held: pd.DataFrame, kind: RecordKind, notes: Notes) -> TrackRecord:
    """A blank is no position, and cash is the rest."""
    cash = [str(name) for name in held.columns if _is_cash(name)]
    stocks = held.drop(columns=cash).fillna(0.0)
    if kind == "positions":
        weights = stocks.div(_worth(sheet, held), axis="index").fillna(0.0)
        what = "weights from amounts of money"
        if not cash:
            notes.warn("No position is called cash, so the account was taken to have had none.")
    elif kind == "percent-weights":
        weights, what = stocks / 100, "weights in percent"
    else:
        weights, what = stocks, "weights"
    if cash:
        what += f" (with {listing(cash)} as cash)"
    return TrackRecord(weights, what)


def _worth(sheet: Sheet, held: pd.DataFrame) -> pd.Series:
    worth, gross = held.sum(axis="columns"), held.abs().sum(axis="columns")
    is_unfunded = (worth <= 0) & (gross > 0)
    if is_unfunded.any():
        raise DataError(
            f"The positions in {sheet.name} are worth nothing on {is_unfunded.idxmax():%Y-%m-%d}. "
            "Add the account's cash, under the name cash."
        )
    return worth
