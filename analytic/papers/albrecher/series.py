"""The gamma series (2) of Albrecher, Teugels and Tichy, for claims that are a mixture of Erlang laws.

At t = inf, (15) needs a₀ = U(0,∞). It is 1 - λ E[X] / c without interest. With interest, the Laplace transform of (1)
is an equation of first order, whose solution gives, with T the transform of the claims' tail,

    1 / a₀ = ∫₀^∞ exp(-w + λ/i ∫ from 0 to iw/c of T(v) dv) dw.
"""

from functools import cache
from typing import Any

from ruinlab.analytic.conditions import exponential_claims
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.precision import charge, context, decimal
from ruinlab.analytic.papers.albrecher.convergence import MOST_TERMS, ultimate_ruin
from ruinlab.analytic.papers.albrecher.recurrence import Recurrence, erlang_parts
from ruinlab.analytic.papers.albrecher.whole import allow_for_rounded_k, whole_k
from ruinlab.analytic.precision import pointwise, typed_force
from ruinlab.model import Query, Refusal, RiskModel
from ruinlab.model.features import FORCES

_MOST_DIGITS_IN_QUADRATURE = 130


def _survival_from_zero(mp: Any, recurrence: Recurrence) -> Any:
    model = recurrence.model
    lam, c = decimal(mp, model.claim_rate), decimal(mp, model.premium)
    total = mp.fsum(decimal(mp, weight) for weight, _, _ in recurrence.parts)
    parts = [(decimal(mp, weight) / total, shape, decimal(mp, rate)) for weight, shape, rate in recurrence.parts]
    if model.real_force == 0:
        return 1 - lam / c * mp.fsum(weight * shape / rate for weight, shape, rate in parts)
    if mp.dps > _MOST_DIGITS_IN_QUADRATURE:
        raise Refusal("its first coefficient cannot be had to the precision that the series needs")
    i = lam / recurrence.k if recurrence.k else typed_force(mp, model)

    def integrand(w: Any) -> Any:
        area = mp.zero
        for weight, shape, rate in parts:
            ratio = 1 / (1 + i * w / (c * rate))
            area += weight * (mp.fsum((1 - ratio**j) / j for j in range(1, shape)) - mp.log(ratio))
        return mp.exp(lam / i * area - w)

    # The integrand has one peak, below λ/i times the largest shape.
    far = 50 + 2 * lam / i * max(shape for _, shape, _ in parts)
    area, error = mp.quad(integrand, [0, far / 16, far / 4, far, mp.inf], error=True)
    if error > area * mp.eps**0.5:
        raise Refusal("the integral for its first coefficient does not converge")
    return 1 / area


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    k = None if exponential_claims(model, query) else whole_k(model, digits)
    recurrence = Recurrence(model, k)
    first = cache(lambda dps: _survival_from_zero(context(dps), recurrence))

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        if mp.isfinite(t):
            return recurrence.ruin(mp, u, t, density=query.quantity == "ruin_time_density")
        alpha = decimal(mp, recurrence.alpha)
        if k and k <= MOST_TERMS:
            charge(mp, k * mp.dps)
            a = recurrence.ultimate(mp, k + 1)
            return mp.fdot((a[n], mp.gammainc(n, alpha * u, regularized=True)) for n in range(1, k + 1)) / mp.fsum(a)
        return ultimate_ruin(
            mp, model, u, alpha, lambda size: [a * first(mp.dps) for a in recurrence.ultimate(mp, size)]
        )

    return allow_for_rounded_k(pointwise(formula, query, digits, most_digits=600, seconds=10), model, query, k)


def _erlang_mixture(model: RiskModel, query: Query) -> str | None:
    return None if erlang_parts(model.claims) else "it needs a mixture of Erlang laws, of at most 200 stages in all"


METHODS = (
    Method(
        name="albrecher_series",
        source="Albrecher, Teugels and Tichy, (2) with the recurrences (10) and (15)",
        domain="Erlang mixtures, any real force i; up to some tens of claims by t, or t = inf and i u < premium",
        accuracy="to rounding, where it converges; any number of digits",
        quantities=("ruin_probability", "ruin_time_density"),
        horizon="both",
        features=FORCES,
        declines=_erlang_mixture,
        evaluate=_evaluate,
        rank=130,
        supports_digits=True,
    ),
)
