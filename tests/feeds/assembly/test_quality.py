import numpy as np

from sparsefolio.feeds.assembly.quality import find_flaws
from sparsefolio.feeds.frames import market_from_frames
from tests.feeds.helpers import random_closes


def found(flaws):
    return [(flaw.symbol, flaw.kind, flaw.start.day, flaw.end.day, flaw.bars) for flaw in flaws]


def test_each_kind_is_found_on_its_days():
    close = random_closes(
        ("GAP", "LATE", "ODD", "SPLIT", "STALE", "THIN", "^GSPC", "^VIX"), days=15
    )
    close.loc["2024-01-03":"2024-01-04", "GAP"] = np.nan
    close.loc["2024-01-05":, "GAP"] *= 2
    close.loc[:"2024-01-04", "LATE"] = close.loc["2024-01-17":, "LATE"] = np.nan
    close.loc["2024-01-10":, "SPLIT"] /= 2
    close.loc["2024-01-01":"2024-01-04", "STALE"] = 99
    close.loc["2024-01-08":"2024-01-12", "STALE"] = 101
    close.loc["2024-01-10":, "^VIX"] *= 2
    opens, volume = close.copy(), close * 1000
    opens.loc["2024-01-09", "ODD"] /= 10
    volume.loc["2024-01-18":, ["THIN", "^GSPC"]] = 0
    market = market_from_frames(close, open=opens, volume=volume)
    assert found(find_flaws(market)) == [
        ("GAP", "gap", 3, 4, 2),
        ("GAP", "jump", 5, 5, 1),
        ("ODD", "odd-open", 9, 9, 1),
        ("SPLIT", "jump", 10, 10, 1),
        ("STALE", "stale", 8, 12, 5),
        ("THIN", "no-volume", 18, 19, 2),
    ]
    assert found(find_flaws(market, ["SPLIT", "LATE"])) == [("SPLIT", "jump", 10, 10, 1)]


def test_the_known_flaws_of_the_real_prices(sp500):
    flaws = find_flaws(sp500)

    def bars(kind, symbol=None):
        return sum(f.bars for f in flaws if f.kind == kind and symbol in (None, f.symbol))

    assert (bars("gap", "BHF"), bars("gap", "JEF")) == (777, 1223)
    assert bars("gap", "DXC") and bars("gap", "UA") and bars("stale", "BHF")
    jumps = {f"{flaw.symbol} {flaw.start.date()}" for flaw in flaws if flaw.kind == "jump"}
    assert {"WY 2010-07-20", "JCI 2007-07-02", "UA 2016-03-23"} <= jumps
    assert {"AIG 2008-09-15", "ETFC 2007-11-12", "STT 2009-01-20"} <= jumps
    of_indices = (sp500.volume.filter(like="^") == 0).sum().sum()
    assert bars("no-volume") + of_indices == 5181
