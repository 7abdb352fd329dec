"""Another package's clusters that cut across units, as years do in a panel.

No draw follows them, and the fit's own covariance is their floor. But that is far too
small if few of them carry a coefficient, so they get the first of the ``safeguards``.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._fitted.record import Fitted
from .._linalg.basis import Design
from .._models.absorbed import Absorbed
from .._models.cells import in_rows
from .._models.impacts import Impacts
from .._types import Array
from .combinations import restudentized
from .influence import clustered
from .refitting import Findings


def _within(fitted: Fitted) -> Array:
    """x and then y in the user's rows, scaled and without the effects."""
    if isinstance(layout := fitted.data.layout, Absorbed):
        return layout.source.within
    cells = layout.restore(
        layout.transform(np.column_stack([fitted.data.x, fitted.data.y]))
    )
    scales = (
        1
        if fitted.data.precisions is None
        else np.sqrt(fitted.data.precisions)[:, None]
    )
    return in_rows(cells, fitted.data.order) * scales


def with_crossing_clusters(
    found: Findings, fitted: Fitted, impacts: Impacts | None
) -> Findings:
    within, own = _within(fitted), found.facts["safeguards"]
    design = Design(within[:, :-1])
    e, change = design.residuals(within[:, -1]), design.coefficients(np.eye(design.k))
    influences = own["influences"] + [
        clustered(design.basis, e, pd.factorize(labels)[0]).influence(change)
        for labels in fitted.data.crossing
    ]
    facts = found.facts | {"safeguards": own | {"influences": influences}}
    return restudentized(replace(found, facts=facts), impacts)
