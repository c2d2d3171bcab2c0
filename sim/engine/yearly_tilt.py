"""The tilt of an uncertain claim rate, which is drawn once for a whole year.

A ruin at the share s of a year owes only s times as much to that year's rate. Under the full tilt its weight would have
a heavy tail, and a sample would miss much of it. So a path that is near its next level draws from a mixture of weaker
tilts too, and takes the weight of the mixture (Hesterberg 1995, "Weighted average importance sampling and defensive
mixture distributions").
"""

import math
from typing import Any

import numpy as np

from ruinlab.sim.compiled import compiled_in_place
from ruinlab.sim.random.inversion import gamma_at
from ruinlab.sim.random.piecewise import Table
from ruinlab.sim.random.streams import RATE_TEST, uniform_at

YEAR = np.dtype([(name, float) for name in ("tilt", "steps", "rise", "weaker")])
"""The full tilt, and the number of equal steps from 0 up to it, if there is a mixture. Ruin is not expected within the
year from further off than the `rise`. The weaker tilts have the chance `weaker` while the last level is that far off.
"""


@compiled_in_place
def draw_rate(year: Any, shape: float, nearest: float, furthest: float, normals: Table, counter: Any) -> Any:
    """The factor on the claim rate, of mean 1 in the model, and its log-weight.

    The path's loss must rise by `nearest` to pass its next level, and by `furthest` to pass the last.
    """
    if not (year.steps and nearest < year.rise):
        factor = gamma_at(shape, normals, counter) / (shape - year.tilt)
        return factor, -year.tilt * factor - shape * math.log1p(-year.tilt / shape)
    first, step = int(year.steps * max(nearest / year.rise, 0.0)), year.tilt / year.steps
    count = int(year.steps) - first
    each = year.weaker / count if furthest > year.rise else 1 / (count + 1)
    tilt = step * (first + int(min(uniform_at(counter, RATE_TEST) / each, count)))
    factor = gamma_at(shape, normals, counter) / (shape - tilt)
    own, mixture = tilt * factor + shape * math.log1p(-tilt / shape), 0.0
    for k in range(count + 1):
        other, chance = step * (first + k), each if k < count else 1 - each * count
        mixture += chance * math.exp(other * factor + shape * math.log1p(-other / shape) - own)
    return factor, -own - math.log(mixture)
