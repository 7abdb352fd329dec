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
from .._inputs.arrays import varying
from .._inputs.user_model import UserModel
from .._linalg.basis import Design
from .._models.gm import Recipe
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


def with_first_stages(second: UserModel, firsts: Sequence[UserModel]) -> UserModel:
    """Fitted values are no variable of the user's, so no test lags them."""
    is_exogenous = np.arange(len(second.names)) < len(second.names) - len(firsts)
    return replace(
        second,
        laggable=second.laggable & is_exogenous,
        first_stages=tuple(firsts),
    )


def with_instruments(second: UserModel, working: WorkingRegression) -> UserModel:
    """A cross-section with no effects or case weights, as spreg's TSLS is read."""
    assert working.instruments is not None
    k = len(working.names) - working.endogenous
    every = np.hstack([working.x[:, :k], working.instruments])
    return replace(
        second,
        y=working.y,
        x=working.x[:, :k],
        beta=working.beta[:k],
        laggable=second.laggable[:k],
        is_wx=second.is_wx[:k],
        estimator="gm",
        recipes=(Recipe(),),
        endogenous=working.x[:, k:],
        gamma=working.beta[k:],
        instruments=lambda _w, _q: every,
    )


def as_given(user: UserModel) -> UserModel:
    """With a second stage's variables as the user gave them, and not as fitted."""
    if not user.first_stages:
        return user
    endogenous = np.column_stack([first.y for first in user.first_stages])
    k = len(user.beta) - len(user.first_stages)
    return replace(
        user,
        y=user.y + (endogenous - user.x[:, k:]) @ user.beta[k:],
        x=user.x[:, :k],
        beta=user.beta[:k],
        is_wx=user.is_wx[:k],
        endogenous=endogenous,
        gamma=user.beta[k:],
    )


def regression_of(user: UserModel, **fields: Any) -> WorkingRegression:
    """That of a cross-section with no spatial parameter, whoever fitted it."""
    x, excluded = user.x, None
    if user.endogenous is not None and user.instruments is not None:
        every = user.instruments(None, None)
        assert every is not None
        excluded = every[:, Design(x).new_directions(every)[0]]
        x = np.hstack([x, user.endogenous])
    return WorkingRegression(
        name=user.name,
        name_y=user.name_y,
        names=user.names,
        beta=np.concatenate([user.beta, user.gamma]),
        y=user.y,
        x=x,
        precisions=user.precisions,
        endogenous=len(user.gamma),
        instruments=excluded,
        **fields,
    )


def second_stage(user: UserModel) -> UserModel:
    """The working regression of a cross-section's two-stage fit."""

    def record(own: WorkingRegression, is_wx: Any) -> UserModel:
        is_wx = np.pad(is_wx, (0, len(own.names) - len(is_wx)))
        return replace(
            user,
            name_y=own.name_y,
            y=own.y,
            x=own.x,
            names=own.names,
            beta=own.beta,
            laggable=varying(own.x, user.layout) & ~is_wx,
            is_wx=is_wx,
            estimator="qml",
            recipes=(),
            endogenous=None,
            gamma=np.empty(0),
            instruments=None,
            covariance=own.covariance,
        )

    second, firsts = two_stages(
        regression_of(user, kept=user.rows.kept, covariance=user.covariance)
    )
    if user.departure:
        raise UnsupportedModelError(
            f"{user.departure} Intervals for clusters or correlated errors are built "
            "for plain two-stage least squares. Fit it without that option."
        )
    check_least_squares("spreg", second.y, second.x, second.beta)
    return with_first_stages(
        record(second, user.is_wx), [record(own, user.is_wx) for own in firsts]
    )
