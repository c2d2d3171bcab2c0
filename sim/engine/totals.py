"""Paths of a large book whose surplus is seen only at checks: each line's small claims in a period are one total.

Given the year's rates, the total of the claims up to a threshold is drawn as a Z + b (Z² - 1) about its mean, which has
its variance and its skewness (the normal power law). `small_claims.py` sets the thresholds, and bounds the error.

Larger claims come singly, the largest first: their chances of being exceeded are the points of a Poisson process
(LePage, Woodroofe and Zinn 1981). So two models under one key share their large claims, whatever their thresholds.

Dates within a period matter only through interest. So claims are put into `SLICES` equal slices of it, which yearly
covers take in order. A second normal draw tips the small claims towards the early slices or the late ones.

The largest claims may be favoured. Further claims then come from a second Poisson process, whose density goes as
p^-0.8 in the chance p of a larger claim, and a weight undoes that. No weight is above e to the number of such claims
that a path expects, and a weighted claim has a variance for any tail index above 1.12.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ruinlab.model import Array
from ruinlab.model.calendar import ROUNDING
from ruinlab.sim.compiled import compiled_in_place, inlined
from ruinlab.sim.engine.events import discounted
from ruinlab.sim.random.inversion import gamma_at, normal_from
from ruinlab.sim.random.piecewise import Table, look_up
from ruinlab.sim.random.streams import CELL, CREST, FORCE, HEIGHT, NORMAL, STRIDE, WAIT, first_counter, uniform_at
from ruinlab.sim.random.vector_math import log

SLICES = 16
# What a standard normal draw moves into each slice, for a total with a variance of 1.
_TIPPED = (np.arange(SLICES) - (SLICES - 1) / 2) * math.sqrt(12 / (SLICES**2 - 1)) / SLICES
_POWER = 5  # a favoured claim's chance goes as a uniform draw to this power
# A year's rate is drawn only from a line's even streams, and its claims from the odd ones.
_RATES, _CLAIMS = range(2)

STEP = np.dtype(
    [
        *((name, float) for name in ("end", "length", "premium", "floor", "drop", "force", "force_sd", "inflation")),
        *((name, float) for name in ("volatility", "claim_rate_cv")),
        ("row", np.uint32),  # of the engine's table of periods
        ("place", np.uint64),  # names its draws: by its year, and its number within that year
        ("redraws", bool),
        ("checked", bool),
    ],
    align=True,
)
"""One period of a path."""

SHARE = np.dtype(
    [
        *((name, float) for name in ("premium", "own_rate_cv", "factor")),
        ("claims", float),  # their expected number. This and the next four are at the mean rate
        ("large", float),  # the expected number above the threshold
        *((name, float) for name in ("mean", "variance", "third")),  # the cumulants of the total of the others
        ("extra", float),  # the expected number of favoured claims
        ("favoured", float),  # they are among the claims that are exceeded with at most this chance
        ("table", np.uint64),  # where the quantiles of its origin start
        ("layers", np.uint64),  # how many have yearly terms
    ]
)
"""One line in one period."""

COVER = np.dtype([(name, float) for name in ("retention", "limit", "deductible", "most", "reinstated", "rate")])
"""A `YearlyCover`. One that pays at `most` 0 is none."""


class Programme(NamedTuple):
    """`steps` go by period, and the next three by period and line. `ceded` has the intervals that plain layers take.

    A line's `covers` are its layers and, last, its stop loss. One more line at the end has the model's stop loss.
    """

    steps: Array
    shares: Array
    ceded: Array
    covers: Array
    quantiles: Array
    normals: Table
    opening_drop: float
    levels: Array


class Room(NamedTuple):
    """What a path works with. By line: the year's `rates` of its own, and its discounted net `losses` so far.

    `log_weight` holds one number, and `used` the year's total for each cover. The rest go by slice: the claims to each
    layer of one line, what that line keeps, what all keep, and the discounts.
    """

    rates: Array
    losses: Array
    log_weight: Array
    used: Array
    layers: Array
    kept: Array
    all_kept: Array
    discounts: Array

    @classmethod
    def for_programme(cls, programme: Programme) -> "Room":
        lines, covers = programme.shares.shape[1], programme.covers.shape[2]
        return cls(
            rates=np.ones(lines),
            losses=np.ones(lines),
            log_weight=np.zeros(1),
            used=np.zeros((lines + 1, covers)),
            layers=np.zeros((covers, SLICES)),
            kept=np.zeros(SLICES),
            all_kept=np.zeros(SLICES),
            discounts=np.zeros(SLICES),
        )


@compiled_in_place
def follow(programme: Programme, key: int, paths: Array, first: int, room: Room, events: Array, losses: Array) -> int:
    """Write the events of these `paths` from the second row on, as those of the paths from number `first` on.

    Unless it is empty, `losses` takes those of the lines at each event. Gives the rows in use.
    """
    row, levels = 1, programme.levels
    for number in range(paths.size):
        origin, passed = first_counter(key, paths[number]), 0
        loss, peak, discount, annuity, log_prices = programme.opening_drop, 0.0, 1.0, 0.0, 0.0
        common_rate, force_draw = 1.0, 0.0
        room.losses[:], room.rates[:], room.log_weight[0] = 0.0, 1.0, 0.0
        _note(events[row], first + number, 0, 0, 0.0, (0.0, loss, peak), (1.0, programme.steps[0].force, 0.0, 0.0))
        events[row].log_weight, row = 0.0, row + 1
        for k in range(programme.steps.size):
            step = programme.steps[k]
            stream = first_counter(origin, step.place)
            if step.redraws:
                common_rate, force_draw = _begin_year(programme, k, stream, room)
            force = step.force + step.force_sd * force_draw
            factor, worth = discounted(force, step.length)
            loss += _claims_paid(programme, k, stream, common_rate, force, discount, room)
            loss += discount * (factor * step.drop - (step.premium + force * step.floor) * worth)
            if step.volatility:
                deviation = step.volatility * discount * math.sqrt(worth * (1 + factor) / 2)
                loss += deviation * normal_from(programme.normals, uniform_at(stream, NORMAL))
            for line in range(room.losses.size):
                room.losses[line] -= programme.shares[k, line].premium * discount * worth
            discount, annuity = discount * factor, annuity + discount * worth
            log_prices += step.inflation * step.length
            if step.checked:
                peak = max(peak, loss)
                while peak > levels[passed]:
                    passed += 1
                # A check that misses a horizon only by rounding counts.
                time, money = step.end / (1 + ROUNDING), (discount, force, log_prices, annuity)
                _note(events[row], first + number, passed, step.row, time, (events[row - 1].after, loss, peak), money)
                for line in range(losses.shape[1]):
                    losses[row, line] = room.losses[line]
                events[row].log_weight, row = room.log_weight[0], row + 1
                if 0 < passed == levels.size - 1:
                    break
    return row


@inlined
def _note(event: Any, path: int, passed: int, period: Any, time: float, losses: Any, money: Any) -> None:
    event.path, event.passed, event.period, event.time = path, passed, period, time
    event.before, event.after, event.peak = losses
    event.discount, event.force, event.log_prices, event.annuity = money


@inlined
def _begin_year(programme: Programme, k: int, stream: Any, room: Room) -> Any:
    """Start the covers afresh and draw the lines' own rates. Gives the common rate and the normal term of the force."""
    step, normals = programme.steps[k], programme.normals
    room.used[:] = 0.0
    for line in range(room.rates.size):
        own_stream = first_counter(stream, 2 * line + _RATES)
        room.rates[line] = _rate_factor(programme.shares[k, line].own_rate_cv, normals, own_stream)
    force_draw = normal_from(normals, uniform_at(stream, FORCE)) if step.force_sd else 0.0
    return _rate_factor(step.claim_rate_cv, normals, stream), force_draw


