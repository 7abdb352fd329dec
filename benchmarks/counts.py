"""The default call after a count model, beside the tests after OLS and plain refits."""

import numpy as np
import statsmodels.api as sm

import spreg_boot

from . import cases
from .measure import measure

HEADER = [
    "Call",
    "Units",
    "Time",
    "Over the tests after OLS",
    "699 fits of `GLM`, over ours",
    "699 warm fits of `Poisson`, over ours",
]


def _data(n):
    """Overdispersed counts with an exposure, on four regressors."""
    rng = np.random.default_rng(0)
    x, exposure = rng.normal(size=(n, 4)), rng.lognormal(2, 1, n)
    y = rng.poisson(exposure * np.exp(0.2 * x.sum(axis=1)) * rng.gamma(4, 1 / 4, n))
    return {"endog": y, "exog": sm.add_constant(x), "exposure": exposure}


def after_poisson(n, tests):
    W, fit = cases.nearest_neighbours(n), sm.Poisson(**_data(n)).fit(disp=0)
    w = cases.as_libpysal(W) if n <= 25_000 else W
    return lambda: spreg_boot.diagnostics(fit, w, cases.B, tests=tests, seed=0)


def glm_fit(n):
    data = _data(n)
    return lambda: sm.GLM(family=sm.families.Poisson(), **data).fit()


def warm_fit(n):
    """statsmodels' leanest: Newton's method from near the estimate, with no checks."""
    data = _data(n)
    start = sm.Poisson(**data).fit(disp=0).params + 0.01
    options = {"disp": 0, "skip_hessian": True}
    return lambda: sm.Poisson(check_rank=False, **data).fit(start, **options)


def counts() -> list[list[str]]:
    rows = []
    for n in (3000, 30_000):
        ols, *fits = (
            measure(c, n).seconds for c in (cases.after_ols, glm_fit, warm_fit)
        )
        for call, tests in (("Default", None), ("`lme`", "lme")):
            ours = measure(after_poisson, n, tests).seconds
            ratios = (
                f"{ours / ols:.2f}",
                *(f"{cases.B * one / ours:.0f}" for one in fits),
            )
            rows.append([call, f"{n:,}", f"{ours:.2f} s", *ratios])
    return rows
