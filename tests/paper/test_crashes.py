"""A process that is killed anywhere, and run again, ends where an undisturbed one does."""

import multiprocessing
import os
import random
import shutil
from pathlib import Path

import pytest

pytest.importorskip("alpaca")

from sparsefolio.brokers.registry import CheckedBroker
from sparsefolio.market import calendar
from sparsefolio.paper.ledger import open_ledger
from tests.paper import killable
from tests.paper.folder_account import PLUGIN
from tests.paper.ledgers import assert_agrees

RUN = ["paper", "run", "run.toml"]


def start(arguments, die_at_write=None, die_at_call=None):
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    context = multiprocessing.get_context(method)
    context.set_forkserver_preload([killable.__name__])
    keys = {k: v for k, v in os.environ.items() if k.startswith(("APCA_", "BROKER_"))}
    given = (arguments, Path.cwd(), keys, calendar.now(), die_at_write, die_at_call)
    process = context.Process(target=killable.run, args=given)
    process.start()
    return process


def ledger_trades(folder):
    with open_ledger(Path(folder), copy=True) as ledger:
        trades = ledger.table("trades")[["date", "symbol", "shares", "price"]]
        return trades.sort_values(["date", "symbol"]).round({"price": 8}).to_csv(
            index=False
        ), round(ledger.state.cash, 6)


@pytest.fixture(params=["alpaca", "folder_broker"])
def rebalance(request, cli):
    """Rewinds to the morning of a rebalance, and compares an ending with the undisturbed one."""
    broker = request.getfixturevalue(request.param)
    assert cli(*RUN, "--broker", "alpaca" if request.param == "alpaca" else PLUGIN).code == 0
    shutil.copytree("paper", "saved")
    saved = broker.save()
    broker.set_clock("2020-03-02 10:00")

    class Rebalance:
        def rewind(self):
            shutil.rmtree("paper")
            shutil.copytree("saved", "paper")
            broker.restore(saved)

        def finish(self):
            assert cli(*RUN).code == 0
            assert_agrees(broker)
            return broker.holdings, broker.filled, ledger_trades("paper/run")

    made, call = Rebalance(), CheckedBroker._once
    made.calls = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CheckedBroker, "_once", lambda *a: made.calls.append(a[1]) or call(*a))
        made.undisturbed = made.finish()
    assert made.calls.count("submit") >= 4
    return made


def test_killed_at_each_step_of_a_rebalance(rebalance):
    """Before and after each call about an order, and before the first call of each other kind."""
    calls = rebalance.calls
    about_orders = [at for at, name in enumerate(calls) if name in ("submit", "look_up")]
    steps = [2 * at + 1 for at in sorted({*map(calls.index, calls), *about_orders})]
    steps += [2 * at + 2 for at in about_orders]
    for step in steps:
        rebalance.rewind()
        process = start(RUN, die_at_call=step)
        process.join()
        assert process.exitcode == 9, step
        assert rebalance.finish() == rebalance.undisturbed, step


def test_killed_repeatedly_at_seeded_random_points(rebalance):
    chooser, deaths = random.Random(0), 0
    for _ in range(4):
        rebalance.rewind()
        inside_a_transaction = start(RUN, die_at_write=chooser.randint(1, 40))
        inside_a_transaction.join()
        deaths += inside_a_transaction.exitcode == 9
        at_any_moment = start(RUN)
        at_any_moment.join(chooser.uniform(0.05, 0.4))
        at_any_moment.kill()
        at_any_moment.join()
        assert rebalance.finish() == rebalance.undisturbed
    assert deaths >= 3


def test_the_local_broker_killed_inside_its_transaction(cli):
    command = [
        "paper",
        "run",
        "--selector",
        "capm",
        "--start",
        "2020-01-01",
        "--as-of",
        "2020-03-10",
    ]
    cli(*command, "--state", "undisturbed")
    for write in (1, 2, 5, 20):
        process = start([*command, "--state", f"killed-{write}"], die_at_write=write)
        process.join()
        assert (process.exitcode, cli(*command, "--state", f"killed-{write}").code) == (9, 0)
        assert ledger_trades(f"killed-{write}") == ledger_trades("undisturbed")
