"""Shiu's two formulas for claims that are whole multiples of one span."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import EPS, poisson
from ruinlab.analytic.numerics.grids import lattice_steps
from ruinlab.analytic.numerics.precision import charge, decimal
from ruinlab.analytic.papers.claim_sums import MOST_WORK, add_claim, chances
from ruinlab.analytic.papers.classical import classical_method
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds, afford
from ruinlab.analytic.papers.shiu.doubles import positive_series
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Discrete, Law, Query, Refusal, RiskModel

MOST_STEPS = 1000


def _lattice(law: Law) -> tuple[Fraction, list[int]] | None:
    """The widest span, and the claim sizes in spans. Sizes such as 1/3 or 3 × 0.1 may miss by a rounding."""
    if not isinstance(law, Discrete) or law.values.size > MOST_STEPS + 1:
        return None
    sizes = lattice_steps(law.values, MOST_STEPS)
    return (Fraction(repr(float(law.values[-1]))) / sizes[-1], sizes) if sizes else None


def _lattice_claims(model: RiskModel, query: Query) -> str | None:
    return None if _lattice(model.claims) else f"it needs claims that are multiples, up to {MOST_STEPS}, of one amount"


def _lattice_parameters(model: RiskModel) -> tuple[Discrete, Fraction, list[int]]:
    """The law, span and sizes, for a method whose conditions have found the claims to be on a lattice."""
    law, found = model.claims, _lattice(model.claims)
    assert found is not None and isinstance(law, Discrete)
    return law, *found


def _alternating(model: RiskModel, query: Query, digits: int | None) -> Values:
    """(3.20), a finite sum for whole claims, with a = λ/c:

    ψ(u) = 1 - θ/(1+θ) Σ_{k ≤ u} exp(a (u - k)) Σ_j P(S_j = k) (a (k - u))^j / j!
    """
    bounds = SeriesBounds.of(model)
    law, span, sizes = _lattice_parameters(model)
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


def _positive(model: RiskModel, query: Query, digits: int | None) -> Values:
    """(4.11), a positive series for whole claims, with a = λ/c:

    ψ(u) = θ/(1+θ) Σ_{k > u} exp(-a (k - u)) Σ_j P(S_j = k) (a (k - u))^j / j!
    """
    bounds = SeriesBounds.of(model)
    law, exact_span, sizes = _lattice_parameters(model)
    span, a = float(exact_span), bounds.a
    spread = math.sqrt(np.dot(law.probabilities, (law.values - law.mean) ** 2)) / span

    def series(u: float, allowance: Allowance) -> tuple[float, float]:
        last, s, left_out = bounds.positive_terms(u)
        afford(last, 30_000)
        afford(last * (1 + 10 * spread * math.sqrt(last)) * (1 + sizes[-1] / 200), 4e7)
        if bounds.smallness(u) > 650:
            raise Refusal("its terms are too small for double precision")
        # `masses` holds P(S_j = k) exp(s k) (a / (a + s))^j from k = `first` on. So tilted, an entry bounds all that
        # it goes on to add, up to the factor exp(-su) / (1 - q), and the small ones can be dropped.
        kernel = np.bincount(sizes, law.probabilities * np.exp(s * law.values) * a / (a + s))
        floor = 1e-20 * (1 - kernel.sum()) * math.exp(s * u - bounds.smallness(u))
        masses, first, dropped, terms = np.ones(1), 0, 0.0, []
        for j in range(1, last + 1):
            allowance.spend(microseconds=60 + masses.size * (0.04 + kernel.size / 5000))
            masses = np.convolve(masses, kernel)
            kept = np.flatnonzero(masses > floor)
            start, stop = (kept[0], kept[-1] + 1) if kept.size else (0, 0)
            dropped += masses[:start].sum() + masses[stop:].sum()
            masses, first = masses[start:stop], first + start
            if not masses.size:
                break
            excess = np.maximum(span * np.arange(first, first + masses.size) - u, 0)
            terms.append(masses @ poisson(j, (a + s) * excess))
        rounding = 8 * EPS * np.dot(terms, 20 + (a + s) * u + np.arange(len(terms)))
        scale = math.exp(-s * u)
        return scale * math.fsum(terms), scale * (rounding + dropped / (1 - kernel.sum())) + left_out

    return positive_series(series, bounds, query)


METHODS = (
    classical_method(
        name="shiu_integer_alternating",
        source="Shiu (3.20)",
        claims="claims on a lattice",
        accuracy="any number of digits; refuses a large u",
        condition=_lattice_claims,
        evaluate=_alternating,
        rank=60,
        supports_digits=True,
    ),
    classical_method(
        name="shiu_integer_positive",
        source="Shiu (4.11)",
        claims="claims on a lattice",
        accuracy="about 1e-12 relative; refuses a loading below about 10%",
        condition=_lattice_claims,
        evaluate=_positive,
        rank=130,
    ),
)
