"""Seeded years of everything that happens to an account, with nobody there to help.

SPARSEFOLIO_YEARS=50 runs more of them. In every fourth, two ledgers share the account.
"""

import os
import random
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("alpaca")

from tests.paper.alpaca_stand_in import after_storing, refuse
from tests.paper.ledgers import Killed, assert_agrees, equity, kill_after, year_of_bars
from tests.support import market_of, random_bars, trade

SEEDS = range(int(os.environ.get("SPARSEFOLIO_YEARS", 2)))
KINDS = ["split", "reverse split", "dividend", "rename", "cash merger", "merger", "spin-off"]
ROUTES = ["GET /v2/positions", "GET /v2/stocks/bars", "GET /v2/orders:by_client_order_id"]


def company_change(alpaca, kind, day, chooser):
    """Of a holding. Mergers pay what the stock is worth, so that no change moves the equity."""
    prices = alpaca.close[alpaca.close.index < day].iloc[-1].dropna()
    symbol = chooser.choice(sorted(s for s in alpaca.holdings if s in prices))
    other = chooser.choice(sorted(set(prices.index) - {symbol, "SPY"}))
    price, new = prices[symbol], f"N{day:%m%d}"
    terms = {
        "split": {"ratio": chooser.choice([1.5, 2, 10])},
        "reverse split": {"ratio": chooser.choice([0.5, 0.2])},
        "dividend": {"cash": round(price * 0.01, 2)},
        "rename": {"new": new},
        "cash merger": {"cash": round(price, 2)},
        "merger": {
            "new": other,
            "ratio": round(price / 2 / prices[other], 4),
            "cash": round(price / 2, 2),
        },
        "spin-off": {"new": new, "ratio": chooser.choice([1, 0.25])},
    }[kind]
    return alpaca.action(kind.split()[-1], symbol, day, **terms)


