"""An account whose true returns are known, in the shapes that people export."""

import re
import shlex

import numpy as np
import pandas as pd

from sparsefolio.feeds.track_records import read_track_record
from sparsefolio.settings.run import JudgeSettings

DAYS = pd.date_range("2019-12-31", periods=37, freq="ME", name="Date")
RETURNS = pd.Series(np.random.default_rng(3).normal(0.009, 0.03, 36), DAYS[1:])
GROWTH = (1 + RETURNS).cumprod().reindex(DAYS, fill_value=1.0)
NOTHING = 0 * GROWTH
MONTHLY = NOTHING.mask(DAYS[0] < DAYS, 250.0)
LUMPS = NOTHING.copy()
LUMPS.iloc[[3, 4, 11, 20, 29]] = [1500, 400, 3000, 2200, 900]
TAKEN = NOTHING.copy()
TAKEN.iloc[[7, 11, 25]] = [2000, 500, 1200]


def worth(payments, start=10_000):
    """Each payment buys units at that day's price, which is not how the reader works it out."""
    return (GROWTH * (start + (payments / GROWTH).cumsum())).round(2)


def read(source, kind=None, deposits=None, **options):
    if isinstance(source, dict):
        source = pd.DataFrame(source)
    if isinstance(deposits, pd.Series | pd.DataFrame):
        return read_track_record(source, kind, JudgeSettings(**options), deposits)
    return read_track_record(source, kind, JudgeSettings(deposits=deposits, **options))


def assert_true_growth(record):
    assert record.table.index.tolist() == DAYS.tolist()
    np.testing.assert_allclose(record.table / record.table.iloc[0], GROWTH, rtol=1e-4)
    assert not record.doubts


def advice_in(message):
    """Each run of flags in a message, as the words that a shell would pass on."""
    flag = r"--(?:columns|kind|duplicates) (?:'[^']*'|[\w=-]+)|--deposits none"
    return [shlex.split(run) for run in re.findall(rf"(?:{flag})(?: (?:{flag}))*", message)]


def as_keywords(words):
    keywords = {}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        name = flag.removeprefix("--")
        keywords[name] = [*keywords.get(name, []), value] if name == "columns" else value
    return keywords
