"""Ultimate ruin under renewal arrivals, with phase-type claims (α, T, exits t) and waits (β, S, exits s).

Ladder heights are phase type (βX, T), where X is the least non-negative solution of the Riccati equation
S X + c X T + c X t β X + s α = 0.
"""

import numpy as np

from ruinlab.analytic.conditions import all_of, no_real_interest, phase_type_claims, phase_type_waits, renewal_arrivals
from ruinlab.analytic.formulas.phase_type.chain import TOO_STIFF, PhaseChain
from ruinlab.analytic.formulas.phase_type.tail import defective_tail, exit_rates
from ruinlab.analytic.method import OF_DEFICIT, Method, Values
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.deferred import linalg
from ruinlab.model.features import FORCES


def _some_drift(model: RiskModel, query: Query) -> str | None:
    return None if model.loading else "it needs a loading other than 0"


def _first_ladder_phase(model: RiskModel) -> tuple[Array, Array]:
    """βX and its absolute error, by Newton's method, which rises from 0 to the least solution."""
    claims, waits = model.claims.phase_type(), model.wait_law.phase_type()
    assert claims and waits
    (alpha, T), (beta, S) = claims, (waits[0], waits[1] / model.premium)
    t, source = exit_rates(T), np.outer(exit_rates(S), alpha)
    X = np.zeros(source.shape)
    for _ in range(200):
        feedback = np.outer(X @ t, beta @ X)
        left, right = S + np.outer(X @ t, beta), T + np.outer(t, beta @ X)
        step = linalg.solve_sylvester(left, right, -(S @ X + X @ T + feedback + source))
        # The same operator, applied to the size of the terms, shows how far their rounding can move X.
        terms = abs(S) @ abs(X) + abs(X) @ abs(T) + abs(feedback) + source
        noise = 8 * EPS * abs(linalg.solve_sylvester(left, right, -terms))
        X += step
        if abs(step).max() <= noise.max():
            return np.maximum(beta @ X, 0), beta @ (noise + abs(step))
    raise Refusal("the iteration that solves its equation does not converge")


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    chain, (eta, slack) = PhaseChain.of(model), _first_ladder_phase(model)
    if model.loading >= 0 and (eta + slack).sum() >= 1:
        raise Refusal("the loading is too near 0 for double precision")
    ends, relative = chain.ends(query)
    (value, error), (most, _) = (defective_tail(x, chain.generator, ends, query.u) for x in (eta, eta + slack))
    return Values(value[:, None], (error + abs(most - value) + value * relative)[:, None], TOO_STIFF)


METHODS = (
    Method(
        name="phase_type_renewal",
        source="the Riccati equation of the phase-type ladder heights",
        domain="renewal arrivals, phase-type claims and waits, no real interest, t = inf",
        accuracy="about 1e-13 relative, and less near a loading of 0",
        quantities=OF_DEFICIT,
        horizon="infinite",
        features=FORCES | {"waits"},
        declines=all_of(renewal_arrivals, phase_type_waits, phase_type_claims, no_real_interest, _some_drift),
        evaluate=_evaluate,
        rank=12,
    ),
)
