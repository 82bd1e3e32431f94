import json
import os
from pathlib import Path

import pytest

from sparsefolio.brokers import interface
from sparsefolio.market import calendar
from sparsefolio.paper.outside import order_tracker
from tests.conftest import SHARED_VARIABLE
from tests.paper.folder_account import FolderAccount
from tests.paper.ledgers import SCRIPT, year_of_bars
from tests.support import write_bars

RUN_FILE = """
tickers = "AAA,BBB,BRK-B,DDD,EEE"
factors = "SPY"
selector = "picks.py:scripted"
"""


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(interface, "FIRST_PAUSE_SECONDS", 0.001)
    monkeypatch.setattr(order_tracker, "POLL_SECONDS", 0.001)


@pytest.fixture
def alpaca(tmp_path, monkeypatch, no_pauses):
    """The stand-in on the first morning of February 2020, with run.toml pointed at it."""
    pytest.importorskip("alpaca")
    from tests.paper.alpaca_stand_in import KEY, SECRET, AlpacaStandIn

    close, opens = year_of_bars()
    specs = None
    if shared := os.environ.get(SHARED_VARIABLE):
        files = sorted((Path(shared) / "alpaca-spec").glob("*.json"))
        specs = [json.loads(file.read_text(encoding="utf-8")) for file in files]
    (tmp_path / "picks.py").write_text(SCRIPT)
    (tmp_path / "run.toml").write_text(RUN_FILE)
    with AlpacaStandIn(close, opens, specs) as server:
        server.set_clock("2020-02-03 10:00")
        for name, value in {
            "BASE_URL": server.url,
            "DATA_URL": server.url,
            "KEY_ID": KEY,
            "SECRET_KEY": SECRET,
        }.items():
            monkeypatch.setenv(f"APCA_API_{name}", value)
        monkeypatch.setattr(calendar, "now", lambda: server.now.tz_convert("UTC").to_pydatetime())
        yield server
    assert server.violations == []
    assert server.lowest_cash >= 0


@pytest.fixture
def paper(cli):
    """A paper command on run.toml, at Alpaca."""
    return lambda command="run", *more: cli(
        "paper", command, "run.toml", "--broker", "alpaca", *more
    )


@pytest.fixture
def invested(alpaca, paper):
    """February's portfolio, on the morning when March's is due."""
    assert paper().code == 0
    alpaca.set_clock("2020-03-02 10:00")
    return alpaca


@pytest.fixture
def step(cli):
    """Runs the local broker as of a day, on the bars that a vendor would have had then."""

    def run(day, bars=None, *more, command="run"):
        if bars is not None:
            write_bars([table.loc[:day] for table in bars], "prices.csv")
        if not Path("run.toml").exists():
            Path("run.toml").write_text('prices = "prices.csv"\nselector = "all"')
        return cli("paper", command, "run.toml", "--as-of", day, *more)

    return run


@pytest.fixture
def folder_broker(tmp_path, monkeypatch):
    """The example plugin on the same morning as `alpaca`, with the same run.toml."""
    return FolderAccount(tmp_path, monkeypatch)
