"""Who can be picked on Friday 2020-01-31. The next session is February 3."""

import pandas as pd
import pytest

import sparsefolio as sf
from tests.round_prices import round_closes


def eligible(market, **options):
    """As the window, `select` and a backtest see it; they must agree."""
    seen = set(sf.window(market, "2020-01", **options).returns.columns)
    picks = sf.select(market, selector="all", month="2020-01", **options)
    result = sf.backtest(market, selector="all", chance=0, jobs=1, **options)
    assert set(picks.index) == set(result.strategies["all"].trades["symbol"]) == seen
    return seen


def test_membership_is_that_of_the_decision_day():
    members = pd.DataFrame(
        [
            ("STAYS", "2019-01-01", None),
            ("JOINED", "2020-01-31", None),
            ("LEFT", "2019-01-01", "2020-01-31"),
            ("JOINS", "2020-02-03", None),
            ("LEAVES", "2019-01-01", "2020-02-03"),
        ],
        columns=["ticker", "start_date", "end_date"],
    )
    close = round_closes(dict.fromkeys(members["ticker"], 100), "2020-02-07")
    market = sf.market_from_frames(close, membership=members)
    assert eligible(market) == {"STAYS", "JOINED", "LEAVES"}


@pytest.mark.parametrize(
    ("min_price", "expected"),
    [(4, {"AAA", "BBB", "CCC"}), (5, {"AAA", "CCC"}), (7, {"CCC"})],
)
def test_the_lowest_price_applies_to_the_quoted_close(min_price, expected):
    quoted = round_closes({"AAA": 6, "BBB": 4, "CCC": 20}, "2020-02-07")
    # As after a later split of AAA, and a later reverse split of BBB.
    adjusted = round_closes({"AAA": 3, "BBB": 8, "CCC": 20}, "2020-02-07")
    bars = pd.DataFrame({"close": quoted.stack(), "adj_close": adjusted.stack()})
    market = sf.market_from_frames(bars.rename_axis(["date", "symbol"]).reset_index())
    assert eligible(market, min_price=min_price) == expected
