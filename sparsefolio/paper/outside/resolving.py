"""What `paper resolve` does about differences that the broker's records do not explain.

It loses nothing: what it cannot explain is held apart, and a later record still takes effect.
"""

import datetime as dt
import math
from collections.abc import Iterator

from sparsefolio.brokers.order import ledger_of
from sparsefolio.errors import SettingsError, TryLaterError
from sparsefolio.market.symbols import symbol_key
from sparsefolio.paper.account import Instructions
from sparsefolio.paper.ledger import Fill
from sparsefolio.paper.outside.corporate_actions import (
    OTHER_ORDER,
    SAME_SHARES,
    UNEXPLAINED,
    Action,
)
from sparsefolio.paper.outside.lost_orders import UNSEEN_GAINS
from sparsefolio.paper.outside.reconciling import Reconciler
from sparsefolio.paper.outside.unanswered import doubtful_stocks
from sparsefolio.paper.state import Movement

# How far the value of what came may be from that of what went, for the one to explain the other.
_VALUE_FACTOR = 1.5
_SMALLEST_SPLIT = 1.2
_UNTIL_IT_RETURNS = "held apart until the broker has it again. `--write-off` counts it as lost"


def accept_the_brokers_side(account: Reconciler, told: Instructions) -> list[str]:
    state, cash = account.state, account.cash
    adopted = {symbol_key(name): theirs for name, theirs in told.adopt.items()}
    done = [
        f"the trades in {symbol} count as someone else's"
        for symbol in doubtful_stocks(account)
        if symbol not in adopted and symbol not in account.mismatches()
    ]
    done += [_adopt(account, symbol, theirs) for symbol, theirs in adopted.items()]
    if adopted:
        account.records.leeway = {account.today: UNSEEN_GAINS * state.equity}
    if adopted and state.cash_apart:
        if told.other_cash is None:
            raise SettingsError(
                "The cash held apart may have paid for these shares. Nothing was done. Give your "
                "own cash in the account as --other-cash, or 0 if all of it is the strategy's."
            )
        state.cash, state.cash_apart = state.cash + state.cash_apart, 0.0
    if told.other_cash is not None:
        account.records.foreign_cash = told.other_cash
        account.records.allow_for(abs(cash.missing), account.today)
        done.append(f"{told.other_cash:,.2f} in cash is someone else's; the rest is the strategy's")
    account.follow()
    if told.write_off:
        done.append(_write_off(account))
    done += _waive_actions(account)
    account.follow()
    for symbol in account.mismatches():
        if symbol in account.mismatches():
            done += _guess_action(account, symbol)
    for symbol, fault in account.mismatches().items():
        done.append(f"{fault}; {_settle_shares(account, symbol)}")
        account.ledger.note(account.today, symbol, "mismatch", done[-1])
    account.follow()
    for symbol, fault in account.newcomers().items():
        account.records.waived[symbol] = account.today
        done.append(f"{fault}; they count as someone else's until a record says otherwise")
    if lacking := cash.shortfall:
        # Version 1 paid for a vanished holding out of cash that the broker never had.
        until = account.records.final_until
        sales = [fill for fill in account.counts.fills if not fill.quoted and fill.date <= until]
        invented = min(lacking, -sum(fill.shares * fill.price for fill in sales))
        cash.move(account.today, "resolve", -invented, lacking)
        state.cash -= lacking - invented
        state.cash_apart += round(lacking - invented, 2)
        state.cash_apart_since = account.today
        done.append(f"the ledger's cash was cut by {lacking:,.2f}, to what the broker has")
        if state.cash_apart:
            done[-1] += f"; {state.cash_apart:,.2f} is {_UNTIL_IT_RETURNS}"
        account.ledger.note(account.today, "", "mismatch", done[-1])
    return done


