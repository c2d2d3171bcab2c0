"""Normal and gamma draws from the engine's streams, in which each draw has a fixed place."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.random.piecewise import Table, look_up, tabulate
from ruinlab.sim.random.streams import RATE, RATE_TEST, STRIDE, uniform_at


@cache
def half_normal_quantiles() -> Table:
    return tabulate(lambda p: -special.ndtri(p / 2), np.array([2.0**-54, 1]), error=1e-10, blur=1e-10, beyond=0.0)


@inlined
def normal_from(table: Table, chance: float) -> Any:
    return math.copysign(look_up(table, 2 * min(chance, 1 - chance)), chance - 0.5)


@compiled_in_place
def gamma_at(shape: float, normals: Table, counter: Any) -> float:
    """Of scale 1, by Marsaglia and Tsang (2000). Nearly every first try is accepted, so close shapes draw alike."""
    base, boost = shape - 1 / 3, 1.0
    if shape < 1:
        base, boost = base + 1, uniform_at(counter, RATE) ** (1 / shape)
    while True:
        counter += STRIDE
        normal = normal_from(normals, uniform_at(counter, RATE))
        rise = normal / math.sqrt(9 * base)
        if rise > -1:
            shortfall = 3 * math.log1p(rise) - rise * (3 + rise * (3 + rise))
            if math.log(uniform_at(counter, RATE_TEST)) < normal * normal / 2 + base * shortfall:
                return base * (1 + rise) ** 3 * boost
