"""Equation (1) along its characteristics, for claims on a lattice and no real interest.

The total claims then stay on the lattice, and may not pass the whole part of u + ct. So their law can be followed with
no mesh error, by sums of positive terms, where a mesh would smear the solution's many kinks and jumps.
"""

import math

import numpy as np
from scipy import special

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.doubles import EPS, poisson, poisson_cutoff
from ruinlab.analytic.numerics.grids import lattice_steps
from ruinlab.analytic.solvers.galerkin.evolve import FLUSH, flushed
from ruinlab.model import Array, Law, Query, RiskModel
from ruinlab.model.grid import PROBABILITIES

MOST_LEVELS = 20_000
MOST_WORK = 1.5e10
"""In multiplications; a call to NumPy counts as CALL of them."""
CALL = 1e5


def spacing(law: Law) -> float | None:
    """The largest amount of which every claim is a whole multiple, if there is one that is not tiny."""
    multiples = only_atoms(law) and lattice_steps(law.atoms[0], MOST_LEVELS)
    return float(law.atoms[0][-1] / multiples[-1]) if multiples else None


def on_lattice(model: RiskModel, query: Query) -> tuple[Array, Array] | None:
    """Values and errors, or None if the claims are on no lattice, or on one too fine for this grid."""
    if model.real_force != 0 or query.nominal or (unit := spacing(model.claims)) is None:
        return None
    rise, rate = model.premium * query.t / unit, model.claim_rate * unit / model.premium
    top = query.u[-1] / unit + rise[-1] + 2
    if top > MOST_LEVELS or rate > 100:
        return None
    sizes = np.rint(model.claims.atoms[0] / unit).astype(int)
    counts = np.arange(poisson_cutoff(rate, -math.log(FLUSH)))
    counts = counts[(counts <= rate) | (poisson(counts, rate) > FLUSH)]
    longest = int(min(top, counts.size * sizes[-1]))
    ys = query.y.size if query.quantity == "surplus_density" else 0
    each_u = (rise[-1] + 2) * (top * longest + CALL * (1 + ys / 5)) + (rise.size + 1) * (1 + ys) * (
        top * longest + 5 * CALL
    )
    of_deficit = query.quantity in ("deficit_density", "deficit_distribution")
    if of_deficit:
        each_u += (rise.size + 2) * query.y.size * (3 * top * longest + 5 * CALL) + rise[-1] * top * query.y.size
    work = query.u.size * each_u + counts.size * longest * min(longest, sizes[-1])
    if work > MOST_WORK or not budget().grants(3e-10 * work):
        return None
    walk = _LatticeWalk(np.bincount(sizes, model.claims.atoms[1]), counts, rate, longest, int(top))
    value = np.empty(query.shape)
    for k, u in enumerate(_whole(query.u / unit)):
        if of_deficit:
            density = query.quantity == "deficit_density"
            value[k] = walk.deficits(u, _whole(u + rise), _whole(query.y / unit), density=density)
            value[k] *= model.claim_rate / model.premium if density else 1
            continue
        psi, exposure, crossings = walk.follow(u, _whole(u + rise), _whole(query.y[:ys] / unit))
        if query.quantity == "surplus_density":
            value[k] = crossings * model.claim_rate / model.premium
        else:
            value[k, :, 0] = psi if query.quantity == "ruin_probability" else model.claim_rate * exposure
    # The last term is the rounding of u + ct, which matters where ct is far below u.
    growth = 200 + top * (1 + rate) + top / rise[:, None] * (query.quantity in PROBABILITIES)
    if query.quantity == "deficit_distribution":
        growth = growth + top * unit / query.y
    return value, 16 * EPS * growth * value + 1e20 * FLUSH * max(1, model.claim_rate, model.claim_rate / model.premium)


def _whole(x: Array) -> Array:
    """What is whole but for rounding is made whole, so that it falls on the right side of a jump."""
    return np.where(np.abs(x - np.rint(x)) <= 8 * EPS * x, np.rint(x), x)


