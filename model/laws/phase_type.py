"""Phase-type claims: the time until a Markov chain is absorbed."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ruinlab.model import checks
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.combination import Combination, signed_weights
from ruinlab.model.laws.gamma import MOST_PHASES, Exponential

# Past these, the rounding of the generator's entries shows in the law.
MOST_MOVES = 1000
WIDEST_RATES = 1e12
# Past this, or below its inverse, sums of rates and the reach of the tail overflow.
FASTEST_RATE = 1e300
# The tail is 0 in doubles after this many of its longest time scale, however many phases there are.
_VANISHED = 4000


class PhaseType(Law):
    """A phase-type law: the time until a Markov chain ends, with tail start · exp(generator x) · 1.

    Parameters
    ----------
    start : array_like
        The probability of starting in each phase. With a diagonal generator some may be negative, as in `Mixture`; the
        attributes then hold the same law as phases in series.
    generator : array_like
        The square matrix of rates among the phases: negative on the diagonal, and with no row sum above 0.

    Raises
    ------
    InputError
        If the two do not describe a chain that ends.

    Examples
    --------
    >>> import ruinlab as rl
    >>> round(rl.PhaseType(start=[1, 0], generator=[[-2, 2], [0, -1]]).mean, 6)
    1.5
    """

    law = "phase_type"
    start: Array
    generator: Array
    exits: Array
    _rounding = 0.0

    def __init__(self, *, start: ArrayLike, generator: ArrayLike) -> None:
        begin = signed_weights("start", start)
        if begin.size > MOST_PHASES:
            raise InputError(f"start has {begin.size} phases; the limit is {MOST_PHASES}, so use fewer")
        rates = _square(generator, begin.size)
        if abs(rates).max() > FASTEST_RATE or 0 < abs(np.diag(rates)).min() < 1 / FASTEST_RATE:
            raise InputError("generator has rates too large or too small for double precision; change the unit")
        moves = rates - np.diag(np.diag(rates))
        exits = -np.array([math.fsum(row) for row in rates])
        exits[abs(exits) <= 1e-12 * abs(np.diag(rates))] = 0.0
        if (np.diag(rates) >= 0).any() or (moves < 0).any() or (exits < 0).any():
            raise InputError("generator needs a negative diagonal, no negative entry off it, and no row sum above 0")
        if (begin < 0).any():
            if moves.any():
                raise InputError("start must not be negative, unless the generator is diagonal")
            combination = Combination([(w, Exponential(rate=rate)) for w, rate in zip(begin, exits, strict=True)])
            if (form := combination.phase_type()) is None:
                raise InputError("no chain of phases is found for these weights; write the law as a mixture")
            self._set(**vars(PhaseType(start=form[0], generator=form[1])), _rounding=combination.error)
            return
        reached, ending = begin > 0, exits > 0
        for _ in begin:
            reached, ending = reached | (reached @ moves > 0), ending | (moves @ ending > 0)
        if not ending.all():
            raise InputError(
                f"generator never lets phase {np.argmin(ending) + 1} end: it must lead to a row whose sum is below 0"
            )
        # A phase that is never entered would falsify the decay rate of the tail.
        self._set(start=begin[reached], generator=rates[np.ix_(reached, reached)], exits=exits[reached])
        self._check_precision()

    def _check_precision(self) -> None:
        leaving = -np.diag(self.generator)
        if leaving.max() / WIDEST_RATES > leaving.min():
            raise InputError(
                f"generator has rates on its diagonal more than {WIDEST_RATES:g} times apart; drop the fastest phases"
            )
        # With the same chance of ending added at each move, the system is never singular.
        moves = np.linalg.solve(1e-9 * np.eye(leaving.size) - self.generator / leaving[:, None], np.ones(leaving.size))
        if moves.max() > MOST_MOVES:
            raise InputError(
                f"generator makes over {MOST_MOVES:,} moves between phases, on average, before it ends; "
                "merge phases that alternate so quickly"
            )

    def parameters(self) -> dict[str, Any]:
        return {"start": self.start.tolist(), "generator": self.generator.tolist()}

    @property
    def own_error(self) -> float:
        return self._rounding

    def phase_type(self) -> tuple[Array, Array]:
        return self.start.copy(), self.generator.copy()

    def sample(self, rng: Generator, size: int) -> Array:
        return self._absorb(rng, rng.choice(self.start.size, size, p=self.start))

    def sample_ladder(self, rng: Generator, size: int) -> Array:
        visits = np.maximum(np.linalg.solve(-self.generator.T, self.start), 0)
        return self._absorb(rng, rng.choice(visits.size, size, p=visits / visits.sum()))

    def _absorb(self, rng: Generator, phase: Array) -> Array:
        leaving = -np.diag(self.generator)
        onward = np.cumsum(self.generator / leaving[:, None] + np.eye(leaving.size), axis=1)
        total, live = np.zeros(phase.size), np.arange(phase.size)
        while live.size:
            total[live] += rng.standard_exponential(live.size) / leaving[phase]
            phase = (rng.random(live.size)[:, None] >= onward[phase]).sum(axis=1)
            live, phase = live[phase < leaving.size], phase[phase < leaving.size]
        return total

    def moment(self, order: float) -> float:
        if not float(order).is_integer():
            x, log_weights = self._tail_rule
            return float(order * np.exp((order - 1) * np.log(x) + log_weights).sum())
        vector = np.ones(self.start.size)
        for k in range(1, int(order) + 1):
            vector = k * np.linalg.solve(-self.generator, vector)
        return float(self.start @ vector)

    def scaled(self, factor: float) -> Law:
        return PhaseType(start=self.start, generator=self.generator / factor)

    @cached_property
    def mgf_limit(self) -> float:  # type: ignore[override]
        return float(-np.linalg.eigvals(self.generator).real.max())

    def laplace(self, s: ArrayLike) -> Array:
        return self._resolvent(np.asarray(s), self.exits)

    def _tail_transform(self, r: Array) -> Array:
        return self._resolvent(-r, np.ones(self.start.size))

    def _resolvent(self, s: Array, column: Array) -> Array:
        shifted = s[..., None, None] * np.eye(column.size) - self.generator
        return np.linalg.solve(shifted, column[:, None])[..., 0] @ self.start

    @cached_property
    def _uniformised(self) -> tuple[float, Array, list[Array]]:
        """The fastest rate q, Taylor's terms of the law of the phase, and exp(generator 2^k / q) for k = 0, 1, ..."""
        size, fastest_rate = self.start.size, float(-np.diag(self.generator).min())
        jump = np.eye(size + 1)
        jump[:size] += np.column_stack([self.generator, self.exits]) / fastest_rate
        term = whole = np.eye(size + 1)
        rows = [self.start]
        for k in range(1, size + 20):
            term = term @ jump / k
            whole = whole + term
            rows.append(self.start @ term[:size, :size])
        strides = []
        for _ in range(int(_VANISHED / self.mgf_limit * fastest_rate).bit_length()):
            # The last column is the chance of having ended. With it each row sums to 1, and restoring that sum keeps
            # the rounding of a slow phase from doubling at each squaring.
            whole = whole / whole.sum(axis=1, keepdims=True)
            strides.append(whole[:size, :size])
            whole = whole @ whole
        return fastest_rate, np.array(rows), strides

    def _occupancy(self, x: Array) -> Array:
        """start · exp(generator x), from sums and products of non-negative terms, so far tails stay accurate."""
        fastest_rate, rows, strides = self._uniformised
        result, inside = np.zeros((x.size, self.start.size)), np.flatnonzero(x < _VANISHED / self.mgf_limit)
        for block in np.array_split(inside, 1 + inside.size * len(rows) // 2**20):
            fraction, whole = np.modf(x[block] * fastest_rate)
            steps = whole.astype(np.int64)
            state = np.exp(-fraction)[:, None] * (np.vander(fraction, len(rows), increasing=True) @ rows)
            for bit, stride in enumerate(strides[: int(steps.max(initial=0)).bit_length()]):
                odd = np.flatnonzero(steps >> bit & 1)
                state[odd] = state[odd] @ stride
            result[block] = state
        return result

    def _tail(self, x: Array) -> Array:
        return np.minimum(self._occupancy(x).sum(axis=1), 1)

    def _density(self, x: Array) -> Array:
        return self._occupancy(x) @ self.exits

    def _stop_loss(self, x: Array) -> Array:
        return self._occupancy(x) @ np.linalg.solve(-self.generator, np.ones(self.start.size))


def _square(generator: Any, size: int) -> Array:
    rows = list(generator) if isinstance(generator, Iterable) else []
    rows = [list(row) if isinstance(row, Iterable) else [] for row in rows]
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(f"generator must be {size} rows of {size} numbers, to match start")
    return np.array([[checks.number("generator", entry) for entry in row] for row in rows])
