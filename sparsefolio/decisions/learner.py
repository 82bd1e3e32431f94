"""A selector that fits a scikit-learn estimator to the past, and never sees past its decision."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from sparsefolio.decisions.estimators import SeededEstimator
from sparsefolio.decisions.past import Past
from sparsefolio.decisions.schedule import schedule_named
from sparsefolio.decisions.window_tables import Usage, WindowTables
from sparsefolio.errors import DataError, SettingsError
from sparsefolio.numerics.arrays import Floats
from sparsefolio.plugins.answers import InvalidAnswerError
from sparsefolio.plugins.configuring import declared
from sparsefolio.selectors.base import Picks, top
from sparsefolio.selectors.registry import whole_months
from sparsefolio.selectors.window import Window

Value = TypeVar("Value")

_LEFT_OUT = (
    "stocks with a missing feature were left out, as the estimator takes no NaN; to keep them, "
    "put a SimpleImputer before it in a pipeline"
)


class _Features(NamedTuple):
    """One decision's stocks × features, and what was read of the window to make them."""

    table: pd.DataFrame
    usage: Usage


@dataclass(frozen=True)
class _Model:
    """A fitted estimator, with the features that it takes and what was read to make them."""

    estimator: SeededEstimator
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
        self.features = features
        self.estimator = estimator
        self.train_months = whole_months("train_months", train_months, least=1)
        self.refit = refit
        self.refit_schedule = schedule_named(refit, "refit")
        self._identity = uuid.uuid4().hex

    def __getattr__(self, name: str) -> Any:
        """Look these up on the features each time, as they may be set after the Learner is made."""
        if name == "lookback_months":
            return declared(self.features, name, None)
        if name == "safe_to_backtest":
            return declared(self.features, name, True)
        if name == "history_months":
            return self.train_months + self._features_history
        raise AttributeError(f"'Learner' object has no attribute {name!r}")

    def select(self, window: Window, size: int) -> Picks:
        past = self._past_of(window)
        model = self._latest_model(past, window)
        if _is_unmodified(window):
            today = self._features_at(past, window, window.period_end, is_today=True)
        else:
            today = _Features(self._feature_table(window), Usage())
        past.usage.add(model.usage)
        past.usage.add(today.usage)
        rows = today.table.reindex(columns=model.columns).dropna(how="all")
        predictions, rows, notes = _retrying_without_nan(model.estimator.predict, rows)
        scores = pd.Series(np.ravel(predictions), rows.index, dtype=np.float64)
        return top(scores, size, (*model.notes, *notes), today.table)

    @property
    def _features_history(self) -> int:
        months = declared(self.features, "history_months", 0)
        return whole_months("The features' history_months", months, least=0)

    def _past_of(self, window: Window) -> Past:
        """The window's Past, which must reach back over all the training months."""
        past = window._past
        if not isinstance(past, Past):
            raise SettingsError("A Learner needs a window with a past, from `sparsefolio.window`.")
        # Inside another selector, the run knows nothing of the months since the last refit.
        since_refit = 0 if past.rules.refit == self.refit_schedule else self.refit_schedule.months
        past.check_reach(self.train_months + self._features_history + since_refit, "The Learner")
        return past

    def _latest_model(self, past: Past, window: Window) -> _Model:
        """The model of the last refit up to the window's period."""
        refit_end = past.rules.refit_end(window.period_end, self.refit_schedule)
        return self._memoized(
            past, window, "model", refit_end, lambda: self._fit(past, window, refit_end)
        )

    def _memoized(
        self, past: Past, window: Window, kind: str, end: pd.Timestamp, compute: Callable[[], Value]
    ) -> Value:
        """Compute the model or the features of the day `end` only once for a whole run."""
        if past.memo is None:
            return compute()
        key = (self._identity, window._months, kind, past.identity(end))
        return past.memo.once(key, compute)

    def _features_at(
        self, past: Past, window: Window, end: pd.Timestamp, *, is_today: bool = False
    ) -> _Features:
        """The features of the window that ends on `end` and is as long as `window`.

        With `is_today`, that is `window` itself, so it need not be made again.
        """

        def compute() -> _Features:
            # The features may look back only as far as they declare, counted from their own day.
            rules = replace(past.rules, history=self._features_history, refit=None)
            usage = Usage()
            features_past = replace(past, rules=rules, usage=usage, months_back=0)
            dated_window = features_past.adopt(window) if is_today else features_past.window_at(end)
            if window._months:
                dated_window = dated_window.last(window._months)
            if dated_window.returns.columns.empty:
                return _Features(pd.DataFrame(), usage)
            try:
                return _Features(self._feature_table(dated_window), usage)
            except Exception as error:
                # The error's advice depends on whether window.data was read.
                past.usage.add(usage)
                error.add_note(f"The features were those of {dated_window.date:%Y-%m-%d}.")
                raise

        return self._memoized(past, window, "features", end, compute)

    def _feature_table(self, window: Window) -> pd.DataFrame:
        """Call the user's function, and check its answer. The rows are sorted eligible stocks."""
        table = self.features(window)
        if isinstance(table, pd.Series):
            table = table.to_frame()
        if not isinstance(table, pd.DataFrame):
            raise InvalidAnswerError(
                f"got a {type(table).__name__} from its features, not a DataFrame by symbol"
            )
        if table.index.has_duplicates or table.columns.has_duplicates:
            raise InvalidAnswerError("got a symbol or a name twice from its features")
        is_eligible = table.index.isin(window.returns.columns)
        if len(table) and not is_eligible.any():
            raise InvalidAnswerError("got features whose rows are not the window's symbols")
        if not is_eligible.all():
            table = table[is_eligible]
        names = [str(name) for name in table.columns]
        return _with_float_columns(pd.DataFrame(table).sort_index().set_axis(names, axis="columns"))

    def _fit(self, past: Past, window: Window, refit_end: pd.Timestamp) -> _Model:
        """Fit a clone of the estimator to the holding periods that had ended by `refit_end`."""
        ends = past.rules.training_ends(past.market, refit_end, self.train_months)
        if len(ends) < 2:
            raise SettingsError(
                f"train_months={self.train_months} is shorter than one holding period. Raise it."
            )
        periods = [self._features_at(past, window, end) for end in ends[:-1]]
        usage = Usage()
        for period in periods:
            usage.add(period.usage, notes=False)
        rows, target = _training_set(periods, past.holding_returns(ends))
        empty_features = rows.columns[rows.isna().all()]
        rows = rows.drop(columns=empty_features).dropna(how="all")
        estimator = SeededEstimator(self.estimator, [past.rules.seed, refit_end.toordinal()])
        _, rows, notes = _retrying_without_nan(
            lambda table: estimator.fit(table, target[table.index]), rows
        )
        if rows.empty:
            raise DataError(
                f"No stock had all its features in the {self.train_months} months up to "
                f"{refit_end:%Y-%m-%d}, so there is nothing to learn from. Start later, or check "
                "the features with `sparsefolio.window`."
            )
        notes += tuple(f"the feature {name} had no values to learn from" for name in empty_features)
        return _Model(estimator, rows.columns, usage, notes)