def _adopt(account: Reconciler, symbol: str, theirs: float | None) -> str:
    """Take a stock's changes for the strategy's own trades, at the listed prices or today's."""
    counts, records, today = account.counts, account.records, account.today
    name, price, fills = account.spelling(symbol), account.price(symbol), []
    if symbol in account.bought_today:
        raise TryLaterError(f"Today's buys of {name} may not show yet. Adopt it next session.")
    if account.state.apart.pop(name, None):
        account.at_broker[symbol] = account.shown.get(symbol, 0.0)
    for one in account.new_orders:
        if symbol_key(one.symbol) == symbol and not ledger_of(one.client_id):
            counts.move(Movement(one.date, symbol, OTHER_ORDER, foreign=-one.shares))
            records.foreign_cash += one.shares * one.price + one.commission
            fills.append(Fill(one.date, name, one.shares, one.price, one.commission, one.price))
    if theirs is not None:
        records.foreign_cash -= (theirs - counts.foreign[symbol]) * price
        counts.move(Movement(today, symbol, OTHER_ORDER, foreign=theirs - counts.foreign[symbol]))
    if counts.foreign[symbol] > (held := account.at_broker.get(symbol, 0.0)) + SAME_SHARES:
        raise SettingsError(
            f"The account has {held:,.9g} shares of {name}, so {counts.foreign[symbol]:,.9g} "
            f"cannot be yours. Nothing was done. Write {name}=N, where N of them are now yours."
        )
    gap, guess = counts.gap(symbol, account.at_broker) - sum(fill.shares for fill in fills), ""
    if abs(gap) > SAME_SHARES:
        if not price:
            raise SettingsError(f"{name} has no price now. Adopt it while the exchange is open.")
        fills.append(Fill(today, name, gap, price, 0.0, price))
        guess = "; the day and the price are guesses"
    if not fills and theirs is None:
        raise SettingsError(
            f"--adopt names {name}, whose shares have not changed. Nothing was done. To take over "
            f"shares that count as yours, write {name}=N, where N stay yours."
        )
    for fill in sorted(fills, key=lambda fill: (fill.date, -fill.shares)):
        account.book_trade(fill)
    trades = ", ".join(f"{fill.shares:+,.9g} at {fill.price:,.4f}" for fill in fills)
    detail = f"{trades or 'nothing'} counts as the strategy's own trade{guess}"
    account.ledger.note(today, name, "mismatch", detail)
    return f"{name}: {detail}"


def _write_off(account: Reconciler) -> str:
    state, before = account.state, account.state.equity
    if not (state.apart or state.cash_apart):
        raise SettingsError("Nothing is held apart, so --write-off has nothing to do.")
    account.sell_apart(0.0)
    state.cash += state.cash_apart
    account.cash.move(account.today, "written off", own=-state.cash_apart)
    state.cash_apart = 0.0
    detail = f"what was held apart is written off, with a loss of {before - state.equity:,.2f}"
    account.ledger.note(account.today, "", "mismatch", detail)
    return detail


def _waive_actions(account: Reconciler) -> Iterator[str]:
    for action in account.awaited():
        detail, own = account.describe(action), account.position(action.symbol)
        account.records.waived[action.symbol] = account.today
        is_unchanged = abs(account.counts.gap(action.symbol, account.at_broker)) < SAME_SHARES
        if own and is_unchanged and action.kind == "split":
            ratio = action.shares[action.symbol]
            own.mark /= ratio
            account.retarget(action)
            change = own.shares * own.mark * (1 - ratio)
            detail += (
                f"; the equity changes by about {change:+,.2f}, which no real account would see"
            )
        detail += "; trading goes on, and the record is corrected if the rest still comes"
        account.ledger.note(account.today, action.symbol, "mismatch", detail)
        yield detail


