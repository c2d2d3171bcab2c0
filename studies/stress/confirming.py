"""Sets analytic values beside a stress test's rows, and says whether the two routes agree."""

import math
from functools import partial

import numpy as np

from ruinlab.model import Array, Grid, RiskModel
from ruinlab.sim.engine.paths import EVENT_COST
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.second_route import SecondRoute, disagrees, family_level
from ruinlab.studies.stress.answers import PSI, Answer
from ruinlab.studies.stress.paired import with_assets
from ruinlab.studies.stress.variants import Variant

# The budget is this share of the simulation's nominal seconds, within these limits.
_SHARE, _LEAST_SECONDS, _MOST_SECONDS = 0.2, 3.0, 15.0
# A simulated interval that is wider than this many times its value would agree with almost anything.
_WIDEST = 1.0


def _values(route: SecondRoute, net: RiskModel, grid: Grid, noise: Array) -> Array:
    """The values and their errors. ψ, whose rows come first, is never given ruin."""
    if not grid.given_ruin:
        return np.array(route.values(net, grid, noise))
    psi, others = grid.replace(quantities=PSI, given_ruin=False), grid.replace(quantities=grid.quantities[1:])
    return np.hstack([route.values(net, psi, noise[: len(psi)]), route.values(net, others, noise[len(psi) :])])


def route_for(variants: list[Variant], sampling: Sampling) -> SecondRoute:
    """With one budget, for the rows and then the capitals, to suit the simulation's own work."""
    seconds = EVENT_COST * sampling.paths * sum(variant.case.work for variant in variants)
    return SecondRoute(min(max(_SHARE * seconds, _LEAST_SECONDS), _MOST_SECONDS))


def confirmation(
    variants: list[Variant], answers: list[Answer], grid: Grid, route: SecondRoute, sampling: Sampling
) -> dict[str, Array]:
    """The columns exact, exact_error and second_route. The base comes first in the budget, and the sweep last."""
    exact, error = np.full((2, len(variants), len(grid)), math.nan)
    with sampling.stop.caught():
        for k, variant in enumerate(variants):
            sampling.stop.check()
            seen = answers[k].estimates.evidence
            noise = seen.se / np.where((seen.se > 0) & (seen.value > 0), seen.value, math.nan)
            own = with_assets(grid, variant.case.assets)
            exact[k], error[k] = sampling.stop.planned(partial(_values, route, variant.case.net, own, noise))
    level, verdicts = family_level(int(np.isfinite(exact).sum())), np.full(exact.shape, None, object)
    for k in np.flatnonzero(np.isfinite(exact).any(axis=1)).tolist():
        found = answers[k].estimates
        lower, upper = found.limits(0.95)
        verdicts[k, np.isfinite(exact[k]) & (upper - lower <= _WIDEST * found.evidence.value)] = "agrees"
        verdicts[k, disagrees(exact[k], error[k], *found.limits(level))] = "disagrees"
    return {"exact": exact.ravel(), "exact_error": error.ravel(), "second_route": verdicts.ravel()}
