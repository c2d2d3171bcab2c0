"""With exponential claims the deficit is exponential too, whenever ruin comes."""

from typing import Any

import numpy as np

from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.model import Array, Query
from ruinlab.model.grid import WITH_Y


def deficit_factor(maths: Any, query: Query, rate: Any, y: Any) -> Any:
    """What turns ψ or ∂ψ/∂t into the query's quantity. `maths` is NumPy or an mpmath context."""
    if query.quantity == "deficit_distribution":
        return -maths.expm1(-rate * y)
    return rate * maths.exp(-rate * y) if query.quantity in WITH_Y else 1


def with_deficit(query: Query, rate: float, value: Array, error: Array, reason: str = Values.reason) -> Values:
    """The query's values from ψ or ∂ψ/∂t on [u, t]."""
    factor = deficit_factor(np, query, rate, query.y)
    product = value[:, :, None] * factor
    rounding = EPS * (2 + (1 if query.quantity == "deficit_distribution" else rate * query.y))
    return Values(product, error[:, :, None] * factor + product * rounding + TINY, reason)
