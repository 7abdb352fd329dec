"""The variance forms, as a table."""

from .._scores import forms, standardized
from .._scores.hypothesis import Form

_ANY_ORDERED = "any variances, depends on row order"
FORMS = {
    "classic": Form("equal variances", forms.classic, "iid"),
    "standardized": Form(
        "equal variances, exactly centred",
        standardized.standardized,
        "iid",
        is_exact=True,
        is_joint=False,
    ),
    "opg": Form(
        "outer product, depends on row order", forms.opg, "rademacher", "matrices"
    ),
    "standardized_opg": Form(
        _ANY_ORDERED,
        standardized.standardized_opg,
        "rademacher",
        "matrices",
        is_exact=True,
    ),
    "het_opg": Form(_ANY_ORDERED, forms.het_opg, "rademacher", "matrices", "het_opg"),
    "het": Form(
        "robust to heteroskedasticity", forms.het, "rademacher", "links", "het"
    ),
}
# The forms that exist for every score test, after every null.
GENERAL = tuple(name for name, form in FORMS.items() if not form.is_exact)
