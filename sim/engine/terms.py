"""How a path enters a period, and what then holds for it."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.model.calendar import ROUNDING
from ruinlab.sim.compiled import inlined
from ruinlab.sim.engine.attrition import threshold_at
from ruinlab.sim.engine.brownian import longest_at_a_threshold
from ruinlab.sim.engine.claims import relative_rate
from ruinlab.sim.engine.line_tables import Lines
from ruinlab.sim.engine.lines import add_up_lines, longest_before_a_stop_loss, start_year
from ruinlab.sim.engine.measure import Measure
from ruinlab.sim.engine.periods import Schedule, income_of
from ruinlab.sim.engine.state import TRIES, Ending, Laws, surplus
from ruinlab.sim.engine.yearly_tilt import draw_rate
from ruinlab.sim.random.inversion import normal_from
from ruinlab.sim.random.streams import FORCE, STRIDE, uniform_at


@inlined
def terms_hold(path: Any, terms: Any, laws: Laws, ending: Ending) -> Any:
    if path.time >= terms.due:
        return False
    if laws.thresholds.shape[1] == 1:
        return True
    real_surplus = surplus(path, ending)
    return not (real_surplus < terms.lowest_surplus or real_surplus > terms.highest_surplus)


@inlined
def take_period(path: Any, schedule: Schedule) -> Any:
    """Enter the next period, if it is due. Says whether a year with new draws begins."""
    if path.time < path.period_end:
        return False
    path.period, period = path.next_period, schedule.periods[path.next_period]
    path.period_end, path.drop = period.end + path.laps * schedule.cycle_length, period.drop
    if period.drop and not schedule.checks_only:
        path.period_end /= 1 + ROUNDING  # a drop that misses a horizon only by rounding counts
    path.next_period += 1
    if path.next_period == schedule.periods.size and schedule.cycle_length:
        path.next_period, path.laps = schedule.repeats_from, path.laps + 1
    return period.redraws


@inlined
def draw_for_the_year(
    path: Any, schedule: Schedule, laws: Laws, lines: Lines | None, measure: Measure, ending: Ending
) -> Any:
    """Says whether that changed the weight, which then needs its own event."""
    period = schedule.periods[path.period]
    if period.force_sd:
        path.force_draw = normal_from(laws.normals, uniform_at(path.origin + path.redraws * STRIDE, FORCE))
    if lines is not None:
        start_year(path, laws, lines)
    return _redraw_rate(path, period.claim_rate_cv, laws, measure, ending.levels)


@inlined
def _redraw_rate(path: Any, cv: float, laws: Laws, measure: Measure, levels: Array) -> Any:
    """Draw the factor on the claim rate from a gamma law of mean 1. Says whether the draw was tilted."""
    year = measure.yearly[min(path.redraws, np.uint64(measure.yearly.size - 1))]
    counter = path.origin + path.redraws * TRIES * STRIDE
    path.redraws, path.shared_factor = path.redraws + 1, 1.0
    if not cv:
        return False
    nearest, furthest = path.level - path.after, levels[max(levels.size - 2, 0)] - path.after
    path.shared_factor, log_weight = draw_rate(year, 1 / (cv * cv), nearest, furthest, laws.normals, counter)
    if not year.tilt:
        return False
    path.log_weight += log_weight
    path.before, path.crest, path.variance = path.after, 0.0, 0.0
    return True


@inlined
def take_terms(
    path: Any, terms: Any, schedule: Schedule, laws: Laws, lines: Lines | None, measure: Measure, ending: Ending
) -> None:
    """Work out what holds from now on: the period's terms, as the tilt and a large book's threshold change them."""
    if path.time >= measure.ends[path.tilt_step]:
        # The claims that were drawn ahead had the old tilt.
        path.tilt_step, path.slot = path.tilt_step + 1, laws.batch
    path.next_stop += path.time >= ending.stops[path.next_stop]
    terms.due = min(path.period_end, measure.ends[path.tilt_step], ending.stops[path.next_stop])
    period = schedule.periods[path.period]
    terms.plan_is_due = period.ends_by_plan and terms.due == path.period_end < ending.stops[path.next_stop]
    terms.law = min(period.law, np.uint64(laws.thresholds.shape[0] - 1))
    if laws.thresholds.shape[1] > 1:
        terms.threshold, terms.lowest_surplus, terms.highest_surplus = threshold_at(
            laws.thresholds[terms.law], surplus(path, ending), terms.threshold
        )
    threshold = laws.thresholds[terms.law, terms.threshold]
    path.force, path.rate_factor = period.force + period.force_sd * path.force_draw, path.shared_factor
    terms.force, terms.perpetuity, terms.inflation = path.force, 1 / path.force, period.inflation
    terms.claim_factor, terms.cover_from, terms.cover_to = period.claim_factor, period.cover_from, period.cover_to
    terms.claim_rate, terms.volatility, terms.longest_step = period.claim_rate, period.volatility, math.inf
    if lines is None:
        rate = period.claim_rate * path.shared_factor
        drawn = rate * relative_rate(threshold, terms.threshold, measure, path.tilt_step)
        untilted = rate * (threshold.large + threshold.extra)
        outgo, variance_rate = rate * threshold.outgo, rate * threshold.variance
    else:
        drawn, untilted, outgo, variance_rate = add_up_lines(path, terms, laws, measure, lines)
        replaced = terms.threshold > 0 or (laws.approximate and laws.thresholds.shape[1] == 1)
        terms.for_one_step = lines.any_stop_loss and replaced
        if terms.for_one_step:
            terms.longest_step = longest_before_a_stop_loss(path, terms, laws, lines, outgo, variance_rate)
        if terms.all_covered:
            outgo, variance_rate = 0.0, 0.0
    terms.premium, terms.variance_rate = income_of(period, path.force) - outgo, period.volatility**2 + variance_rate
    terms.tilt, path.growth = measure.rates[path.tilt_step], 0.0 if laws.waits.size else drawn - untilted
    terms.wait_speed = 1.0 if laws.waits.size else drawn
    terms.mean_wait = 1 / max(terms.wait_speed, 1e-200)
    if terms.threshold:
        terms.longest_step = min(terms.longest_step, longest_at_a_threshold(terms, threshold.reach))
    if not terms.wait_speed and terms.due == math.inf:
        terms.longest_step = min(terms.longest_step, ending.last + 1)  # nothing else would end the step
