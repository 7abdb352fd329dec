"""A specification search's evidence, as text."""

from .._diagnostics.catalogue import TESTS
from .._diagnostics.report import bootstrap_p
from .._diagnostics.row import Row
from .._render.sheet import p_text
from .._render.text import RULE, wrapped


def describe_search(
    evidence: list[tuple[str, Row]],
    label: str,
    reason: str,
    alpha: float,
    B: int,
    seed: int,
) -> str:
    lines = [
        "SPECIFICATION SEARCH ON BOOTSTRAP TESTS",
        RULE,
        f"form = {evidence[0][1].form}, alpha = {alpha:g}, B = {B}, seed = {seed}",
        "",
        f"{'NULL':<7}{'TEST':<29}{'DF':>3}{'VALUE':>11}{'PROB':>10}{'BOOT PROB':>12}",
    ]
    for null, row in evidence:
        lines.append(
            f"{null:<7}{TESTS[row.test].label:<29}{row.df:>3}{row.statistic:11.3f}"
            f"{p_text(row.p_asymptotic):>10}{bootstrap_p(row):>12}"
            + ("  rejected" if row.p_bootstrap <= alpha else "")
        )
    notes = [
        f"{row.test} after {null}: {row.note}" for null, row in evidence if row.note
    ]
    return "\n".join(
        [*lines, "", *wrapped([*notes, f"Selected: {label}. {reason}"]), RULE]
    )
