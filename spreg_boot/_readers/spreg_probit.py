"""Read spreg's Probit, which holds views of the user's arrays."""

from typing import Any

import numpy as np

from .._exceptions import UnsupportedModelError
from .._inputs.arrays import check_finite
from .._models.glm import BINOMIAL, PROBIT, Glm
from .glm import working_glm
from .proof import distinct_names
from .working import WorkingRegression


def read_spreg_probit(model: Any, argument: str) -> WorkingRegression:
    y, x = np.array(model.y, float).ravel(), np.array(model.x, float)
    beta, names = np.array(model.betas, float).ravel(), distinct_names(model.name_x)
    name_y = model.name_y if isinstance(model.name_y, str) else "y"
    check_finite("the model's x", x, names)
    if not np.isin(y, (0, 1)).all():
        raise UnsupportedModelError(
            f"{argument} is a Probit of {name_y}, which has other values than 0 and 1."
        )
    glm = Glm(y=y, index=x @ beta, link=PROBIT, law=BINOMIAL, has_probit_tests=True)
    kept = np.ones(len(y), dtype=bool)
    return working_glm(
        glm, x, name="Probit", name_y=name_y, names=names, beta=beta, kept=kept
    )
