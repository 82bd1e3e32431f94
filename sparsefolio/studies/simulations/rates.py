"""A test's error rates, from its rejections in many data sets."""

import math

import numpy as np

from sparsefolio.numerics.arrays import Bools, Ints

Row = dict[str, float | str]
RATES = {
    "type_1": "Type I error",
    "type_2": "Type II error",
    "bfdr": "BFDR",
    "misclassification": "Misclassification",
}


def rates_of(rejected: Bools, mispriced: int) -> Row:
    """Rates pooled over data sets × stocks, of which the first `mispriced` should be rejected.

    A rate without a denominator is NaN. The standard error is taken across data sets.
    """
    data_sets, stocks = rejected.shape
    found, false = rejected[:, :mispriced].sum(axis=1), rejected[:, mispriced:].sum(axis=1)
    wrong = (false + mispriced - found) / stocks
    return {
        "type_1": _share(false, data_sets * (stocks - mispriced)),
        "type_2": _share(mispriced - found, data_sets * mispriced),
        "bfdr": _share(false, int(rejected.sum())),
        "misclassification": float(wrong.mean()),
        "misclassification_error": float(wrong.std(ddof=1) / np.sqrt(data_sets)),
    }


def _share(counts: Ints, total: int) -> float:
    return int(counts.sum()) / total if total else math.nan