def _guess_action(account: Reconciler, symbol: str) -> list[str]:
    """A split or an exchange of shares that no record lists, if the values bear it out."""
    counts, own, today = account.counts, account.position(symbol), account.today
    assert own is not None
    known, actual = counts.own[symbol] + counts.foreign[symbol], account.at_broker.get(symbol, 0.0)
    # The stock's last trade and last agreement both came before the action.
    day = min(today, max(account.records.reconciled, account.state.session) + dt.timedelta(days=1))
    if known <= SAME_SHARES:
        return []
    options, cash = [(symbol, actual / known)], account.cash.gap
    if actual and abs(cash + (actual - known) * account.price(symbol)) < abs(cash) / 2:
        # The cash shows that they were traded.
        return []
    if not actual:
        new = [m for m in counts.movements if m.cause == UNEXPLAINED and m.date >= day]
        gains = {s: sum(m.foreign for m in new if m.symbol == s) for s in account.at_broker}
        gains |= {s: counts.gap(s, account.at_broker) for s in account.mismatches()}
        options = [(s, gain / known) for s, gain in gains.items() if gain > SAME_SHARES]

    def fits(new: str, ratio: float) -> bool:
        if new not in account.prices or own.mark <= 0:
            return False
        move = math.log(account.prices[new] / own.mark)
        error = abs(move + math.log(ratio))
        is_split = abs(math.log(ratio)) > math.log(_SMALLEST_SPLIT) and 2 * error < abs(move)
        return error < math.log(_VALUE_FACTOR) and (new != symbol or is_split)

    fitting = [option for option in options if fits(*option)]
    if len(fitting) != 1:
        return []
    action = Action(day, symbol, (fitting[0],))
    after = counts.after([action], account.at_broker)
    if after is None:
        return []
    guess = " or soon after (a guess, as the broker's shares and price fit it)"
    for move in after.movements:
        move.is_guess |= move.cause == action.id
    account.book([action], after, guess)
    account.records.waived[symbol] = today
    return [f"{action}{guess}"]


def _settle_shares(account: Reconciler, symbol: str) -> str:
    """Extra shares are someone else's. Missing ones are theirs first, then sold or held apart."""
    counts, own, today = account.counts, account.position(symbol), account.today
    assert own is not None
    account.records.waived[symbol] = today
    missing = own.shares - max(account.at_broker.get(symbol, 0.0), 0.0)
    if missing <= SAME_SHARES:
        account.count_as_foreign(symbol)
        account.store_counts()
        return "the strategy keeps its own, and the difference counts as someone else's"
    sales = [o for o in account.other_orders if symbol_key(o.symbol) == symbol and o.shares < 0]
    value = missing * own.mark
    if sales and counts.foreign[symbol] < 0:
        proceeds = missing * sales[-1].price
        account.records.foreign_cash -= proceeds
        counts.move(Movement(today, symbol, "resolve", foreign=missing))
    else:
        arrived = account.cash.unclaimed(account.records.reconciled)
        others = sum(_missing_value(account, other) for other in account.mismatches())
        if arrived * _VALUE_FACTOR <= others:
            name, apart = account.spelling(symbol), account.state.apart
            apart[name] = round(apart.get(name, 0.0) + missing, 9)
            account.at_broker[symbol] = account.at_broker.get(symbol, 0.0) + missing
            account.state.drop_orders(name)
            account.count_as_foreign(symbol)
            account.store_counts()
            return f"no cash came for the missing {missing:,.9g}, so that is {_UNTIL_IT_RETURNS}"
        wanted = arrived * value / others if arrived <= _VALUE_FACTOR * others else value
        proceeds = account.cash.take(wanted, account.records.reconciled)
    fill = Fill(today, account.spelling(symbol), -missing, proceeds / missing, 0.0, None)
    account.book_trade(fill)
    account.state.drop_orders(fill.symbol)
    account.count_as_foreign(symbol)
    account.store_counts()
    return f"{missing:,.9g} count as sold at {fill.price:,.4f}, out of cash that the broker has"


def _missing_value(account: Reconciler, symbol: str) -> float:
    own = account.position(symbol)
    return max(own.shares - account.at_broker.get(symbol, 0.0), 0.0) * own.mark if own else 0.0
