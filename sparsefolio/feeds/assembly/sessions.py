"""Which of the days in the data are trading sessions."""

import numpy as np

from sparsefolio.errors import DataError
from sparsefolio.feeds.tables.dates import Days, typical_spacing
from sparsefolio.market.dated_warnings import dated_warning
from sparsefolio.notices import Notice, Severity
from sparsefolio.numerics.arrays import Bools, Ints

_RECENT_DAYS = 3


def find_sessions(days: Days, stocks_priced: Ints, market_priced: Bools) -> tuple[Bools, list[str]]:
    """Flag the sessions among `days`, judging each by itself and earlier days only.

    A session is a day with a price for the market and for a stock. Without the market, it is a
    weekday on which most of the recently priced stocks have a price.
    """
    traded = stocks_priced > 0
    counts = np.concatenate([np.zeros(_RECENT_DAYS, dtype=np.intp), stocks_priced[traded]])
    recent = np.zeros_like(stocks_priced)
    recent[traded] = np.max(
        [counts[lag : lag - _RECENT_DAYS] for lag in range(_RECENT_DAYS)], axis=0
    )
    broad = 2 * stocks_priced > recent
    sessions = traded & (market_priced | (broad & np.is_busday(days)))
    if not sessions.any():
        raise DataError("No stock has a price on a trading day. Check the dates of the prices.")
    _require_daily(days[sessions])
    inside = (days > days[sessions][0]) & (days < days[sessions][-1])
    findings: list[tuple[str, Bools, Severity]] = [
        (
            "Stray bars were left out, on days when neither the market nor most stocks traded",
            traded & ~sessions,
            Severity.MINOR,
        ),
        (
            "Days on which the market has a price but no stock does are not sessions",
            market_priced & ~traded & inside,
            Severity.MINOR,
        ),
        (
            "On some sessions half or more of the stocks lack a price",
            sessions & ~broad,
            Severity.GRAVE,
        ),
        (
            "Some sessions fall on weekends, so the dates may have shifted with a time zone",
            sessions & ~np.is_busday(days),
            Severity.GRAVE,
        ),
    ]
    return sessions, [
        warning
        for finding, flags, severity in findings
        for warning in dated_warning(
            Notice(f"{finding}: {{days}}.", "calendar", severity), days, flags
        )
    ]


def _require_daily(sessions: Days) -> None:
    spacing = typical_spacing(sessions)
    if spacing > 4:
        raise DataError(
            f"The stocks' prices are about {spacing:.0f} days apart, and daily prices are needed. "
            "Download or export them again with a daily interval."
        )