def _with_float_columns(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with its numbers and booleans as floats, and with NaN in place of infinity."""
    numeric = [name for name, dtype in table.dtypes.items() if dtype.kind in "biuf"]
    values = table[numeric].to_numpy(np.float64, na_value=np.nan)
    floats = pd.DataFrame(np.where(np.isinf(values), np.nan, values), table.index, numeric)
    if len(numeric) == len(table.columns):
        return floats
    return table.assign(**floats)


def _training_set(periods: list[_Features], returns: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    """Stack the periods' features, and rank the `returns` that followed within each period.

    `returns` is periods × symbols. Rows without a return are left out. The index of those that
    remain gives their positions in the array of ranks.
    """
    ranks = [
        returns.iloc[number].reindex(period.table.index).rank(pct=True)
        for number, period in enumerate(periods)
    ]
    target = np.concatenate(ranks)
    rows = pd.concat([period.table for period in periods], ignore_index=True)[~np.isnan(target)]
    # Periods with different categories lose the type when they are joined.
    categorical = periods[-1].table.select_dtypes("category").columns
    return rows.astype(dict.fromkeys(categorical, "category")), target


def _is_unmodified(window: Window) -> bool:
    """Whether the window still has all its stocks, so that later fits can reuse its features."""
    tables = window._tables
    return isinstance(tables, WindowTables) and tables.belong_to(window)


def _retrying_without_nan(
    call: Callable[[pd.DataFrame], Any], rows: pd.DataFrame
) -> tuple[Any, pd.DataFrame, tuple[str, ...]]:
    """Call an estimator with `rows`, and again with only the complete rows if it refuses NaN.

    Only trying shows whether a pipeline takes missing values. Returns the answer, which is empty
    if there are no rows, the rows that were used, and a note if some were left out.
    """
    if len(rows) == 0:
        return [], rows, ()
    try:
        return call(rows), rows, ()
    except ValueError as error:
        complete_rows = rows.dropna()
        if len(complete_rows) == len(rows) or "NaN" not in str(error):
            raise
    answer = call(complete_rows) if len(complete_rows) else []
    return answer, complete_rows, (_LEFT_OUT,)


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
