"""Books a fill on a Backtrader order and position."""

import backtrader as bt


def book_fill(
    order: bt.Order,
    position: bt.Position,
    moment: float,
    shares: float,
    price: float,
    commission: float,
) -> None:
    """`shares` is signed, and `moment` is a Backtrader day number. Cash is the caller's."""
    cost = position.price
    size, average, opened, closed = position.update(shares, price)
    position.adjbase = price
    order.execute(
        moment, shares, price,
        closed, -closed * cost, commission if closed else 0.0,
        opened, opened * price, 0.0 if closed else commission,
        None, -closed * (price - cost), size, average,
    )  # fmt: skip
