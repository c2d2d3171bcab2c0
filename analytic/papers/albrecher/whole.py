"""The case λ = k i with k whole, in which the gamma series for exponential claims is finite."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ruinlab.analytic.conditions import gamma_parameters
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.model import Query, RiskModel

ONLY_ROUNDED = "with digits, claim_rate / real force must be whole in the decimals given, and not only when rounded"


def _typed_ratio(model: RiskModel) -> Fraction:
    lam, interest, inflation = (Fraction(repr(x)) for x in (model.claim_rate, model.interest, model.inflation))
    return lam / (interest - inflation)


def whole_k(model: RiskModel, digits: int | None = None) -> int | None:
    """λ / i, if it is whole: exactly with digits, and else but for the rounding of λ and of interest less inflation."""
    if model.real_force <= 0 or (ratio := model.claim_rate / model.real_force) > 1e15:
        return None
    if digits is not None:
        return round(ratio) if _typed_ratio(model) == round(ratio) else None
    slack = min(4 * EPS * (abs(model.interest) + abs(model.inflation)) / model.real_force, 1e-12)
    return round(ratio) if abs(ratio - round(ratio)) <= slack * ratio else None


def allow_for_rounded_k(values: Values, model: RiskModel, query: Query, k: int | None) -> Values:
    """Widen the errors of values that took the real force to be λ / k."""
    if k is None or not (slack := float(abs(_typed_ratio(model) / k - 1))):
        return values
    size = np.abs(values.value)
    sensitivity = 4 + k + gamma_parameters(model)[1] * query.u[:, None, None] + np.abs(np.log(size + TINY))
    return replace(values, error=values.error + 2 * slack * sensitivity * size)
