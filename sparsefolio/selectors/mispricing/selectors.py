"""The `empirical-oracle` and `local-horseshoe` selectors, which differ only in their prior."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from scipy.special import expit

from sparsefolio.errors import DataError, SettingsError, require
from sparsefolio.market.symbols import listing
from sparsefolio.selectors.base import Picks, best
from sparsefolio.selectors.factor_model import design_of
from sparsefolio.selectors.mispricing import priors
from sparsefolio.selectors.mispricing.departures import Departures, departures_of
from sparsefolio.selectors.mispricing.mixture import Mixture, supported
from sparsefolio.selectors.window import Window

FEWEST_STOCKS = 30
FEW_STOCKS = (
    f"with under {FEWEST_STOCKS} stocks to learn from, the probabilities and the share of "
    "mispriced stocks are rough"
)
WIDEST_NULL = 2.0
WIDE_NULL = (
    "the stocks' alphas were over twice as spread out as their noise explains. That was read as "
    "shared noise, but most stocks may be mispriced, or a factor may be missing"
)
EMPTY_PLACES = (
    "the evidence supported fewer picks than the portfolio's size, so the money of the other "
    "places was not put in stocks"
)


@dataclass(frozen=True, eq=False)
class MispricingPosterior:
    """What one window says of its stocks. Alphas are daily log returns, as fractions.

    Attributes:
        stocks: By symbol: `mispriced`, the probability `positive_alpha`, the shrunken `alpha`
            between `alpha_lower` and `alpha_upper`, the least-squares `fitted_alpha` with its
            `standard_error`, and the `score` that the selector ranks.
        mispriced_share: The expected share of the stocks that are mispriced.
        null_centre: The centre of fair stocks' t-statistics of alpha, which in theory is 0.
        null_width: Their scale, which in theory is 1.
        notes: Factors left out, too few stocks, and a very wide null.
    """

    stocks: pd.DataFrame
    mispriced_share: float
    null_centre: float
    null_width: float
    notes: tuple[str, ...]
    _log_odds: pd.Series = field(repr=False)

    def detected(self, bfdr: float = 0.1) -> pd.Index:
        """The stocks found mispriced in either direction, at this expected share of false finds."""
        _require_probability("bfdr", bfdr, 0.1)
        return self._log_odds.index[supported(self._log_odds.to_numpy(), bfdr)]


@dataclass(frozen=True, kw_only=True)
class _MultipleTest(ABC):
    test: Literal["alpha", "joint"] = "alpha"
    bfdr: float | None = None
    signed: bool | None = None

    def __post_init__(self) -> None:
        require(self.test in ("alpha", "joint"), self, "test", "'alpha' or 'joint'")
        require(self.bfdr is None or 0 < self.bfdr < 1, self, "bfdr", "between 0 and 1")

    @abstractmethod
    def _prior(self, departures: Departures) -> priors.Prior: ...

    def for_short_sales(self) -> Self:
        require(self.signed is not False, self, "signed", "true with --short")
        return replace(self, signed=True)

    def select(self, window: Window, size: int) -> Picks:
        """The best `size` stocks; under `bfdr`, only those that the evidence supports."""
        if window.returns.columns.empty:
            return Picks(pd.Series(index=window.returns.columns, dtype=float))
        posterior = self.posterior(window)
        notes = posterior.notes
        ranking = posterior._log_odds if self.signed else posterior.stocks["score"]
        if self.bfdr:
            ranking = ranking[supported(ranking.to_numpy(), self.bfdr)]
            if 0 < len(ranking) < size:
                notes += (EMPTY_PLACES,)
        if self.signed:
            ranking = _signed_scores(ranking, posterior)
        picks = best(ranking[ranking > 0] if self.signed else ranking, size)
        figures = posterior.stocks.drop(columns="score")
        figures["mispriced_share"] = posterior.mispriced_share
        return Picks(picks, notes, ranking, figures, reserve_empty_places=self.bfdr is not None)

    def posterior(self, window: Window, *, level: float = 0.95) -> MispricingPosterior:
        """The posterior behind `select`, with central intervals of probability `level`."""
        _require_probability("level", level, 0.95)
        if window.returns.columns.empty:
            raise DataError(f"No stock is eligible on {window.date:%Y-%m-%d}. Try another month.")
        # Rounding depends on a stock's position. Sorting makes the caller's order irrelevant.
        returns = window.returns.sort_index(axis="columns")
        _require_finite(returns, window)
        design = design_of(window)
        joint = self.test == "joint"
        departures = departures_of(design.matrix, returns.to_numpy(), joint=joint)
        mixture = Mixture(departures, self._prior(departures))
        log_odds = mixture.signal_log_odds
        lower, upper = mixture.alpha_interval(level)
        stocks = {
            "mispriced": mixture.mispriced,
            "positive_alpha": mixture.positive_alpha,
            "alpha": mixture.alpha,
            "alpha_lower": lower,
            "alpha_upper": upper,
            "fitted_alpha": departures.fitted_alpha,
            "standard_error": departures.standard_error,
            "score": log_odds if joint else mixture.underpriced_log_odds,
        }
        notes = design.notes
        if len(log_odds) < FEWEST_STOCKS:
            notes += (FEW_STOCKS,)
        if departures.width > WIDEST_NULL:
            notes += (WIDE_NULL,)
        return MispricingPosterior(
            stocks=pd.DataFrame(stocks, returns.columns),
            mispriced_share=float(expit(log_odds).mean()),
            null_centre=departures.centre,
            null_width=departures.width,
            notes=notes,
            _log_odds=pd.Series(log_odds, returns.columns),
        )


@dataclass(frozen=True, kw_only=True)
class EmpiricalOracle(_MultipleTest):
    """The Bayes oracle, with the share and size of mispricings learnt from the stocks.

    Attributes:
        test: `alpha` leaves the loadings free and ranks by the evidence for a positive alpha.
            `joint` ranks by the evidence against the paper's null, in any direction.
        bfdr: Keep only as many picks as allow this share of false ones, which may be none.
        signed: Give each score the sign of the stock's alpha. `--short` turns this on.
    """

    def _prior(self, departures: Departures) -> priors.Prior:
        return priors.two_groups(departures)


@dataclass(frozen=True, kw_only=True)
class LocalHorseshoe(_MultipleTest):
    """The horseshoe with a shrinkage parameter for each stock, computed without a chain.

    Attributes:
        test: `alpha` leaves the loadings free and ranks by the evidence for a positive alpha.
            `joint` ranks by the evidence against the paper's null, in any direction.
        bfdr: Keep only as many picks as allow this share of false ones, which may be none.
        signed: Give each score the sign of the stock's alpha. `--short` turns this on.
    """

    def _prior(self, departures: Departures) -> priors.Prior:
        return priors.horseshoe(departures)


def _signed_scores(log_odds: pd.Series, posterior: MispricingPosterior) -> pd.Series:
    """The evidence of mispricing, positive for underpriced stocks and negative for overpriced."""
    stocks = posterior.stocks.loc[log_odds.index]
    t_statistics = stocks["fitted_alpha"] / stocks["standard_error"]
    # −log P(fair) keeps the order of the log-odds, and is positive.
    scores: pd.Series = np.sign(t_statistics - posterior.null_centre) * np.logaddexp(0, log_odds)
    return scores


def _require_probability(name: str, value: float, example: float) -> None:
    if not 0 < value < 1:
        raise SettingsError(f"{name} is {value!r}; give a probability such as {example}.")


def _require_finite(returns: pd.DataFrame, window: Window) -> None:
    faulty = returns.columns[~np.isfinite(returns.to_numpy()).all(axis=0)].tolist()
    if faulty:
        verb, stocks = ("has", "that stock") if len(faulty) == 1 else ("have", "those stocks")
        raise DataError(
            f"{listing(faulty)} {verb} a missing or infinite return in the window that ends on "
            f"{window.date:%Y-%m-%d}. Leave {stocks} out of it."
        )
