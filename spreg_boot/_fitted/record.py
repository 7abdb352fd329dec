"""The one record of a fitted model, which is all that a call takes of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from .._inputs.weights import WeightsReader
from .._lazy import lazy
from .._linalg.threads import blas_for
from .._linalg.weights import Weights
from .._models.cells import under_weights
from .._models.families import DEFAULT_FAMILY, make_filter
from .._models.filters import Filter
from .._models.impacts import Impacts
from .._types import Array
from .data import Data
from .methods import Method
from .support import Features, features_of

# Says whether a matrix is the one that a spatial parameter was fitted with.
Check = Callable[[Weights], bool]
_NONE = partial(np.empty, 0)


class ModelWeights(NamedTuple):
    """A model's weights, as the user gave them. Equal ones are one object."""

    lags: tuple[Weights, ...] = ()
    errors: tuple[Weights, ...] = ()  # one for each error parameter
    components: Weights | None = None  # the W of error components
    slx: Weights | None = None
    in_time: Weights | None = None  # that lags last period's y

    @property
    def distinct(self) -> list[Weights]:
        every = (*self.lags, *self.errors, *self[2:])
        return [w for w in dict.fromkeys(every) if w is not None]

    @property
    def filters(self) -> tuple[Weights, ...]:
        """Those that shape the covariance of one period's y."""
        return tuple(ModelWeights(*self[:3]).distinct)

    def swapped(self, new: dict[Any, Weights]) -> "ModelWeights":
        lags, errors = (tuple(new[w] for w in own) for own in self[:2])
        return ModelWeights(lags, errors, *map(new.get, self[2:]))


@dataclass(frozen=True, eq=False, kw_only=True)
class Spec:
    """The spatial and dynamic terms of a model."""

    family: str | None = None  # None with no filter, which any family extends
    process: str | None = None  # of the errors, if it is not the family's own filter
    names: Sequence[str] = ()  # of the spatial parameters
    weights: ModelWeights | None = None  # another package's fit keeps none
    weight_names: Sequence[str | None] = ()  # of the distinct ones
    # For a fit that keeps no weights: what tells its lag ones, and its error ones.
    tells: tuple[tuple[Check, ...], tuple[Check, ...]] = ((), ())
    slx_lags: int = 0
    lags_in_time: Sequence[str] = ()  # which of tau and eta it has
    timeline: Sequence[Any] = ()  # the fields of the ``Timeline`` that those follow
    has_regimes: bool = False

    @property
    def checks(self) -> tuple[tuple[Check, ...], ...]:
        if self.weights is None:
            return self.tells
        return tuple(tuple(w.resembles for w in own) for own in self.weights[:2])

    @property
    def own_weights(self) -> ModelWeights:
        """None of each kind, if the fit keeps none."""
        return self.weights or ModelWeights()

    def lag(self, weights: ModelWeights) -> Filter:
        return make_filter(self.family or DEFAULT_FAMILY, weights.lags)

    def error(self, weights: ModelWeights) -> Filter:
        name = self.process or self.family or DEFAULT_FAMILY
        return make_filter(name, weights.errors)


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimates:
    beta: Array
    gamma: Array = field(default_factory=_NONE)  # of the endogenous regressors
    rho: Array = field(default_factory=_NONE)
    lam: Array = field(default_factory=_NONE)  # all of the errors' parameters
    unit_effects: Array | None = None
    time_effects: Array | None = None
    cell_effects: Array | float = 0.0  # all that the layout removes from each cell
    # The levels of dummies that holes confound: as slopes on the user's columns, and
    # as their part of each cell's effect.
    spilled: tuple[Array, Array] | None = None
    covariance: Array | None = None  # another package's, if it lets rows be correlated

    @property
    def theta(self) -> Array:
        return np.concatenate([self.rho, self.lam])

    @property
    def coefficients(self) -> Array:
        return np.concatenate([self.beta, self.gamma, self.rho, self.lam])


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    name: str  # of the estimator, as its package calls it
    data: Data
    spec: Spec = field(default_factory=Spec)
    method: Method = field(default_factory=Method)
    estimates: Estimates
    notes: tuple[str, ...] = ()  # what a reader of its tests should know
    remarks: tuple[str, ...] = ()  # and what a reader of its intervals should too
    facts: dict[str, Any] = field(default_factory=dict)  # for its tables

    @property
    def names(self) -> list[str]:
        """Of its coefficients."""
        return [*self.data.names, *self.spec.names]

    @lazy
    def features(self) -> Features:
        return features_of(self)

    @property
    def lost_unasked(self) -> float:
        """The share of links that the call's weights lost, unless by missing='drop'."""
        is_ours = self.spec.weights is not None
        cuts = (cut for cut in self.data.cuts if cut.absent or not is_ours)
        return max((cut.share for cut in cuts), default=0.0)

    def with_data(self, **changes: Any) -> Self:
        return replace(self, data=replace(self.data, **changes))

    def renewed(self) -> Self:
        """Our own fit, with weights and a layout that have kept no table or factor.

        A model holds such a record, and each call works on another. So a call leaves
        no memory behind, and its numbers do not depend on earlier ones.
        """
        own = self.spec.own_weights
        weights = own.swapped({w: Weights(w.sparse) for w in own.distinct})
        spec = replace(self.spec, weights=weights)
        return replace(self, data=self.data.renewed(), spec=spec)

    def under_own_weights(self) -> Self:
        """With the layout in which they reach into any holes."""
        own = self.spec.own_weights
        slx = (own.slx,) * self.spec.slx_lags if own.slx else ()
        return self.with_data(layout=under_weights(self.data.layout, *own[:2], slx))

    def impact_table(self, covariance: Array) -> Array:
        """Those of our own static fit, with errors from this covariance."""
        k, own = len(self.data.names), self.spec.own_weights
        places, rows = list(range(k, k + len(own.lags))), self.data.impact_rows()
        impacts = Impacts(self.spec.lag(own), own.slx, rows, places)
        with blas_for(self.data.layout.units * any(w.is_dense for w in own.lags)):
            return impacts.table(self.estimates.coefficients[None], covariance[None])

    def read_by(self, reader: WeightsReader) -> Self:
        """With what the weights of a call have shown of its map."""
        return self.with_data(cuts=reader.cuts, ids=reader.ids)

    def reader(self) -> WeightsReader:
        """The reader of weights that come after the fit."""
        is_spatial = self.spec.names or self.spec.own_weights.in_time
        return self.data.reader(may_cut=not is_spatial)
