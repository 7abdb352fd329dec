"""A specification search's evidence, as text."""

from .._diagnostics.catalogue import TESTS
from .._diagnostics.report import bootstrap_p
from .._render.sheet import p_text
from .._render.text import RULE, wrapped
from .stepwise import Search


def describe_search(search: Search, label: str, reason: str) -> str:
    evidence, settings = search.evidence, search.settings
    lines = [
        "SPECIFICATION SEARCH ON BOOTSTRAP TESTS",
        RULE,
        f"form = {search.form}, alpha = {search.alpha:g}, B = {settings.B}, seed = "
        f"{settings.seed}",
        "",
        f"{'NULL':<7}{'TEST':<29}{'DF':>3}{'VALUE':>11}{'PROB':>10}{'BOOT PROB':>12}",
    ]
    heading = None
    for (null, row), added in zip(evidence, search.added, strict=True):
        if any(search.added):  # such a null's name is too long for its column
            lines += [null] * (null != heading)
            heading, null = null, ""
        name = f"+ {added}" if added else TESTS[row.test].label
        lines.append(
            f"{null:<7}{name:<29}{row.df:>3}{row.statistic:11.3f}"
            f"{p_text(row.p_asymptotic):>10}{bootstrap_p(row):>12}"
            + ("  rejected" if search.rejects(row) else "")
        )
    notes = [
        f"{row.test} after {null}: {row.note}" for null, row in evidence if row.note
    ]
    return "\n".join(
        [*lines, "", *wrapped([*notes, f"Selected: {label}. {reason}"]), RULE]
    )
