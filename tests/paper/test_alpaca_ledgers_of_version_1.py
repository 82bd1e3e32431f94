"""Alpaca ledgers as the first release wrote them, on February 14, 2020."""

import shutil
from decimal import Decimal
from pathlib import Path

import pytest

pytest.importorskip("alpaca")

from tests.paper.ledgers import assert_agrees, ledger_state, stored

DATA = ["--tickers", "AAA,BBB,BRK-B,DDD,EEE"]
TABLES = ("balances", "trades", "holdings")


@pytest.fixture
def resume(alpaca, cli):
    alpaca.positions.update({"AAA": Decimal(424), "BBB": Decimal(177), "DDD": Decimal(497)})
    alpaca.cash = Decimal("1093.3338")
    alpaca.set_clock("2020-03-02 10:00")

    def run(name, command, *flags):
        if not Path("paper/run").exists():
            shutil.copytree(Path(__file__).parents[1] / "formats" / name, "paper/run")
        return cli("paper", command, "--state", "paper/run", *flags)

    return run


def test_it_opens_whole_follows_a_split_and_keeps_its_flags(alpaca, resume):
    assert resume("ledger-v1-alpaca", "run").code == 3
    before = [stored(table) for table in TABLES]
    alpaca.action("split", "BBB", "2020-02-20", ratio=4).happen()
    assert resume("ledger-v1-alpaca", "run", *DATA).code == 0
    assert all(stored(t).head(len(old)).equals(old) for t, old in zip(TABLES, before, strict=True))
    assert (len(alpaca.holdings), len(alpaca.orders) > 0) == (3, True)
    assert_agrees(alpaca)


def test_cash_that_the_first_release_invented_for_a_rename_is_put_right(alpaca, resume):
    name = "ledger-v1-alpaca-renamed"
    alpaca.action("rename", "AAA", "2020-02-18", new="NEW").happen()
    ran = resume(name, "run", *DATA)
    assert (ran.code, "but Alpaca has only 1,093.33" in ran.err, alpaca.orders) == (3, True, {})
    assert resume(name, "resolve").code == 0
    assert ledger_state().positions["NEW"].shares == 424
    assert resume(name, "run").code == 0
    assert_agrees(alpaca)
