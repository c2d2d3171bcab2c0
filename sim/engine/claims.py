"""A path's claims and the waits between them. They are drawn a batch ahead, so that the vector unit can help."""

from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.sim.compiled import inlined
from ruinlab.sim.engine.events import discounted
from ruinlab.sim.engine.measure import Measure, tilt, tilt_above
from ruinlab.sim.engine.state import Laws
from ruinlab.sim.random.piecewise import look_up
from ruinlab.sim.random.streams import CELL, CLAIM, STRIDE, WAIT, uniform_at
from ruinlab.sim.random.vector_math import log

LARGEST_BATCH = 32
# Where each kind starts in the batch: the waits, the claims that end them, what each claim takes off the log-weight,
# and the discount factor and the annuity over each wait.
_WAITS, _CLAIMS, _EXPONENTS, _FACTORS, _WORTHS = (np.uint64(k * LARGEST_BATCH) for k in range(5))
BATCH_ROOM = 5 * LARGEST_BATCH


@inlined
def wait_left(path: Any, batch: Array) -> Any:
    return max(batch[_WAITS + path.slot] - path.wait_used, 0.0)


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
def pay_claim(path: Any, terms: Any, laws: Laws, measure: Measure, batch: Array, plain: bool) -> None:
    """Add the next claim to the loss, and begin the wait for the one after."""
    claim, exponent = batch[_CLAIMS + path.slot], batch[_EXPONENTS + path.slot]
    if laws.approximate and not plain:
        claim, exponent = _at_threshold(path, terms, laws, measure, claim)
    else:
        claim = _kept(terms, claim)
    path.after += path.discount * claim
    path.log_weight -= exponent
    path.wait_used, path.waited = 0.0, 0.0
    path.claims += 1
    path.slot += 1


@inlined
def relative_rate(laws: Laws, measure: Measure, tilt_step: Any, terms: Any) -> Any:
    """How often claims are drawn under the measure, as a multiple of the model's claim rate."""
    row, threshold = laws.thresholds[terms.law, terms.threshold], terms.threshold
    if measure.aliases.size and row.size:
        return measure.by_threshold[tilt_step, threshold, 0] + measure.by_threshold[tilt_step, threshold, 1]
    return (row.large + row.extra) * measure.mass[tilt_step]


@inlined
def draw_batch(path: Any, laws: Laws, measure: Measure, batch: Array) -> None:
    """Short loops let the processor overlap draws. Claims that depend on a threshold are left as uniform draws."""
    size, counter, tilt_step = np.uint64(laws.batch), path.origin + path.claims * STRIDE, path.tilt_step
    path.slot = 0
    for j in range(size):
        batch[_WAITS + j] = uniform_at(counter + j * STRIDE, WAIT)
    for j in range(size):
        batch[_CLAIMS + j] = uniform_at(counter + j * STRIDE, CLAIM)
    if laws.waits.size:
        for j in range(size):
            batch[_WAITS + j] = look_up(laws.waits, batch[_WAITS + j])
    else:
        for j in range(size):
            batch[_WAITS + j] = -log(batch[_WAITS + j])
    if laws.approximate:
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
def _at_threshold(path: Any, terms: Any, laws: Laws, measure: Measure, chance: float) -> Any:
    """A claim above the threshold or an extra one of that size, and its exponent, from a uniform draw."""
    row, exponent = laws.thresholds[terms.law, terms.threshold], 0.0
    if not measure.aliases.size:
        chance *= row.large + row.extra
    else:
        pick = uniform_at(path.origin + path.claims * STRIDE, CELL)
        spot = pick * relative_rate(laws, measure, path.tilt_step, terms)
        if not row.size:
            chance, exponent = tilt(measure, path.tilt_step, pick, chance)
        elif spot < measure.by_threshold[path.tilt_step, terms.threshold, 0]:
            chance, exponent = tilt_above(measure, path.tilt_step, spot, chance)
        else:
            return row.size, terms.tilt * row.size
    claim = _kept(terms, look_up(laws.claims, min(chance, row.large)))
    return max(claim * (chance <= row.large), row.size), exponent
