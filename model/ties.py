"""Under laws with atoms, a claim can come exactly at t, or leave exactly 0. Rounding must not decide such a tie."""

import numpy as np

from ruinlab.model import Array, RiskModel

SLACK = 1e-9


def just_after(model: RiskModel, t: Array) -> Array:
    return t if model.wait_law.has_density else t * (1 + SLACK)


def _can_leave_zero(model: RiskModel) -> bool:
    if model.volatility:
        return False
    if model.check_every and not model.claims.has_density:
        return True
    return not (model.wait_law.has_density and (model.premium or model.claims.has_density))


def just_above(model: RiskModel, u: Array) -> Array:
    return u + SLACK * (u + model.premium / model.claim_rate) if _can_leave_zero(model) else u


def just_below(model: RiskModel, loss: Array) -> Array:
    """The inverse of `just_above`, for losses that will be compared with u itself."""
    if not _can_leave_zero(model):
        return loss
    return np.maximum(loss - SLACK * model.premium / model.claim_rate, 0) / (1 + SLACK)
