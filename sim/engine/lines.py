"""The loop's steps for several lines, and for treaties with yearly terms.

The lines' claims form one stream, in which each claim picks its line. What replaces their small claims is one steady
outgo and one Brownian term. A stop loss needs each line's own part of those, which is drawn given their sum.
"""

import math
from typing import Any

import numpy as np

from ruinlab.model.calendar import ROUNDING
from ruinlab.sim.compiled import inlined
from ruinlab.sim.engine.claims import chance_at, relative_rate
from ruinlab.sim.engine.covers import claim_on_layer, is_paying, kept_under, room_left
from ruinlab.sim.engine.line_tables import Lines
from ruinlab.sim.engine.measure import Measure
from ruinlab.sim.engine.state import TRIES, Laws
from ruinlab.sim.random.inversion import gamma_at, normal_from
from ruinlab.sim.random.piecewise import look_up
from ruinlab.sim.random.streams import CELL, NORMAL, STRIDE, first_counter, uniform_at

# A step leaves so many standard deviations between the year's total and the point where a stop loss starts or ceases.
_CLEARANCE = 3


@inlined
def _stream_of(path: Any, line: Any) -> Any:
    """The first counter of the line's own draws. Line -1 has those that belong to none."""
    return first_counter(path.origin, np.int64(line) + 1)


@inlined
def _row(path: Any, lines: Lines) -> Any:
    """Periods beyond the tables differ from their last only in their dates."""
    return min(np.uint64(path.period), np.uint64(lines.terms.shape[0] - 1))


@inlined
def start_lines(path: Any, lines: Lines) -> None:
    path.line, path.kept, path.steps = 0, 0.0, 0
    for standing in lines.standing:
        standing.own_factor, standing.kept, standing.loss = 1.0, 0.0, 0.0
    for column in range(lines.horizons.size):
        for line in range(lines.standing.size):
            lines.at_peak[column, line] = 0.0


@inlined
def start_year(path: Any, laws: Laws, lines: Lines) -> None:
    """The covers start afresh, and each line draws its own factor on its claim rate."""
    path.kept = 0.0
    for line in range(lines.standing.size):
        standing, cv = lines.standing[line], lines.terms[_row(path, lines), line].own_rate_cv
        standing.own_factor, standing.kept = 1.0, 0.0
        for layer in range(lines.totals.shape[1]):
            lines.totals[line, layer] = 0.0
        if cv:
            counter = _stream_of(path, line) + path.redraws * TRIES * STRIDE
            standing.own_factor = gamma_at(1 / (cv * cv), laws.normals, counter) * (cv * cv)


@inlined
def add_up_lines(path: Any, terms: Any, laws: Laws, measure: Measure, lines: Lines) -> Any:
    """The rate at which claims are drawn, and that without a tilt; and the outgo and variance for the small claims."""
    row, drawn, untilted, outgo, variance_rate = _row(path, lines), 0.0, 0.0, 0.0, 0.0
    terms.all_covered = is_paying(lines.overall_stop_loss[row], path.kept)
    for line in range(lines.standing.size):
        own, standing = lines.terms[row, line], lines.standing[line]
        threshold, rate = laws.thresholds[own.law, terms.threshold], own.claim_rate * path.shared_factor
        rate *= standing.own_factor
        standing.drawn = relative_rate(threshold, terms.threshold, measure, path.tilt_step)
        drawn, untilted = drawn + rate * standing.drawn, untilted + rate * (threshold.large + threshold.extra)
        standing.drawn_to = drawn
        standing.outgo, standing.variance_rate = rate * threshold.outgo, rate * threshold.variance
        standing.exposed = not is_paying(lines.stop_losses[row, line], standing.kept)
        if standing.exposed:
            outgo, variance_rate = outgo + standing.outgo, variance_rate + standing.variance_rate
    return drawn, untilted, outgo, variance_rate


@inlined
def longest_before_a_stop_loss(
    path: Any, terms: Any, laws: Laws, lines: Lines, outgo: float, variance_rate: float
) -> Any:
    """The longest step in which small claims take no stop loss past its start or end by more than a threshold.

    `outgo` and `variance_rate` are those of the lines whose own stop loss is not paying.
    """
    row, longest, largest = _row(path, lines), math.inf, 0.0
    for line in range(lines.standing.size):
        standing, size = lines.standing[line], laws.thresholds[lines.terms[row, line].law, terms.threshold].size
        room, largest = room_left(lines.stop_losses[row, line], standing.kept), max(largest, size)
        longest = min(longest, _time_to_fill(room + size, standing.outgo, standing.variance_rate))
    room = room_left(lines.overall_stop_loss[row], path.kept)
    return min(longest, _time_to_fill(room + largest, outgo, variance_rate))


@inlined
def _time_to_fill(room: float, outgo: float, variance_rate: float) -> Any:
    if room == math.inf or not outgo + variance_rate:
        return math.inf
    spread = _CLEARANCE * math.sqrt(variance_rate)
    return (2 * room / (spread + math.sqrt(spread * spread + 4 * outgo * room))) ** 2


@inlined
def pick_line(path: Any, terms: Any, lines: Lines) -> None:
    """That of the next claim. Nothing so far depends on the pick, so a score may take it as a draw of the hazard."""
    low, high = 0, lines.standing.size - 1
    whole = lines.standing[high].drawn_to
    spot = whole * uniform_at(_stream_of(path, -1) + path.claims * STRIDE, CELL)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if lines.standing[middle].drawn_to < spot else (low, middle)
    path.line = low
    if lines.own_rates:
        path.rate_factor = whole / (lines.standing[low].drawn * terms.claim_rate) if whole else 0.0