class _LatticeWalk:
    """Amounts are in steps of the lattice, and time is the premium earned; claims come at `rate` in that time."""

    def __init__(self, chances: Array, counts: Array, rate: float, longest: int, top: int) -> None:
        self.chances, self.counts, self.rate = chances, counts, rate
        self.tail = np.append(np.cumsum(chances[:0:-1])[::-1], np.zeros(top + 1))
        # Row n is the law of the sum of n claims, and its tail.
        self.sums, self.tails = np.zeros((2, counts.size, longest))
        self.sums[0, 0] = 1
        for n in counts[1:]:
            self.sums[n] = flushed(np.convolve(self.sums[n - 1], chances[:longest])[:longest])
            self.tails[n] = flushed(self.tail[:longest] + np.convolve(self.tails[n - 1], chances[:longest])[:longest])

    def _step(self, span: float) -> tuple[Array, Array]:
        weights = poisson(self.counts, self.rate * span)
        return flushed(weights @ self.sums), weights @ self.tails

    @staticmethod
    def _after(total: Array, step: tuple[Array, Array]) -> tuple[Array, float]:
        """The law of the total on the paths that survive a step, and the chance of ruin during it."""
        n = min(total.size, step[1].size)
        return flushed(np.convolve(total, step[0][:n])[: total.size]), float(total[::-1][:n] @ step[1][:n])

    def follow(self, u: float, ends: Array, y: Array) -> tuple[Array, Array, Array]:
        """By each end: ψ, the mean tail of the surplus, and for each y, its tail times the crossings of y."""
        psi, exposure, crossings = np.zeros(ends.size), np.zeros(ends.size), np.zeros((ends.size, y.size))
        total, ruined, full = np.append(1.0, np.zeros(math.floor(u))), 0.0, self._step(1)
        below, part = np.floor(y), y - np.floor(y)
        to_y = [self._step(span)[0] for span in part]
        for level in range(math.floor(u), math.floor(ends[-1]) + 1):
            start = max(u, level)
            for j in np.flatnonzero(np.floor(ends) == level):
                alive, lost = self._after(total, self._step(ends[j] - start))
                psi[j], exposure[j] = ruined + lost, alive[::-1] @ self.tail[: alive.size]
            for j in np.flatnonzero(below <= level):
                moment, slack = level + part[j], 8 * EPS * (level + 1)
                if moment >= start - slack:
                    law = to_y[j] if start == level else self._step(max(moment - start, 0))[0]
                    before = total[level - int(below[j]) :: -1][: law.size]
                    crossings[ends > moment + slack, j] += before @ law[: before.size] * self.tail[int(below[j])]
            total, lost = self._after(total, full if start == level else self._step(level + 1 - start))
            total, ruined = np.append(total, 0.0), ruined + lost
        return psi, exposure, crossings

    def deficits(self, u: float, ends: Array, y: Array, *, density: bool) -> Array:
        """By [end, y]: the chance of ruin with a deficit up to y, or for its `density`, the crossings that count."""
        top = math.floor(ends[-1]) + 1
        found, so_far = np.zeros((ends.size, y.size)), np.zeros(y.size)
        total, full = np.append(1.0, np.zeros(math.floor(u))), self._step(1)

        def gains(start: float, end: float) -> Array:
            return np.column_stack([self._gain(start, end, deficit, top, density) for deficit in y])

        whole_level = gains(0, 1)
        for level in range(math.floor(u), top):
            start = max(u - level, 0)
            for j in np.flatnonzero(np.floor(ends) == level):
                found[j] = so_far + total[::-1] @ gains(start, ends[j] - level)[: total.size]
            so_far = so_far + total[::-1] @ (gains(start, 1) if start else whole_level)[: total.size]
            total = np.append(self._after(total, self._step(1 - start) if start else full)[0], 0.0)
        return found

    def _gain(self, start: float, end: float, y: float, top: int, density: bool) -> Array:
        """What each whole part of the surplus gains while its fraction runs from `start` to `end`.

        From a whole part j, the claims j + 1 to j + ⌊y⌋ ruin with a deficit up to y. The next one joins them at the
        fraction `switch`, where it leaves a deficit of just y.
        """
        width, switch = min(math.floor(y), self.chances.size), 1 - y % 1
        chances = np.append(self.chances[1:], np.zeros(top + width + 1))

        def after(span: float, earned: Array) -> Array:
            return np.convolve(self._step(span)[0], earned)[:top]

        def during(span: float, earned: Array) -> Array:
            # Claim n + 1 comes within the span, and finds the sum of n claims before it.
            return np.convolve(flushed(special.gammainc(self.counts + 1, self.rate * span) @ self.sums), earned)[:top]

        joining = chances[width : width + top]
        if density:
            slack = 8 * EPS * (top + width)
            return after(switch - start, joining) if start + slack < switch <= end + slack else np.zeros(top)
        within = np.convolve(chances[: top + width - 1], np.ones(width), "valid") if width else np.zeros(top)
        switch = min(max(switch, start), end)
        return during(end - start, within) + after(switch - start, during(end - switch, joining))
