"""The calls after higher-order fits, with their shortcuts and with none."""

from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from spreg_boot._models import impacts
from spreg_boot._scores import own_theta, refits

from . import real
from .beside import WORK
from .measure import seconds_here


def _never(*_):
    return False


def _nothing_settles(_at_node, _finish, points, *_):
    return None, np.zeros(len(points), dtype=bool)


# With these, each draw is fitted and tested on its own, by exact log-determinants.
_PLAIN = (
    (refits, "_interpolation_pays", _never),
    (refits, "has_patches", _never),
    (impacts, "has_patches", _never),
    (own_theta, "interpolated", _nothing_settles),
)


def shortcuts() -> list[list[str]]:
    rows = []
    for work, _, _, *arguments in WORK["orders"]:
        ours = seconds_here(real.higher_order, *arguments)
        with ExitStack() as stack:
            for module, name, stand_in in _PLAIN:
                stack.enter_context(patch.object(module, name, stand_in))
            plain = seconds_here(real.higher_order, *arguments)
        rows.append([work, f"{ours:.1f} s", f"{plain:.1f} s", f"{ours / plain:.2f}"])
    return rows
