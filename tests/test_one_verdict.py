"""One account has one verdict, whichever way it came in."""

import functools
import json
from pathlib import Path
from typing import NamedTuple

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.support import FREE, MARKET, random_bars, write_bars
from tests.test_every_option import flags_of

PLUGIN = """
def rising(window):
    return window.returns.sum()

def slow(window):
    return window.returns.sum()

slow.lookback_months = 3

def now_and_then(window):
    return rising(window).head(99 if window.date.month % 4 else 0)
"""
START = "2020-05-01"
RATE = {"risk_free": 0.06}
ACCOUNTS = {
    "monthly": {},
    "weekly": {"rebalance": "weekly"},
    "quarterly": {"rebalance": "quarterly"},
    "its own window": {"selector": "slow"},
    "delayed": {"delay": 2},
    "dollar-neutral": {"short": 3},
    "dollar-neutral, quarterly, with interest": {
        "short": 3,
        "rebalance": "quarterly",
        "cash_interest": True,
        **RATE,
    },
    "130/30, weekly": {"short": 2, "exposure": "1.3,0.3", "rebalance": "weekly"},
    "hedged": {"hedge": "FUND"},
    "in a fund now and then": {"selector": "now_and_then", "fund": "FUND"},
    "in cash now and then": {"selector": "now_and_then", "cash_interest": True, **RATE},
    "half in cash": {"exposure": "0.5,0", "cash_interest": True, **RATE},
}


class Verdict(NamedTuple):
    periods: int
    rival: str
    lead: float
    t: float

    @classmethod
    def of(cls, skill):
        skill = skill if isinstance(skill, dict) else vars(skill)
        return cls(skill["periods"], skill["rival"], skill["lead"], skill["portfolio_t"])

    def roughly_its_lead(self):
        """Within a fifth of its standard error."""
        return pytest.approx(self.lead, abs=self.lead / self.t / 5)


@functools.cache
def bars(account):
    """Ten stocks, of which one lists late and one is delisted, a fund and the index.

    They are only as long as a test needs: a year, and eight rebalances.
    """
    months = 29 if "quarterly" in account else 17
    close, opens, volume = (
        table.rename(columns={"S010": "FUND"}).iloc[: 22 * months]
        for table in random_bars(3, 11, 29)
    )
    close = close.copy()
    close.loc[:"2020-08-28", "S000"] = np.nan
    close.loc["2021-03-16":, "S001"] = np.nan
    return close, opens.where(close.notna()), volume.where(close.notna())


@pytest.fixture
def account():
    """For a test that is not about one account: the name of one with long prices."""
    return "quarterly"


@pytest.fixture(autouse=True)
def files(cli, account):
    write_bars(bars(account), "prices.csv")
    Path("plugin.py").write_text(PLUGIN)


def options_of(account):
    options = {"selector": "rising", "size": 3, "start": START, **ACCOUNTS[account]}
    return options | {"selector": f"plugin.py:{options['selector']}"}


def only(result):
    (strategy,) = result.strategies.values()
    return strategy


@functools.cache
def backtest(account):
    return only(sf.backtest("prices.csv", chance=0, **options_of(account)))


def from_the_command(cli, account):
    flags = [*flags_of(options_of(account)), "--chance=0", "--no-report", "--out=out"]
    assert cli("backtest", "--prices=prices.csv", *flags).code == 0
    return Verdict.of(only(sf.load("out")).skill)


def from_a_sweep(_, account):
    options = options_of(account)
    grid = {"size": [options.pop("size"), 4]}
    cell = sf.sweep("prices.csv", grid=grid, jobs=1, **options).table.loc[0]
    return Verdict(*cell[["periods", "rival", "lead", "lead_t"]])


def from_a_paper_account(cli, account):
    run = ["paper", "run", "--prices=prices.csv", *flags_of(options_of(account)), "--accept-data"]
    last_day = f"{bars(account)[0].index[-1]:%Y-%m-%d}"
    assert cli(*run, "--state=account", "--as-of", last_day).code == 0
    assert cli("paper", "report", "--state=account", "--no-report").code == 0
    (strategy,) = sf.load("account/report").summary["strategies"].values()
    return Verdict.of(strategy["skill"])


