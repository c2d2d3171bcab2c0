"""Summing the gamma series (14) for ultimate survival, where it converges."""

from collections.abc import Callable
from typing import Any

from ruinlab.analytic.numerics.doubles import poisson_cutoff
from ruinlab.analytic.numerics.precision import charge
from ruinlab.model import Refusal, RiskModel
from ruinlab.model.printing import amount

MOST_TERMS = 6000


def ultimate_ruin(mp: Any, model: RiskModel, u: Any, alpha: Any, coefficients: Callable[[int], list[Any]]) -> Any:
    """1 - Σ aₙ P(n, αu) for an endless series, where `coefficients(size)` gives the first `size` of the aₙ.

    U(x) is singular at x = -c/i, where (1) loses its derivative, so the terms end up falling like (iu/c)ⁿ.
    """
    ratio = model.real_force * float(u) / model.premium
    if ratio >= 1:
        radius = model.premium / model.real_force
        raise Refusal(f"its series does not converge for u at or above premium / real force, which is {amount(radius)}")
    size = poisson_cutoff(float(alpha * u), 2.4 * mp.dps) + 10
    while size <= MOST_TERMS:
        terms = [a * p for a, p in zip(coefficients(size), incomplete_gammas(mp, alpha * u, size), strict=True)]
        if max(map(abs, terms[-10:])) < mp.eps * (1 - ratio):
            return 1 - mp.fsum(terms)
        size *= 2
    raise Refusal(f"its series does not converge within {MOST_TERMS:,} terms at so large a u")


def incomplete_gammas(mp: Any, z: Any, size: int) -> list[Any]:
    """P(n, z) of (3) for n below `size`, which must exceed z. Summed downwards, so that each keeps its digits."""
    charge(mp, 5 * size)
    masses = [mp.exp(-z)]
    while len(masses) <= size or masses[-1] > mp.eps * masses[size]:
        masses.append(masses[-1] * z / len(masses))
    for n in range(len(masses) - 2, -1, -1):
        masses[n] += masses[n + 1]
    return masses[:size]