@pytest.mark.parametrize("seed", SEEDS)
def test_at_an_outside_broker_every_finished_run_agrees_with_it(alpaca, cli, seed):
    chooser, names = random.Random(seed), [f"S{letter}" for letter in "ABCDEFGHIJ"]
    alpaca.close, alpaca.opens = year_of_bars(names, seed)
    alpaca.specs, ledgers = None, ["a", "b"] if seed % 4 == 3 else ["a"]
    Path("run.toml").write_text(
        f'tickers = {names}\nfactors = "SPY"\nselector = "momentum"\nsize = 4\nbroker = "alpaca"\n'
        f"cash = {100_000 // len(ledgers)}\n"
        f"wait = 0\nfractional = {str(seed % 3 == 2).lower()}"
    )
    days = alpaca.close.loc["2020-02-03":"2020-12-24"].index
    kinds = chooser.sample(KINDS * 2, 14)
    starts = {at + chooser.randrange(8): kinds.pop() for at in range(5, 215, 15)}
    later, codes, visits = defaultdict(list), Counter(), set()

    def run_one(folder):
        with pytest.MonkeyPatch.context() as patch:
            if chooser.random() < 0.15:
                kill_after(chooser.randrange(25), patch)
            try:
                size = ["--size", 6] * (folder == "b")
                ran = cli("paper", "run", "run.toml", "--state", folder, *size)
            except Killed:
                return "killed"
        assert ran.code in (0, 75), f"{day:%Y-%m-%d} {ran.err}"
        return ran.code

    def run():
        code = max(map(run_one, ledgers), key=[0, 75, "killed"].index)
        # A shared account's dividend is nobody's until it is listed.
        if code == 0 and not unlisted:
            assert_agrees(alpaca, ledgers)
        return code

    unlisted, is_finished = [], True
    for at, day in enumerate(days):
        alpaca.set_clock(f"{day:%Y-%m-%d} 10:00")
        if at in starts and alpaca.holdings:
            change = company_change(alpaca, starts[at], day, chooser)
            listed, delivered = chooser.choice([(0, 0), (0, 1), (0, 2), (1, 0), (2, 0)])
            paid = delivered + chooser.randrange(8) * (change.kind == "dividend")
            for delay, step in (
                (listed, change.list),
                (delivered, change.deliver),
                (paid, change.pay),
            ):
                later[at + delay].append(step)
                visits.add(at + delay)
            if change.kind == "dividend" and len(ledgers) > 1:
                unlisted.append(change)
                later[at + listed].append(unlisted.pop)
        for step in later.pop(at, ()):
            step()
        is_month_start = day.month != days[at - 1].month
        if is_finished and not (at in visits or is_month_start):
            continue
        hidden = None
        match chooser.choice(["late bar", "outage", "lost reply", "partial fill", None, None]):
            case "late bar":
                hidden = alpaca.close.copy()
                late = chooser.choice([alpaca.close.columns, chooser.choice(names), "SPY"])
                alpaca.close.loc[days[max(at - 1, 0)] if at else "2020-01-31", late] = np.nan
            case "outage":
                alpaca.faults[chooser.choice(ROUTES)].extend([refuse(503, "<html>")] * 5)
            case "lost reply":
                alpaca.faults["POST /v2/orders"].append(after_storing(refuse(504, "<html>")))
            case "partial fill":
                for symbol in chooser.sample(names, 5):
                    ending = chooser.choice(["canceled", "done_for_day", "partially_filled"])
                    alpaca.fills[symbol].append((0.5, ending))
        code = run()
        codes[code] += 1
        alpaca.close = alpaca.close if hidden is None else hidden
        alpaca.faults.clear()
        # Orders fill on their day, and cron comes round again within the hour.
        for _ in range(4):
            if code == "killed" or (code == 75 and not later):
                codes[code := run()] += 1
        alpaca.fills.clear()
        is_finished = code == 0
    alpaca.set_clock("2020-12-28 10:00")
    assert {cli("paper", "run", "run.toml", "--state", folder).code for folder in ledgers} == {0}
    assert_agrees(alpaca, ledgers)
    total = sum(map(equity, ledgers))
    assert min(codes[0], codes[75], codes["killed"]) > 0
    worth = alpaca.close.loc["2020-12-24", list(alpaca.holdings)] @ pd.Series(alpaca.holdings)
    assert total.iloc[-1] == pytest.approx(worth + float(alpaca.cash))
    # Four stocks of this volatility never move so far in a day; a missed action does.
    assert max(equity(folder).pct_change().abs().max() for folder in ledgers) < 0.07


@pytest.mark.parametrize("seed", SEEDS)
def test_the_local_broker_ends_the_year_where_a_backtest_does(step, seed):
    """The vendor rescales histories for splits, dividends and spin-offs, and renames them."""
    chooser, final = random.Random(seed), random_bars(seed, stocks=8, months=12)
    for table in final:
        table.loc["2020-08-12":, "S007"] = np.nan
    days = year_of_bars()[0].loc["2020-02-03":"2020-12-24"].index
    final = [table[table.index.isin(year_of_bars()[0].index)] for table in final]
    scale, names = pd.Series(1.0, final[0].columns), {}
    flags = ["--selector", "momentum", "--size", 4, "--fractional"]
    for day in sorted({days[0], *chooser.sample([*days], 20), days[-1]}):
        symbol = chooser.choice(final[0].columns[:7].tolist())
        scale[symbol] *= chooser.choice([0.25, 0.99, 0.86, 5])
        if chooser.random() < 0.3:
            names[chooser.choice(final[0].columns[:7].tolist())] = f"N{day:%m%d}"
        seen = [
            table.rename(columns=names) for table in (final[0] * scale, final[1] * scale, final[2])
        ]
        if day != days[0] and chooser.random() < 0.3:
            with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
                kill_after(chooser.randrange(3), patch)
                step(f"{day:%Y-%m-%d}", seen, *flags)
        ran = step(f"{day:%Y-%m-%d}", seen, *flags * (day == days[0]))
        assert ran.code == 0, ran.err
    expected = trade(market_of(final), "momentum", size=4, fractional=True, end="2020-12-24")
    np.testing.assert_allclose(equity(), expected.equity["equity"], rtol=1e-7)
