"""The baseline "all stocks, equally"."""

import pytest

import sparsefolio as sf
from tests.round_prices import round_closes


@pytest.mark.parametrize(
    ("costs", "paid_for_each_dollar"),
    [
        ({"commission_bps": 100, "slippage_bps": 0}, 1.01),
        ({"commission_bps": 0, "slippage_bps": 200}, 1.02),
        ({"commission_bps": 100, "slippage_bps": 200}, 1.02 * 1.01),
        ({"commission_bps": 0, "slippage_bps": 0, "commission_per_order": 50}, 1),
    ],
    ids=["commission", "slippage", "both", "a fee per order"],
)
def test_the_universe_pays_the_proportional_costs_and_no_others(costs, paid_for_each_dollar):
    close = round_closes({"AAA": 100, "BBB": 50}, "2020-02-04")
    close.loc["2020-02-04", "AAA"] = 120
    result = sf.backtest(close, open=close, selector="all", cash=10_000, chance=0, jobs=1, **costs)
    each = 5_000 / paid_for_each_dollar
    assert result.universe.equity.tolist() == pytest.approx([10_000, 2 * each, 1.2 * each + each])
