"""A paper account's verdict, and its gap to a backtest of the same days."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sparsefolio.accounts.account import Account
from sparsefolio.accounts.simulation import simulate
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.history import select_all
from sparsefolio.decisions.period import period_of
from sparsefolio.decisions.policy import Policy
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.errors import DataError, SparsefolioError
from sparsefolio.market.market import Market
from sparsefolio.notices import Notice
from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.formats import percent, signed
from sparsefolio.paper.ledger import Ledger
from sparsefolio.records.values import AccountHistory, Rebalances, result_of_history
from sparsefolio.settings.paper import LOCAL, PaperSettings
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict.research import Research
from sparsefolio.verdict.result import Result

_UNCHECKED = Notice(
    "the test holds for one look at one account, so it passes too often if you read the report "
    "every month or run several accounts",
    "unchecked",
)


@dataclass(frozen=True)
class Gap:
    """Total returns, and the three parts that add up to the account's less the backtest's.

    Attributes:
        picks: From holding other stocks, other amounts, or the same ones on other days.
        fills: From prices that were further from the open than the backtest's.
        costs: From commissions and borrow fees.
        other_picks: The number of `rebalances` on which the two chose differently.
    """

    paper: float
    backtest: float
    picks: float
    fills: float
    costs: float
    rebalances: int
    other_picks: int

    @property
    def sentence(self) -> str:
        return (
            f"The account returned {percent(self.paper, 2)}, and a backtest of the same days "
            f"{percent(self.backtest, 2)}. Of the gap of {signed(self.paper - self.backtest, 2)}, "
            f"different picks and amounts made {signed(self.picks, 2)}, fill prices "
            f"{signed(self.fills, 2)} and costs {signed(self.costs, 2)}. The picks differed in "
            f"{self.other_picks} of {self.rebalances} rebalances."
        )


def account_of(ledger: Ledger, settings: PaperSettings) -> Account:
    """A fill's slippage is from the day's open, as in a backtest."""
    balances = ledger.table("balances").set_index("date")
    trades, holdings = ledger.table("trades"), ledger.table("holdings")
    trades["slippage"] = (trades["shares"] * (trades["price"] - trades["open"])).fillna(0.0)
    trades = trades[trades["date"] <= balances.index[-1]]
    trades = trades[["date", "symbol", "shares", "price", "commission", "slippage"]]
    equity = balances[["equity", "cash"]]
    if ledger.state.broker == LOCAL and (holdings["weight"] < 0).any():
        # The ledger books a fee in the cash alone.
        spent = (trades["shares"] * trades["price"] + trades["commission"]).groupby(trades["date"])
        interest = equity["cash"].shift() * balances["risk_free"] * settings.cash_interest
        fees = interest - equity["cash"].diff().add(spent.sum(), fill_value=0.0)
        equity = equity.assign(borrow_fee=fees.fillna(0.0).round(6) + 0.0)
    events = ledger.table("events")
    # A decision to stay in cash leaves no holdings, but it does leave its note.
    noted = events.loc[events["event"] == "decision", "date"]
    days = pd.DatetimeIndex(holdings["date"].unique()).union(pd.DatetimeIndex(noted.unique()))
    return Account(equity, trades, holdings, events, days)


def run_settings(settings: PaperSettings, account: Account) -> RunSettings:
    """The account's present settings, as those of a backtest of its days."""
    shared = RunSettings.model_fields.keys() & PaperSettings.model_fields.keys()
    days = account.equity.index
    own = {"start": days[1].date(), "end": days[-1].date(), "chance": 0}
    own["cash"] = max(float(account.equity["equity"].iloc[0]), 1.0)
    return RunSettings().model_copy(update={k: getattr(settings, k) for k in shared} | own)


def verdict_on(market: Market, name: str, account: Account, settings: RunSettings) -> Result:
    """The verdict that a backtest would get on the same account, without its ranking."""
    warnings = []
    try:
        rules = _policy_named(name, settings).windows
    except SparsefolioError as error:
        rules = WindowRules.of(settings)
        warnings.append(
            f"{name} could not be loaded, so the verdict takes the stocks that are eligible with a "
            f"window of {rules.lookback} months. {error}"
        )
    history = AccountHistory(
        name,
        account.equity["equity"],
        "a paper account",
        Rebalances(rules, _target_weights(account)),
        account,
        doubts=[_UNCHECKED],
        warnings=warnings,
    )
    result = result_of_history(market, history, settings, Research())
    return dataclasses.replace(result, record=result.record | {"paper": True})


def _policy_named(name: str, settings: RunSettings) -> Policy:
    return next(policy for policy in policies_of(settings) if policy.name == name)


def _target_weights(account: Account) -> dict[pd.Timestamp, pd.Series]:
    """By the day of each rebalance. One that kept the account in cash has no weights."""
    weights = dict.fromkeys(account.rebalance_days, pd.Series(dtype=float))
    for day in pd.DatetimeIndex(account.holdings["date"].unique()):
        holdings = account.holdings[account.holdings["date"] == day]
        weights[day] = holdings.set_index("symbol")["target_weight"]
    return weights


def gap_to_backtest(market: Market, name: str, paper: Account, settings: RunSettings) -> Gap:
    if market.sessions[-1] < paper.equity.index[-1]:
        raise DataError(f"The prices end on {market.sessions[-1]:%Y-%m-%d}, before the ledger.")
    policy = _policy_named(name, settings)
    period = period_of(market, policy.windows, settings.start, settings.end)
    selections = select_all(market, policy, period.decision_days)
    tested, _ = simulate(market, policy, selections, period, settings)
    (ours, *our_losses), (theirs, *their_losses) = map(_growth_and_losses, (paper, tested))
    fills, costs = np.subtract(their_losses, our_losses)
    # Log returns add up, and this factor turns their gap into that of the total returns.
    logs = np.log(max(ours, 1e-9) / max(theirs, 1e-9))
    factor = (ours - theirs) / logs if abs(logs) > 1e-9 else ours
    picks = [
        _picks(account, pd.DatetimeIndex(tested.rebalance_days)) for account in (paper, tested)
    ]
    return Gap(
        ours - 1,
        theirs - 1,
        ours - theirs - factor * (fills + costs),
        factor * fills,
        factor * costs,
        len(tested.rebalance_days),
        sum(picks[0].get(at) != picks[1].get(at) for at in range(len(tested.rebalance_days))),
    )


def _growth_and_losses(account: Account) -> tuple[float, float, float]:
    """The final worth of 1, and the log growth that slippage and that the other costs took."""
    equity, trades = account.equity["equity"], account.trades
    slippage = trades.groupby("date")["slippage"].sum().reindex(equity.index, fill_value=0.0)

    def lost(amounts: Floats) -> float:
        return float(np.log1p(amounts / equity.where(equity > 0, np.inf)).sum())

    fees = account.costs_paid - slippage.to_numpy()
    return equity.iloc[-1] / equity.iloc[0], lost(slippage.to_numpy()), lost(fees)


def _picks(account: Account, rebalances: pd.DatetimeIndex) -> dict[int, set[str]]:
    """By the backtest's rebalance, as a paper account may be late with its own."""
    wanted = account.holdings[account.holdings["target_weight"] != 0]
    picks: dict[int, set[str]] = {}
    periods = rebalances.searchsorted(pd.DatetimeIndex(wanted["date"]), "right") - 1
    for period, symbol in zip(periods.tolist(), wanted["symbol"], strict=True):
        picks.setdefault(period, set()).add(symbol)
    return picks
