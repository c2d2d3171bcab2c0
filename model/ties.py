"""Under laws with atoms, a claim can come exactly at t, or leave exactly 0. Rounding must not decide such a tie.

A payment or a floor can leave exactly 0 under any law, on the paths that have had no claim.
"""

import numpy as np

from ruinlab.model import Array, RiskModel
from ruinlab.model.features import ON_THE_TIMELINE

SLACK = 1e-9


def just_after(model: RiskModel, t: Array) -> Array:
    return t * (1 + SLACK) if _waits_have_atoms(model) else t


def just_above(model: RiskModel, u: Array) -> Array:
    scale = _scale_of_ties(model)
    return u if scale is None else u + SLACK * (u + scale)


def just_below(model: RiskModel, loss: Array) -> Array:
    """The inverse of `just_above`, for losses that will be compared with u itself."""
    scale = _scale_of_ties(model)
    return loss if scale is None else np.maximum(loss - SLACK * scale, 0) / (1 + SLACK)


def _waits_have_atoms(model: RiskModel) -> bool:
    return model.waits is not None and not model.waits.has_density


def _scale_of_ties(model: RiskModel) -> float | None:
    """The size of the amounts beside u whose rounding could decide a tie. None if the surplus is never exactly 0."""
    if model.features & ON_THE_TIMELINE:
        timeline = model.timeline()
        return max(
            abs(timeline.opening_drop),
            *(abs(period.drop) for period in timeline.periods),
            *(abs(period.income) / max(period.pooled.claim_rate, 1) for period in timeline.periods),
        )
    atoms = not model.claims.has_density
    ties = _waits_have_atoms(model) or (atoms and (model.check_every or not model.premium))
    return model.premium / model.claim_rate if ties and not model.volatility else None
