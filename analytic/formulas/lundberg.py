"""Lundberg's bound ψ <= exp(-Ru), where R is the adjustment coefficient."""

import numpy as np

from ruinlab.analytic.formulas.adjustment import has_adjustment_coefficient, root_and_error
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.model import Query, RiskModel
from ruinlab.model.features import FORCES


def _declines(model: RiskModel, query: Query) -> str | None:
    return (
        "it does not hold where inflation exceeds interest"
        if model.real_force < 0
        else has_adjustment_coefficient(model)
    )


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    root, error = root_and_error(model)
    u = np.broadcast_to(query.u[:, None, None], query.shape)
    bound = np.exp(-root * u)
    return Values(bound, bound * (np.expm1(np.minimum(error * u, 700)) + 4 * EPS) + TINY)


METHODS = (
    Method(
        name="lundberg",
        source="Lundberg's inequality",
        domain="light-tailed claims, positive loading, real force of at least 0, any volatility or checks",
        accuracy="an upper bound",
        kind="upper_bound",
        horizon="both",
        features=FORCES | {"volatility", "check_every"},
        declines=_declines,
        evaluate=_evaluate,
        rank=200,
    ),
)
