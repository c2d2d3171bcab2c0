"""Shiu's (4.11), a positive series for whole claims, with a = λ/c:

ψ(u) = θ/(1+θ) Σ_{k > u} exp(-a (k - u)) Σ_j P(S_j = k) (a (k - u))^j / j!
"""

import math

import numpy as np

from ruinlab.analytic.conditions import all_of
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import EPS, poisson
from ruinlab.analytic.papers.series_bounds import SeriesBounds, afford, classical
from ruinlab.analytic.papers.shiu.doubles import positive_series
from ruinlab.analytic.papers.shiu.lattice import lattice_claims, lattice_parameters
from ruinlab.model import Query, Refusal, RiskModel
from ruinlab.model.features import FORCES


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    bounds = SeriesBounds.of(model)
    law, exact_span, sizes = lattice_parameters(model)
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
    Method(
        name="shiu_integer_positive",
        source="Shiu (4.11)",
        domain="claims on a lattice, no real interest, t = inf",
        accuracy="about 1e-12 relative; refuses a loading below about 10%",
        horizon="infinite",
        features=FORCES,
        declines=all_of(lattice_claims, classical),
        evaluate=_evaluate,
        rank=130,
    ),
)
