"""Shiu's two alternating series for any claims. They cancel badly, and so need many digits."""

import math
from typing import Any

from ruinlab.analytic.method import Values
from ruinlab.analytic.papers.claim_sums import BELOW, differencing_loss, known_sums, powers, sums_of
from ruinlab.analytic.papers.classical import classical_method
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds, afford
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, RiskModel


def _alternating(model: RiskModel, query: Query, digits: int | None) -> Values:
    """(1.5): ψ(u) = 1 - θ/(1+θ) Σ (-a)^j / j! E[(u - S_j)+^j exp(a (u - S_j))], with a = λ/c."""
    bounds = SeriesBounds.of(model)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        x = float(u)
        last = bounds.alternating_terms(x, digits) if u else 0
        with mp.extradps(bounds.guard(x, 2 * bounds.a * x + differencing_loss(model, last, x))):
            sums = sums_of(mp, model, u)
            terms = [mp.exp(sums.a * sums.u), *sums.tilted(BELOW, last)]
            return 1 - (1 - sums.rho) * (mp.fsum(terms[::2]) - mp.fsum(terms[1::2]))

    return pointwise(formula, query, digits, seconds=SECONDS)


def _by_ladder_heights(model: RiskModel, query: Query, digits: int | None) -> Values:
    """(2.14): ψ(u) = θ/(1+θ) Σ (1+θ)^-j P(j ladder heights sum to more than u).

    With p the mean claim, j heights sum to at most u with probability p^-j Σ_k (-1)^k C(j,k) E[(u - S_k)+^j] / j!.
    """
    bounds = SeriesBounds.of(model)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        if not u:
            return sums_of(mp, model, u).rho
        x = float(u)
        last = bounds.ladder_terms(x, digits)
        afford(last, 1000)
        with mp.extradps(bounds.guard(x, 2 * bounds.a * x + differencing_loss(model, last, x))):
            sums = sums_of(mp, model, u)
            within = powers(mp, sums.u, 0, last)
            for k, moments in enumerate(sums.shortfalls(last), 1):
                for j, moment in enumerate(moments, k):
                    within[j] += (-1) ** k * math.comb(j, k) * moment
            rho, mean = sums.rho, sums.rho / sums.a
            series = mp.fsum(rho**j * (1 - within[j] / mean**j) for j in range(1, last + 1))
            # More heights than these are all but sure to exceed u, which leaves a geometric series.
            return (1 - rho) * series + rho ** (last + 1)

    return pointwise(formula, query, digits, seconds=SECONDS)


METHODS = (
    classical_method(
        name="shiu_alternating",
        source="Shiu (1.5)",
        claims="discrete, gamma or uniform claims",
        accuracy="any number of digits; refuses a large u",
        condition=known_sums,
        evaluate=_alternating,
        rank=68,
        supports_digits=True,
    ),
    classical_method(
        name="shiu_ladder",
        source="Shiu (2.14)",
        claims="discrete, gamma or uniform claims",
        accuracy="any number of digits; refuses a large u",
        condition=known_sums,
        evaluate=_by_ladder_heights,
        rank=125,
        supports_digits=True,
    ),
)
