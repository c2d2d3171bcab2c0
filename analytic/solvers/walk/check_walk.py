"""The law of the discounted loss on the paths not yet ruined, carried from check to check on one lattice."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, zip_longest

import numpy as np

from ruinlab.analytic.formulas.atoms import TIE
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.analytic.solvers.walk.losses import Losses, Span, deficit_moment
from ruinlab.analytic.solvers.walk.ripples import ripple
from ruinlab.analytic.solvers.walk.tilting import Tilting
from ruinlab.analytic.solvers.walk.weights import REACH, beyond, roughness, second_derivative
from ruinlab.model import Array, Query, calendar
from ruinlab.model.deferred import fft
from ruinlab.model.timeline import Timeline

_MOST_MASSES = 2**23
_MARGIN = 8 * REACH
_ALL, _ON_ATOMS = 0, 1


class TooMuchWork(Exception):
    """The lattice is too fine for the memory or the allowance."""


def _just_pays(tilting: Tilting, u: float) -> bool:
    """Whether a drop leaves just nothing to the paths with no claim, which must then be told from those with any."""
    drops = [losses.stretch for losses in tilting.losses if losses.period.drop > 0]
    exactly = any(abs(u + each.earned(each.period.end)) < 1e-9 * each.period.drop for each in drops)
    return exactly and not any(losses.period.volatility for losses in tilting.losses)


class CheckWalk:
    """`quiet` holds the paths with no loss since the last check, and `moved` the others.

    A check can ruin the quiet paths only if the barrier has fallen, by a drop or a negative income.

    Both are indexed [weighting, kind, row, place]. A second weighting carries the penalty's power of the surplus. If
    the claims' atoms are `aligned` with the lattice, a second kind holds the paths that met atoms only, which are cut
    at the barrier sharply and not as a density. Where checks share a year's claim rate, each row is one such rate. The
    loss at a place is x = (`first` + place) `step`, and its chance is the mass times exp(`scale`[row] - tilt x).
    """

    def __init__(
        self, tilting: Tilting, query: Query, u: float, step: float, aligned: bool, level: int, work: Allowance
    ) -> None:
        self.tilting, self.query = tilting, query
        self.losses = tilting.losses[0]
        """Those of the period that was walked last."""
        self.since_check: list[Span] = []
        self.u, self.step, self.level, self.work = u, step, level, work
        self.largest_atom = math.inf if aligned else 0.0
        """That is on the lattice."""
        self.aligned = aligned = aligned or _just_pays(tilting, u)
        self.tilt = tilting.tilt * step
        self.cells = math.ceil(tilting.cap / step) + 2 * REACH
        self.quiet = np.ones((2 if query.penalty.surplus else 1, 1 + aligned, 1, 1))
        self.quiet[1:] *= u**query.penalty.surplus
        self.moved = np.zeros_like(self.quiet)
        self.first, self.scale, self.time = 0, np.zeros(1), 0.0
        self.last_barrier = u
        self.factors: Array | None = None
        self.keeps_its_rate = False
        """Whether the uncertain claim rate that held until now holds on."""
        # By row and free of the tilt: the chance of no ruin so far, and of a claim above the cap since the last check.
        # Their further lines are weighted by the surplus's power, times 1, the loss at the last check, and its square.
        self.alive, self.struck = np.array([[1], [u**query.penalty.surplus], [0], [0]], float), np.zeros((4, 1))
        self.heavy = any(not each.law.mgf_limit for each in tilting.losses) and bool(
            query.penalty.surplus or query.penalty.deficit
        )
        self.noise = self.leak = 0.0
        self._claims, self._reach = lru_cache(2)(self._claims_afresh), lru_cache(8)(self._reach_afresh)
        self._kernel = lru_cache(2)(self._kernel_afresh)

    def checks(self, timeline: Timeline, last: float) -> Iterator[tuple[Array, Array]]:
        """For each check up to the time `last`: what ruin there adds to the quantity, by y, and the doubt in that."""
        uncertain, later = math.isfinite(self.losses.shape), iter(self.tilting.losses[1:])
        claims = 0.0
        for period, following in zip_longest(timeline, islice(timeline, 1, None)):
            if calendar.reached(self.losses.period.end, period.start):
                self.losses = next(later)
            finished = period.checked and calendar.reached(last, period.end)
            self.keeps_its_rate = uncertain and not (following and following.redraws)
            if uncertain and (period.redraws or not period.start):
                self._new_year(shared=self.keeps_its_rate and not finished)
            self._advance(period.end)
            claims += period.pooled.claim_rate * period.length
            if period.checked:
                yield self._check(0.0 if self.largest_atom else ripple(period, self.step, claims))
            if finished:
                return
        raise TooMuchWork

    @property
    def barrier(self) -> float:
        """The discounted loss above which the surplus is now negative."""
        barrier = self.u + self.losses.stretch.earned(self.time)
        return barrier if abs(barrier) > self._slack else 0.0

    @property
    def _slack(self) -> float:
        """The rounding of the barrier, in which premiums and drops may cancel."""
        return 64 * EPS * (abs(self.u) + self.losses.stretch.farthest(self.time))

    def exposure(self, rate: float) -> float:
        """E[exp(-rate × the real surplus); no ruin so far], just after a check."""
        x = self.first + np.arange(self.quiet.shape[-1])
        gap = np.maximum(self.barrier - x * self.step, 0)
        exponents = self.scale[:, None] - self.tilt * x - rate * gap / self.losses.worth(self.time)
        return float(np.exp(np.log(np.abs(self.quiet[0, _ALL])) + exponents).sum())

    def _new_year(self, shared: bool) -> None:
        """Forget the last year's claim rate. The new one needs rows only if a check comes while it holds."""
        top = self.scale.max()
        shares = np.exp(self.scale - top)
        busiest = max(self.tilting.losses, key=lambda losses: losses.rate)
        self.factors, logs = busiest.factors(self.level, self.tilting.gain) if shared else (None, np.zeros(1))
        self.quiet, self.moved = ((shares @ masses)[:, :, None] for masses in (self.quiet, self.moved))
        self.alive, self.struck = (np.outer(chances.sum(axis=1), np.exp(logs)) for chances in (self.alive, self.struck))
        self.scale = top + logs

    def _claims_afresh(self, losses: Losses, start: float, end: float) -> tuple[Array, float]:
        """By kind, the tilted masses of a claim less 1 at 0; and the chance of a claim above the cap."""
        pieces = self.cells + losses.mesh.size * (3 + self.level)
        self.work.spend(microseconds=pieces * (4 if losses.force else 1) + 500)
        if self.cells > _MOST_MASSES / 16 or self.work.spent:
            raise TooMuchWork
        masses, larger = losses.masses(self.step, self.cells, start, end, self.level)
        kinds = np.array([masses] * (1 + self.aligned))
        kinds[_ALL, REACH] -= larger
        if self.aligned:
            values, chances = losses.law.atoms
            kept = values <= min(self.cells * self.step, self.largest_atom)
            kinds[_ON_ATOMS] = np.bincount(
                np.rint(values[kept] / self.step).astype(int) + REACH, chances[kept], masses.size
            )
            kinds[_ON_ATOMS, REACH] -= 1
        return np.sign(kinds) * np.exp(np.log(np.abs(kinds)) + self.tilt * (np.arange(masses.size) - REACH)), larger

    def _reach_afresh(self, losses: Losses, start: float, end: float, shared: bool) -> tuple[int, int]:
        self.work.spend(microseconds=2000 * ((losses, start, end) not in self.tilting.ranges))
        low, high = self.tilting.reach(losses, start, end, self.factors if shared else None)
        if not abs(high.max() - low.min()) / self.step < _MOST_MASSES:
            raise TooMuchWork
        least = low.min() if losses.period.volatility else max(low.min(), 0)
        return math.floor(least / self.step) - _MARGIN, math.ceil(high.max() / self.step) + _MARGIN

    def _kernel_afresh(self, losses: Losses, start: float, end: float, shared: bool, size: int) -> tuple[Array, ...]:
        """A tilted loss's transform over exp(gain), the gain, log P(no loss), log P(none capped), and its rounding."""
        masses, larger = self._claims(losses, start, end)
        count = losses.rate * (end - start)
        places = (np.arange(masses.shape[1]) - REACH) % size
        growth = count * fft.rfft([np.bincount(places, kind, size) for kind in masses])
        rare = -count * np.array([losses.law.tail(0), larger])
        if shared:
            assert self.factors is not None
            exponent, rare = self.factors[:, None] * growth[:, None], np.outer(rare, self.factors)
        else:
            exponent, rare = losses.mixed(growth)[:, None], losses.mixed(rare)[:, None]
        if losses.period.volatility:
            symbol = second_derivative(self.tilt - 2j * np.pi * fft.rfftfreq(size))
            exponent, rare[0] = exponent + losses.stretch.variance(start, end) / self.step**2 / 2 * symbol, -math.inf
        gain = exponent[_ALL, :, 0].real
        self.work.spend(microseconds=exponent.size / 20)
        return np.exp(exponent - gain[:, None]), gain, *rare, 4 + count * np.abs(masses[_ALL]).sum()

    def _advance(self, stop: float) -> None:
        span = self.losses, self.time, stop
        self.since_check.append(span)
        if not self.losses.force:
            # Periods of one length are then alike, and share their kernel.
            span = self.losses, 0.0, float(f"{stop - self.time:.11g}")
        shared, held = self.factors is not None, self.quiet.shape[-1]
        low, high = self._reach(*span, shared)
        size = fft.next_fast_len(-(-(held + high - low) // 128) * 128, real=True)
        masses = math.prod(self.quiet.shape[:2]) * self.scale.size * size
        self.work.spend(microseconds=300 + masses / 12)
        if masses > _MOST_MASSES or self.work.spent:
            raise TooMuchWork
        kernel, gain, log_quiet, log_spared, rounding = self._kernel(*span, shared, size)
        moved = np.roll(fft.irfft(fft.rfft(self.quiet + self.moved, size) * kernel, size), -low, axis=-1)
        quiet = np.zeros_like(moved)
        # Where the range of the loss leaves out 0, so small a chance needs no place.
        if low <= 0:
            quiet[..., -low : held - low] = self.quiet * np.exp(log_quiet - gain)[:, None]
        self.quiet, self.moved, self.first = quiet, moved - quiet, self.first + low
        self.scale, self.time, self.noise = self.scale + gain, stop, self.noise + EPS * float(rounding)
        self.struck = self.struck - (self.alive - self.struck) * np.expm1(log_spared)

    def _over(self, masses: Array, j: Array, level: float, power: float = 0.0) -> Array:
        """By kind, the masses times (j - level)^power where j is above the level."""
        parts = masses * beyond(j, level, power)
        if self.aligned:
            sharp = (
                np.where(j > level + abs(level) * (TIE - 1) + self._slack / self.step, np.abs(j - level) ** power, 0.0)
                * masses[_ON_ATOMS]
            )
            parts[_ALL] += sharp - parts[_ON_ATOMS]
            parts[_ON_ATOMS] = sharp
        return parts

    def _check(self, hidden: float) -> tuple[Array, Array]:
        """`hidden` is the `ripple` in the loss."""
        query, penalty = self.query, self.query.penalty
        stretch, level = self.losses.stretch, self.barrier / self.step
        money = self.step * float(np.exp(stretch.interest(self.time) + query.nominal * stretch.log_prices(self.time)))
        if self.barrier < max(self.last_barrier - self._slack, 0):
            self.quiet, self.moved = np.zeros_like(self.quiet), self.moved + self.quiet
        self.last_barrier = self.barrier
        j = self.first + np.arange(self.moved.shape[-1])
        split = int(np.clip(math.floor(level) - 2 * REACH - self.first, 0, j.size))
        far, height = j[split:], np.exp(self.scale - self.tilt * level)
        chances = self.moved[..., split:] * height[:, None] * np.exp(-self.tilt * (far - level))
        ruined = self._over(chances[0], far, level)[_ALL].sum(axis=-1) + self.struck[0]
        total = chances[-1].sum(axis=1)
        smooth = total[_ALL] - total[_ON_ATOMS] if self.aligned else total[_ALL]
        value = np.full(query.y.size, self._over(total, far, level, penalty.deficit)[_ALL].sum())
        doubt = np.full(query.y.size, roughness(smooth, level - self.first - split, hidden))
        if far.size:
            # Rounding differs at random from one frequency to the next, so it spreads over the whole lattice.
            sizes = np.abs(self.moved[-1, _ALL] + self.quiet[-1, _ALL])
            peak = np.minimum(np.linalg.norm(sizes, axis=-1), 2 * sizes.sum(axis=-1) / math.sqrt(j.size)) @ height
            weights = np.exp(-self.tilt * (far - level)) * np.abs(far - level) ** penalty.deficit
            doubt += 4 * self.noise * peak * np.linalg.norm(weights)
        if query.quantity == "deficit_distribution":
            for k, top in enumerate(np.minimum(level + query.y / money, j[-1] + _MARGIN)):
                value[k] -= self._over(total, far, top)[_ALL].sum()
                doubt[k] += roughness(smooth, top - self.first - split, hidden)
        elif not (penalty.surplus or penalty.deficit):
            value += self.struck[0].sum()
        elif self.heavy and self.struck[1].sum() > 0:
            large, share = self._by_large_claims(level * self.step)
            value, doubt = value + large, doubt + share * large
        self.alive[0] -= ruined
        self.struck, self.since_check = np.zeros_like(self.alive), []
        self._keep_survivors(j, level, money)
        if self.heavy:
            self._weigh_survivors()
        worth = math.exp(-query.discount * self.time) * money**penalty.deficit
        return worth * value, worth * doubt

    def _by_large_claims(self, barrier: float) -> tuple[float, float]:
        """The penalty where a claim was above the cap, with the deficit in steps, and its relative error."""
        self.work.spend(microseconds=2000)
        weight, loss, square = self.struck[1:].sum(axis=1)
        gap = np.array([barrier - loss / weight, abs(square / weight - (loss / weight) ** 2)])
        power = self.query.penalty.deficit
        moment, share = deficit_moment(self.since_check, self.cells * self.step, gap, power)
        return weight * moment / self.step**power, share + self.leak

    def _weigh_survivors(self) -> None:
        """Undo the tilt. What that loses shows as a `leak`, against the chance that is carried without one."""
        j = self.first + np.arange(self.quiet.shape[-1])
        chances = self.quiet[:, _ALL] * np.exp(self.scale[:, None] - self.tilt * j)
        self.alive[1:] = [chances[-1] @ (j * self.step) ** order for order in range(3)]
        self.leak = 4 * abs(chances[0].sum() / max(self.alive[0].sum(), EPS) - 1)

    def _keep_survivors(self, j: Array, level: float, money: float) -> None:
        count = int(np.clip(math.floor(level) + REACH + 1 - self.first, 1, j.size))
        j, quiet, moved = j[:count], self.quiet[0, ..., :count], self.moved[0, ..., :count]
        kept = [quiet + moved - self._over(moved, j, level)]
        if power := self.query.penalty.surplus:
            weighted = quiet * np.maximum(level - j, 0) ** power + self._over(moved, -j, -level, power)
            kept.append(weighted * money**power)
        masses = np.array(kept)
        profile = np.exp(self.scale - self.scale.max()) @ np.abs(masses[0, _ALL])
        held = np.flatnonzero(profile >= min(self.noise, 1e-13) / 8 * profile.max())
        start, stop = (held[0], held[-1] + 1) if held.size else (0, 1)
        size = np.abs(masses[0, _ALL]).sum(axis=-1) + 1e-300
        self.quiet, self.scale = masses[..., start:stop] / size[:, None], self.scale + np.log(size)
        self.moved, self.first = np.zeros_like(self.quiet), self.first + int(start)
