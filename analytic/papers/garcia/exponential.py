"""Garcia's series (24) for exponential claims."""

from typing import Any

from ruinlab.analytic.conditions import all_of, exponential_claims, no_real_interest
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.papers.garcia.series import MOST_DIGITS, SECONDS, residue
from ruinlab.analytic.precision import pointwise, typed_rates
from ruinlab.model import Query, RiskModel
from ruinlab.model.risk_model import FORCES


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        alpha, lam, c = typed_rates(mp, model)

        def weights(count: int) -> list[Any]:
            # The single sum of (24) takes 1 off the term j = 0 of its double sum, which leaves only positive terms.
            return [mp.one] + [(c / lam) ** j + alpha**-j for j in range(1, count)]

        series = residue(mp, weights, u + c * t, lam * alpha * t, 1, most=10_000)
        return mp.exp(-(lam + c * alpha) * t - alpha * u) / alpha * series

    return pointwise(formula, query, digits, most_digits=MOST_DIGITS, seconds=SECONDS)


METHODS = (
    Method(
        name="garcia_exponential",
        source="Garcia, series (24)",
        domain="exponential claims, no real interest, finite t",
        accuracy="precision raised until the value settles; any number of digits",
        horizon="finite",
        features=FORCES,
        declines=all_of(exponential_claims, no_real_interest),
        evaluate=_evaluate,
        rank=62,
        supports_digits=True,
    ),
)
