"""Tilting under renewal arrivals (Asmussen and Albrecher 2010, VI.3).

A claim is favoured by exp(r X) and a wait by exp(-a W), where a solves E[exp(r X)] E[exp(-a W)] = 1. So a takes the
place of λ (E[exp(r X)] - 1) in the cumulant. A wait keeps the tilt that held when it began.

The waits are cut into cells, within which their law stays as it is. So the weights are exact: at a claim the ratio of
the two densities of the wait, and before it the ratio of the two chances of so long a wait.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ruinlab.model import Array, Law
from ruinlab.sim.compiled import inlined
from ruinlab.sim.random.law_tables import tail_table
from ruinlab.sim.random.picks import alias_table
from ruinlab.sim.random.piecewise import NO_TABLE, Table, look_up

# The table of quantiles is too coarse to part waits that are shorter than all but this share.
_SHORTEST = 1e-6
RATE_ERROR = 1e-3
"""The share by which `wait_rate` may be off, with a wide margin."""


class WaitTilt(NamedTuple):
    """The chance of a wait beyond each edge of the cells, from 0 up to 1: the model's, and the tilted by [step, edge].

    `log_ratios` and Walker's `aliases` go by [step, cell]. The steps have these `ends`, and `tail` is the table of the
    model's tail. All are empty if there is no tilt.
    """

    chances: Array = np.zeros(0)
    tilted: Array = np.zeros((0, 0))
    log_ratios: Array = np.zeros((0, 0))
    aliases: Array = np.zeros((0, 0, 3))
    ends: Array = np.zeros(0)
    tail: Table = NO_TABLE


def constant_wait(waits: Law | None) -> float | None:
    """The one length of all the waits, as in discrete time."""
    return waits.support[0] if waits and waits.support[0] == waits.support[1] else None


def wait_rate(waits: Law, log_mass: Array) -> Array:
    """The a for which E[exp(-a W)] = exp(-log_mass). It is inf where none is known."""
    if length := constant_wait(waits):
        return log_mass / length
    decays, log_slopes = _inverse_transform(waits)
    with np.errstate(all="ignore"):
        return log_mass * np.exp(np.interp(np.log(np.maximum(log_mass, 1e-300)), decays, log_slopes, right=math.inf))


@lru_cache(maxsize=8)
def _inverse_transform(waits: Law) -> tuple[Array, Array]:
    """With d = -log E[exp(-a W)]: log d, ascending, and log(a / d)."""
    rates = np.geomspace(1e-6, 1e7, 600) / waits.mean
    with np.errstate(all="ignore"):
        lost = rates * waits.tail_transform(-rates)
        decays = np.where(lost < 0.5, -np.log1p(-lost), -np.log(waits.laplace(rates)))
        # Further out the transform may be lost in rounding, or have levelled off at the chance of a wait of 0.
        sound = np.logical_and.accumulate((decays < 25) & (np.diff(decays, prepend=0) > 1e-6 * decays))
    return np.log(decays[sound]), np.log(rates[sound] / decays[sound])


def tilt_waits(waits: Law, log_mass: Array, ends: Array) -> tuple[WaitTilt, Array]:
    """The tilt that goes with claims of this log-mass in each step, and how many times as often claims then come."""
    if constant_wait(waits):
        return WaitTilt(), np.ones(log_mass.size)
    extremes = np.geomspace(1e-12, 0.1, 60), 1 - np.geomspace(_SHORTEST, 0.1, 60)
    chances = np.unique(np.concatenate([np.linspace(0, 1, 257), *extremes, waits.tail(waits.atoms[0][:256])]))
    chances = chances[np.diff(chances, prepend=-1) > 1e-9 * chances]
    chances[-1], within = 1.0, np.diff(chances)
    middles = waits.upper_quantile(chances[1:] - within / 2)
    rates = np.minimum(wait_rate(waits, log_mass), 1e7 / waits.mean)
    logs = special.log_softmax(np.log(within) - rates[:, None] * middles, axis=1)
    tilted = np.pad(np.exp(logs).cumsum(axis=1), ((0, 0), (1, 0)))
    aliases = np.array([alias_table(np.arange(within.size, dtype=float), row) for row in np.exp(logs)])
    tilt = WaitTilt(chances, tilted / tilted[:, -1:], np.log(within) - logs, aliases, ends, tail_table(waits))
    return tilt, waits.mean / np.maximum(np.exp(logs) @ middles, 1e-7 * waits.mean)


@inlined
def tilted_wait(tilt: WaitTilt, step: Any, pick: float, uniform: float) -> Any:
    """From two uniform draws: the model's chance of a longer wait, and what the wait adds to the log-weight."""
    spot = pick * tilt.aliases.shape[1]
    row = np.uint64(np.int64(spot))
    side = np.uint64(spot - np.int64(spot) >= tilt.aliases[step, row, 2])
    cell = np.uint64(np.int64(tilt.aliases[step, row, side]))
    least = tilt.chances[cell]
    return least + uniform * (tilt.chances[cell + np.uint64(1)] - least), tilt.log_ratios[step, cell]


@inlined
def weigh_wait(path: Any, tilt: WaitTilt, over: bool) -> None:
    """Bring the weight up to date with the wait, which is `over` or has lasted for `path.waited`."""
    log_ratio = path.wait_log_ratio
    if not over:
        # Rounding must not put the time so far beyond the wait that was drawn.
        log_ratio = _log_ratio(tilt, path.wait_step, max(look_up(tilt.tail, path.waited), path.wait_chance))
    path.log_weight += log_ratio - path.wait_weighed
    path.wait_weighed = log_ratio
    if over:
        path.wait_chance = 0.0


@inlined
def weight_gained(tilt: WaitTilt, began: float, earlier: float, later: float) -> Any:
    """What the log-weight gains between two ages of a wait that `began` at this time, and has a density."""
    step = 0
    while tilt.ends[step] <= began:
        step += 1
    return _log_ratio(tilt, step, look_up(tilt.tail, later)) - _log_ratio(tilt, step, look_up(tilt.tail, earlier))


@inlined
def _log_ratio(tilt: WaitTilt, step: Any, chance: float) -> Any:
    """Of the model's `chance` of so long a wait to the tilted one."""
    chance = min(max(chance, 1e-300), 1.0)
    return math.log(chance / max(_across(tilt.chances, tilt.tilted[step], chance), 1e-300))


@inlined
def _across(given: Array, other: Array, chance: float) -> Any:
    """What lies as far across its cell of `other` as a positive chance does across that of `given`."""
    cell, size = np.uint64(0), np.uint64(given.size - 1)
    while size > 1:
        half = size >> np.uint64(1)
        cell, size = cell + half * np.uint64(given[cell + half] < chance), size - half
    upper = cell + np.uint64(1)
    share = (chance - given[cell]) / (given[upper] - given[cell])
    return other[cell] + share * (other[upper] - other[cell])
