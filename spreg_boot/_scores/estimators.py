"""Fit one sample by QML, or by scores that are centred for any variances.

The likelihood's score subtracts the mean of a generator's diagonal, which is right only
if variances are equal. The robust estimator subtracts the diagonal itself (Liu and Yang
2015; Yang 2018). Its equations have no objective function, so they are solved from the
likelihood's best mode. Thetas are (s, d), and residuals (n, s).
"""

from dataclasses import replace

import numpy as np

from .._linalg.newton import Solution, find_root
from .._linalg.probes import Probes
from .._linalg.tall import dot
from .._models.autoregression import likelihood_of
from .._models.factored import Factored
from .._models.filters import Precision
from .._models.fit import Fit, close_rivals, fit_factored, inside, without_zeros
from .._models.likelihood import General, Regressing
from .._models.modes import climb, find_modes
from .._models.structure import EDGE_MARGIN, Structure
from .._types import Array
from .centres import centres_near
from .implicit import probes_at

# The estimators are "qml"; "het", with the scores centred for any variances; and
# "het_opg", with those of Yang (2018) as printed, which centre a lag's linear part too
# and so depend on the level of y.

# The robust estimator's last step on the data. Broyden's method leaves an error of
# about that size, where Newton's leaves its square.
TOLERANCE = 1e-8
# Residuals below this share of y leave a sum of squares from cross products too few
# digits to tell whether the last steps of a search go uphill.
_NEARLY_PERFECT = 1e-3


def centring(
    structure: Structure,
    estimator: str,
    centres: list[Array],
    theta: Array,
    coordinates: Array,
    e: Array,
) -> Array:
    """What each score subtracts from e' tangent, (s, d).

    ``theta`` and ``centres`` are each sample's own, or one that they share.
    """
    layout = structure.layout
    u = layout.by_unit(e * e)
    weighted = [u] * structure.size
    if estimator == "het_opg" and structure.p:
        mean = structure.design.basis @ coordinates
        lam = np.broadcast_to(structure.split(theta)[1], (e.shape[1], structure.q))
        mean = structure.error.apply(lam, mean[:, :, None])[:, :, 0]
        linear = layout.by_unit(layout.centre(mean) * e)
        weighted[: structure.p] = [u + linear] * structure.p
    if estimator == "qml":
        centres = [h.mean(axis=0, keepdims=True) for h in centres]
    return np.array([dot(h, v) for h, v in zip(centres, weighted, strict=True)]).T


def solve_robust(
    likelihood: Regressing,
    start: Solution,
    free: Array,
    estimator: str,
    probes: Probes | None,
    tolerance: float,
) -> Solution:
    """Solve the scores that are centred for any variances, from the QML estimates."""
    structure = likelihood.structure
    probes = probes or probes_at(structure, start.x[0])
    centres_at = centres_near(structure, start.x, probes, likelihood.precision)

    def equations(x: Array, rows: Array) -> Array:
        theta = start.x[rows]
        theta[:, free] = x
        scores = np.full(theta.shape, np.nan)
        if (stable := structure.stable(theta)).any():
            theta = theta[stable]
            coordinates, e, gradient = likelihood.scored(theta, rows[stable])
            centres = centres_at(theta)
            removed = centring(structure, estimator, centres, theta, coordinates, e)
            scores[stable] = gradient - likelihood.n * removed / dot(e, e)[:, None]
        return scores[:, free]

    root = find_root(
        equations, start.x[:, free], start.hessian, structure.scale[free], tolerance
    )
    theta = start.x.copy()
    theta[:, free] = root.x
    return root._replace(x=theta)


