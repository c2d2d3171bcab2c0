"""The adjustment coefficient R, the positive root of λ (E[exp(RX)] - 1) + σ²R²/2 = cR.

Under an uncertain claim rate of variation v, the first term x becomes -log(1 - v²x) / v², as for a year's claims.
"""

from __future__ import annotations

import math

import numpy as np

from ruinlab.analytic.conditions import net_model
from ruinlab.analytic.formulas.cumulant import ROOT_ERROR, first_period, lundberg_root
from ruinlab.analytic.numerics.doubles import TRANSFORM_ERROR
from ruinlab.model import Gamma, Law, PhaseType, Query, Refusal, Result, RiskModel, Scipy
from ruinlab.model.features import FORCES
from ruinlab.model.threads import one_blas_thread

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


def adjustment_root(model: RiskModel, slack: float = 0.0) -> float:
    """R, for a premium that is higher by the share `slack`."""
    if reason := has_adjustment_coefficient(model):
        raise Refusal(reason)
    root = lundberg_root(first_period(model), slack)
    # A gamma or phase-type transform has a pole at its limit, so there the root exists, if only within rounding.
    if math.isinf(model.claims.tail_transform(root * (1 + ROOT_ERROR))) and _may_stop_short(model.claims):
        raise Refusal(
            "no adjustment coefficient is found: E[exp(rX)] becomes infinite before Lundberg's equation is met"
        )
    return root


def root_and_error(model: RiskModel) -> tuple[float, float]:
    slack = TRANSFORM_ERROR + model.claims.own_error
    low, high = adjustment_root(model, -slack), adjustment_root(model, slack)
    return (low + high) / 2, (high - low) / 2 + ROOT_ERROR * high


@one_blas_thread()
def adjustment_coefficient(model: RiskModel) -> Result:
    """The adjustment coefficient: the positive root of Lundberg's equation.

    Parameters
    ----------
    model : RiskModel
        Its volatility and claim_rate_cv enter. Its interest, inflation and check_every do not. Under claim_rate_cv
        the coefficient is that of a whole year's claims, so it bounds ruin at year-ends only.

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
