"""Discrete claims as whole multiples of one span."""

import math
from fractions import Fraction

from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.model import Discrete, Law, Query, RiskModel

MOST_STEPS = 1000


def lattice(law: Law) -> tuple[Fraction, list[int]] | None:
    """The widest span, and the claim sizes in spans. Sizes such as 1/3 or 3 × 0.1 may miss by a rounding."""
    if not isinstance(law, Discrete) or law.values.size > MOST_STEPS + 1:
        return None
    values, steps, ratios = law.values.tolist(), 1, []
    for value in values:
        ratio = Fraction(value / values[-1]).limit_denominator(MOST_STEPS)
        steps = math.lcm(steps, ratio.denominator)
        if steps > MOST_STEPS or not math.isclose(ratio, value / values[-1], rel_tol=4 * EPS):
            return None
        ratios.append(ratio)
    return Fraction(repr(values[-1])) / steps, [int(ratio * steps) for ratio in ratios]


def lattice_claims(model: RiskModel, query: Query) -> str | None:
    return None if lattice(model.claims) else f"it needs claims that are multiples, up to {MOST_STEPS}, of one amount"


def lattice_parameters(model: RiskModel) -> tuple[Discrete, Fraction, list[int]]:
    """The law, span and sizes, for a method whose conditions have found the claims to be on a lattice."""
    law, found = model.claims, lattice(model.claims)
    assert found is not None and isinstance(law, Discrete)
    return law, *found
