"""Shiu's (2.14): ψ(u) = θ/(1+θ) Σ (1+θ)^-j P(j ladder heights sum to more than u).

With p the mean claim, j heights sum to at most u with probability p^-j Σ_k (-1)^k C(j,k) E[(u - S_k)+^j] / j!.
"""

import math
from typing import Any

from ruinlab.analytic.conditions import all_of
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.papers.claim_sums import differencing_loss, known_sums, powers, sums_of
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds, afford, classical
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, RiskModel
from ruinlab.model.features import FORCES


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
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
    Method(
        name="shiu_ladder",
        source="Shiu (2.14)",
        domain="discrete, gamma or uniform claims, no real interest, t = inf",
        accuracy="any number of digits; refuses a large u",
        horizon="infinite",
        features=FORCES,
        declines=all_of(known_sums, classical),
        evaluate=_evaluate,
        rank=125,
        supports_digits=True,
    ),
)
