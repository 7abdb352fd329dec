"""How often the confidence set of models holds the truth, and who picks it."""

import contextlib
import io
from functools import cache
from itertools import product

import libpysal
import numpy as np
from scipy import sparse
from spreg import spsearch

import spreg_boot
from spreg_boot._comparison.kinds import MODELS

from . import designs, maps
from .replay import witness
from .results import Study, mean, rate, rejected
from .runner import Cell

TRUTHS = ("OLS", "LAG", "ERROR", "SLX", "SDM", "SDEM")
PICKS = ("best", "select", "stge_pre", "AIC", "BIC")
_SEARCHED = 4  # the searches are slow, and run on one sample in this many


def _fit(y, x, w, label):
    kind = MODELS[label]
    return spreg_boot.ML_SARAR(
        y, x, [w] * kind.lag, [w] * kind.error, slx_lags=int(kind.wx), w_slx=w
    )


@cache
def _data(name):
    if name != "smooth":
        return maps.example(name)
    # As on census tracts: both kinds of dependence, and variances that cluster.
    w, x, east = designs.smooth_map(0, 500, 12)
    rng, eye = np.random.default_rng(0), np.eye(500)
    deviations = np.exp(2.5 * east**3) * rng.lognormal(0, 0.3, 500)
    u = np.linalg.solve(eye - 0.4 * w.dense, deviations * rng.normal(size=500))
    mean = x @ rng.normal(size=12) + w @ x @ rng.normal(0, 0.7, 12)
    return np.linalg.solve(eye - 0.4 * w.dense, 3 + mean + u / 2), x, w


@cache
def _world(name, truth):
    """The truth as fitted to the data: its reduced mean, filter and residuals."""
    y, x, w = _data(name)
    model, eye = _fit(y, x, w, truth), np.eye(w.n)
    spread = np.linalg.inv(
        (eye - model.lam.sum() * w.dense) @ (eye - model.rho.sum() * w.dense)
    )
    return model.predy_e, spread, model.e_filtered


def _stge_pre(y, x, w):
    # With a sparse array inside it, spreg's search silently skips some steps.
    with contextlib.redirect_stdout(io.StringIO()):
        label = spsearch.stge_pre(
            y[:, None], x, w, p_value=0.05, finmod=False, mprint=False
        )[0]
    names = {
        "SLX-ERR": "SDEM",
        "SARSAR": "SARAR",
        "ERROR": "ERROR",
        "SLX": "SLX",
        "SDM": "SDM",
        "LAG": "LAG",
        "OLS": "OLS",
    }
    return next(
        (ours for start, ours in names.items() if label.startswith(start)), "GNS"
    )


def choice(_, rng, count, name, variances, truth):
    """(samples, [the set holds it, its size, each of PICKS is right])."""
    (_, x, w), (centre, spread, residuals) = _data(name), _world(name, truth)
    deviations = np.abs(residuals) if variances == "data" else residuals.std()
    samples = centre + spread @ (deviations * rng.normal(size=(w.n, count)))
    as_libpysal = libpysal.weights.WSP(sparse.csr_matrix(w.sparse)).to_W(
        silence_warnings=True
    )
    rows = []
    for j, y in enumerate(samples.T):
        found = spreg_boot.compare(
            spreg_boot.ML_SARAR(y, x, []), w, 99, seed=rng, n_jobs=1
        )
        table, searched = found.to_frame(), np.nan
        witness(table[["logll", "p_bootstrap"]])
        if j % _SEARCHED == 0:
            form = "het" if variances == "data" else "classic"
            options = {
                "form": form,
                "wx": True,
                "mprint": False,
                "seed": rng,
                "n_jobs": 1,
            }
            searched = spreg_boot.select(y, x, w, B=39, **options).label == truth
        picks = (
            found.best,
            _stge_pre(y, x, as_libpysal),
            table["aic"].idxmin(),
            table["schwarz"].idxmin(),
        )
        best, *others = (pick == truth for pick in picks)
        rows.append(
            (truth in found.plausible, len(found.plausible), best, searched, *others)
        )
    return rows


def _choice_measures(found, *_):
    yield rate("set holds the truth", found.rows[:, 0], target=95)
    yield mean("size of the set", found.rows[:, 1])
    for j, pick in enumerate(PICKS, 2):
        yield rate(pick, found.rows[:, j])


def twins_cost(_, rng, count, truth):
    """(samples, [the set holds it, it is picked, the first eight pick it])."""
    (_, x, w), (centre, spread, residuals) = _data("smooth"), _world("smooth", truth)
    rows = []
    for y in (centre + spread @ (residuals.std() * rng.normal(size=(w.n, count)))).T:
        model, seed = spreg_boot.ML_SARAR(y, x, []), int(rng.integers(2**32))
        new, old = (
            spreg_boot.compare(model, w, 19, models=models, seed=seed, n_jobs=1)
            for models in (None, list(MODELS)[:8])
        )
        witness(*(one.to_frame()[["logll", "p_bootstrap"]] for one in (new, old)))
        witness(*new._draws.values())  # since 19 draws give few distinct p-values
        rows.append((truth in new.plausible, new.best == truth, old.best == truth))
    return rows