@inlined
def _rate_factor(cv: float, normals: Table, stream: Any) -> Any:
    return gamma_at(1 / (cv * cv), normals, stream) * (cv * cv) if cv else 1.0


@inlined
def _claims_paid(
    programme: Programme, k: int, stream: Any, common_rate: float, force: float, discount: float, room: Room
) -> Any:
    """The present value of what the insurer keeps of a period's claims, with its reinstatement premiums."""
    length, lines = programme.steps[k].length / SLICES, room.rates.size
    factor, worth = discounted(force, length)
    for part in range(SLICES):
        room.discounts[part], room.all_kept[part] = discount * worth / length, 0.0
        discount *= factor
    total = 0.0
    for line in range(lines):
        share, covers = programme.shares[k, line], programme.covers[k, line]
        own_stream, rate = first_counter(stream, 2 * line + _CLAIMS), common_rate * room.rates[line]
        _draw_small_claims(share, rate, force, programme.normals, own_stream, room.kept)
        paid = 0.0
        if _draw_large_claims(programme, k, line, rate, own_stream, room):
            for layer in range(share.layers):
                paid += _recover(covers[layer], room.used[line, layer:], room.layers[layer], room)
                room.layers[layer, :] = 0.0
        if covers[-1].most:
            _recover(covers[-1], room.used[line, -1:], room.kept, room)
        for part in range(SLICES):
            paid += room.kept[part] * room.discounts[part]
            room.all_kept[part] += room.kept[part]
        room.losses[line] += paid
        total += paid
    if programme.covers[k, lines, -1].most:
        room.kept[:] = 0.0
        _recover(programme.covers[k, lines, -1], room.used[lines, -1:], room.all_kept, room)
        for part in range(SLICES):
            total += room.kept[part] * room.discounts[part]
    return total


