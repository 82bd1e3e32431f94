"""Speed and memory beside the peers, in one run: python -m benchmarks.run PRICES"""

import argparse
import compileall
import platform
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import psutil

import sparsefolio
from benchmarks import last_release, learning, peers, research_log, whole_market
from benchmarks.mispricing import selection_seconds
from benchmarks.seeds import seed_agreement
from benchmarks.timing import command, show, timed
from benchmarks.waiting import against_the_first_release, reruns
from benchmarks.whole_market import write_simulated
from sparsefolio.accounts.simulation import simulate
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.history import select_all
from sparsefolio.decisions.period import period_of
from sparsefolio.records.backtest import TradedPolicy, record_of_run
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict.chance import against_chance
from sparsefolio.verdict.judging import examine
from sparsefolio.verdict.universe import Universe

START = "2006-01-01"


def in_process(market):
    """The engine, chance and the horseshoe against bt. Gives the picks, for plain Backtrader."""
    settings = RunSettings(
        selector="capm,horseshoe", start=START, slippage_bps=0, cache_rankings=False
    )
    capm, horseshoe = policies_of(settings)
    period = period_of(market, capm.windows, settings.start, None)
    selections = select_all(market, capm, period.decision_days)
    account, decisions = simulate(market, capm, selections, period, settings)
    targets = pd.DataFrame({made.date: made.weights for made in decisions}).T.fillna(0.0)

    peer, _ = timed(peers.bt_library(market.close, targets, 1e-4))
    engine, _ = timed(lambda: simulate(market, capm, selections, period, settings), repeats=5)
    show("bt, given the picks", f"{peer:.2f} s")
    show("our engine, given the picks", f"{engine:.2f} s")
    show("  bt / ours", f"{peer / engine:.1f}×", "over 1, aim 2", peer > engine)

    rival, _ = timed(peers.vectorbt_library(market.close, market.open, targets, 1e-4), repeats=5)
    show("vectorbt's from_orders, given the picks", f"{rival:.2f} s")
    show("  vectorbt / ours", f"{rival / engine:.1f}×", "aim 2", rival >= 2 * engine)

    universe = Universe(market, period, [decision.eligible for decision in decisions], settings)
    run = TradedPolicy(capm, period, decisions, account)
    # A new Universe for each repeat, since one keeps the tables that the test computes.
    seconds, _ = timed(lambda: examine(record_of_run(run, replace(universe), settings)))
    show(
        "the test for skill, with the ranking's report", f"{seconds:.2f} s", "0.5 s", seconds <= 0.5
    )

    for weights in ("equal", "markowitz"):
        (policy,) = policies_of(settings, "capm", weights)
        seconds, _ = timed(
            lambda p=policy: against_chance(market, p, decisions, period, settings, 2000)
        )
        show(f"2,000 chance portfolios, {weights} weights", f"{seconds:.2f} s", "about 1 s")

    horseshoe.select(market, period.decision_days[0])  # compiles the sampler, once
    sampling, _ = timed(
        lambda: select_all(market, horseshoe, period.decision_days, jobs=2), repeats=1
    )
    show(f"horseshoe, {len(decisions)} months on two cores", f"{sampling:.1f} s")
    show("  ours / bt", f"{sampling / peer:.1f}×", "at most 15", sampling <= 15 * peer)
    return targets


def long_short(market):
    def run(**options):
        return sparsefolio.backtest(market, selector="momentum", start=START, jobs=1, **options)

    long, both = timed(run)[0], timed(lambda: run(short=25))[0]
    show("a long-short run / its long half", f"{both / long:.2f}", "at most 2", both <= 2 * long)


def whole_commands(prices, targets, sessions, scratch):
    fast = [
        "backtest",
        "--selector",
        "capm",
        "--start",
        START,
        "--no-report",
        "--out",
        scratch / "out",
    ]
    ours, memory = command(*fast, "--prices", prices)
    plain, _ = timed(
        lambda: peers.plain_backtrader(pd.read_parquet(prices), targets, 1e-4), repeats=1
    )
    show("plain Backtrader, given the picks", f"{plain:.1f} s")
    show("our whole command, capm, --no-report", f"{ours:.2f} s")
    show("  plain / ours", f"{plain / ours:.1f}×", "at least 30", plain >= 30 * ours)
    oracle, _ = command(*fast[:2], "bayes-oracle", *fast[3:], "--prices", prices)
    show(
        "  plain / the same with the oracle",
        f"{plain / oracle:.1f}×",
        "aim 50",
        plain >= 50 * oracle,
    )
    show("  peak memory", f"{memory:.0f} MB", "under 400", memory < 400)
    show("--help", f"{command('--help', repeats=7)[0]:.2f} s", "about 0.3 s")

    sizes = []
    for stocks in (500, 5000):
        write_simulated(scratch / "simulated.parquet", stocks, sessions)
        sizes.append(command(*fast, "--prices", scratch / "simulated.parquet", repeats=2))
        show(f"whole command, {stocks:,} simulated stocks", "{:.1f} s {:.0f} MB".format(*sizes[-1]))
    for what, small, large in zip(("time", "memory"), *sizes, strict=True):
        show(f"  growth in {what}", f"{large / small:.1f}×", "at most 10", large <= 10 * small)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices", type=Path, help="long Parquet of S&P 500 bars, 2005 to 2018")
    prices = parser.parse_args().prices
    print(f"Python {platform.python_version()}, {platform.machine()}, {psutil.cpu_count()} cores\n")
    # As pip does on installing; a checkout may have been told not to keep byte code.
    compileall.compile_dir(Path(sparsefolio.__file__).parent, quiet=1)
    market = sparsefolio.load_market(prices)
    targets = in_process(market)
    for name, seconds in selection_seconds(market).items():
        show(f"{name}, 154 months on one core", f"{seconds:.1f} s", "under 3 s", seconds < 3)
    for name, (ours, peer) in learning.ratios(market).items():
        show(name, f"{ours / peer:.2f}")
    long_short(market)
    research_log.main()
    whole_market.main(prices)
    last_release.main(prices)
    with tempfile.TemporaryDirectory() as scratch:
        whole_commands(prices, targets, market.sessions, Path(scratch))
        reruns(prices, Path(scratch))
        against_the_first_release(prices, Path(scratch))
    seeds = seed_agreement(market)
    shared, steady = seeds["mean_shared"], seeds["share_of_months_with_20"]
    show(
        "horseshoe picks that two seeds share, of 25", f"{shared:.1f}", "at least 23", shared >= 23
    )
    show("  months with 20 or more", f"{steady:.0%}", "at least 90%", steady >= 0.9)


if __name__ == "__main__":
    main()
