"""A live feed and a broker in the manner of Backtrader's stores."""

import collections

import backtrader as bt

from sparsefolio.brokers.fills import book_fill


class Exchange:
    """Counts Cerebro's polls. After the backfill, a day takes twelve of them."""

    POLLS = 12

    def __init__(self, bars, live_from, backfill_polls=100):
        self.close, self.opens, _ = bars
        self.days = self.close.loc[live_from:].index
        self.poll = -backfill_polls

    def get_notifications(self):
        self.poll += 1
        return []

    def start(self):
        pass

    stop = start

    @property
    def today(self):
        at = self.poll // self.POLLS
        return self.days[at] if 0 <= at < len(self.days) else None

    @property
    def is_open(self):
        return self.today is not None and self.poll % self.POLLS < 6


class LiveFeed(bt.feed.DataBase):
    """Begins its backfill `delay` polls late, and sends each live bar that late after the close."""

    def __init__(self, exchange, symbol, delay, announces=True):
        self.exchange, self.delay, self.announces = exchange, delay, announces
        closes = exchange.close[symbol].dropna()
        self.rows = collections.deque(
            zip(closes.index, exchange.opens[symbol][closes.index], closes, strict=True)
        )
        self.first_poll = exchange.poll + 9 * delay

    def islive(self):
        return True

    def _load(self):
        exchange = self.exchange
        if not self.rows:
            return False
        day, opening, close = self.rows[0]
        is_live = day >= exchange.days[0]
        due = (
            exchange.days.get_loc(day) * exchange.POLLS + 6 + self.delay
            if is_live
            else self.first_poll
        )
        if exchange.poll < due:
            return None
        if self.announces:
            self.put_notification(self.LIVE if is_live else self.DELAYED)
        self.rows.popleft()
        self.lines.datetime[0], self.lines.open[0], self.lines.close[0] = (
            bt.date2num(day),
            opening,
            close,
        )
        return True


class LateBroker(bt.BrokerBase):
    """Fills at the next open, in two parts and two polls. It would lend cash and shares."""

    def __init__(self, exchange, refuse=()):
        super().__init__()
        self.exchange, self.refuse = exchange, list(refuse)
        self.cash = self.startingcash = self.lowest_cash = 1e6
        self.held = collections.defaultdict(bt.Position)
        self.open, self.notices, self.sent = [], collections.deque(), []

    def getcash(self):
        return self.cash

    def getvalue(self, datas=None):
        return self.cash + sum(p.size * feed.close[0] for feed, p in self.held.items() if p.size)

    def getposition(self, data):
        return self.held[data].clone()

    def buy(self, owner, data, size, **details):
        return self.submit(bt.BuyOrder(owner=owner, data=data, size=size))

    def sell(self, owner, data, size, **details):
        return self.submit(bt.SellOrder(owner=owner, data=data, size=size))

    def submit(self, order):
        order.addcomminfo(self.getcommissioninfo(order.data))
        order.accept(self)
        self.sent.append((self.exchange.poll, order))
        self.open.append(order)
        self.notices.append(order.clone())
        return order

    def cancel(self, order):
        order.cancel()
        self.open = [other for other in self.open if other.alive()]
        self.notices.append(order.clone())

    def get_notification(self):
        return self.notices.popleft() if self.notices else None

    def next(self):
        for order in self.open if self.exchange.is_open else ():
            feed, left = order.data, order.executed.remsize
            if not self.exchange.opens.at[self.exchange.today, feed._name] > 0:
                continue
            if feed._name in self.refuse:
                self.refuse.remove(feed._name)
                order.reject(self)
            else:
                shares = left if order.executed.size else int(left / 2) or left
                price = self.exchange.opens.at[self.exchange.today, feed._name]
                book_fill(
                    order, self.held[feed], bt.date2num(self.exchange.today), shares, price, 0
                )
                self.cash -= shares * price
                self.lowest_cash = min(self.lowest_cash, self.cash)
            self.notices.append(order.clone())
        self.open = [order for order in self.open if order.alive()]
