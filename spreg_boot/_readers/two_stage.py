"""Two-stage least squares, as the least-squares fits of its two stages.

The second has the first's fitted values Xh for regressors, and ``Xh beta + u`` for its
response, where u are the structural residuals. So it has the estimates, the residuals
and the sandwich covariances of the whole.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._exceptions import UnsupportedModelError
from .._fitted.methods import Gmm, Method, SecondStage
from .._fitted.record import Estimates, Fitted
from .._inputs.arrays import varying
from .._linalg.basis import Design
from .proof import check_least_squares
from .working import WorkingRegression


def two_stages(
    working: WorkingRegression,
) -> tuple[WorkingRegression, list[WorkingRegression]]:
    """The second stage, and each endogenous regressor's first."""
    assert working.instruments is not None
    k = len(working.names) - working.endogenous
    x, endogenous = np.hsplit(working.x, [k])
    z = np.hstack([x, working.instruments])
    design, within = Design(working.within(z)), working.within(endogenous)
    slopes = design.coefficients(design.basis.T @ within)
    errors = design.residuals(within) / working.projection.scales[:, None]
    plain = replace(working, endogenous=0, instruments=None)
    y, fitted = working.y - errors @ working.beta[k:], endogenous - errors
    names = working.names[:k] + [f"q_{j}" for j in range(z.shape[1] - k)]
    first = replace(plain, x=z, names=names, covariance=None)
    return replace(plain, y=y, x=np.hstack([x, fitted])), [
        replace(first, y=own, name_y=name, beta=beta)
        for own, name, beta in zip(
            endogenous.T, working.names[k:], slopes.T, strict=True
        )
    ]


def with_first_stages(second: Fitted, firsts: Sequence[Fitted]) -> Fitted:
    """Fitted values are no variable of the user's, so no test lags them."""
    data = second.data
    is_exogenous = np.arange(len(data.names)) < len(data.names) - len(firsts)
    second = second.with_data(laggable=data.laggable & is_exogenous)
    return replace(second, method=SecondStage(first_stages=tuple(firsts)))


def with_instruments(second: Fitted, working: WorkingRegression) -> Fitted:
    """A cross-section with no effects or case weights, as spreg's TSLS is read."""
    assert working.instruments is not None
    data, k = second.data, len(working.names) - working.endogenous
    x, endogenous = np.hsplit(working.x, [k])
    every = np.hstack([x, working.instruments])
    beta, gamma = np.split(working.beta, [k])
    return replace(
        second.with_data(
            y=working.y, x=x, laggable=data.laggable[:k], is_wx=data.is_wx[:k]
        ),
        method=Gmm(endogenous=endogenous, instruments=lambda _w, _q: every),
        estimates=replace(second.estimates, beta=beta, gamma=gamma),
    )


def regression_of(fitted: Fitted) -> WorkingRegression:
    """That of a fit with no spatial parameter, whoever fitted it, less any effects."""
    data, method, excluded = fitted.data, fitted.method, None
    x, rows = data.in_rows(data.x), data.rows
    if isinstance(method, Gmm) and method.instruments and method.endogenous is not None:
        every = method.instruments(None, None)
        assert every is not None
        excluded = every[:, Design(x).new_directions(every)[0]]
        x = np.hstack([x, method.endogenous])
    return WorkingRegression(
        name=fitted.name,
        name_y=data.name_y,
        names=data.names,
        beta=fitted.estimates.coefficients,
        y=data.in_rows(data.y),
        x=x,
        precisions=data.precisions,
        covariance=fitted.estimates.covariance,
        endogenous=len(fitted.estimates.gamma),
        instruments=excluded,
        kept=rows.kept,
        labels=rows.labels,
        frame=rows.frame,
    )


def as_least_squares(fitted: Fitted, q: Any) -> tuple[Fitted, Any]:
    """The second stage of a cross-section's two-stage fit, which needs no ``q``.

    Any other fit stays as it is.
    """
    data, departure = fitted.data, fitted.method.departure
    if "plain instruments" not in fitted.features or fitted.spec.names:
        return fitted, q
    if departure:
        raise UnsupportedModelError(
            f"{departure} Intervals for clusters or correlated errors are built "
            "for plain two-stage least squares. Fit it without that option."
        )

    def record(own: WorkingRegression) -> Fitted:
        is_wx = np.pad(data.is_wx, (0, len(own.names) - len(data.is_wx)))
        stage = fitted.with_data(
            name_y=own.name_y,
            y=own.y,
            x=own.x,
            names=own.names,
            laggable=varying(own.x, data.layout) & ~is_wx,
            is_wx=is_wx,
        )
        estimates = Estimates(beta=own.beta, covariance=own.covariance)
        return replace(stage, method=Method(), estimates=estimates)

    second, firsts = two_stages(regression_of(fitted))
    check_least_squares("spreg", second.y, second.x, second.beta)
    return with_first_stages(record(second), list(map(record, firsts))), None