def analysis_of(account, strategy=sf.MonthlyRebalance):
    close, opens, _ = bars(account)
    cerebro = bt.Cerebro(stdstats=False)
    for symbol in close:
        frame = pd.DataFrame({"open": opens[symbol], "close": close[symbol]}).dropna()
        cerebro.adddata(bt.feeds.PandasData(dataname=frame), name=symbol)
    cerebro.broker.setcash(1e6)
    cerebro.broker.setcommission(commission=0.0001)
    cerebro.broker.set_slippage_perc(0.0005, slip_out=True)
    cerebro.addstrategy(strategy, **options_of(account))
    cerebro.addanalyzer(sf.SkillAnalyzer)
    return cerebro.run()[0].analyzers[0].get_analysis()


def from_a_cerebro(_, account):
    analysis = analysis_of(account)
    # Unlike the other ways, this one has the rankings too, and so the backtest's p-value.
    assert analysis["p_value"] == pytest.approx(backtest(account).skill.p_value)
    return Verdict.of(analysis)


def judging_options(account, *names):
    """What a record does not carry: how its universe is made."""
    options = options_of(account)
    given = {name: options[name] for name in ("fund", "risk_free", *names) if name in options}
    if "hedge" in options:
        given["fund"] = options["hedge"]
    if options["selector"].endswith("slow"):
        given["lookback"] = 3
    return given


def from_its_weights(_, account):
    strategy, sessions = backtest(account), bars(account)[0].index
    weights = strategy.holdings.pivot_table("target_weight", "date", "symbol")
    weights = weights.reindex(strategy.rebalance_days).fillna(0.0)
    weights.index = sessions[sessions.get_indexer(weights.index) - 1]
    options = judging_options(account, "cash_interest")
    return Verdict.of(only(sf.judge(weights, "prices.csv", kind="weights", **options)).skill)


WAYS_IN = [from_the_command, from_a_sweep, from_a_paper_account, from_a_cerebro, from_its_weights]


@pytest.mark.parametrize("way_in", WAYS_IN)
@pytest.mark.parametrize("account", ACCOUNTS)
def test_every_way_in_gives_the_backtests_periods_rival_lead_and_t(cli, account, way_in):
    expected, found = Verdict.of(backtest(account).skill), way_in(cli, account)
    assert np.isfinite(expected.t)
    assert expected.rival == ("cash" if "dollar-neutral" in account else "all stocks")
    assert found[:2] == expected[:2]
    # Weights do not say when they were decided, so a delay moves their universe's windows.
    is_exact = (way_in, account) != (from_its_weights, "delayed")
    assert found[2:] == pytest.approx(expected[2:], abs=1e-6 if is_exact else 0.05)


@pytest.mark.parametrize("account", ACCOUNTS)
def test_bare_values_differ_only_by_what_they_cannot_show(account):
    strategy = backtest(account)
    options = judging_options(account, "rebalance")
    judged = only(sf.judge(strategy.equity["equity"], "prices.csv", **options))
    expected, found = Verdict.of(strategy.skill), Verdict.of(judged.skill)
    # Values show no shorts, so the rival is always called all stocks.
    assert found.rival == "all stocks"
    assert found.periods == expected.periods or account == "delayed"
    if account in ("monthly", "weekly", "quarterly", "its own window", "130/30, weekly"):
        assert found[2:] == pytest.approx(expected[2:], abs=1e-6)
    elif account in ("dollar-neutral", "half in cash", "in cash now and then"):
        # The regression finds a steady exposure, and still days show cash, but not to the cent.
        assert found.lead == expected.roughly_its_lead()
    else:
        # They show neither a fund, nor a hedge, nor a delay, and some of that passes for picking.
        assert strategy.skill.low < found.lead < strategy.skill.high


class AlsoBuysOneShare(sf.MonthlyRebalance):
    def next(self):
        if len(self) == 200:
            self.buy("S005", 1)


