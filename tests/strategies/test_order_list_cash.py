"""`sparsefolio orders` spends only what the sales bring in after their costs."""

import json
from pathlib import Path

import pytest

from tests.round_prices import round_closes


@pytest.fixture
def orders(cli):
    """The shares to trade and the cash left, when BBB at 10 replaces AAA at 100."""
    round_closes({"AAA": 100, "BBB": 10}, "2020-01-31").to_csv("prices.csv")
    Path("scores.csv").write_text("date,AAA,BBB\n2020-01-31,1,2\n")
    Path("run.toml").write_text(
        'prices = "prices.csv"\nselector = "scores.csv"\nsize = 1\n'
        "commission_bps = 0\nslippage_bps = 0\n"
    )

    def run(held, *flags):
        Path("held.csv").write_text(f"symbol,shares\nAAA,{held}\n")
        ran = cli("orders", "run.toml", "--holdings", "held.csv", "--format", "json", *flags)
        made = json.loads(ran.out)
        return {order["symbol"]: order["shares"] for order in made["orders"]}, made["cash_left"]

    return run


@pytest.mark.parametrize(
    ("flags", "bought", "left"),
    [
        (["--commission-bps", 100], 980, 5 + 100 * 99 - 980 * 10.1),
        (["--slippage-bps", 200], 961, 5 + 100 * 98 - 961 * 10.2),
        (["--commission-per-order", 30], 994, 5 + (100 * 100 - 30) - (994 * 10 + 30)),
    ],
    ids=["commission", "slippage", "fee"],
)
def test_the_buys_fit_the_cash_that_is_left_after_the_cost_of_the_sales(
    orders, flags, bought, left
):
    assert orders(100, "--cash", 5, *flags) == ({"AAA": -100, "BBB": bought}, pytest.approx(left))


def test_a_sale_that_the_volume_cuts_short_pays_for_buys_only_after_its_costs(orders):
    close = round_closes({"AAA": 100, "BBB": 10}, "2020-01-31").stack()
    bars = close.rename_axis(["date", "symbol"]).rename("close").reset_index()
    bars["volume"] = bars["symbol"].map({"AAA": 1_000, "BBB": 100_000})
    bars.to_csv("prices.csv", index=False)
    assert orders(300, "--volume-cap", 0.1, "--commission-bps", 100) == (
        {"AAA": -100, "BBB": 980},
        pytest.approx(100 * 99 - 980 * 10.1),
    )
