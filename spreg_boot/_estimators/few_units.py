"""The robust standard errors of slopes that one or a few units carry."""

from dataclasses import replace
from itertools import compress

import numpy as np
from scipy import special

from .._inputs.frames import listed
from .._linalg.basis import Design
from .._models.layout import Layout
from .._scores.unit_leverage import FEW, carriers, degrees_of_freedom, leverage_of
from .._types import Array
from .results import Outcome


def without(vm: Array, is_void: Array) -> Array:
    """The covariance, with NaN for these coefficients."""
    return np.where(is_void | is_void[:, None], np.nan, vm)


def _few_and_lone(design: Design, layout: Layout, size: int) -> tuple[Array, Array]:
    """Which of the coefficients few units carry, and which single units determine."""
    change, e = design.coefficients(np.eye(design.k)), np.zeros(layout.rows)
    is_few = carriers(layout.histories(design.basis @ change.T)).any(axis=0)
    is_lone, more = is_few, (0, size - design.k)
    if is_few.any():
        none = np.empty((layout.rows, 0))
        is_lone = leverage_of(layout, design.basis, change, none, e).is_lone
    return np.pad(is_few, more), np.pad(is_lone, more)


def lone_unspread(outcome: Outcome) -> Array:
    """An error filter or an absent neighbour only spreads a unit's dummy about."""
    design, layout = outcome.structure.design, outcome.structure.layout
    if not outcome.has_likelihood:
        layout = outcome.model.data.renewed().layout
        design = Design(layout.transform(outcome.model.data.x))
    elif not outcome.structure.q:
        return np.zeros(len(outcome.vm), dtype=bool)
    return _few_and_lone(design, layout, len(outcome.vm))[1]


def for_few_units(outcome: Outcome) -> Outcome:
    """A sandwich with none for a slope that one unit determines, and a floor if few do.

    Those units' residuals are too small or zero, so the floor is the classic variance.
    """
    design, e = outcome.structure.design, outcome.fit.residuals
    is_few, is_lone = _few_and_lone(design, outcome.structure.layout, len(outcome.vm))
    if not is_few.any():
        return outcome
    classic = np.square(design.coefficients(np.eye(design.k))).sum(axis=1)
    classic *= e @ e / (outcome.structure.layout.size - design.k)
    lacking = np.pad(classic, (0, len(is_few) - design.k)) - outcome.vm.diagonal()
    vm = without(outcome.vm + np.diag(is_few * lacking.clip(0)), is_lone)
    names = np.array(outcome.model.names)
    notes = [
        f"There is no robust standard error for {listed(names[is_lone])}: single units "
        "determine that, as they do their own dummies."
    ] * bool(is_lone.any())
    notes += [
        f"Few units carry {listed(names[is_few & ~is_lone])}, so that standard error "
        "is rough, and at least the classic one. Use bootstrap."
    ] * bool((is_few & ~is_lone).any())
    return replace(outcome, vm=vm, notes=[*outcome.notes, *notes])


def with_t_law(outcome: Outcome) -> Outcome:
    """A panel's robust errors, raised where few units make the normal law too short."""
    design, layout = outcome.structure.design, outcome.structure.layout
    influence = layout.histories(design.coefficients(design.basis.T).T)
    shares = np.square(influence).sum(axis=1)
    dof = degrees_of_freedom(shares / shares.sum(axis=0))
    is_few = (dof < 2 * FEW) & np.isfinite(outcome.vm.diagonal()[: design.k])
    if not is_few.any():
        return outcome
    growth = np.where(is_few, special.stdtrit(dof, 0.975) / special.ndtri(0.975), 1)
    growth = np.pad(growth, (0, len(outcome.vm) - design.k), constant_values=1)
    note = (
        f"The standard error of {listed(compress(outcome.model.names, is_few))} is "
        "raised, so that its 95% interval is that of the t law for the few units that "
        "carry it."
    )
    vm = outcome.vm * np.outer(growth, growth)
    return replace(outcome, vm=vm, notes=[*outcome.notes, note])
