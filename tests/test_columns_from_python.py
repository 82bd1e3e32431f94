"""`columns` reaches every table of a run, in whatever form the prices come."""

import pandas as pd
import pytest

import sparsefolio as sf
from tests.support import random_bars

CLOSE = random_bars(stocks=4)[0]
FACTS = pd.DataFrame({"Kod": ["S001", "S002"], "Ilan": ["2020-02-10", "2020-03-10"], "eps": [1, 2]})


def by_eps(window):
    return window.data["eps"].dropna()


@pytest.fixture(params=["file", "frame", "market"])
def prices(request, tmp_path):
    CLOSE.to_csv(tmp_path / "prices.csv")
    forms = {"file": tmp_path / "prices.csv", "frame": CLOSE}
    return forms[request.param] if request.param in forms else sf.market_from_frames(CLOSE)


def test_data_scores_and_holdings(prices, tmp_path):
    FACTS.to_csv(tmp_path / "facts.csv", index=False)
    named = {"columns": {"symbol": "Kod", "published": "Ilan"}, "size": 2}
    for facts in (FACTS, tmp_path / "facts.csv"):
        picked = sf.select(prices, selector=by_eps, data=facts, month="2020-02", **named)
        assert [*picked.index] == ["S001"]
        assert [*sf.select(prices, selector=facts, month="2020-03", **named).index] == ["S002"]
    held = pd.DataFrame({"Kod": ["S001"], "Adet": [7]})
    made = sf.orders(prices, holdings=held, selector="capm", columns="symbol=Kod,shares=Adet")
    assert [(one["symbol"], one["shares"]) for one in made.attrs["holdings"]] == [("S001", 7)]


def test_a_slip_in_a_name_is_refused(prices):
    with pytest.raises(sf.SparsefolioError, match="names 'Ilam' as the published"):
        sf.select(prices, selector=by_eps, data=FACTS, columns="symbol=Kod,published=Ilam")


def test_load_market(tmp_path):
    CLOSE.to_csv(tmp_path / "prices.csv")
    market = sf.load_market(
        tmp_path / "prices.csv", data=FACTS, columns="symbol=Kod,published=Ilan"
    )
    assert by_eps(sf.window(market, "2020-02")).to_dict() == {"S001": 1}
