"""Finds the points that are too rare to count, and gives them to rare-event estimators as far as that is quick.

Every limit is in nominal seconds or in counts, never by the clock, so that a seed gives the same plan anywhere.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from ruinlab.model import Array, Discrete, Law, Query, Refusal, RiskModel
from ruinlab.sim.estimators.choice import PILOT_STREAM, by_largest_claim, by_tilting, largest_claim_objection
from ruinlab.sim.estimators.crude import counting
from ruinlab.sim.estimators.estimator import Part, part_for, served
from ruinlab.sim.estimators.tilting import SUPPORTS
from ruinlab.sim.random.streams import Streams

RARE = 2e-3
_PILOT_PATHS = 2**13
# A pilot on longer paths than this would hold up the run.
_MOST_CLAIMS = 1e5
_MOST_PARTS = 32
_FEWEST_PATHS, _STEADY_PATHS = 1000, 20_000
_SPARE_SECONDS = 20.0


def for_rare_points(model: RiskModel, query: Query, wanted: Array, paths: int, seed: int) -> list[Part]:
    """Points that no part serves are left to counting."""
    wanted = wanted & ~(np.isinf(query.t) & bool(model.certain_ruin()))
    if model.unsupported(SUPPORTS) or not (wanted.any() and (most := _most_parts(model.claims))):
        return []
    if query.quantity != "ruin_probability" and not model.claims.mgf_limit:
        return []
    probability = replace(query, quantity="ruin_probability", y=np.zeros(1), nominal=False)
    pilot = part_for(probability, wanted, lambda points: counting(model, points))
    if pilot.estimator.horizon.claims > _MOST_CLAIMS:
        return []
    size = min(_PILOT_PATHS, 4 * pilot.estimator.chunk)
    hits = pilot.estimator.run(Streams(seed, (PILOT_STREAM, 0)), size).total
    rare = served([replace(pilot, wanted=pilot.wanted & (hits < RARE * size))], wanted)
    counted = paths * max(pilot.estimator.cost, 4e-6)
    allowance = _SPARE_SECONDS + counted

    heavy: list[Part] = []
    if rare.any() and not largest_claim_objection(model, query):
        heavy = _affordable(by_largest_claim(model, query, rare, seed), most, allowance)
        rare &= ~served([replace(part, wanted=part.wanted & ~part.estimator.suspect) for part in heavy], rare)
    tilts = _affordable(by_tilting(model, query, rare), most, allowance) if rare.any() else []
    tilted = served(tilts, rare)
    heavy = [replace(part, wanted=part.wanted & ~tilted[np.ix_(part.rows, part.columns)][..., None]) for part in heavy]
    parts = [part for part in heavy + tilts if part.wanted.any()]

    def share(part: Part) -> int:
        """A weighted path costs far more than a counted one and tells far more, so they share the time of counting."""
        a_second = 1 / (part.estimator.cost * len(parts))
        return min(paths, int(max(counted * a_second, min(allowance * a_second, _STEADY_PATHS), _FEWEST_PATHS)))

    return [replace(part, paths=share(part)) for part in parts]


def _most_parts(law: Law) -> int:
    """Planning a part takes transforms of the law: a term for each atom, or a whole quadrature unless it is listed."""
    atoms = law.atoms[0].size
    if isinstance(law, Discrete):
        return int(np.clip(4e6 / atoms, 4, _MOST_PARTS))
    return _MOST_PARTS if atoms <= 10_000 else 0


def _affordable(offers: Iterator[Part], most: int, seconds: float) -> list[Part]:
    """Offers come with the least rare points first, so it is the remotest that a limit or a refusal leaves out."""
    parts = []
    with suppress(Refusal):
        for part in islice(offers, most):
            if part.estimator.horizon.claims <= _MOST_CLAIMS and part.estimator.cost * _FEWEST_PATHS <= seconds / 2:
                parts.append(part)
    return parts
