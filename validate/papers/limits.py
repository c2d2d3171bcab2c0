"""Approximations in the limits where theory says that they become exact. Simulation cannot follow them there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ruinlab import analytic
from ruinlab.model import Erlang, Grid, Lomax, RiskModel


@dataclass(frozen=True)
class Limit:
    """Models and surpluses on the way to a limit. At the last, the relative error must be within `tolerance`."""

    text: str
    steps: Sequence[tuple[RiskModel, float]]
    tolerance: float


@dataclass(frozen=True)
class Convergence:
    limit: str
    relative_errors: list[float]
    tolerance: float
    holds: bool


def _erlang(loading: float) -> RiskModel:
    return RiskModel(loading=loading, claim_rate=1.4, claims=Erlang(shape=2, rate=1.25))


_HEAVY = RiskModel(loading=1, claim_rate=0.6, claims=Lomax(shape=3, scale=4))

# Each tolerance is a few times the next term of the expansion, which falls like exp(-1.4 u), θ and 16 / u.
LIMITS = {
    "cramer_lundberg": Limit("u grows (2, 4, 8), for Erlang(2) claims", [(_erlang(0.5), u) for u in (2, 4, 8)], 1e-5),
    "diffusion": Limit(
        "the loading θ falls (0.1, 0.01, 0.001), with u = 3/θ, for Erlang(2) claims",
        [(_erlang(theta), 3 / theta) for theta in (0.1, 0.01, 0.001)],
        5e-3,
    ),
    "subexponential": Limit("u grows (40, 200, 1000), for Lomax claims", [(_HEAVY, u) for u in (40, 200, 1000)], 0.05),
}


def converge(name: str) -> Convergence:
    limit, errors = LIMITS[name], []
    for model, u in limit.steps:
        rough, exact = (analytic.evaluate(model, Grid(u=u, t=math.inf), method).rows[0] for method in (name, "auto"))
        # The exact value's own error counts against the approximation.
        errors.append((abs(rough["value"] - exact["value"]) + exact["error"]) / exact["value"])
    falling = all(later < earlier for earlier, later in pairwise(errors))
    return Convergence(limit.text, errors, limit.tolerance, falling and errors[-1] <= limit.tolerance)
