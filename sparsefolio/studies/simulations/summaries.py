"""A few rows of each experiment, for the terminal."""

import pandas as pd

from sparsefolio.studies.simulations import portfolios
from sparsefolio.studies.simulations.rates import RATES

SHOWN_SPARSITIES = (0.01, 0.1, 0.5, 0.9)
SHOWN_NOISES = (0.03, 0.1, 0.3)
# Beyond this share of decisions, the short chains would visibly move the horseshoe's rates.
LARGEST_DISAGREEMENT = 0.02


def rates_summary(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[table["sparsity"].isin(SHOWN_SPARSITIES)]
    return shown[["method", "sparsity", *RATES]]


def statistics_summary(table: pd.DataFrame) -> pd.DataFrame:
    return rates_summary(table.query("stocks == 500 and days == 20 and noise == 0.1"))


def portfolios_summary(table: pd.DataFrame) -> pd.DataFrame:
    groups = table.groupby(["size", "noise"], sort=False, as_index=False)
    return groups[["found", *portfolios.PORTFOLIOS]].median()


def containment_summary(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[table["noise"].isin(SHOWN_NOISES)]
    wide = shown.pivot_table("probability", ["stocks", "days", "noise"], "factors")
    return wide.add_suffix("-factor").reset_index()


def audit_warnings(table: pd.DataFrame) -> list[str]:
    """What the full chains have to say against the short ones of experiment 2."""
    rows = table[table["method"] == "horseshoe"]
    differing = rows["rejected_by_short_only"] + rows["rejected_by_full_only"]
    faults = {
        f"short and full chains differ on over {LARGEST_DISAGREEMENT:.0%} of stocks": (
            differing > LARGEST_DISAGREEMENT * rows["audited_stocks"]
        ),
        "full chains did not converge": rows["unconverged_audits"] > 0,
    }
    return [
        f"experiment 2: the horseshoe's {fault} at p = "
        f"{', '.join(map(str, rows.loc[found, 'sparsity']))}, so its rates there are less certain."
        for fault, found in faults.items()
        if found.any()
    ]
