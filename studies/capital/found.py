"""The least capital or premium at each point, however it was found."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from ruinlab.model import Array
from ruinlab.studies.quantile import LargestValues
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.second_route import family_level

STRICT_LEVEL = family_level(100)
"""Of the limits that the analytic values are held against. At most 100 rows get such a value."""


@dataclass(frozen=True, eq=False)
class Found:
    """Arrays of one shape. Premiums are net of reinsurance. All the limits include `bias`."""

    value: Array
    se: Array
    lower: Array
    upper: Array
    strict_lower: Array
    strict_upper: Array
    bias: Array
    paths: Array
    method: Array

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Found":
        value, se, lower, upper, strict_lower, strict_upper = np.full((6, *shape), math.nan)
        rest = np.zeros(shape), np.zeros(shape, np.int64), np.full(shape, None, object)
        return cls(value, se, lower, upper, strict_lower, strict_upper, *rest)

    @classmethod
    def counted(cls, largest: LargestValues, sampling: Sampling, surpluses: int = 1) -> "Found":
        """Quantiles by [u, t], from a sample with a column for each t and, within it, each u."""
        usual, strict = (largest.quantile(sampling.target, level) for level in (sampling.level, STRICT_LEVEL))
        size = usual.value.size
        rest = np.zeros(size), np.full(size, largest.paths), np.full(size, "quantile", object)
        columns = (*vars(usual).values(), strict.lower, strict.upper, *rest)
        return cls(*(column.reshape(-1, surpluses).T.copy() for column in columns))

    def with_bias(self, bias: Array) -> "Found":
        """With the limits widened by it."""
        lower, strict_lower = (np.maximum(limit - bias, 0) for limit in (self.lower, self.strict_lower))
        upper, strict_upper = self.upper + bias, self.strict_upper + bias
        return replace(self, lower=lower, upper=upper, strict_lower=strict_lower, strict_upper=strict_upper, bias=bias)

    def put(self, place: tuple[int, int], one: "Found") -> None:
        """Set one point from a result of the shape ()."""
        for field in fields(self):
            getattr(self, field.name)[place] = getattr(one, field.name).item()

    def shortfall(self, ceded: float, rel_error: float | None) -> float:
        """The largest se, as a multiple of what `rel_error` allows. A value of 0 has no relative error."""
        judged = np.isfinite(self.se) & (self.value > 0)
        return float(np.max(self.se[judged] / (self.value[judged] + ceded), initial=0) / (rel_error or math.inf))