@inlined
def net_claim(path: Any, terms: Any, laws: Laws, measure: Measure, lines: Lines, uniform: float) -> Any:
    """What the picked line's claim costs after all the treaties, and what it takes off the log-weight."""
    row, line = _row(path, lines), path.line
    own, standing = lines.terms[row, line], lines.standing[line]
    threshold = laws.thresholds[own.law, terms.threshold]
    chance, exponent = chance_at(path, terms, threshold, measure, uniform)
    gross = own.claim_factor * look_up(laws.claims[own.quantiles :], min(chance, threshold.large))
    claim, below = 0.0, 0.0
    for interval in range(own.intervals):
        claim += max(min(gross, lines.ceded[row, line, interval, 0]) - below, 0.0)
        below = lines.ceded[row, line, interval, 1]
    claim = max((claim + max(gross - below, 0.0)) * (chance <= threshold.large), threshold.jump)

    kept, reinstatements = claim, 0.0
    for layer in range(own.layers):
        total, recovery, price = claim_on_layer(lines.layers[row, line, layer], lines.totals[line, layer], claim)
        lines.totals[line, layer], kept, reinstatements = total, kept - recovery, reinstatements + price
    kept, standing.kept = kept_under(lines.stop_losses[row, line], standing.kept, kept), standing.kept + kept
    standing.loss += path.discount * (kept + reinstatements)
    kept, path.kept = kept_under(lines.overall_stop_loss[row], path.kept, kept), path.kept + kept
    return kept + reinstatements, exponent


@inlined
def share_out_step(path: Any, terms: Any, laws: Laws, lines: Lines, span: float, worth: float, brownian: float) -> Any:
    """Take each line's small claims in a step to its stop loss and its loss. `worth` is the annuity over the step.

    The step took each stop loss to pay all of them or none. Gives what that missed, in money of the step's start.
    """
    row, assumed, total = _row(path, lines), 0.0, 0.0
    mean_discount = worth / span if span else 1.0
    _draw_small_claims(path, terms, laws, lines, span, brownian / mean_discount)
    for line in range(lines.standing.size):
        standing = lines.standing[line]
        kept = kept_under(lines.stop_losses[row, line], standing.kept, standing.small_claims)
        standing.change = path.discount * (kept * mean_discount - lines.terms[row, line].premium * worth)
        standing.kept, standing.loss = standing.kept + standing.small_claims, standing.loss + standing.change
        total += kept
        assumed += standing.small_claims if standing.exposed and not terms.all_covered else 0.0
    kept, path.kept = kept_under(lines.overall_stop_loss[row], path.kept, total), path.kept + total
    return (kept - assumed) * mean_discount


@inlined
def _share_of_variance(standing: Any, terms: Any) -> Any:
    moves_the_surplus = standing.exposed and standing.variance_rate and not terms.all_covered
    return standing.variance_rate / terms.variance_rate if moves_the_surplus else 0.0


@inlined
def _draw_small_claims(path: Any, terms: Any, laws: Laws, lines: Lines, span: float, brownian: float) -> None:
    """Independent normal terms have their joint law, given their sum, if each takes its share of what is missing."""
    offset, path.steps = path.steps * STRIDE, path.steps + 1
    missing = brownian - terms.volatility * math.sqrt(span) * _normal(path, laws, -1, offset, terms.volatility)
    for line in range(lines.standing.size):
        standing = lines.standing[line]
        noise = math.sqrt(standing.variance_rate * span) * _normal(path, laws, line, offset, standing.variance_rate)
        standing.small_claims = standing.outgo * span + noise
        missing -= noise if _share_of_variance(standing, terms) else 0.0
    for standing in lines.standing:
        standing.small_claims += missing * _share_of_variance(standing, terms)


@inlined
def _normal(path: Any, laws: Laws, line: int, offset: Any, needed: float) -> Any:
    return normal_from(laws.normals, uniform_at(_stream_of(path, line) + offset, NORMAL)) if needed else 0.0


@inlined
def note_lines_at_crest(path: Any, terms: Any, lines: Lines, start: float) -> None:
    """If the step from the loss `start` rose to a new peak, note the lines' mean losses there, given the crest."""
    if not (lines.horizons.size and path.crest > path.peak):
        return
    # The mean time of a bridge's crest divides the step as the rise does the rise and the fall.
    rise, fall = path.crest - start, max(path.crest - path.before, 0.0)
    share = rise / (rise + fall)
    for line in range(lines.standing.size):
        standing = lines.standing[line]
        loss = standing.loss - (1 - share) * standing.change + _share_of_variance(standing, terms) * 2 * share * fall
        _note_line(lines, line, path.time, loss)


@inlined
def note_lines_at_peak(path: Any, lines: Lines, at_a_check: bool) -> None:
    """If the latest loss is a new peak, note the lines' losses."""
    if lines.horizons.size and path.after > max(path.peak, path.crest):
        for line in range(lines.standing.size):
            _note_line(lines, line, path.time / (1 + ROUNDING) if at_a_check else path.time, lines.standing[line].loss)


@inlined
def _note_line(lines: Lines, line: int, time: float, loss: float) -> None:
    for column in range(lines.horizons.size):
        if time <= lines.horizons[column]:
            lines.at_peak[column, line] = loss
