"""Which score gives which quantity."""

import numpy as np

from ruinlab.model import Query, RiskModel
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.sim.scores.crossings import Crossings
from ruinlab.sim.scores.deficit import DeficitAtRuin
from ruinlab.sim.scores.instant import AtAnInstant
from ruinlab.sim.scores.penalty import DiscountedPenalty
from ruinlab.sim.scores.ruin import Ruin
from ruinlab.sim.scores.score import Score
from ruinlab.sim.scores.spread import Spread
from ruinlab.sim.scores.window import Window

SCORES: dict[str, type[Score]] = {
    "ruin_probability": Ruin,
    "deficit_distribution": Ruin,
    "ruin_time_density": AtAnInstant,
    "joint_density": AtAnInstant,
    "deficit_density": DeficitAtRuin,
    "surplus_density": Crossings,
    "discounted_penalty": DiscountedPenalty,
}


def from_crossings(model: RiskModel, query: Query) -> bool:
    """Whether the density is spread out only by the movement of the surplus between claims."""
    return query.quantity == "surplus_density" or (query.quantity == "deficit_density" and not model.claims.has_density)


def score_for(model: RiskModel, query: Query, *, large_book: bool = False) -> Score:
    # A large book is too seldom within a claim of ruin at a given instant. But a window cannot see a new year's rate.
    new_year = model.claim_rate_cv and (query.t == np.round(query.t))[np.isfinite(query.t)].any()
    if large_book and query.quantity in AT_AN_INSTANT and not new_year:
        return Window(model, query, creeping_only=False)
    if from_crossings(model, query):
        return (Spread if model.volatility else Crossings)(model, query)
    return SCORES[query.quantity](model, query)
