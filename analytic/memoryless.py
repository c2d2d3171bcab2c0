"""With exponential claims the deficit is exponential too, whenever ruin comes."""

import numpy as np

from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics import EPS, TINY
from ruinlab.model import Array, Query
from ruinlab.model.grid import WITH_Y


def with_deficit(query: Query, rate: float, value: Array, error: Array, reason: str = Values.reason) -> Values:
    """The query's values from ψ or ∂ψ/∂t on [u, t], times the deficit's density if the quantity takes y."""
    factor = rate * np.exp(-rate * query.y) if query.quantity in WITH_Y else np.ones(1)
    product = value[:, :, None] * factor
    return Values(product, error[:, :, None] * factor + product * EPS * (2 + rate * query.y) + TINY, reason)