def rivals(design, rng, count, n, variances, truth):
    """(samples, [the set holds the true pair, it drops the wrong weights])."""
    w, x, east = designs.smooth_map(design, n, 2)
    other, kind, eye = designs.smooth_map(design, n, 2, 12)[0], MODELS[truth], np.eye(n)
    errors = rng.normal(size=(n, count)) * (
        np.exp(2 * east - 1)[:, None] if variances == "unequal" else 1
    )
    centre = 1 + x.sum(axis=1) + kind.wx * (w @ x).sum(axis=1) / 2
    u = np.linalg.solve(eye - 0.5 * kind.error * w.dense, errors)
    rows = []
    for y in np.linalg.solve(eye - 0.5 * kind.lag * w.dense, centre[:, None] + u).T:
        found = spreg_boot.compare(
            spreg_boot.ML_SARAR(y, x, []),
            {"true": w, "wrong": other},
            39,
            seed=rng,
            n_jobs=1,
        )
        witness(found.to_frame()[["logll", "p_bootstrap"]])
        rows.append(
            (
                f"{truth}[true]" in found.plausible,
                not any("wrong" in label for label in found.plausible),
            )
        )
    return rows


def second_effect(_, rng, count, n, truth, value):
    """(samples, [the robust row's two p-values, as het, and the comparison's])."""
    _, x, w = (
        maps.example("columbus")
        if n == 49
        else (None, *designs.smooth_map(0, n, 3)[1::-1])
    )
    x, kind = (x - x.mean(axis=0)) / x.std(axis=0), MODELS[truth]
    problem = designs.problem_of(
        np.c_[np.ones(n), x], [w], [w], int(kind.lag), int(kind.error)
    )
    samples = problem.null.respond(
        np.array([value]), x.sum(axis=1), rng.normal(size=(n, count))
    )
    null = designs.problem_of(problem.design.x, [w], [w])
    test = "rlme" if kind.lag else "rlml"
    found = np.array(
        designs.bootstrap(null, samples, [(test, "classic"), (test, "het")], 79, rng)
    )
    ours = [
        spreg_boot.compare(
            spreg_boot.ML_SARAR(y, x, []),
            w,
            39,
            models=[truth, "GNS"],
            seed=rng,
            n_jobs=1,
        )
        .to_frame()
        .loc[truth, "p_bootstrap"]
        for y in samples.T
    ]
    return np.c_[found[:, 0, :2], found[:, 1, 1], ours]


def _second_measures(found, *_):
    names = "robust LM, asymptotic", "robust LM, bootstrap", "robust LM, het", "compare"
    for j, name in enumerate(names):
        yield rate(
            name, rejected(found.rows[:, j]), target=5 if name == "compare" else None
        )


STUDIES = {
    "which_model": Study(
        "Each of six models is fitted to a data set and taken as the truth, with "
        "normal errors of equal variance or of the fit's squared residuals. The sets "
        "are Columbus, Baltimore, and a simulated map of 500 points with 12 smooth "
        "regressors. compare has B = 99. select has B = 39, wx=True and the het form "
        "for unequal variances. All tests are at 5%. The last five measures say how "
        "often each picks the truth.",
        ("map", "variances", "truth"),
        [
            Cell(choice, key, 100 if key[0] == "smooth" else 160, 20)
            for key in product(
                ("columbus", "baltim", "smooth"), ("equal", "data"), TRUTHS
            )
        ],
        _choice_measures,
    ),
    "twins_cost": Study(
        "What the six factored candidates cost when the truth is one of the first "
        "eight. The map and truths are which_model's 500 points, with equal "
        "variances and B = 19. Both comparisons see the same samples and draws.",
        ("truth",),
        [
            Cell(twins_cost, (truth,), samples, 20)
            for truth, samples in {"LAG": 500, "ERROR": 120, "SDM": 120}.items()
        ],
        lambda found, _: [
            rate("set holds the truth", found.rows[:, 0], target=95),
            rate("picked among fourteen", found.rows[:, 1]),
            rate("picked among eight", found.rows[:, 2]),
        ],
    ),
    "which_weights": Study(
        "compare on six and on twelve nearest neighbours, of which six is true, with "
        "two smooth regressors, a spatial parameter of 0.5 and B = 39.",
        ("n", "variances", "truth"),
        [
            Cell(rivals, key, 100, 20)
            for key in product(
                (50, 200, 450), ("equal", "unequal"), ("LAG", "ERROR", "SDM")
            )
        ],
        lambda found, *_: [
            rate("set holds the true pair", found.rows[:, 0], target=95),
            rate("wrong weights dropped", found.rows[:, 1]),
        ],
    ),
    "second_effect": Study(
        "Rejections of a true null when the other effect is strong: of the robust lag "
        "test under an error model, of the robust error test under a lag model (B = "
        "79), and of the true model by compare (B = 39). Columbus, or points with "
        "three smooth regressors.",
        ("n", "truth", "parameter"),
        [
            Cell(second_effect, key, 2000 if key[:2] == (500, "ERROR") else 400, 40)
            for key in (
                (49, "ERROR", 0.7),
                (500, "ERROR", 0.7),
                (500, "LAG", 0.6),
                (3000, "LAG", 0.6),
            )
        ],
        _second_measures,
    ),
}
