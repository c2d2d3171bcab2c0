"""Shiu's (1.5): ψ(u) = 1 - θ/(1+θ) Σ (-a)^j / j! E[(u - S_j)+^j exp(a (u - S_j))], with a = λ/c."""

from typing import Any

from ruinlab.analytic.conditions import all_of
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.papers.claim_sums import BELOW, differencing_loss, known_sums, sums_of
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds, classical
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, RiskModel
from ruinlab.model.features import FORCES


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    bounds = SeriesBounds.of(model)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        x = float(u)
        last = bounds.alternating_terms(x, digits) if u else 0
        with mp.extradps(bounds.guard(x, 2 * bounds.a * x + differencing_loss(model, last, x))):
            sums = sums_of(mp, model, u)
            terms = [mp.exp(sums.a * sums.u), *sums.tilted(BELOW, last)]
            return 1 - (1 - sums.rho) * (mp.fsum(terms[::2]) - mp.fsum(terms[1::2]))

    return pointwise(formula, query, digits, seconds=SECONDS)


METHODS = (
    Method(
        name="shiu_alternating",
        source="Shiu (1.5)",
        domain="discrete, gamma or uniform claims, no real interest, t = inf",
        accuracy="any number of digits; refuses a large u",
        horizon="infinite",
        features=FORCES,
        declines=all_of(known_sums, classical),
        evaluate=_evaluate,
        rank=68,
        supports_digits=True,
    ),
)
