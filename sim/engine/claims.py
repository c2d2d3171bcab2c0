"""A path's claims and the waits between them. They are drawn a batch ahead, so that the vector unit can help."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import inlined
from ruinlab.sim.engine.events import discounted
from ruinlab.sim.engine.measure import Measure, tilt, tilt_above
from ruinlab.sim.engine.renewal import tilted_wait
from ruinlab.sim.engine.state import Laws
from ruinlab.sim.random.piecewise import look_up
from ruinlab.sim.random.streams import CELL, CLAIM, HEIGHT, STRIDE, WAIT, uniform_at
from ruinlab.sim.random.vector_math import log

LARGEST_BATCH = 32
# Where each kind starts in the batch: the waits, the claims that end them, what each claim takes off the log-weight,
# and the discount factor and the annuity over each wait. Tilted waits have no use for the last two, and keep there the
# chance of a longer wait and what they add to the log-weight.
_WAITS, _CLAIMS, _EXPONENTS, _FACTORS, _WORTHS = (np.uint64(k * LARGEST_BATCH) for k in range(5))
_WAIT_CHANCES, _WAIT_RATIOS = _FACTORS, _WORTHS
BATCH_ROOM = 5 * LARGEST_BATCH


@inlined
def wait_left(path: Any, batch: Array) -> Any:
    return max(batch[_WAITS + path.slot] - path.wait_used, 0.0)


@inlined
def tilted_wait_left(path: Any, batch: Array) -> Any:
    """The path keeps a wait that it has begun, since the batch is drawn afresh when the tilt changes."""
    if not path.wait_chance:
        path.wait, path.wait_chance = batch[_WAITS + path.slot], batch[_WAIT_CHANCES + path.slot]
        path.wait_step, path.wait_log_ratio, path.wait_weighed = path.tilt_step, batch[_WAIT_RATIOS + path.slot], 0.0
    return max(path.wait - path.wait_used, 0.0)


@inlined
def discount_waits(terms: Any, laws: Laws, batch: Array) -> None:
    """For all the batch's waits at once."""
    force, mean_wait = terms.force, terms.mean_wait
    for j in range(np.uint64(laws.batch if force else 0)):
        batch[_FACTORS + j], batch[_WORTHS + j] = discounted(force, batch[_WAITS + j] * mean_wait)


@inlined
def over_the_wait(path: Any, batch: Array) -> Any:
    """The discount factor and the annuity over the whole wait for the next claim, as `discount_waits` left them."""
    return batch[_FACTORS + path.slot], batch[_WORTHS + path.slot]


@inlined
def _kept(terms: Any, draw: float) -> Any:
    """What the insurer pays in this period, for a draw from the law that all periods share."""
    claim = terms.claim_factor * draw
    return min(claim, terms.cover_from) + (claim - terms.cover_to if claim > terms.cover_to else 0.0)


@inlined
def next_claim(path: Any, terms: Any, batch: Array) -> Any:
    """What the insurer pays for it, and what it takes off the log-weight."""
    return _kept(terms, batch[_CLAIMS + path.slot]), batch[_EXPONENTS + path.slot]


@inlined
def claim_at_threshold(path: Any, terms: Any, laws: Laws, measure: Measure, batch: Array) -> Any:
    """As `next_claim`, in a large book."""
    threshold = laws.thresholds[terms.law, terms.threshold]
    chance, exponent = chance_at(path, terms, threshold, measure, next_uniform(path, batch))
    claim = _kept(terms, look_up(laws.claims, min(chance, threshold.large)))
    return max(claim * (chance <= threshold.large), threshold.jump), exponent


@inlined
def next_uniform(path: Any, batch: Array) -> Any:
    """For a claim that `draw_batch` has left as a uniform draw."""
    return batch[_CLAIMS + path.slot]


@inlined
def pay_claim(path: Any, claim: float, exponent: float) -> None:
    """Add the claim to the loss, and begin the wait for the next."""
    path.after += path.discount * claim
    path.log_weight -= exponent
    path.wait_used, path.waited = 0.0, 0.0
    path.claims += 1
    path.slot += 1


@inlined
def relative_rate(threshold: Any, row: Any, measure: Measure, tilt_step: Any) -> Any:
    """How often claims are drawn at this `row` of the thresholds, as a multiple of the model's claim rate."""
    if measure.aliases.size and threshold.size:
        return measure.by_threshold[tilt_step, row, 0] + measure.by_threshold[tilt_step, row, 1]
    return (threshold.large + threshold.extra) * measure.mass[tilt_step]


@inlined
def draw_batch(path: Any, laws: Laws, measure: Measure, batch: Array, by_line: bool) -> None:
    """Short loops let the processor overlap draws. Claims that depend on a threshold or a line stay uniform draws."""
    size, counter, tilt_step = np.uint64(laws.batch), path.origin + path.claims * STRIDE, path.tilt_step
    path.slot = 0
    for j in range(size):
        batch[_WAITS + j] = uniform_at(counter + j * STRIDE, WAIT)
    for j in range(size):
        batch[_CLAIMS + j] = uniform_at(counter + j * STRIDE, CLAIM)
    for j in range(size if measure.waits.chances.size else np.uint64(0)):
        pick = uniform_at(counter + j * STRIDE, HEIGHT)  # no ladder needs it under renewal arrivals
        chance, batch[_WAIT_RATIOS + j] = tilted_wait(measure.waits, tilt_step, pick, batch[_WAITS + j])
        batch[_WAITS + j] = batch[_WAIT_CHANCES + j] = chance
    if laws.waits.size:
        for j in range(size):
            batch[_WAITS + j] = look_up(laws.waits, batch[_WAITS + j])
    else:
        for j in range(size):
            batch[_WAITS + j] = -log(batch[_WAITS + j])
    if laws.approximate or by_line:
        return
    if measure.aliases.size:
        for j in range(size):
            batch[_EXPONENTS + j] = uniform_at(counter + j * STRIDE, CELL)
        for j in range(size):
            pick, chance = batch[_EXPONENTS + j], batch[_CLAIMS + j]
            batch[_CLAIMS + j], batch[_EXPONENTS + j] = tilt(measure, tilt_step, pick, chance)
    for j in range(size):
        batch[_CLAIMS + j] = look_up(laws.claims, batch[_CLAIMS + j])


@inlined
def chance_at(path: Any, terms: Any, threshold: Any, measure: Measure, uniform: float) -> Any:
    """The tail at the next claim, and its exponent. One above `threshold.large` stands for an extra claim."""
    if not measure.aliases.size:
        return uniform * (threshold.large + threshold.extra), 0.0
    pick = uniform_at(path.origin + path.claims * STRIDE, CELL)
    if not threshold.size:
        chance, exponent = tilt(measure, path.tilt_step, pick, uniform)
        return min(chance, 1.0), exponent
    spot = pick * relative_rate(threshold, terms.threshold, measure, path.tilt_step)
    if spot < measure.by_threshold[path.tilt_step, terms.threshold, 0]:
        return tilt_above(measure, path.tilt_step, spot, uniform)
    return math.inf, terms.tilt * threshold.jump
