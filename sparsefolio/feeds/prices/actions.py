"""Applying the dividends, splits and adjustment factors that a symbol's closes lack."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sparsefolio.feeds.prices.vendors import CloseKind
from sparsefolio.numerics.arrays import Floats

ACTIONS = ("dividend", "split", "factor", "divisor")

# In logarithms: more than an ordinary day's move, and less than a four-for-three split.
_CLEAR_JUMP = 0.2
# The log of the odds at which the moves on ex-dividend days overrule the column's name.
_CLEAR_ODDS = 3.0


@dataclass
class Adjusted:
    """One symbol's closes after its corporate actions.

    Attributes:
        close: None if the source's closes stand.
        paid: The prices paid on the day; None if they cannot be told.
        dividends: Whether the result includes dividends; None if the actions do not tell.
        guesses: What had to be assumed, as warnings with a place for {symbols}.
    """

    close: Floats | None = None
    paid: Floats | None = None
    dividends: bool | None = None
    guesses: list[str] = field(default_factory=list)


def apply_actions(
    close: Floats,
    actions: Mapping[str, Floats],
    kind: CloseKind | None,
    lacks_dividends: bool | None,
) -> Adjusted:
    """Adjust backwards, so that the last close stays as it is. Only priced days count.

    Args:
        kind: What the vendor's close is known to be.
        lacks_dividends: Where `kind` is None, what to assume if the prices do not show it; None
            to apply the dividends in any case.
    """
    result, priced = Adjusted(), np.flatnonzero((close > 0) & np.isfinite(close))
    if not len(priced):
        return result
    quotes = close[priced]
    moves = np.diff(np.log(quotes), prepend=np.log(quotes[0]))

    def on_priced_days(values: Floats) -> Floats:
        """Sum events, with those of a day without a price on the next day that has one."""
        slots = np.searchsorted(priced, np.arange(len(close)))
        return np.bincount(slots, np.nan_to_num(values), len(priced) + 1)[:-1].astype(np.float64)

    def logarithms(name: str) -> Floats:
        return np.log(
            np.where((actions[name] > 0) & (actions[name] < np.inf), actions[name], np.nan)
        )

    def spread(values: Floats) -> Floats:
        whole = close.copy()
        whole[priced] = values
        return whole

    # Each day's log return that the quotes lack, and the splits that they already have.
    lacking, applied = np.zeros(len(priced)), np.zeros(len(priced))
    steps: dict[str, Floats] = {}
    for name, sign in (("divisor", -1), ("factor", 1)):
        if name in actions:
            levels = pd.Series(logarithms(name)).ffill().bfill().fillna(0.0).to_numpy(np.float64)
            steps[name] = np.diff(levels[priced], prepend=levels[priced[0]]).astype(np.float64)
            is_set = levels[priced] != 0
            if not kind and not is_set[0] and not (is_set[1:] & is_set[:-1]).any():
                # Some vendors give the factor of the day alone, and not a running product.
                steps[name], sign = levels[priced].astype(np.float64), -1
            direction = sign if kind else _direction(moves, steps[name], sign)
            lacking += direction * steps[name]
            if not kind and direction and steps[name].any():
                result.guesses.append(
                    "The closes of {symbols} were adjusted by their column of adjustment factors. "
                    "If they were adjusted already, name them as adj_close in --columns."
                )
    if "split" in actions and not steps:
        splits = on_priced_days(logarithms("split"))
        direction = int(kind == "as traded") if kind else _direction(moves, splits, None)
        lacking, applied = direction * splits, (direction == 0) * splits
        if not kind and 0 < np.abs(splits[1:]).sum() < _CLEAR_JUMP:
            result.guesses.append(
                "The splits of {symbols} are too small to show whether the closes have them. They "
                f"were taken as {'not yet' if direction else 'already'} applied."
            )
    cash = np.zeros(len(priced))
    included = kind == "adjusted"
    if "dividend" in actions:
        result.dividends = True
        cash = on_priced_days(actions["dividend"]).clip(0)
        cash[0] = 0.0
        yields = np.log1p(cash / quotes)
        in_factor = "factor" in steps and steps["factor"][cash > 0].any()
        if not kind and lacks_dividends is not None and cash.any() and not in_factor:
            odds = _odds_of_lacking(moves + lacking, yields)
            # Adjusting leaves fractions of a cent, unless someone rounded them away.
            cents = 100 * quotes[: np.flatnonzero(cash)[-1]]
            in_cents = np.allclose(cents, cents.round(), rtol=2e-7, atol=0)
            included = odds + 2 * in_cents + (1 if lacks_dividends else -1) < 0
            if abs(odds) <= _CLEAR_ODDS:
                result.dividends = None if included else True
                result.guesses.append(_DIVIDEND_GUESSES[included])
        if not (included or in_factor):
            lacking = lacking + yields
    if "factor" in steps:
        result.dividends = result.dividends or (True if kind else None)
    if lacking[1:].any():
        result.close = spread(quotes * np.exp(_later(-lacking)))
    if kind == "as traded" or ("split" in actions and not steps):
        # Yahoo's method takes each dividend off the close before it, which this undoes.
        before = np.concatenate([quotes[:1], quotes[:-1]])
        undone = 1 + _later(cash / before) if included else 1.0
        result.paid = spread(quotes * undone * np.exp(_later(applied)))
    return result


_DIVIDEND_GUESSES = {
    True: "Dividends were taken as already in the closes of {symbols}, as in yfinance's files. If "
    "they are not, name their column as dividend in --columns.",
    False: "Dividends were added to the closes of {symbols}. If the closes include them already, "
    "name that column as adj_close in --columns.",
}


def _later(values: Floats) -> Floats:
    """For each day, the sum over the days after it."""
    return np.append(values[:0:-1].cumsum()[::-1], 0.0)


def _direction(moves: Floats, steps: Floats, usual: int | None) -> int:
    """1 or -1 if adding or subtracting the steps removes the closes' jumps; 0 if they have none."""
    jumps = {sign: float(np.abs(moves + sign * steps)[1:].sum()) for sign in (1, 0, -1)}
    best = min(jumps, key=jumps.__getitem__)
    return best if usual is None or jumps[usual] - jumps[best] > _CLEAR_JUMP else usual


def _odds_of_lacking(moves: Floats, yields: Floats) -> float:
    """The log odds that prices drop by their dividends, if daily moves are roughly normal."""
    ordinary = moves[1:][yields[1:] == 0]
    variance = max(float(np.mean(ordinary**2)) if len(ordinary) else 1.0, 1e-5)
    return float(-(yields * (moves + yields / 2)).sum() / variance)
