"""What a method is, and what it hands back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ruinlab.model import Array, Query, RiskModel

OF_DEFICIT = ("ruin_probability", "deficit_density", "deficit_distribution")
OF_TIME_AND_DEFICIT = (
    "ruin_probability",
    "ruin_time_density",
    "deficit_density",
    "joint_density",
    "deficit_distribution",
)
ALSO_OF_SURPLUS = (*OF_TIME_AND_DEFICIT, "surplus_density")
"""No method takes every quantity that there is, so that a new one is refused until a method is written for it."""

Condition = Callable[[RiskModel, Query], str | None]
"""Gives the reason why a method does not apply, or None if it does. It must be quick."""


@dataclass(frozen=True, eq=False)
class Values:
    """`value` and its absolute `error`, each of the query's shape, as is every array of `extra` (say, bounds).

    A NaN value marks a refused point, and `reason` says why. With digits, `value` holds mpmath numbers and `error`
    still floats. The error of a bound or an approximation is that of evaluating it, not its distance from the truth.
    """

    value: Array
    error: Array
    reason: str = "it gave no finite value"
    extra: Mapping[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def empty(cls, query: Query, digits: int | None = None, reason: str = "it gave no finite value") -> "Values":
        """Every point refused, for the caller to fill in place."""
        value = np.full(query.shape, math.nan, dtype=float if digits is None else object)
        return cls(value, np.full(query.shape, math.nan), reason)


class Standing(NamedTuple):
    """A method's `rank` for one query, and its `best_error` in a shape that goes with the query's."""

    rank: float
    best_error: Array | float


@dataclass(frozen=True, kw_only=True)
class Method:
    """A formula or solver, with the texts that `ruinlab methods` prints.

    `features` are those of `RiskModel.features` that the method allows for; it is passed over for any other. The
    model that it sees is net of reinsurance, and the `simplest` for the query. `declines` sets further conditions, such
    as interest equal to inflation.

    `evaluate(model, query, digits)` sees only what the other fields admit, and none of `trivial.trivial_points`: never
    t = 0 or a t before the first check, nor t = inf for a density in time or for the probability of a certain ruin, nor
    a u that is ruined at once. Its u includes the floor. It may raise `Refusal`.

    `auto` tries exact methods by ascending `rank`: about 10 for a closed form, 30 for a quadrature or a series in
    doubles, 60 for one in mpmath, 90 for a solver on a mesh. It passes over a method wherever it already has a
    relative error below that method's `best_error`. Where these two depend on the case, `standing` gives them; its
    rank is never below `rank`.
    """

    name: str
    source: str
    domain: str
    accuracy: str
    declines: Condition
    evaluate: Callable[[RiskModel, Query, int | None], Values]
    rank: float
    horizon: Literal["finite", "infinite", "both"]
    kind: Literal["exact", "upper_bound", "approximation"] = "exact"
    quantities: tuple[str, ...] = ("ruin_probability",)
    features: frozenset[str] = frozenset()
    supports_digits: bool = False
    supports_nominal: bool = False
    supports_time: bool = False
    """Whether it allows for a power of the time in the penalty. Other methods never see one: see derived.py."""
    best_error: float = 0.0
    standing: Callable[[RiskModel, Query], Standing] | None = None

    def covers(self, t: Array) -> Array:
        """Which of these horizons are of the method's sort."""
        return np.full(t.shape, True) if self.horizon == "both" else np.isfinite(t) == (self.horizon == "finite")

    def standing_for(self, model: RiskModel, query: Query) -> Standing:
        if self.standing is None or model.unsupported(self.features):
            return Standing(self.rank, self.best_error)
        return self.standing(model, query)

    def objection(self, model: RiskModel, query: Query, digits: int | None = None) -> str | None:
        """Why the method can answer no point of the query, or None."""
        if reason := model.unsupported(self.features):
            return reason
        if query.quantity not in self.quantities:
            return f"it does not give {query.quantity}"
        if not self.covers(query.t).any():
            return self.horizon_reason
        if query.nominal and not self.supports_nominal:
            return "it gives amounts at time-0 prices only"
        if digits is not None and not self.supports_digits:
            return "it works in double precision only"
        return self.declines(model, query)

    @property
    def horizon_reason(self) -> str:
        return "it needs a finite t" if self.horizon == "finite" else "it needs t = inf"
