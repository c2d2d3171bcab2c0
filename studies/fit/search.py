"""The search for the maximum of a likelihood along a line."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ruinlab.model import Refusal

Keys = dict[str, float]
# For one value of the free parameter: the log-likelihood per claim, up to a constant, and all the parameters.
Profile = Callable[[float], tuple[float, Keys]]


@dataclass(frozen=True)
class LikelihoodMaximum:
    """`boundary` says which way the search ran, if it found no maximum inside."""

    keys: Keys
    boundary: str = ""


def highest(function: Callable[[float], float], low: float, high: float) -> float:
    # The search's tolerance is relative to its variable, so that is measured from the lower end.
    found = optimize.minimize_scalar(
        lambda step: -function(low + step), bounds=(0, max(high - low, 0)), method="bounded", options={"xatol": 1e-10}
    )
    if not found.success:
        raise Refusal("the search for the maximum likelihood did not converge")
    return low + float(found.x)


def search(profile: Profile, name: str, low: float, high: float) -> LikelihoodMaximum:
    """A scan, since a profile may have two peaks, then Brent's method about the highest point."""
    grid = np.linspace(math.log(low), math.log(high), 25)
    heights = [profile(math.exp(point))[0] for point in grid]
    k = int(np.argmax(heights))
    best = highest(lambda point: profile(math.exp(point))[0], grid[max(k - 1, 0)], grid[min(k + 1, grid.size - 1)])
    height, keys = profile(math.exp(best))
    for end, level, limit in ((low, heights[0], "0"), (high, heights[-1], "infinity")):
        if level >= height - 1e-10:
            return LikelihoodMaximum(profile(end)[1], f"{name} runs towards {limit}")
    return LikelihoodMaximum(keys)
