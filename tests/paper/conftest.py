import json
import os
from pathlib import Path

import pandas as pd
import pytest

from sparsefolio.market import calendar
from tests.conftest import SHARED_VARIABLE
from tests.support import MARKET, random_bars

SCRIPT = """
import pandas as pd

def scripted(window):
    picks = {1: ["AAA", "BBB", "BRK-B"], 2: ["BBB", "DDD", "EEE"]}
    return pd.Series(1.0, picks.get(window.date.month, ["AAA", "EEE"]))
"""
RUN_FILE = """
tickers = "AAA,BBB,BRK-B,DDD,EEE"
factors = "SPY"
selector = "picks.py:scripted"
"""


@pytest.fixture
def alpaca(tmp_path, monkeypatch):
    """The stand-in on the first morning of February 2020, with run.toml pointed at it."""
    pytest.importorskip("alpaca")
    from sparsefolio.brokers.alpaca import connection
    from sparsefolio.paper.alpaca import order_tracker
    from tests.paper.alpaca_stand_in import KEY, SECRET, AlpacaStandIn

    names = dict(
        zip(
            [f"S00{n}" for n in range(5)] + [MARKET],
            ["AAA", "BBB", "BRK.B", "DDD", "EEE", "SPY"],
            strict=True,
        )
    )
    sessions = calendar.schedule(pd.Timestamp("2019-12-31"), pd.Timestamp("2020-12-31")).index
    close, opens, _ = (
        table.rename(columns=names).reindex(sessions) for table in random_bars(stocks=5, months=13)
    )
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
        monkeypatch.setattr(connection, "FIRST_PAUSE_SECONDS", 0.001)
        monkeypatch.setattr(order_tracker, "POLL_SECONDS", 0.001)
        yield server
    assert server.violations == []
    assert server.lowest_cash >= 0


@pytest.fixture
def paper(cli):
    """A paper command on run.toml, at Alpaca."""
    return lambda command="run", *more: cli(
        "paper", command, "run.toml", "--broker", "alpaca", *more
    )
