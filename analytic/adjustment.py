"""The adjustment coefficient R, the positive root of λ (E[exp(RX)] - 1) = cR."""

import math

import numpy as np

from ruinlab.analytic.conditions import net_model
from ruinlab.analytic.numerics import EPS, TINY, TRANSFORM_ERROR
from ruinlab.model import Gamma, Law, PhaseType, Query, Refusal, Result, RiskModel, Scipy
from ruinlab.model.risk_model import FORCES


def has_adjustment_coefficient(model: RiskModel, query: Query | None = None) -> str | None:
    if isinstance(model.claims, Scipy) and model.claims.mgf_limit == 0:
        return f"no adjustment coefficient is known: E[exp(rX)] of {model.claims.describe()} is not shown to be finite"
    if model.claims.mgf_limit == 0:
        return "no adjustment coefficient exists: the claims are heavy-tailed, so E[exp(rX)] is infinite for all r > 0"
    if model.loading <= 0:
        return "no adjustment coefficient exists: the premium does not exceed the expected claims"
    return None


def _may_stop_short(law: Law) -> bool:
    return not any(isinstance(part, Gamma | PhaseType) and part.mgf_limit == law.mgf_limit for _, part in law.parts)


def _bracket(model: RiskModel, slack: float) -> tuple[float, float]:
    """Neighbouring r between which (E[exp(rX)] - 1) / r passes (1 + slack) c / λ."""
    if reason := has_adjustment_coefficient(model):
        raise Refusal(reason)
    law, target = model.claims, (1 + slack) * model.premium / model.claim_rate
    # The first two terms of the transform's series already reach the target at this r.
    low, high = 0.0, min(law.mgf_limit, 2.001 * max(target - law.mean, 0) / law.moment(2))
    while low < (middle := (low + high) / 2) < high and high - low > EPS * high > TINY:
        low, high = (middle, high) if law.tail_transform(middle) <= target else (low, middle)
    # A gamma or phase-type transform has a pole at its limit, so there the root exists, if only within rounding.
    if math.isinf(law.tail_transform(high)) and _may_stop_short(law):
        raise Refusal(
            "no adjustment coefficient is found: E[exp(rX)] becomes infinite before Lundberg's equation is met"
        )
    return low, high


def adjustment_root(model: RiskModel) -> float:
    return _bracket(model, 0.0)[1]


def root_and_error(model: RiskModel) -> tuple[float, float]:
    slack = TRANSFORM_ERROR + model.claims.own_error
    low, high = _bracket(model, -slack)[0], _bracket(model, slack)[1]
    return (low + high) / 2, (high - low) / 2


def adjustment_coefficient(model: RiskModel) -> Result:
    """The adjustment coefficient: the positive root of Lundberg's equation.

    Parameters
    ----------
    model : RiskModel
        Its interest and inflation do not enter.

    Returns
    -------
    Result
        One row, with `value` and its absolute `error`.

    Raises
    ------
    Refusal
        If there is none, with the reason.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> print(rl.adjustment_coefficient(model)["value"].round(6))
    [0.1]
    """
    root, error = root_and_error(net_model(model, FORCES, "adjustment_coefficient"))
    row = {"quantity": "adjustment_coefficient", "value": root, "error": error}
    notes = ("Interest and inflation do not enter Lundberg's equation.",) if model.real_force else ()
    return Result({name: np.array([cell]) for name, cell in row.items()}, {"model": model.to_dict()}, notes)
