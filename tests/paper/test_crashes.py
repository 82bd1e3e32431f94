"""A process that is killed anywhere, and run again, ends where an undisturbed one does."""

import copy
import multiprocessing
import os
import random
import shutil
import time
from pathlib import Path

import pytest

pytest.importorskip("alpaca")

from sparsefolio.paper.ledger import open_ledger
from tests.paper import killable

ALPACA = ["paper", "run", "run.toml", "--broker", "alpaca"]


def start(arguments, die_at_write=None):
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    context = multiprocessing.get_context(method)
    context.set_forkserver_preload([killable.__name__])
    keys = {name: value for name, value in os.environ.items() if name.startswith("APCA_")}
    process = context.Process(target=killable.run, args=(arguments, Path.cwd(), keys, die_at_write))
    process.start()
    return process


def ledger_trades(folder):
    with open_ledger(Path(folder), copy=True) as ledger:
        trades = ledger.table("trades")[["date", "symbol", "shares", "price"]]
        return trades.sort_values(["date", "symbol"]).round({"price": 8}).to_csv(
            index=False
        ), round(ledger.state.cash, 6)


@pytest.fixture
def rebalance(alpaca, paper):
    """Rewinds to the morning of a rebalance, and compares an ending with the undisturbed one."""
    paper()
    shutil.copytree("paper", "saved")
    saved = copy.deepcopy((alpaca.cash, alpaca.positions, alpaca.orders))
    alpaca.set_clock("2020-03-02 10:00")

    class Rebalance:
        def rewind(self):
            shutil.rmtree("paper")
            shutil.copytree("saved", "paper")
            alpaca.cash, alpaca.positions, alpaca.orders = copy.deepcopy(saved)
            alpaca.requests = []

        def finish(self):
            alpaca.on_request = lambda number, phase: None
            assert paper().code == 0
            orders = {name: order["filled_qty"] for name, order in alpaca.orders.items()}
            return alpaca.holdings, orders, ledger_trades("paper/run")

    made = Rebalance()
    made.rewind()
    made.undisturbed = made.finish()
    made.requests = list(alpaca.requests)
    assert made.requests.count("POST /v2/orders") >= 4
    return made


def test_killed_at_each_step_of_a_rebalance(alpaca, rebalance):
    steps = [(number, "before") for number in range(1, len(rebalance.requests) + 1)]
    steps += [
        (number, "after")
        for number, route in enumerate(rebalance.requests, 1)
        if "/orders" in route
    ]
    for step in steps:
        rebalance.rewind()
        running = []

        def kill(*reached, step=step, running=running):
            if reached == step:
                while not running:
                    time.sleep(0.001)
                running[0].kill()
                raise ConnectionError

        alpaca.on_request = kill
        running.append(start(ALPACA))
        running[0].join()
        assert running[0].exitcode != 0, step
        assert rebalance.finish() == rebalance.undisturbed, step


def test_killed_repeatedly_at_seeded_random_points(rebalance):
    chooser, deaths = random.Random(0), 0
    for _ in range(6):
        rebalance.rewind()
        inside_a_transaction = start(ALPACA, die_at_write=chooser.randint(1, 45))
        inside_a_transaction.join()
        deaths += inside_a_transaction.exitcode == 9
        at_any_moment = start(ALPACA)
        at_any_moment.join(chooser.uniform(0.05, 0.5))
        at_any_moment.kill()
        at_any_moment.join()
        assert rebalance.finish() == rebalance.undisturbed
    assert deaths >= 5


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
