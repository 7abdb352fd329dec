"""Real data and hard likelihoods, each against an easy case of the same size."""

from itertools import product

from . import real
from .measure import measure, seconds_here

_INDEPENDENT = 0.0, 0.0


def _over_independent(name, neighbours, outcome):
    """The ratio and time of ``diagnostics``, as the median of three where it is high.

    The worst of many single timings would mostly measure the machine's noise.
    """

    def pair():
        hard, easy = (
            seconds_here(real.default_diagnostics, name, neighbours, own)
            for own in (outcome, _INDEPENDENT)
        )
        return hard / easy, hard

    first = pair()
    return first if first[0] < 2.5 else sorted([pair() for _ in range(3)])[1]


def _row(words, inputs):
    """The worst of these inputs, for each of the two ratios."""
    tests, draws = [], []
    for name, neighbours, outcome in inputs:
        gns, sdm = (
            seconds_here(real.durbin_bootstrap, has_error, name, neighbours, outcome)
            for has_error in (True, False)
        )
        tests.append(_over_independent(name, neighbours, outcome))
        draws.append((gns / sdm, gns))
    cells = [
        f"{ratio:.2f} ({seconds:.2f} s)" for ratio, seconds in (max(tests), max(draws))
    ]
    return [words, *cells]


def hard_cases() -> list[list[str]]:
    rows = [
        _row(name.capitalize(), product([name], (4, 6, 10, 20), ["real"]))
        for name in real.REGRESSIONS
    ]
    counties = "counties, 1970", 10
    shuffled = [("mobility on five", 6, "shuffled"), (*counties, "shuffled")]
    rows.append(_row("A shuffled y, on both maps", shuffled))
    for lam in (-0.5, -1.2):
        rows.append(
            _row(f"County map, rho = 0.84, lam = {lam}", [(*counties, (0.84, lam))])
        )
    rows.append(_row("510 points, rho = 0.4, lam = 0.3", [(510, 6, (0.4, 0.3))]))
    hard, easy = (
        seconds_here(real.het_after_sarar, 510, 6, own)
        for own in ((0.4, 0.3), _INDEPENDENT)
    )
    return [
        *rows,
        ["The same, `het` after SARAR", f"{hard / easy:.2f} ({hard:.2f} s)", ""],
    ]


def area_dummies() -> list[list[str]]:
    """Each call with the dummies, over the same call on the same y without them."""

    def ratio(call, areas, *data):
        # A process's first call is slower, and must be neither side's only one.
        own, plain = (
            measure(real.with_areas, call, a, *data, least=3) for a in (areas, None)
        )
        return f"{own.seconds / plain.seconds:.2f} ({own.seconds:.2f} s)"

    outcomes = {"real": "real", "lam = 0": _INDEPENDENT, "lam = 0.7": (0.0, 0.7)}
    return [
        [
            f"{name.capitalize()}, {words}",
            str(areas),
            *(ratio(call, areas, name, k, own) for call in ("compare", "diagnostics")),
        ]
        for name, k, most in (("mobility on five", 6, 120), ("counties, 1990", 10, 170))
        for areas in ("states", most)
        for words, own in outcomes.items()
    ]
