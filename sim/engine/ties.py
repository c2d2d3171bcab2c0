"""Under laws with atoms, a claim can come exactly at t, or leave exactly 0. Rounding must not decide such a tie."""

import numpy as np

from ruinlab.model import Array, RiskModel

_SLACK = 1e-9


def just_after(model: RiskModel, t: Array) -> Array:
    return t if model.wait_law.has_density else t * (1 + _SLACK)


def just_above(model: RiskModel, u: Array) -> Array:
    return u if model.wait_law.has_density else u + _SLACK * (u + model.premium / model.claim_rate)


def just_below(model: RiskModel, loss: Array) -> Array:
    """The inverse of `just_above`, for losses that will be compared with u itself."""
    if model.wait_law.has_density:
        return loss
    return np.maximum(loss - _SLACK * model.premium / model.claim_rate, 0) / (1 + _SLACK)


def clear_of_atoms(model: RiskModel, surplus: Array, time: Array) -> Array:
    """Without real interest, the surplus at a fixed time can equal an atom of the claims, and that claim is no ruin."""
    if model.claims.has_density or model.real_force:
        return surplus
    return surplus + _SLACK * (abs(surplus) + model.premium * time)
