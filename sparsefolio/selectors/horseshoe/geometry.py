"""The shape of the posterior of Σ, estimated from draws: its axes, and a mixture that covers it."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.cluster.vq import kmeans, vq

from sparsefolio.numerics.arrays import Floats
from sparsefolio.selectors.horseshoe.kernel import Axes, Jumps, coordinates_of

MOST_LAWS = 8
MOST_DRAWS = 4000


def principal_axes(gram: Floats, covariances: Floats) -> Axes:
    """The principal axes of Σ, widest first, so that each is regressed on better-known ones.

    The prior measures width in plain units and the likelihood in units of (XᵀX)^−½; the
    geometric mean of the two mixes best on real months.
    """
    values, vectors = np.linalg.eigh(gram + 1e-3 * np.eye(len(gram)))
    units = vectors * (values / np.exp(np.log(values).mean())) ** 0.25
    shapes = units.T @ covariances @ units
    shapes /= np.trace(shapes, axis1=1, axis2=2)[:, None, None]
    _, directions = np.linalg.eigh(shapes.mean(axis=0))
    widest_first = directions[:, ::-1]
    inverse = np.ascontiguousarray((units @ widest_first).T)
    return Axes(np.linalg.inv(inverse), inverse)


def shrunk_covariance(rows: Floats) -> Floats:
    """The covariance of draws × quantities, shrunk toward its diagonal when draws are few."""
    count, size = rows.shape
    covariance = np.cov(rows, rowvar=False)
    sample_share = count / (count + 2 * size)
    return np.asarray(sample_share * covariance + (1 - sample_share) * np.diag(np.diag(covariance)))


def no_jumps() -> Jumps:
    matrices = np.empty((0, 0, 0))
    return Jumps(matrices, matrices, np.empty((0, 0)), matrices, matrices)


def fit_jumps(gram: Floats, covariances: Floats, rng: Generator) -> Jumps:
    """Group the draws by their eigenvalues, and fit a law to each group on its own axes.

    Laws weigh alike however often their group was visited, so a rare mode is proposed often.
    """
    thinning = 1 + len(covariances) // MOST_DRAWS
    covariances = covariances[::thinning]
    widths = np.log(np.linalg.svd(covariances, compute_uv=False))
    centroids, _ = kmeans(widths, MOST_LAWS, iter=1, rng=rng)
    groups, _ = vq(widths, centroids)
    members = (covariances[groups == group] for group in np.unique(groups))
    laws = [_law(gram, draws) for draws in members if len(draws) > gram.size]
    if not laws:
        return no_jumps()
    return Jumps(*(np.array(field) for field in zip(*laws, strict=True)))


def _law(gram: Floats, covariances: Floats) -> tuple[ArrayLike, ...]:
    """One row of each field of `Jumps`, fitted to these draws of Σ."""
    axes = principal_axes(gram, covariances)
    positions = np.array([coordinates_of(covariance, axes) for covariance in covariances])
    root = np.linalg.cholesky(shrunk_covariance(positions))
    return axes.matrix, axes.inverse, positions.mean(axis=0), root, np.linalg.inv(root)
