"""Which score gives which quantity."""

from ruinlab.model import Query, RiskModel
from ruinlab.sim.scores.crossings import Crossings
from ruinlab.sim.scores.deficit import DeficitAtRuin
from ruinlab.sim.scores.instant import AtAnInstant
from ruinlab.sim.scores.penalty import DiscountedPenalty
from ruinlab.sim.scores.ruin import Ruin
from ruinlab.sim.scores.score import Score

SCORES: dict[str, type[Score]] = {
    "ruin_probability": Ruin,
    "deficit_distribution": Ruin,
    "ruin_time_density": AtAnInstant,
    "joint_density": AtAnInstant,
    "deficit_density": DeficitAtRuin,
    "surplus_density": Crossings,
    "discounted_penalty": DiscountedPenalty,
}


def score_for(model: RiskModel, query: Query) -> Score:
    if query.quantity == "deficit_density" and not model.claims.has_density:
        return Crossings(model, query)
    return SCORES[query.quantity](model, query)
