"""Another package's clusters that cut across units, as years do in a panel.

No draw follows them. So the jackknife over them is a floor, with the t law for their
number, and they get the first of the ``safeguards`` too.
"""

import numpy as np
import pandas as pd

from .._fitted.data import Data
from .._linalg.basis import Design
from .._models.absorbed import Absorbed
from .._types import Array
from .combinations import restudentized
from .influence import influence_of
from .refitting import Findings
from .safeguards import with_safeguards
from .task import Task


def _within(data: Data) -> Array:
    """x and then y in the user's rows, scaled and without the effects."""
    if isinstance(layout := data.layout, Absorbed):
        return layout.source.within
    cells = layout.restore(layout.transform(np.column_stack([data.x, data.y])))
    scales = 1 if data.precisions is None else np.sqrt(data.precisions)[:, None]
    return data.in_rows(cells) * scales


def with_crossing_clusters(found: Findings, task: Task) -> Findings:
    within = _within(task.fitted.data)
    design = Design(within[:, :-1])
    e = design.residuals(within[:, -1])
    groups = (pd.factorize(labels)[0] for labels in task.fitted.data.crossing)
    influences = [influence_of(design, e, own) for own in groups]
    # They come first, since the floor that adds an excess also gives it its law.
    floors = [(own["jackknife"], max(own["groups"].max(), 1)) for own in influences]
    own = found.facts["safeguards"]
    found.facts["safeguards"] = own | {"floors": [*floors, *own["floors"]]}
    return restudentized(with_safeguards(found, influences=influences), task.impacts)
