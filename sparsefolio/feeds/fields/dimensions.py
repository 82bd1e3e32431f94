"""Keeping one kind of figure, where a table has quarterly, yearly and restated ones together."""

import re

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.headers import find_roles, has_given_role, plain_name, role_of
from sparsefolio.feeds.tables.table import Table
from sparsefolio.market.symbols import listing
from sparsefolio.settings.data import DataSettings

# Best first: as reported before restated, and short periods before long ones.
_PREFERRED = (
    *("ARQ", "QUARTERLY", "ART", "TTM", "ARY", "FY", "HALF", "6M", "9M"),
    *("STD", "INDL", "C", "FS", "N", "P", "R", "D"),
    *("MRQ", "MRT", "MRY", "SUMM_STD", "RST_STD", "PRE_AMENDS", "PRE_AMENDSS"),
)
_RESTATED = ("MRQ", "MRT", "MRY", "SUMM_STD", "RST_STD")
_SPELLINGS = {
    "QUARTERLY": r"Q[1-4]?|QUARTER|3M",
    "FY": r"ANNUAL|YEAR(LY)?|12M|A|Y",
    "HALF": "H[12]",
}
_IN_FILE_NAME = re.compile(r"(?i)(?<![a-z])(annual|yearly|quarterly|ttm)(?![a-z])")


def one_dimension(table: Table, settings: DataSettings) -> tuple[Table, list[str], list[str]]:
    """The table's rows of one dimension, what it is called in each column, and what to say."""
    wanted = _standard(dict(settings.named_columns).get("dimension", ""))
    # Only its name tells SimFin's file of trailing years from that of quarters.
    chosen = [_standard(word) for word in _IN_FILE_NAME.findall(table.label)]
    notes: list[str] = []
    for at, header in enumerate(table.headers):
        if role_of(header, "data") != "dimension":
            continue
        codes, texts = table.texts(at)
        labels = np.array([_standard(text) for text in texts])[codes]
        found = sorted({*labels.tolist()} - {""}, key=lambda label: (preference([label]), label))
        is_named = has_given_role(header) or plain_name(header) == "dimension"
        if not found or not (is_named or set(found) <= set(_PREFERRED)):
            continue
        if plain_name(header).startswith("freq") and _has_one_row_for_each_stock(table):
            continue
        best = wanted if wanted in found else found[0]
        if len(found) > 1 and best != wanted and best not in _PREFERRED:
            raise DataError(
                f"{table.name} mixes the dimensions {listing(found)}. Choose one, as in "
                f"--columns dimension={best}."
            )
        chosen.append(best)
        if len(found) > 1:
            table = table.take(np.flatnonzero(labels == best))
            other = next(label for label in found if label != best)
            cure = f" --columns dimension={other} takes those instead." if best != wanted else ""
            notes.append(
                f"{table.name} mixes {listing(found)}. Only the {best} rows are used.{cure}"
            )
        if best in _RESTATED:
            notes.append(f"The {best} figures of {table.name} include later restatements.")
    return table, list(dict.fromkeys(chosen)), notes


def _has_one_row_for_each_stock(table: Table) -> bool:
    """There, a frequency is that of dividends."""
    codes = table.texts(find_roles(table.headers, "data").get("symbol", 0))[0]
    return len(np.unique(codes)) == len(codes)


def preference(labels: list[str], wanted: str = "") -> tuple[bool, list[int]]:
    """Sorts the best dimension first."""
    ranks = [_PREFERRED.index(one) if one in _PREFERRED else len(_PREFERRED) for one in labels]
    return bool(wanted) and _standard(wanted) not in labels, ranks


def _standard(text: str) -> str:
    text = text.upper()
    return next((name for name, forms in _SPELLINGS.items() if re.fullmatch(forms, text)), text)
