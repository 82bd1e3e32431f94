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
    """`shares` is signed, and `moment` is a Backtrader day number. The caller books the cash."""
    entry_price = position.price
    new_size, new_average_price, opened, closed = position.update(shares, price)
    position.adjbase = price
    order.execute(
        dt=moment,
        size=shares,
        price=price,
        closed=closed,
        closedvalue=-closed * entry_price,
        closedcomm=commission if closed else 0.0,
        opened=opened,
        openedvalue=opened * price,
        openedcomm=0.0 if closed else commission,
        margin=None,
        pnl=-closed * (price - entry_price),
        psize=new_size,
        pprice=new_average_price,
    )
