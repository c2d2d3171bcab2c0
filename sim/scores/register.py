"""Which score gives which quantity."""

import numpy as np

from ruinlab.model import Query, RiskModel, calendar
from ruinlab.model.features import OWN_RATES
from ruinlab.model.grid import AT_AN_INSTANT
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Timeline
from ruinlab.sim.engine.stretches import Stretches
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
    if query.quantity == "deficit_density":
        return not all(law.has_density for law in Stretches(model).laws)
    return query.quantity == "surplus_density"


def score_for(model: RiskModel, query: Query, timeline: Timeline, *, large_book: bool = False) -> Score:
    """For events that name the periods of `timeline`."""
    stretches = Stretches(model)
    # A large book is too seldom within a claim of ruin at a given instant. But a window cannot see new terms at t.
    t = query.t[np.isfinite(query.t)]
    periods = stretches.through(float(t.max(initial=0)) * (1 + SLACK))
    new_terms = any(calendar.same_time(period.start, t).any() for period in periods[1:])
    new_terms |= bool((stretches.claim_rate_cv or model.features & OWN_RATES) and (t == np.round(t)).any())
    if large_book and query.quantity in AT_AN_INSTANT and not new_terms:
        return Window(model, query, timeline, creeping_only=False)
    if from_crossings(model, query):
        volatile = any(period.volatility for period in stretches.periods if period.start < query.t[-1])
        return (Spread if volatile else Crossings)(model, query, timeline)
    return SCORES[query.quantity](model, query, timeline)