@inlined
def _draw_small_claims(share: Any, rate: float, force: float, normals: Table, stream: Any, kept: Array) -> None:
    total, tip, variance = rate * share.mean, 0.0, rate * share.variance
    if variance > 0:
        deviation, z = math.sqrt(variance), normal_from(normals, uniform_at(stream, NORMAL))
        # The skewness is 6 b - 4 b³ if the variance is 1. Only a year with next to no claims meets the limit.
        sixth = min(share.third / (6 * share.variance * deviation), 0.4)
        b = sixth * (1 + sixth * sixth * (2 / 3 + sixth * sixth * (4 / 3)))
        total += deviation * (math.sqrt(1 - 2 * b * b) * z + b * (z * z - 1))
        tip = deviation * normal_from(normals, uniform_at(stream, CREST)) if force else 0.0
    for part in range(SLICES):
        kept[part] = total / SLICES + tip * _TIPPED[part]


@inlined
def _draw_large_claims(programme: Programme, k: int, line: int, rate: float, stream: Any, room: Room) -> Any:
    """Add them to what the line keeps, and their parts in each layer to that layer. Says whether any reached one."""
    share, reached = programme.shares[k, line], False
    room.log_weight[0] += share.extra
    for extra in range(1 + (share.extra > 0)):
        counter, most = (first_counter(stream, HEIGHT), share.extra) if extra else (stream, rate * share.large)
        point, scale = -log(uniform_at(counter, WAIT)), 1 / (rate * share.claims)
        while point < most:
            chance = share.favoured * (point / share.extra) ** _POWER if extra else point * scale
            if chance < share.favoured:
                density = share.extra / (_POWER * chance) * (chance / share.favoured) ** (1 / _POWER)
                room.log_weight[0] -= math.log1p(density * scale)
            reached |= _add_claim(programme, k, line, chance, uniform_at(counter, CELL), room)
            counter += STRIDE
            point -= log(uniform_at(counter, WAIT))
    return reached


@inlined
def _add_claim(programme: Programme, k: int, line: int, chance: float, when: float, room: Room) -> Any:
    """The one that is exceeded with this `chance`, at the share `when` of the period."""
    share, ceded, covers = programme.shares[k, line], programme.ceded[k, line], programme.covers[k, line]
    claim = _outside(share.factor * look_up(programme.quantiles[share.table :], chance), ceded)
    part, reached = np.uint64(np.int64(SLICES * when)), False
    room.kept[part] += claim
    for layer in range(share.layers):
        if claim > covers[layer].retention:
            room.layers[layer, part] += min(claim - covers[layer].retention, covers[layer].limit)
            reached = True
    return reached


@inlined
def _outside(claim: float, ceded: Array) -> Any:
    """The part of a claim outside the ascending intervals. Adding up the gaps keeps a retention exact."""
    kept, reached = 0.0, 0.0
    for j in range(ceded.shape[0]):
        kept, reached = kept + max(min(claim, ceded[j, 0]) - reached, 0.0), ceded[j, 1]
    return kept + max(claim - reached, 0.0)


@inlined
def _recover(cover: Any, used: Array, claims: Array, room: Room) -> Any:
    """Take the recoveries on these `claims` off what is kept. Gives the present value of the reinstatement premiums."""
    total, premiums = used[0], 0.0
    before = min(max(total - cover.deductible, 0.0), cover.most)
    for part in range(SLICES):
        total += claims[part]
        after = min(max(total - cover.deductible, 0.0), cover.most)
        premiums += (min(after, cover.reinstated) - min(before, cover.reinstated)) * room.discounts[part]
        room.kept[part] -= after - before
        before = after
    used[0] = total
    return premiums * cover.rate