class Fitter:
    """Fits one sample by any estimator. They share the search for its modes.

    ``near`` is a theta from which that search starts too.
    """

    def __init__(
        self,
        structure: Structure,
        y: Array,
        fixed: Array | None = None,
        precision: Precision = "exact",
        tolerance: float = TOLERANCE,
        near: Array | None = None,
    ) -> None:
        self._size, self._tolerance = structure.size, tolerance
        self._model, self._held, self._active = without_zeros(structure, fixed)
        self._y, self._precision = y, precision
        self._near = None if near is None else near[self._active]
        self._likelihood = likelihood_of(self._model, y[:, None], precision)
        self._modes: Solution | None = None
        self._fits: dict[str, Fit] = {}

    def __call__(self, estimator: str = "qml") -> Fit:
        if estimator not in self._fits:
            self._fits[estimator] = self._fit(estimator)
        return self._fits[estimator]

    def has_run_away(self) -> bool:
        """Whether the likelihood's search stopped at neither a mode nor an edge.

        The robust equations can have several roots, and rounding then decides which
        of them is reached from that point. An exponential filter has no edge.
        """
        if self._model.process or (found := self()).converged:
            return False
        beyond = found.theta[self._active] * (1 + EDGE_MARGIN)
        is_at_edge = not self._model.stable(beyond[None])[0]
        return not (is_at_edge and self._model.lag.is_linear)

    def _fit(self, estimator: str) -> Fit:
        if self._model.process:
            return self._factored(estimator)
        free = np.isnan(self._held)
        if not free.any():
            return self._at(self._held)
        if self._modes is None:
            self._modes = find_modes(
                self._likelihood,
                self._held,
                near=self._near,
                tolerance=max(1e-5, 10 * self._tolerance),
            )[0]
            if not self._modes.converged[0] and self._is_nearly_perfect(self._modes):
                self._likelihood = General(self._model, self._y[:, None])
                starts, owner = self._modes.x[:1], np.zeros(1, dtype=int)
                self._modes = climb(
                    self._likelihood, starts, owner, np.flatnonzero(free)
                )[0]
        best = self._modes.take(np.arange(1))
        rivals = close_rivals(self._modes)
        if estimator != "qml":
            best = solve_robust(
                self._likelihood, best, free, estimator, None, self._tolerance
            )
            rivals = []
        converged = bool(inside(self._model, best)[0])
        return replace(
            self._at(best.x[0]),
            converged=converged,
            loglik=float(best.value[0]),
            rivals=rivals,
        )

    def _is_nearly_perfect(self, modes: Solution) -> bool:
        """Whether cross products lack the digits that the residuals themselves have."""
        is_inside = self._model.stable(modes.x[:1] * (1 + EDGE_MARGIN))[0]
        if not (is_inside and self._model.lag.is_linear):
            return False
        e = self._likelihood.regress(modes.x[:1], np.arange(1))[1]
        return bool(np.linalg.norm(e) < _NEARLY_PERFECT * np.linalg.norm(self._y))

    def _factored(self, estimator: str) -> Fit:
        """The robust estimator leaves a parameter on the boundary where QML put it.

        If its equations have no root within the bounds, as on the flat ridge, all of
        the error parameters stay. The slopes are consistent at any values of those.
        """
        model = self._model
        if estimator == "qml":
            return fit_factored(model, self._y, is_exact=self._precision == "exact")
        start = self().theta[None]
        hessian = self._likelihood(start, np.arange(1)).hessian
        is_far = isinstance(model.error, Factored) and model.error.is_far
        for free in (~model.on_boundary(start[0]), np.arange(model.size) < model.p):
            if not free.any():
                break
            first = Solution(
                start, np.ones(1, bool), np.zeros(1), hessian[:, free][..., free]
            )
            root = solve_robust(
                self._likelihood, first, free, estimator, None, self._tolerance
            )
            errors = model.split(root.x[0])[1]
            is_within = not is_far or 0 <= errors[-1] <= errors[0]
            if inside(model, root)[0] and is_within:
                return self._at(root.x[0])
        return replace(self._at(start[0]), converged=self().converged and not model.p)

    def _at(self, values: Array) -> Fit:
        coordinates, e = self._likelihood.regress(values[None], np.arange(1))
        theta = np.zeros(self._size)
        theta[self._active] = values
        beta = self._model.design.coefficients(coordinates[:, 0])
        return Fit(theta, beta, e[:, 0])


def fit(
    structure: Structure, y: Array, fixed: Array | None = None, estimator: str = "qml"
) -> Fit:
    """Fit one sample."""
    return Fitter(structure, y, fixed)(estimator)
