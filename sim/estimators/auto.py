"""Finds the points that are too rare to count, and gives them to rare-event estimators as far as that is quick.

Every limit is in nominal seconds or in counts, never by the clock, so that a seed gives the same plan anywhere.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ruinlab.model import Array, Discrete, Law, Query, Refusal, RiskModel
from ruinlab.model.settings import DEFAULT_PATHS
from ruinlab.sim.engine.horizon import plan_horizon
from ruinlab.sim.estimators.attritional import MOST_CLAIMS_A_PATH, ROUGH, Effort, thresholds_for, tuned
from ruinlab.sim.estimators.choice import by_largest_claim, by_tilting, has_ladder, largest_claim_objection, long_ladder
from ruinlab.sim.estimators.crude import counting
from ruinlab.sim.estimators.estimator import PILOT_STREAM, Estimator, Part, part_for, served
from ruinlab.sim.estimators.scored import Scored
from ruinlab.sim.estimators.tilting import SUPPORTS
from ruinlab.sim.random.streams import Streams

RARE, RARE_ON_LONG_PATHS = 2e-3, 3e-2
_PILOT_PATHS = 2**13
_MOST_PARTS = 32
_FEWEST_PATHS, _STEADY_PATHS = 1000, 20_000
_SPARE_SECONDS, _SECONDS_FOR_A_LARGE_BOOK = 20.0, 13.0


def for_rare_points(model: RiskModel, query: Query, wanted: Array, effort: Effort, *, large: bool) -> list[Part]:
    """Points that no part serves are left to counting. For a `large` book all the paths are attritional."""
    paths, seed = int(min(effort.paths, DEFAULT_PATHS) if effort.rel_error else effort.paths), effort.seed
    wanted = wanted & ~(np.isinf(query.t) & bool(model.certain_ruin()))
    if model.unsupported(SUPPORTS) or not (wanted.any() and (most := _most_parts(model.claims))):
        return []
    if query.quantity != "ruin_probability" and not model.claims.mgf_limit:
        return []
    probability = replace(query, quantity="ruin_probability", y=np.zeros(1), nominal=False)
    pilot = part_for(probability, wanted, partial(_rough if large else counting, model))
    if pilot.estimator.events > MOST_CLAIMS_A_PATH:
        return []
    size = min(_PILOT_PATHS, max(4 * pilot.estimator.chunk, _PILOT_PATHS // 4 if large else 0))
    hits = pilot.estimator.run(Streams(seed, (PILOT_STREAM, 0)), size).total
    # Where paths are long and the tail is light, tilting repays its cost sooner.
    long = large | (np.isinf(pilot.estimator.query.t) & has_ladder(model, query) & long_ladder(model))
    limit = np.where(long & (model.claims.mgf_limit > 0), RARE_ON_LONG_PATHS, RARE)[:, None]
    rare = served([replace(pilot, wanted=pilot.wanted & (hits < limit * size))], wanted)
    seconds = max(_SECONDS_FOR_A_LARGE_BOOK * paths / DEFAULT_PATHS, 1) / np.clip(rare.sum(), 1, _MOST_PARTS) ** 0.75
    tune = partial(tuned, effort=effort, seconds=seconds) if large else None
    counted = paths * max(pilot.estimator.cost, 4e-6)
    allowance = _SPARE_SECONDS + counted

    heavy: list[Part] = []
    if rare.any() and not largest_claim_objection(model, query):
        # At a finite t, a large book's tilt integrates a large claim out itself.
        heavy = _affordable(
            by_largest_claim(model, query, rare & (np.isinf(query.t) | (not large)), seed, tune), most, allowance
        )
        rare &= ~served([replace(part, wanted=part.wanted & ~part.estimator.suspect) for part in heavy], rare)
    tilts = _affordable(by_tilting(model, query, rare, tune), most, allowance) if rare.any() else []
    tilted = served(tilts, rare)
    heavy = [replace(part, wanted=part.wanted & ~tilted[np.ix_(part.rows, part.columns)][..., None]) for part in heavy]
    parts = [part for part in heavy + tilts if part.wanted.any()]

    def share(part: Part) -> int:
        """A weighted path costs far more than a counted one and tells far more, so they share the time of counting."""
        a_second = 1 / (part.estimator.cost * len(parts))
        return min(paths, int(max(counted * a_second, min(allowance * a_second, _STEADY_PATHS), _FEWEST_PATHS)))

    return [replace(part, paths=part.paths or share(part)) for part in parts]


def _rough(model: RiskModel, query: Query) -> Estimator:
    return Scored(model, [query], plan_horizon(model, query), thresholds=thresholds_for(model, [query], ROUGH))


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
            if part.estimator.events <= MOST_CLAIMS_A_PATH and part.estimator.cost * _FEWEST_PATHS <= seconds / 2:
                parts.append(part)
    return parts
