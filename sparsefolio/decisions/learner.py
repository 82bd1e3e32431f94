"""A selector that fits a scikit-learn estimator to the past, and never sees past its decision."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sparsefolio.decisions.past import Past
from sparsefolio.decisions.schedule import schedule_named
from sparsefolio.decisions.window_tables import Usage, WindowTables
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.plugins.answers import InvalidAnswerError
from sparsefolio.plugins.configuring import declared
from sparsefolio.selectors.base import Picks, top
from sparsefolio.selectors.registry import whole_months
from sparsefolio.selectors.window import Window

_LEFT_OUT = (
    "stocks with a missing feature were left out, as the estimator takes no NaN; to keep them, "
    "put a SimpleImputer before it in a pipeline"
)


class _Features(NamedTuple):
    table: pd.DataFrame
    usage: Usage


@dataclass(frozen=True)
class _Model:
    estimator: Any
    columns: pd.Index
    usage: Usage
    notes: tuple[str, ...]


class Learner:
    """Ranks stocks by a model's prediction, fitted anew on a rolling stretch of the past.

    Its training rows are `features(window)` at each earlier decision, for the stocks that were
    eligible then. Its target is the rank, from 0 to 1, of the return in the holding period that
    followed. Only periods that had ended when it was fitted are used.

    Args:
        features: A function from a window to a DataFrame of stocks × features. It may have the
            attributes `lookback_months` and `history_months`.
        estimator: Any scikit-learn regressor or pipeline. It is cloned for each fit.
        train_months: How many months of decisions it learns from.
        refit: weekly, monthly, quarterly or yearly.
    """

    runs_user_code = True

    def __init__(
        self,
        features: Callable[[Window], pd.DataFrame],
        estimator: Any,
        train_months: int = 60,
        refit: str = "yearly",
    ) -> None:
        if not callable(features) or hasattr(features, "fit"):
            raise SettingsError(
                "Learner takes a function from a window to a DataFrame of features first, and "
                "then the estimator."
            )
        _check_estimator(estimator)
        self.features, self.estimator = features, estimator
        self.train_months = whole_months("train_months", train_months, least=1)
        self.refit = refit
        self.refit_schedule = schedule_named(refit, "refit")
        self._identity = uuid.uuid4().hex

    def __getattr__(self, name: str) -> Any:
        """Read late, so that these may be set on the features after the Learner is made."""
        if name in ("lookback_months", "safe_to_backtest"):
            return declared(self.features, name, None if name == "lookback_months" else True)
        if name == "history_months":
            return self.train_months + self._features_history
        raise AttributeError(f"'Learner' object has no attribute {name!r}")

    def select(self, window: Window, size: int) -> Picks:
        past = self._past_of(window)
        last = past.rules.refit_end(window.period_end, self.refit_schedule)
        model = self._once(past, window, "model", last, lambda: self._fit(past, window, last))
        if _is_untouched(window):
            today = self._features_at(past, window, window.period_end, window)
        else:
            today = _Features(self._table_of(window), Usage())
        for usage in (model.usage, today.usage):
            past.usage.add(usage)
        rows = today.table.reindex(columns=model.columns).dropna(how="all")
        predicted, rows, notes = _with_or_without_nan(model.estimator.predict, rows)
        scores = pd.Series(np.ravel(predicted), rows.index, dtype=np.float64)
        return top(scores, size, (*model.notes, *notes), today.table)

    @property
    def _features_history(self) -> int:
        months = declared(self.features, "history_months", 0)
        return whole_months("The features' history_months", months, least=0)

    def _past_of(self, window: Window) -> Past:
        past = window._past
        if not isinstance(past, Past):
            raise SettingsError("A Learner needs a window with a past, from `sparsefolio.window`.")
        # Inside another selector, the run knows nothing of the months since the last refit.
        since_refit = 0 if past.rules.refit == self.refit_schedule else self.refit_schedule.months
        past.check_reach(self.train_months + self._features_history + since_refit, "The Learner")
        return past

    def _once(
        self, past: Past, window: Window, what: str, end: pd.Timestamp, compute: Callable[[], Any]
    ) -> Any:
        if past.memo is None:
            return compute()
        return past.memo.once((self._identity, window._months, what, past.identity(end)), compute)

    def _features_at(
        self, past: Past, like: Window, end: pd.Timestamp, window: Window | None = None
    ) -> _Features:
        """Of the window that ends on `end`, and is as long as `like`."""

        def compute() -> _Features:
            rules = replace(past.rules, history=self._features_history, refit=None)
            own = replace(past, rules=rules, usage=Usage(), used=0)
            seen = own.window_at(end) if window is None else own.adopt(window)
            seen = seen.last(like._months) if like._months else seen
            if seen.returns.columns.empty:
                return _Features(pd.DataFrame(), own.usage)
            try:
                return _Features(self._table_of(seen), own.usage)
            except Exception as error:
                past.usage.add(own.usage)
                error.add_note(f"The features were those of {seen.date:%Y-%m-%d}.")
                raise

        made: _Features = self._once(past, like, "features", end, compute)
        return made

    def _table_of(self, window: Window) -> pd.DataFrame:
        table = self.features(window)
        table = table.to_frame() if isinstance(table, pd.Series) else table
        if not isinstance(table, pd.DataFrame):
            raise InvalidAnswerError(
                f"got a {type(table).__name__} from its features, not a DataFrame by symbol"
            )
        if table.index.has_duplicates or table.columns.has_duplicates:
            raise InvalidAnswerError("got a symbol or a name twice from its features")
        is_eligible = table.index.isin(window.returns.columns)
        if len(table) and not is_eligible.any():
            raise InvalidAnswerError("got features whose rows are not the window's symbols")
        table = pd.DataFrame(table if is_eligible.all() else table[is_eligible])
        table = table.sort_index().set_axis([*map(str, table.columns)], axis="columns")
        numeric = [name for name, kind in table.dtypes.items() if kind.kind in "biuf"]
        values = table[numeric].to_numpy(np.float64, na_value=np.nan)
        numbers = pd.DataFrame(np.where(np.isinf(values), np.nan, values), table.index, numeric)
        return numbers if len(numeric) == table.shape[1] else table.assign(**numbers)

    def _fit(self, past: Past, window: Window, last: pd.Timestamp) -> _Model:
        ends = past.rules.training_ends(past.market, last, self.train_months)
        if len(ends) < 2:
            raise SettingsError(
                f"train_months={self.train_months} is shorter than one holding period. Raise it."
            )
        made = [self._features_at(past, window, end) for end in ends[:-1]]
        returns, usage = past.holding_returns(ends), Usage()
        ranks = [returns.iloc[n].reindex(f.table.index).rank(pct=True) for n, f in enumerate(made)]
        for one in made:
            usage.add(one.usage, notes=False)
        target = np.concatenate(ranks)
        rows = pd.concat([one.table for one in made], ignore_index=True)[~np.isnan(target)]
        # Periods with different categories lose the type when they are joined.
        rows = rows.astype(dict.fromkeys(made[-1].table.select_dtypes("category"), "category"))
        empty = rows.columns[rows.isna().all()]
        rows = rows.drop(columns=empty).dropna(how="all")
        estimator = _seeded(self.estimator, [past.rules.seed, last.toordinal()])
        _, rows, notes = _with_or_without_nan(lambda x: estimator.fit(x, target[x.index]), rows)
        if rows.empty:
            raise DataError(
                f"No stock had all its features in the {self.train_months} months up to "
                f"{last:%Y-%m-%d}, so there is nothing to learn from. Start later, or check the "
                "features with `sparsefolio.window`."
            )
        notes += tuple(f"the feature {name} had no values to learn from" for name in empty)
        return _Model(estimator, rows.columns, usage, notes)


def _is_untouched(window: Window) -> bool:
    """Whether it is the day's own window, whose features later fits can use again."""
    tables = window._tables
    return isinstance(tables, WindowTables) and tables.belong_to(window)


