"""Discrete claims as whole multiples of one span."""

from fractions import Fraction

from ruinlab.analytic.numerics.grids import lattice_steps
from ruinlab.model import Discrete, Law, Query, RiskModel

MOST_STEPS = 1000


def lattice(law: Law) -> tuple[Fraction, list[int]] | None:
    """The widest span, and the claim sizes in spans. Sizes such as 1/3 or 3 × 0.1 may miss by a rounding."""
    if not isinstance(law, Discrete) or law.values.size > MOST_STEPS + 1:
        return None
    sizes = lattice_steps(law.values, MOST_STEPS)
    return (Fraction(repr(float(law.values[-1]))) / sizes[-1], sizes) if sizes else None


def lattice_claims(model: RiskModel, query: Query) -> str | None:
    return None if lattice(model.claims) else f"it needs claims that are multiples, up to {MOST_STEPS}, of one amount"


def lattice_parameters(model: RiskModel) -> tuple[Discrete, Fraction, list[int]]:
    """The law, span and sizes, for a method whose conditions have found the claims to be on a lattice."""
    law, found = model.claims, lattice(model.claims)
    assert found is not None and isinstance(law, Discrete)
    return law, *found
