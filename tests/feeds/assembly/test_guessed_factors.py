import re

import sparsefolio as sf
from tests.support import MARKET, random_bars


def guesses(market):
    return [text for text in market.warnings if "became factors" in text]


def test_spare_indices_are_announced_and_each_advice_does_what_it_says():
    close = random_bars(stocks=5, months=2)[0]
    assert not guesses(sf.market_from_frames(close))
    close = close.rename(columns={"S000": "^RUT", "S001": "^DJI"})
    market = sf.market_from_frames(close)
    (warning,) = guesses(market)
    assert "became factors too: ^DJI, ^RUT." in warning
    advised = re.findall(r"--factors '(.*?)'", warning)
    for option, factors in zip(advised, ([MARKET], [MARKET, "^DJI", "^RUT"]), strict=True):
        named = sf.market_from_frames(close, factors=option)
        assert (list(named.factors), named.stocks, guesses(named)) == (factors, market.stocks, [])