def _with_or_without_nan(
    call: Callable[[pd.DataFrame], Any], rows: pd.DataFrame
) -> tuple[Any, pd.DataFrame, tuple[str, ...]]:
    """Only trying shows whether a pipeline takes missing values."""
    try:
        return (call(rows) if len(rows) else []), rows, ()
    except ValueError as error:
        whole = rows.dropna()
        if len(whole) == len(rows) or "NaN" not in str(error):
            raise
    return (call(whole) if len(whole) else []), whole, (_LEFT_OUT,)


def _seeded(estimator: Any, entropy: list[int]) -> Any:
    """A clone, with a seed from the run wherever it has none of its own."""
    from sklearn.base import clone

    copy, rng = clone(estimator), np.random.default_rng(entropy)
    unseeded = [
        name
        for name, value in sorted(copy.get_params().items())
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    return copy.set_params(**{name: int(rng.integers(2**31)) for name in unseeded})


def _check_estimator(estimator: Any) -> None:
    from sklearn.base import is_classifier

    if isinstance(estimator, type):
        raise SettingsError(f"Give Learner an estimator, not its class: {estimator.__name__}().")
    name = type(estimator).__name__
    if not all(hasattr(estimator, method) for method in ("fit", "predict", "get_params")):
        raise SettingsError(f"Learner needs a scikit-learn regressor, and a {name} is none.")
    if hasattr(estimator, "__sklearn_tags__") and is_classifier(estimator):
        raise SettingsError(
            f"This {name} is a classifier, but a Learner predicts the rank of a return. Give a "
            "regressor, such as HistGradientBoostingRegressor()."
        )
