"""The covariance of an error-components fit, in the order (beta, rho, ratio, sig2).

Every score is linear-quadratic in the innovations. Beta is handled in the design's
orthonormal basis and sig2 in logs, so that no result depends on the data's units.
"""

from collections.abc import Callable

import numpy as np

from .._linalg.basis import inverse_each
from .._linalg.probes import Probes, choose_probes
from .._linalg.tall import dot
from .._linalg.weights import Weights
from .._models.components import Components
from .._models.fit import Fit
from .._models.structure import Structure
from .._types import Array
from .implicit import generators_at


def _sandwich(bread: Array, meat: Array) -> Array:
    inverse = inverse_each(bread)
    return inverse @ meat @ inverse.T


def _separate(means: Array, k: int) -> Array:
    """Remove from the later columns what the first k explain, in place.

    If y has a large mean, a lag's column is nearly the intercept's. This change of
    parameters keeps the information matrix well conditioned. Returns its coefficients.
    """
    explained = np.linalg.lstsq(means[:, :k], means[:, k:])[0]
    means[:, k:] -= means[:, :k] @ explained
    return explained


def _in_user_units(structure: Structure, explained: Array, covariance: Array) -> Array:
    """Undo ``_separate``, go from the basis back to the regressors, and drop sig2."""
    k = structure.design.k
    change = np.eye(len(covariance))
    change[:k, k : k + explained.shape[1]] = -explained
    change[:k] = structure.design.coefficients(change[:k])
    return (change @ covariance @ change.T)[:-1, :-1]


def _information(loadings: Array, products: Array, traces: Array, n: int) -> Array:
    """Add the quadratic parts to the linear parts' cross products."""
    information = np.pad(loadings, (0, 1))
    spatial = slice(len(loadings) - len(traces), len(loadings))
    information[spatial, spatial] += products
    information[spatial, -1] = information[-1, spatial] = traces
    information[-1, -1] = n / 2
    return information


def _excess(linear: Array, diagonal: Array, third: float, fourth: float) -> Array:
    """What skewness and kurtosis add to the scores' covariance."""
    mixed = third * diagonal.T @ linear
    return fourth * diagonal.T @ diagonal + mixed + mixed.T


def components_covariance(
    model: Components, fit: Fit, sig2: float, robust: str | None, *, interior: bool
) -> tuple[Array, float]:
    """The covariance of (beta, rho, ratio). A ratio on a boundary counts as known."""
    structure, W = model.structure, model.weights
    n, k, p = structure.design.n, structure.design.k, structure.p
    ratio, omega = fit.theta[-1], model.covariance(fit.theta[-1])
    lags = generators_at(structure, fit.theta[:-1])

    # Each score's quadratic part is u' Omega^-1 H u / sig2.
    def H(z: Array) -> list[Array]:
        return [*lags.times(z), omega.solve(W.outer @ z) / 2]

    probes = choose_probes((*structure.weights, W.outer), H)
    products, traces = np.zeros((p + 1, p + 1)), np.zeros(p + 1)
    for z in probes:
        images = H(z)
        flipped = [*lags.times(z, transposed=True), images[-1]]
        adjoints = [*map(omega.solve, lags.times(omega.apply(z))), images[-1]]
        traces += [np.vdot(z, image) for image in images]
        for j in range(p + 1):
            products[j] += [np.vdot(flipped[j] + adjoints[j], i) for i in images]

    mean = (structure.design.x @ fit.beta)[:, None]
    means = np.hstack([structure.design.basis, *lags.times(mean), np.zeros((n, 1))])
    means /= np.sqrt(sig2)
    explained = _separate(means, k)
    weighted = omega.solve(means)
    information = _information(
        means.T @ weighted, (products + products.T) / 2, traces, n
    )
    meat = information
    if robust == "qml":
        u = fit.residuals / np.sqrt(sig2)
        linear = np.pad(weighted, ((0, 0), (0, 1)))
        meat = meat + _components_excess(omega.solve, W, ratio, H, probes, linear, u)

    keep = np.ones(len(information), dtype=bool)
    keep[k + p] = interior
    result = np.zeros(information.shape)
    block = np.ix_(keep, keep)
    result[block] = _sandwich(information[block], meat[block])
    return _in_user_units(structure, explained, result), probes.error


def _components_excess(
    solve: Callable[[Array], Array],
    W: Weights,
    ratio: float,
    H: Callable[[Array], list[Array]],
    probes: Probes,
    linear: Array,
    u: Array,
) -> Array:
    """The excess covariance when eps and v each have their own higher cumulants.

    The cumulants come from the third and fourth moments of the two predicted
    components, ``Omega^-1 u`` and ``W' Omega^-1 u``, which are linear in them.
    """
    n, size = linear.shape
    diagonals = np.zeros((2, n, size))  # of each quadratic form, in eps and in v
    powers = np.zeros((2, 2, 2))  # order, predictor, component
    variances = np.zeros((2, n))
    for z in probes:
        for side, shock in enumerate((z, W @ z)):
            images = [solve(image) for image in (*H(shock), shock / 2)]
            for j, image in enumerate(images, size - len(images)):
                image = W.T @ image if side else image
                diagonals[side, :, j] += dot(z.T, image.T)
            precise = solve(W @ np.abs(z) if side else np.abs(z))
            for row, loading in enumerate((precise, W.T @ precise)):
                squared = loading * loading
                powers[:, row, side] += (
                    np.vdot(squared, loading),
                    np.vdot(squared, squared),
                )
                variances[row] += squared.sum(axis=1) * (ratio if side else 1)

    predictors = np.array([solve(u), W.T @ solve(u)])
    moments = (
        (predictors**3).sum(axis=1),
        (predictors**4 - 3 * variances**2).sum(axis=1),
    )
    sides = 2 if ratio > 0 else 1
    third, fourth = (
        np.linalg.lstsq(power[:sides, :sides], moment[:sides])[0]
        for power, moment in zip(powers, moments, strict=True)
    )
    total = np.zeros((size, size))
    for side, variance in enumerate((1.0, ratio)[:sides]):
        # Keep the estimates to what some distribution has: kurtosis >= skew**2 - 2.
        skew = np.sqrt(max(fourth[side] + 2 * variance**2, 0) * variance)
        total += _excess(
            W.T @ linear if side else linear,
            diagonals[side],
            np.clip(third[side], -skew, skew),
            max(fourth[side], -2 * variance**2),
        )
    return total
