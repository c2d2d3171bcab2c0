"""The adjustment coefficient R, the positive root of λ (E[exp(RX)] - 1) + σ²R²/2 = cR.

Under an uncertain claim rate of variation v, the first term x becomes -log(1 - v²x) / v², as for a year's claims.
"""

from __future__ import annotations

import math

import numpy as np

from ruinlab.analytic.conditions import net_model
from ruinlab.analytic.numerics.doubles import EPS, TINY, TRANSFORM_ERROR
from ruinlab.model import Gamma, Law, PhaseType, Query, Refusal, Result, RiskModel, Scipy
from ruinlab.model.risk_model import FORCES

_FEATURES = FORCES | {"volatility", "claim_rate_cv", "check_every"}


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


def _cost(model: RiskModel, r: float) -> float:
    """The left side of the equation over λr. It is the mean claim at r = 0, and grows."""
    claims = float(model.claims.tail_transform(r))
    if model.claim_rate_cv and (x := model.claim_rate_cv**2 * model.claim_rate * r * claims) > 0:
        claims = claims * -math.log1p(-x) / x if x < 1 else math.inf
    return claims + model.volatility**2 * r / (2 * model.claim_rate)


def _bracket(model: RiskModel, slack: float) -> tuple[float, float]:
    """Neighbouring r between which `_cost` passes (1 + slack) c / λ."""
    if reason := has_adjustment_coefficient(model):
        raise Refusal(reason)
    law, target = model.claims, (1 + slack) * model.premium / model.claim_rate
    # The first two terms of the transform's series already reach the target at this r.
    low, high = 0.0, min(law.mgf_limit, 2.001 * max(target - law.mean, 0) / law.moment(2))
    while low < (middle := (low + high) / 2) < high and high - low > EPS * high > TINY:
        low, high = (middle, high) if _cost(model, middle) <= target else (low, middle)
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
        Its volatility and claim_rate_cv enter. Its interest, inflation and check_every do not.

    Returns
    -------
    Result
        One row, with `quantity`, `value` and its absolute `error`.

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
    root, error = root_and_error(net_model(model, _FEATURES, "adjustment_coefficient"))
    row = {"quantity": "adjustment_coefficient", "value": root, "error": error}
    remarks = {
        "Interest and inflation do not enter Lundberg's equation.": model.real_force,
        "check_every does not enter Lundberg's equation.": model.check_every,
        "With claim_rate_cv this is the root for a whole year's claims, and exp(-Ru) bounds ruin at year-ends only.": (
            model.claim_rate_cv
        ),
    }
    notes = tuple(note for note, applies in remarks.items() if applies)
    return Result({name: np.array([cell]) for name, cell in row.items()}, {"model": model.to_dict()}, notes)
