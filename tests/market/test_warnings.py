import pickle

import numpy as np
import pandas as pd

from sparsefolio.feeds.frames import market_from_frames
from tests.feeds.helpers import random_closes


def test_a_run_is_warned_only_of_its_own_days_and_symbols():
    closes = random_closes(days=60)
    closes.iloc[[2, 3], 0], closes.iloc[40, 1], closes.iloc[5, 3] = -1, 0, np.nan
    market = pickle.loads(pickle.dumps(market_from_frames(closes)))

    def between(first, last):
        return " ".join(market.warnings_between(closes.index[first], closes.index[last]))

    assert market.warnings_between(*closes.index[[0, -1]]) == list(market.warnings)
    assert "3 of AAA, BBB" in between(0, 59) and "unknown on 2 sessions" in between(0, 59)
    assert "1 of BBB." in between(6, 40) and "unknown on 2024-01-09." in between(6, 40)
    assert "set aside" not in between(10, 39) and "unknown" not in between(10, 39)
    assert "Survivorship" in between(10, 39)


def test_a_reworded_warning_keeps_its_severity():
    listed = pd.DataFrame({"ticker": ["AAA"], "start": ["2023-07-01"], "end": [None]})
    market = pickle.loads(pickle.dumps(market_from_frames(random_closes(), membership=listed)))
    for warnings in (market.warnings, market.warnings_between(*market.sessions[-2:])):
        (stale,) = [text for text in warnings if "stale" in text]
        assert stale.is_grave and "2023-07-01" in stale
    assert "2 sessions" in stale
    assert not any("stale" in text for text in market.warnings_between(*market.sessions[:2]))
