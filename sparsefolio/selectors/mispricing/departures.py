"""Each stock's departure from the null, in units in which a fair stock's follows Student's t."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from sparsefolio.numerics.arrays import Floats
from sparsefolio.numerics.moderation import moderated
from sparsefolio.numerics.student import log_kernel

# Effects with less variance than this, in units of the noise's, look like a wider null.
SMALLEST_EFFECT = 4.0
# Fits count this many further stocks as fair, which settles what few stocks leave open.
FAIR_STOCKS = 10
MOST_STEPS = 100
TOLERANCE = 1e-3
_NORMAL_MEDIAN_DEVIATION = 0.6745


@dataclass(frozen=True, eq=False)
class Departures:
    """`values` is stocks × tested coefficients, uncorrelated under the null; alpha's is last.

    Attributes:
        dof: The null's degrees of freedom.
        fitted_alpha: Each stock's daily alpha, by least squares.
        standard_error: The daily alpha that one unit of the last column stands for.
        centre: The centre of fair stocks' t-statistics of alpha, which in theory is 0.
        width: Their scale, which in theory is 1.
    """

    values: Floats
    dof: float
    fitted_alpha: Floats
    standard_error: Floats
    centre: float
    width: float


def departures_of(design: Floats, returns: Floats, *, joint: bool) -> Departures:
    """From X (ones, the market, other factors) and returns (days × stocks).

    With `joint`, all coefficients are tested. Otherwise only alpha is.
    """
    days, dimension = design.shape
    # With the ones last, the last direction is alpha's with every loading left free.
    basis, triangle = np.linalg.qr(np.roll(design, -1, axis=1))
    basis *= np.sign(np.diag(triangle))
    excess = returns - design[:, 1:2]
    projected = basis.T @ excess
    squares = ((excess - basis @ projected) ** 2).sum(axis=0)
    variances, dof = moderated(squares / (days - dimension), days - dimension)
    noise = np.sqrt(variances)
    # The length of what the factors leave unexplained of the column of ones.
    length = abs(triangle[-1, -1])
    tested = projected if joint else projected[-1:]
    values = tested.T / noise[:, None]
    # Shared residuals widen every coefficient alike, but only in alpha can most stocks be
    # presumed fair, so the width is measured there.
    centre, width = empirical_null(values[:, -1], dof)
    values[:, -1] -= centre
    return Departures(
        values=values / width,
        dof=dof,
        fitted_alpha=projected[-1] / length,
        standard_error=width * noise / length,
        centre=centre,
        width=width,
    )


def empirical_null(statistics: Floats, dof: float) -> tuple[float, float]:
    """The centre and width of the fair stocks' t-statistics (Efron 2004); the width is at least 1.

    They are fitted by EM beside a wider group, so that mispriced stocks do not widen the null.
    """
    centre = float(np.median(statistics))
    width = max(float(np.median(np.abs(statistics - centre))) / _NORMAL_MEDIAN_DEVIATION, 1.0)
    fits = [_fit_null(statistics, dof, centre, width, share=0.1)]
    if width**2 > SMALLEST_EFFECT:
        # So wide a bulk may itself be the mispriced group, around a few fair stocks.
        fits.append(_fit_null(statistics, dof, centre, width=1.0, share=0.5))
    _, best_centre, best_width = max(fits)
    return best_centre, best_width


def _fit_null(
    statistics: Floats, dof: float, centre: float, width: float, share: float
) -> tuple[float, float, float]:
    """The log posterior density that EM reaches from this start, with its centre and width.

    `share` is the share of mispriced stocks. The centre's prior is standard normal.
    """
    stocks = len(statistics)
    # `ratio` is the mispriced group's variance over the fair group's.
    least_ratio = 1 + SMALLEST_EFFECT
    ratio = max(float(np.mean((statistics - centre) ** 2)) / width**2, least_ratio)
    previous_density = -np.inf
    for _ in range(MOST_STEPS):
        distance = ((statistics - centre) / width) ** 2
        fair = log_kernel(distance, dof)
        log_odds = logit(share) + log_kernel(distance / ratio, dof) - 0.5 * np.log(ratio) - fair
        density = float((fair + np.logaddexp(0, log_odds)).sum()) - stocks * np.log(width)
        density += (stocks + FAIR_STOCKS) * np.log1p(-share) - 0.5 * centre**2
        if density < previous_density + TOLERANCE:
            break
        previous_density = density
        mispriced = expit(log_odds)
        fair_weights = (1 - mispriced) * (dof + 1) / (dof + distance)
        mispriced_weights = mispriced * (dof + 1) / (dof + distance / ratio)
        share = mispriced.sum() / (stocks + FAIR_STOCKS)
        ratio = max(mispriced_weights @ distance / mispriced.sum(), least_ratio)
        weights = fair_weights + mispriced_weights / ratio
        centre = weights @ statistics / (weights.sum() + width**2)
        width = max(np.sqrt(weights @ (statistics - centre) ** 2 / stocks), 1.0)
    return float(density), float(centre), float(width)
