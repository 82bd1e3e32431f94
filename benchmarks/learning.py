"""`Learner` against a plain walk-forward loop, and the cost of `window.ago`.

python -m benchmarks.learning PRICES
"""

import sys

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

import sparsefolio as sf
from benchmarks.timing import timed
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.history import select_all
from sparsefolio.decisions.period import period_of
from sparsefolio.settings.run import RunSettings

TRAIN_MONTHS = 60


def ten_features(returns: pd.DataFrame) -> pd.DataFrame:
    table = {f"sum_{days}": returns.tail(days).sum() for days in (5, 21, 63, 126, 252)}
    table |= {f"std_{days}": returns.tail(days).std() for days in (21, 252)}
    return pd.DataFrame(
        table | {"max": returns.max(), "min": returns.min(), "skew": returns.skew()}
    )


def plain_loop(market: sf.Market) -> dict[pd.Period, pd.Series]:
    close, opens = (table[list(market.stocks)] for table in (market.close, market.open))
    returns, months = np.log(close).diff(), close.index.to_period("M")
    following = (close.groupby(months).last() / opens.groupby(months).first()).shift(-1)
    x = {
        month: ten_features(returns[(months > month - 12) & (months <= month)].dropna(axis=1))
        for month in months.unique()[12:-1]
    }
    scores, model = {}, None
    for month in list(x)[TRAIN_MONTHS:]:
        if month.month == 12:
            past = [month - back for back in range(TRAIN_MONTHS, 0, -1)]
            y = pd.concat([following.loc[m, x[m].index].rank(pct=True) for m in past]).to_numpy()
            rows, known = pd.concat([x[m] for m in past]), ~np.isnan(y)
            model = HistGradientBoostingRegressor(random_state=0).fit(rows[known], y[known])
        if model is not None:
            scores[month] = pd.Series(model.predict(x[month]), x[month].index)
    return scores


def selecting(market: sf.Market, selector: object, start: str | None = None) -> None:
    settings = RunSettings(start=start)
    (policy,) = policies_of(settings, selector)
    days = period_of(market, policy.windows, settings.start, None).decision_days
    select_all(market, policy, days)


def ratios(market: sf.Market) -> dict[str, tuple[float, float]]:
    """Our seconds and the peer's."""

    def features(window: sf.Window) -> pd.DataFrame:
        return ten_features(window.returns)

    def plain(window: sf.Window) -> pd.Series:
        return window.returns.sum()

    def looking_back(window: sf.Window) -> pd.Series:
        return (window.returns.sum() - window.ago(12).returns.sum()).dropna()

    features.lookback_months = looking_back.history_months = 12
    learner = sf.Learner(features, HistGradientBoostingRegressor(random_state=0), TRAIN_MONTHS)
    return {
        "Learner / a plain loop (aim 1.5)": (
            timed(lambda: selecting(market, learner), 2)[0],
            timed(lambda: plain_loop(market), 2)[0],
        ),
        "with ago(12) / without (aim 2)": (
            timed(lambda: selecting(market, looking_back, "2006-06-01"), 5)[0],
            timed(lambda: selecting(market, plain, "2006-06-01"), 5)[0],
        ),
    }


if __name__ == "__main__":
    for name, (ours, peer) in ratios(sf.load_market(sys.argv[1])).items():
        print(f"{name}: {ours:.2f} s / {peer:.2f} s = {ours / peer:.2f}")
