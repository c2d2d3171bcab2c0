"""Which score gives which quantity."""

from ruinlab.model import Query, RiskModel
from ruinlab.sim.scores.crossings import Crossings
from ruinlab.sim.scores.deficit import DeficitAtRuin
from ruinlab.sim.scores.instant import AtAnInstant
from ruinlab.sim.scores.penalty import DiscountedPenalty
from ruinlab.sim.scores.ruin import Ruin
from ruinlab.sim.scores.score import Score
from ruinlab.sim.scores.spread import Spread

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


def score_for(model: RiskModel, query: Query) -> Score:
    if from_crossings(model, query):
        return (Spread if model.volatility else Crossings)(model, query)
    return SCORES[query.quantity](model, query)
