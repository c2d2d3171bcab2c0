"""Method two, (19): a series of derivatives of Mittag-Leffler functions. Here z = αu and a = λ/(αc)."""

from typing import Any

from ruinlab.analytic.conditions import all_of, gamma_claims
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.papers.gamma_sums import afford_kummer, kummer, unit_rate
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds, classical
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, RiskModel
from ruinlab.model.risk_model import FORCES


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    bounds = SeriesBounds.of(model)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        # Term k equals term k of Shiu's (1.5), so the same bounds hold.
        last = bounds.alternating_terms(float(u), digits) if u else 0
        with mp.extradps(bounds.guard(float(u), 2 * bounds.a * float(u))):
            r, a, z = unit_rate(mp, model, u)
            x, step = (1 + a) * z, -a * z ** (r + 1)
            afford_kummer(mp, last, x)
            # The sum over j is k! / Γ(b) times Kummer's function, with b = k (r + 1) + 1.
            series = mp.fsum(
                step**k * mp.rgamma(k * (r + 1) + 1) * kummer(mp, k + 1, k * (r + 1) + 1, x) for k in range(last + 1)
            )
            return 1 - (1 - a * r) * mp.exp(-z) * series

    return pointwise(formula, query, digits, seconds=SECONDS)


METHODS = (
    Method(
        name="gamma_method_two",
        source="Constantinescu, Samorodnitsky and Zhu (19)",
        domain="gamma claims of any shape, no real interest, t = inf",
        accuracy="any number of digits; refuses a large u",
        horizon="infinite",
        features=FORCES,
        declines=all_of(gamma_claims, classical),
        evaluate=_evaluate,
        rank=60,
        supports_digits=True,
    ),
)
