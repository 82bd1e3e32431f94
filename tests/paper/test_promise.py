"""Shorts and delays in a paper account, and its report beside a backtest."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.paper.ledgers import stored
from tests.support import MARKET, awkward_bars, market_of, random_bars, trade, write_bars


def flags_of(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


@pytest.mark.parametrize(
    "options",
    [
        {"short": 3, "keep": 5, "volume_cap": 0.03, "borrow_bps": 900, "delisting_return": -0.2},
        {"hedge": MARKET, "delay": 3, "rebalance_months": "1,3,4"},
    ],
)
def test_an_account_with_shorts_equals_the_backtest_and_its_report_says_so(step, cli, options):
    bars, options = awkward_bars(2, 10, 6), {"size": 3, "start": "2020-02-06", **options}
    for day in [*bars[0].loc["2020-02-06":"2020-06-09"].index[::7], pd.Timestamp("2020-06-10")]:
        ran = step(f"{day:%Y-%m-%d}", bars, "--selector=momentum", *flags_of(options))
        assert ran.code == 0, ran.err
    account = trade(market_of(bars), "momentum", end="2020-06-10", **options)
    np.testing.assert_allclose(stored("balances")["equity"], account.equity["equity"], rtol=1e-9)
    assert "differed in 0 of" in " ".join(
        cli("paper", "report", "run.toml", "--no-report").out.split()
    )
    summary = sf.load("paper/run/report").summary
    parts = [summary["gap"][part] for part in ("picks", "fills", "costs")]
    assert parts == pytest.approx([0, 0, 0], abs=1e-8)
    assert summary["strategies"]["momentum"]["borrow_paid"] == pytest.approx(
        account.borrow_fees.sum()
    )
    if "delay" in options:
        assert "rebalance at the open of 2021-02-04" in ran.out


def test_a_bankrupt_account_stays_closed_across_restarts(step):
    close, opens, volume = random_bars(0, 4, 5, np.array([0, 0, 0, -0.01]), noise=0.002)
    for table, day in ((close, "2020-02-12"), (opens, "2020-02-13")):
        table.loc[day:, "S003"] *= 3
    flags = ("--selector=momentum", "--size=1", "--short=1", "--accept-data")
    for day in ("2020-02-03", "2020-02-12", "2020-02-13", "2020-04-06"):
        ran = step(day, (close, opens, volume), *flags)
    assert stored("trades")["date"].max() == pd.Timestamp("2020-02-13")
    assert "lost all its equity" in ran.out


@pytest.mark.parametrize(
    ("change", "part"),
    [("--slippage-bps=55", "fills"), ("--commission-bps=51", "costs"), ("--seed=1", "picks")],
)
def test_the_gap_names_what_differed(step, cli, change, part):
    """The account ran with one setting, which is then dropped for the backtest."""
    bars = random_bars(0, 8, 5)
    step("2020-04-28", bars, "--selector=random", "--size=2", "--start=2020-02-03", change)
    step("2020-04-29", bars, "--forget", change[2:].partition("=")[0])
    assert cli("paper", "report", "run.toml", "--no-report").code == 0
    gap = json.loads(Path("paper/run/report/summary.json").read_text())["gap"]
    expected = trade(market_of(bars), "random", size=2, end="2020-04-29").equity["equity"]
    assert gap["backtest"] == pytest.approx(expected.iloc[-1] / 1e6 - 1)
    assert gap[part] == pytest.approx(gap["paper"] - gap["backtest"], rel=0.03)
    assert (gap["other_picks"] > 0) == (part == "picks")
    if part == "fills":
        cli("backtest", "run.toml", "--selector=capm", "--no-report", "--chance=0", "--out=tested")
        assert "paper/run/report  random" in cli("compare", "tested", "paper/run/report").out
        Path("prices.csv").unlink()
        ran = cli("paper", "report", "run.toml", "--no-report")
        assert (ran.code, "There is no verdict" in ran.err) == (0, True)


@pytest.mark.parametrize("flag", ["--short=1", "--hedge=SPY"])
def test_an_outside_broker_is_refused_before_any_order(alpaca, paper, flag):
    ran = paper("run", flag)
    assert (ran.code, f"{flag.partition('=')[0]} sells short" in ran.err) == (2, True)
    assert not alpaca.orders


def test_an_outside_broker_waits_for_the_delay(alpaca, paper):
    assert paper().code == 0
    sent = len(alpaca.orders)
    for day, has_traded in (("03-02", False), ("03-03", False), ("03-04", True)):
        alpaca.set_clock(f"2020-{day} 10:00")
        assert paper("run", "--delay=2").code == 0
        assert (len(alpaca.orders) > sent) == has_traded


def test_orders_cross_zero_and_count_the_short_positions(tmp_path):
    bars = random_bars(0, 6, 3)
    prices, close = write_bars(bars, tmp_path / "prices.csv"), bars[0].iloc[-1]
    options = {"selector": "momentum", "size": 2, "short": 2}
    weights = sf.select(prices, **options)["weight"]
    held = pd.Series([-500.0, 700.0], weights.index[[0, -1]])
    free = {"commission_bps": 0, "slippage_bps": 0, "fractional": True}
    orders = sf.orders(prices, holdings=held.to_dict(), cash=1e6, **options, **free)
    after = orders.set_index("symbol")["shares"].add(held, fill_value=0) * close[weights.index]
    np.testing.assert_allclose(
        after[weights.index] / (1e6 + held @ close[held.index]), weights, rtol=1e-6
    )
    with pytest.raises(sf.SparsefolioError, match="the strategy is long-only"):
        sf.orders(prices, holdings=held.to_dict(), cash=1e6, selector="momentum")
