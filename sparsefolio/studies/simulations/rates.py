"""A test's error rates, from its rejections in many data sets."""

import math

import numpy as np
import pandas as pd

from sparsefolio.numerics.arrays import Bools, Ints

Row = dict[str, float | str]
RATES = {
    "type_1": "Type I error",
    "type_2": "Type II error",
    "bfdr": "BFDR",
    "misclassification": "Misclassification",
}
SHOWN_SPARSITIES = (0.01, 0.1, 0.5, 0.9)


def rates_of(rejected: Bools, mispriced: int) -> Row:
    """Rates pooled over data sets × stocks, of which the first `mispriced` should be rejected.

    A rate without a denominator is NaN. The standard error is taken across data sets.
    """
    data_sets, stocks = rejected.shape
    false_picks = rejected[:, mispriced:].sum(axis=1)
    missed = mispriced - rejected[:, :mispriced].sum(axis=1)
    wrong_share = (false_picks + missed) / stocks
    return {
        "type_1": _share(false_picks, data_sets * (stocks - mispriced)),
        "type_2": _share(missed, data_sets * mispriced),
        "bfdr": _share(false_picks, int(rejected.sum())),
        "misclassification": float(wrong_share.mean()),
        "misclassification_error": float(wrong_share.std(ddof=1) / np.sqrt(data_sets)),
    }


def rates_summary(table: pd.DataFrame) -> pd.DataFrame:
    """Each method's rates at a few sparsities."""
    shown = table[table["sparsity"].isin(SHOWN_SPARSITIES)]
    return shown[["method", "sparsity", *RATES]]


def _share(counts: Ints, total: int) -> float:
    return int(counts.sum()) / total if total else math.nan
