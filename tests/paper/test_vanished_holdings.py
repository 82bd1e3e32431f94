"""What `paper resolve` pays for a holding that is gone from the local broker's data."""

import pandas as pd
import pytest

from tests.round_prices import round_closes


@pytest.mark.parametrize(("delisting_return", "payout"), [(-0.3, 56), (-1, 0), (0.25, 100)])
def test_resolve_pays_the_last_price_changed_by_the_delisting_return(
    step, cli, delisting_return, payout
):
    close = round_closes({"AAA": 100, "BBB": 100, "CCC": 100}, "2020-02-05")
    close.loc["2020-02-04", "AAA"] = 80
    bars = [close, close, 1_000 + 0 * close]
    free = ["--commission-bps", 0, "--slippage-bps", 0]
    assert step("2020-02-03", bars, "--cash", 3_030, *free).code == 0
    assert step("2020-02-04", bars).code == 0

    without = [table.drop(columns="AAA") for table in bars]
    ran = step("2020-02-05", without, "--delisting-return", delisting_return, command="resolve")
    assert f"became cash at {payout:.4f} a share" in ran.out
    assert step("2020-02-05").code == 0
    assert cli("paper", "report", "run.toml", "--no-report").code == 0
    last = pd.read_csv("paper/run/report/equity.csv").iloc[-1]
    # It bought ten shares of each stock, which left 30 in cash.
    cash = 30 + 10 * payout
    assert [last["cash"], last["equity"]] == pytest.approx([cash, cash + 2 * 10 * 100])
