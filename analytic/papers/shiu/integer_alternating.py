"""Shiu's (3.20), a finite sum for whole claims, with a = λ/c:

ψ(u) = 1 - θ/(1+θ) Σ_{k ≤ u} exp(a (u - k)) Σ_j P(S_j = k) (a (k - u))^j / j!
"""

from fractions import Fraction
from typing import Any

from ruinlab.analytic.conditions import all_of
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.precision import charge, decimal
from ruinlab.analytic.papers.claim_sums import MOST_WORK, add_claim, chances
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds, afford, classical
from ruinlab.analytic.papers.shiu.lattice import lattice_claims, lattice_parameters
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, Refusal, RiskModel
from ruinlab.model.features import FORCES


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    bounds = SeriesBounds.of(model)
    law, span, sizes = lattice_parameters(model)
    rounded = any(Fraction(repr(x)) != k * span for x, k in zip(law.values.tolist(), sizes, strict=True))
    if rounded and digits is not None:
        raise Refusal("with digits, the claim sizes must be exact multiples of one amount, and not only when rounded")

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        with mp.extradps(bounds.guard(float(u), 2 * bounds.a * float(u))):
            unit = mp.mpf(span.numerator) / span.denominator
            atoms = list(zip(sizes, chances(mp, law), strict=True))
            a, u = decimal(mp, model.claim_rate) / decimal(mp, model.premium) * unit, u / unit
            rho, top = a * mp.fdot(atoms), int(u)
            if sizes[0] == 0:
                # Claims of size 0 would make the inner sums endless. Leaving them out only thins the arrivals.
                paid = mp.fsum(p for _, p in atoms[1:])
                a, atoms = a * paid, [(size, p / paid) for size, p in atoms[1:]]
            masses, inner, j, work = {0: mp.one}, {0: mp.one}, 0, 0
            while masses := add_claim(mp, masses, atoms, top):
                j, work = j + 1, work + len(masses) * (len(atoms) + 4)
                afford(work, MOST_WORK)
                charge(mp, 5 * len(masses) + 10)
                weight = a**j / mp.factorial(j)
                for k, mass in masses.items():
                    inner[k] = inner.get(k, 0) + mass * weight * (k - u) ** j
            return 1 - (1 - rho) * mp.fsum(mp.exp(a * (u - k)) * total for k, total in inner.items())

    values = pointwise(formula, query, digits, seconds=SECONDS)
    if rounded:
        values.error[:] += values.value * bounds.sensitivity(query.u[:, None, None])
    return values


METHODS = (
    Method(
        name="shiu_integer_alternating",
        source="Shiu (3.20)",
        domain="claims on a lattice, no real interest, t = inf",
        accuracy="any number of digits; refuses a large u",
        horizon="infinite",
        features=FORCES,
        declines=all_of(lattice_claims, classical),
        evaluate=_evaluate,
        rank=60,
        supports_digits=True,
    ),
)
