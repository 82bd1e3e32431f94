"""AAA splits two for one on February 4, before the buy of February 3 is complete."""

import numpy as np
import pandas as pd
import pytest

from tests.round_prices import round_closes


@pytest.mark.parametrize(
    ("first_volume", "expected"),
    [(300, [[30, 100], [40, 50]]), (0, [[100, 50]])],
    ids=["partly bought", "not yet bought"],
)
def test_the_local_broker_buys_the_rest_in_new_shares(step, cli, first_volume, expected):
    """5,020 is 50 old shares or 100 new ones, and a tenth of the day's volume can be traded."""
    close = round_closes({"AAA": 100}, "2020-02-04")
    volume = 10_000 + 0 * close
    volume.loc["2020-02-03", "AAA"] = first_volume
    flags = ["--cash", 5_020, "--volume-cap", 0.1, "--commission-bps", 0, "--slippage-bps", 0]
    assert step("2020-02-03", [close, close, volume], *flags).code == 0

    close["AAA"] /= 2
    volume["AAA"] *= 2
    assert step("2020-02-04", [close, close, volume]).code == 0
    assert cli("paper", "report", "run.toml", "--no-report").code == 0
    trades = pd.read_csv("paper/run/report/trades.csv")
    np.testing.assert_allclose(trades[["shares", "price"]], expected)


def test_an_outside_broker_is_sent_the_rest_in_new_shares(alpaca, paper):
    """A third of 100,000 is 333 shares at 100, of which 166 are bought before the split."""
    for table in (alpaca.close, alpaca.opens):
        table *= 100 / table.loc["2020-01-31"]
        table.loc["2020-01-31":] = 100.0
    alpaca.fills["AAA"].extend([(0.5, "partially_filled")] * 100_000)
    assert paper("run", "--cash-buffer", 0, "--wait", 0.05).code == 75
    assert alpaca.holdings["AAA"] == 166

    alpaca.fills.clear()
    alpaca.fills["AAA"].append((0, "expired"))
    alpaca.split("AAA", "2020-02-04", 2, applied=True)
    alpaca.set_clock("2020-02-04 10:00")
    assert paper("run", "--wait", 60).code == 0
    assert alpaca.holdings == {"AAA": 2 * 333, "BBB": 333, "BRK.B": 333}
    assert alpaca.cash == 100_000 - 3 * 333 * 100
