"""An estimator's report, in spreg's layout."""

from typing import Any

import numpy as np

from .text import END, RULE, wrapped


def _pair(label: str, value: str, other: str = "", second: str = "") -> str:
    left = f"{label:<20}:{value:>12}"
    return f"{left:<49}{other:<22}:{second:>12}" if other else left


def _number(value: float, digits: int) -> str:
    """Fixed point, unless that would hide the value or overflow its column."""
    plain = (
        value == 0 or not np.isfinite(value) or 10.0 ** (1 - digits) <= abs(value) < 1e7
    )
    return f"{value:.{digits}f}" if plain else f"{value:.4e}"


def report(
    model: Any, extra: list[tuple[str, float]], notes: list[str], vm: bool
) -> str:
    """``extra`` lists further figures for the header."""
    lines = [
        "REGRESSION RESULTS",
        "------------------",
        "",
        *wrapped([f"SUMMARY OF OUTPUT: {model.title}"]),
        RULE,
        _pair("Data set", model.name_ds),
        _pair("Weights matrix", model.name_w),
        _pair(
            "Dependent Variable", model.name_y, "Number of Observations", str(model.n)
        ),
        _pair(
            "Mean dependent var",
            _number(model.mean_y, 4),
            "Number of Variables",
            str(model.k),
        ),
        _pair(
            "S.D. dependent var",
            _number(model.std_y, 4),
            "Degrees of Freedom",
            str(model.n - model.k),
        ),
        _pair("Pseudo R-squared", f"{model.pr2:.4f}"),
    ]
    if len(model.rho):
        lines.append(f"Spatial Pseudo R-squared:{model.pr2_e:>8.4f}")
    lines += [
        _pair("Log likelihood", _number(model.logll, 4)),
        _pair(
            "Sigma-square ML",
            _number(model.sig2, 4),
            "Akaike info criterion",
            _number(model.aic, 3),
        ),
        _pair(
            "S.E of regression",
            _number(np.sqrt(model.sig2), 4),
            "Schwarz criterion",
            _number(model.schwarz, 3),
        ),
        *(_pair(label, _number(value, 4)) for label, value in extra),
        "",
        RULE,
        f"{'Variable':>20}{'Coefficient':>16}{'Std.Error':>16}{'z-Statistic':>16}{'Probability':>16}",
        RULE,
    ]
    for name, beta, error, (z, p) in zip(
        model.name_x, model.betas[:, 0], model.std_err, model.z_stat, strict=True
    ):
        lines.append(
            f"{name[:20]:>20}{_number(beta, 5):>16}{_number(error, 5):>16}"
            f"{z:16.5f}{p:16.5f}"
        )
    lines += [RULE, *wrapped(notes)]
    if model.lr_df and model.robust != "het":
        statistic, p = model.lr_test
        lines += [
            "",
            "TEST AGAINST OLS",
            f"{'TEST':<27}{'DF':>8}{'VALUE':>15}{'PROB':>17}",
            f"{'Likelihood Ratio':<27}{model.lr_df:>8}{statistic:15.3f}{p:17.4f}",
        ]
    if vm:
        lines += ["", "COEFFICIENTS VARIANCE MATRIX", RULE]
        lines.append("".join(f"{name[:13]:>14}" for name in model.name_x))
        lines += ["".join(f"{_number(v, 6):>14}" for v in row) for row in model.vm]
    return "\n".join([*lines, END])