@pytest.mark.parametrize("account", ["dollar-neutral", "in a fund now and then", "half in cash"])
def test_a_strategy_with_orders_of_its_own_is_judged_by_its_positions(account):
    """Positions drift from their targets within a period, so the figures differ a little."""
    expected = Verdict.of(backtest(account).skill)
    found = Verdict.of(analysis_of(account, AlsoBuysOneShare))
    assert found[:2] == expected[:2]
    assert found.lead == expected.roughly_its_lead()
    assert found.lead != pytest.approx(expected.lead, abs=1e-6)


def test_weights_on_a_few_dates_earn_no_lead_from_timing_a_fund_or_interest():
    # All stocks move alike, so nothing can be picked.
    symbols = ["S002", "S002", "S002", "FUND", MARKET]
    close, opens = (
        table[symbols].set_axis([*"ABC", *symbols[3:]], axis="columns")
        for table in bars("quarterly")[:2]
    )
    days = pd.to_datetime(["2020-02-14", "2020-06-03", "2021-08-19"])
    weights = pd.DataFrame({"A": [0.1, 0.8, 0.3], "FUND": [0.4, 0.0, 0.2]}, days)
    options = {"fund": "FUND", "cash_interest": True, **RATE, **FREE}
    skill = only(sf.judge(weights, close, open=opens, **options)).skill
    assert skill.periods == len(set(close.loc["2020-02-17":].index.to_period("M")))
    assert (skill.lead, abs(skill.timing) > 0.02) == (pytest.approx(0, abs=1e-6), True)


@pytest.mark.parametrize("account", ["quarterly", "dollar-neutral", "half in cash"])
def test_a_walk_that_never_changes_its_cell_is_that_cells_backtest(account):
    options = options_of(account) | FREE | {"fractional": True}
    close = random_bars(3, 11, 52)[0]
    # The walk holds stocks over its first night and a new backtest does not, so nights are flat.
    options["open"] = close.shift().bfill()
    # Both cells are the same account, since no stock is that cheap.
    walk = sf.sweep(close, grid={"min_price": [0, 1e-6]}, walk_forward=True, jobs=1, **options)
    sf.save(walk, "walk", report=False)
    found = Verdict.of(json.loads(Path("walk/summary.json").read_text())["walk_forward"])
    expected = Verdict.of(only(sf.backtest(close, **options | {"start": "2022-01-01"})).skill)
    assert found[:2] == expected[:2]
    assert found[2:] == pytest.approx(expected[2:], abs=2e-3)
    assert f"lead over {expected.rival}" in walk.walk_forward_verdict


@pytest.mark.parametrize("account", ["weekly", "quarterly", "dollar-neutral"])
def test_a_cell_that_repeats_a_logged_backtest_is_no_new_try(account):
    options = options_of(account) | {"log": "tries.sqlite"}
    assert only(sf.backtest("prices.csv", chance=0, **options)).search.tries == 1
    sweep = sf.sweep("prices.csv", grid={"size": [options.pop("size"), 4]}, jobs=1, **options)
    assert f"lead over {backtest(account).skill.rival} was" in sweep.verdict
    assert only(sf.backtest("prices.csv", chance=0, size=5, **options)).search.tries == 3


def test_a_sweep_tests_each_schedule_on_its_own_periods():
    grid = {"rebalance": ["weekly", "monthly", "quarterly", "yearly"]}
    options = options_of("monthly") | {"start": "2021-01-01"}
    sweep = sf.sweep("prices.csv", grid=grid, jobs=1, **options)
    table = sweep.table.sort_index()
    # From Friday 2021-01-01 to Thursday 2022-06-09.
    assert table["periods"].tolist() == [76, 18, 6, 2]
    # The last two have too few periods for a test, which does not stop that of the others.
    assert table["lead_t"].isna().tolist() == [False, False, True, True]
    assert 0 < sweep.p_value <= 1


def test_the_sealed_years_are_mentioned_once(cli):
    cli("log", "seal", "2022-01-01", "--log", "tries.sqlite")
    weights = pd.DataFrame({"S003": 0.5, "S004": 0.5}, pd.to_datetime(["2020-03-02"]))
    verdict = sf.judge(weights, "prices.csv", log="tries.sqlite").verdict
    assert verdict.count("later years are sealed") == 1
