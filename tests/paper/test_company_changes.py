"""Splits, dividends, renames, mergers and spin-offs at an outside broker."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("alpaca")

from tests.paper.ledgers import assert_agrees, equity, ledger_state, stored

DAY = "2020-02-12"
CHANGES = {
    "split": ("split", {"ratio": 4}),
    "reverse split": ("split", {"ratio": 0.125}),
    "rename": ("rename", {"new": "NEW"}),
    "cash merger": ("merger", {"cash": 130}),
    "merger into a holding": ("merger", {"new": "BBB", "ratio": 0.7733, "cash": 7.8}),
    "spin-off": ("spin-off", {"new": "KID", "ratio": 0.3}),
}


@pytest.fixture
def run_on(alpaca, paper):
    """Invests on February 3, and gives a function that runs on a later day."""
    assert paper().code == 0

    def run(day, *arguments):
        alpaca.set_clock(f"{day} 10:00")
        return paper(*arguments)

    return run


def change(alpaca, name):
    kind, terms = CHANGES[name]
    return alpaca.action(kind, "AAA", DAY, **terms)


def assert_true_record(alpaca, before, last, slack=0.01):
    """Each close's value, from the broker's holdings before the change and after it."""

    def values(holdings, cash):
        return alpaca.close[list(holdings)] @ pd.Series(holdings) + float(cash)

    expected = values(*before).where(alpaca.close.index < DAY, values(alpaca.holdings, alpaca.cash))
    np.testing.assert_allclose(equity().iloc[1:], expected["2020-02-03":last], atol=slack)


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("first", ["list", "deliver"])
def test_a_change_is_followed_whichever_half_comes_first(alpaca, run_on, name, first):
    before, made = (alpaca.holdings, alpaca.cash), change(alpaca, name)
    getattr(made, first)()
    early = run_on(DAY)
    assert early.code == 75, early.err
    getattr(made, "deliver" if first == "list" else "list")()
    made.pay()
    assert run_on("2020-02-14").code == 0
    assert_agrees(alpaca)
    # A fraction's cash is recorded on the day that it is seen.
    assert_true_record(alpaca, before, "2020-02-13", float(made.for_fraction) + 0.01)
    if first == "list":
        assert run_on("2020-03-02").code == 0
        assert set(alpaca.holdings) == {"BBB", "DDD", "EEE"}
        assert_agrees(alpaca)


@pytest.mark.parametrize("name", ["split", "rename", "cash merger", "spin-off"])
@pytest.mark.parametrize("first", ["list", "deliver"])
def test_resolving_between_the_halves_invents_no_cash_and_leaves_no_loss(
    alpaca, run_on, name, first
):
    before, made = (alpaca.holdings, alpaca.cash), change(alpaca, name)
    getattr(made, first)()
    assert run_on("2020-02-13", "resolve").code == 0
    assert run_on("2020-02-14").code == 0
    assert ledger_state().cash <= float(alpaca.cash) + 0.01
    getattr(made, "deliver" if first == "list" else "list")()
    made.pay()
    assert run_on("2020-02-26").code == 0
    assert_agrees(alpaca)
    worth = alpaca.close.loc["2020-02-25", list(alpaca.holdings)] @ pd.Series(alpaca.holdings)
    assert equity().iloc[-1] == pytest.approx(worth + float(alpaca.cash), abs=60)
    if first == "list":
        assert_true_record(alpaca, before, "2020-02-25", slack=60)
    assert equity().pct_change().min() > -0.05


def test_a_split_a_rename_and_another_split_during_one_outage(alpaca, run_on):
    alpaca.action("split", "AAA", "2020-02-05", ratio=3).happen()
    alpaca.action("rename", "AAA", "2020-02-11", new="NEW").happen()
    alpaca.action("split", "NEW", "2020-02-18", ratio=2).happen()
    assert run_on("2020-02-21").code == 0
    assert_agrees(alpaca)
    assert equity().pct_change().abs().max() < 0.05


def test_a_renamed_stock_can_be_picked_again_and_a_spin_off_cannot(alpaca, cli):
    def run(day, *flags):
        alpaca.set_clock(f"{day} 10:00")
        return cli("paper", "run", "run.toml", *flags).code

    assert run("2020-02-03", "--broker", "alpaca", "--selector", "all") == 0
    alpaca.action("rename", "AAA", DAY, new="NEW").happen()
    alpaca.action("spin-off", "BBB", "2020-02-19", new="KID", ratio=1).happen()
    assert run("2020-04-01") == 0
    assert set(alpaca.holdings) == {"NEW", "BBB", "BRK.B", "DDD", "EEE"}


def test_a_dividend_counts_when_it_is_paid_even_after_the_sale_and_never_before(alpaca, run_on):
    alpaca.positions["AAA"] += 100
    assert run_on("2020-02-04", "resolve").code == 0
    held, dividend = (
        ledger_state().positions["AAA"].shares,
        alpaca.action("dividend", "AAA", DAY, cash=9),
    )
    dividend.list()
    assert run_on("2020-03-02").code == 0
    cash = ledger_state().cash
    assert cash == pytest.approx(float(alpaca.cash))
    dividend.pay()
    assert run_on("2020-03-05").code == 0
    assert ledger_state().cash == pytest.approx(cash + 9 * held)


def test_a_deposit_is_no_gain_and_a_withdrawal_is_not_spent(alpaca, run_on):
    cash = ledger_state().cash
    alpaca.cash += 50_000
    assert "taken for a deposit" in run_on("2020-02-05").err
    assert ledger_state().cash == cash
    alpaca.cash = Decimal(10)
    ran = run_on("2020-03-02")
    assert (ran.code, "but Alpaca has only 10.00" in ran.err, len(alpaca.orders)) == (3, True, 3)
    assert "cut by" in run_on("2020-03-02", "resolve").out
    assert run_on("2020-03-02").code == 0
    assert_agrees(alpaca)


def test_a_sale_by_hand_is_booked_at_its_price_and_resolve_can_be_previewed_and_undone(
    alpaca, run_on
):
    alpaca.set_clock("2020-02-20 10:00")
    alpaca.trade_by_hand("AAA", -10)
    ran = run_on("2020-02-21")
    assert (ran.code, "another order sold 10" in ran.err) == (3, True)
    before, sold = (
        ledger_state(),
        f"10 count as sold at {alpaca.opens.at['2020-02-20', 'AAA']:,.4f}",
    )
    assert sold in run_on("2020-02-21", "resolve", "--dry-run").out
    assert ledger_state() == before
    assert sold in run_on("2020-02-21", "resolve").out
    assert_agrees(alpaca)
    assert run_on("2020-02-21", "undo").code == 0
    assert (ledger_state(), len(stored("trades"))) == (before, 3)
    assert "no resolve to take back" in run_on("2020-02-21", "undo").err
    run_on("2020-02-21", "resolve")
    assert run_on("2020-03-02").code == 0
    assert "can no longer be taken back" in run_on("2020-03-02", "undo").err
    assert_agrees(alpaca)


def test_two_ledgers_share_one_account_and_the_same_stocks(alpaca, paper):
    def run_both(day, *flags):
        alpaca.set_clock(f"{day} 10:00")
        for folder, own in (
            ("a", ["--cash", 60_000]),
            ("b", ["--cash", 40_000, "--selector", "all"]),
        ):
            ran = paper("run", "--state", folder, *own, *flags)
            assert ran.code == 0, ran.err
        assert_agrees(alpaca, ("a", "b"))

    paper("run", "--state", "a", "--cash", 60_000)
    assert "Say how much is this one's with --cash" in paper("run", "--state", "b").err
    run_both("2020-02-03")
    alpaca.action("split", "BBB", "2020-03-02", ratio=2).happen()
    alpaca.action("dividend", "AAA", "2020-02-10", cash=1).happen()
    run_both("2020-03-02")
    alpaca.action("merger", "DDD", "2020-03-10", new="EEE", ratio=2, cash=3).happen()
    run_both("2020-04-01")
    assert set(ledger_state("a").positions) == {"AAA", "EEE"}
    assert "mismatch" not in {*stored("events", "a")["event"], *stored("events", "b")["event"]}


def test_a_split_whose_record_and_shares_are_both_late_is_not_traded_on(alpaca, run_on):
    split = alpaca.action("split", "AAA", "2020-03-02", ratio=0.1)
    ran = run_on("2020-03-02")
    assert (ran.code, "may be a split" in ran.err, len(alpaca.orders)) == (75, True, 3)
    split.happen()
    assert run_on("2020-03-03").code == 0
    assert_agrees(alpaca)


@pytest.mark.parametrize(
    ("symbol", "name", "held"),
    [
        ("BBB", "rename", {"NEW", "DDD", "EEE"}),
        ("DDD", "rename", {"BBB", "NEW", "EEE"}),
        ("DDD", "cash merger", {"BBB", "EEE"}),
    ],
)
def test_a_pick_that_changes_on_the_morning_of_the_rebalance(alpaca, run_on, symbol, name, held):
    Path("picks.py").write_text(
        "def scripted(window):\n"
        "    return window.returns.sum().filter(['BBB', 'DDD', 'EEE', 'NEW'])\n"
    )
    alpaca.action(CHANGES[name][0], symbol, "2020-03-02", **CHANGES[name][1]).happen()
    run_on("2020-03-02")
    assert (run_on("2020-03-02").code, set(alpaca.holdings)) == (0, held)
    values = alpaca.opens.loc["2020-03-02", list(held)] * pd.Series(alpaca.holdings)
    np.testing.assert_allclose(values / (values.sum() + float(alpaca.cash)), 1 / 3, atol=0.02)


def test_an_owners_limit_order_from_weeks_ago_stops_nothing_when_it_fills(alpaca, run_on):
    alpaca.cash += 5_000
    order = {"symbol": "AAA", "qty": 10, "side": "buy", "type": "limit", "limit_price": "90"}
    alpaca.place(order | {"client_order_id": "resting", "time_in_force": "day"})
    assert run_on("2020-02-26").code == 0
    alpaca.set_clock("2020-02-27 10:00")
    alpaca._fill(alpaca.orders["resting"], 1, "filled")
    alpaca.orders["resting"]["filled_at"] = alpaca.now.isoformat()
    assert (run_on("2020-03-02").code, alpaca.holdings["AAA"]) == (0, 10)


def test_a_reorganization_without_movements_is_not_a_loss(alpaca, run_on):
    row = {"symbol": "AAA", "process_date": DAY, "effective_date": DAY}
    alpaca.specs, alpaca.listed = None, [("reorganizations", row)]
    ran = run_on(DAY)
    assert (ran.code, "worthless" in ran.err) == (0, False)
    assert_agrees(alpaca)


@pytest.mark.parametrize(("rate", "ratio"), [(0.05, 1.05), (1.05, 1.05), (2, 3)])
def test_the_shares_that_arrive_say_what_a_stock_dividends_rate_means(alpaca, run_on, rate, ratio):
    alpaca.action("split", "AAA", DAY, ratio=ratio).deliver()
    row = {"symbol": "AAA", "rate": rate, "process_date": DAY, "ex_date": DAY}
    alpaca.specs, alpaca.listed = None, [("stock_dividends", row)]
    ran = run_on(DAY)
    assert (ran.code, f"AAA split {ratio} for 1" in ran.err) == (0, True)
    assert_agrees(alpaca)
