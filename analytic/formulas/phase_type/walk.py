"""The risk process with phase-type claims as a random walk on the whole numbers.

Scatter Poisson marks along the money axis at the chain's fastest rate q. A claim then uses up a whole number of marks,
and the premium earns them at rate cq. So the number of marks below the surplus starts as a Poisson(qu) count and takes
a step at rate θ = λ + cq: up by one, or down by a claim. Ruin is a claim that outlasts the marks. Every term is non-
negative. Under phase-type waits the walk also carries the phase of the wait, and λ is the fastest rate of a phase.
"""

import numpy as np

from ruinlab.analytic.formulas.phase_type.chain import PhaseChain
from ruinlab.analytic.numerics.allowance import budget
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.model import Array, Refusal, RiskModel

MOST_WORK = 4e9  # roughly nanoseconds
MOST_CELLS = 2e7
TOO_LONG = "it would take too long: u, or the premium earned by t, is too large beside the claims' shortest phase"


class Walk:
    """`rate` is θ. A step is a mark earned with probability `up`, and with probability `down` a move of the `wait`,
    which under Poisson arrivals is always a claim."""

    def __init__(self, model: RiskModel) -> None:
        self.chain, self.wait = PhaseChain.of(model), PhaseChain.of_law(model.wait_law)
        marks = model.premium * self.chain.fastest_rate
        self.rate = self.wait.fastest_rate + marks
        self.up, self.down = marks / self.rate, self.wait.fastest_rate / self.rate

    def rounding(self, steps: Array | int, marks: Array | int) -> Array:
        """The relative error of a sum over paths of this many steps, from this many marks."""
        rows = (row for chain in (self.chain, self.wait) for row in (chain.start, *chain.jump))
        widest = max(map(np.count_nonzero, rows))
        return np.asarray(EPS * (2 + np.sqrt(widest)) * (2 * steps + marks + 50))

    def afford(self, steps: int, marks: int, runs: int = 1) -> None:
        """Refuse, before any work, a table that would take more than a few seconds."""
        size, waits = self.chain.start.size, self.wait.start.size - 1
        cell = 3 + size + size**2 / 12 + 5 * waits + waits**2 / 12
        work = steps * (steps / 2 + marks) * cell + 2.5e4 * (2 * steps + marks)
        if runs * work > MOST_WORK or steps * marks > MOST_CELLS or not budget().grants(1e-9 * runs * work):
            raise Refusal(TOO_LONG)

    def ruin_table(self, end: Array, steps: int, marks: int) -> Array:
        """g[n, m]: the chance of ruin at step n + 1 from m marks, weighted by `end` at the phase of ruin.

        With h[n, m] the same from within a claim, by phase, and P and e the chain's moves and exits at a mark:
        h[n, m] = P h[n, m - 1] + e g[n - 1, m - 1]. With G[n, m] the same by the wait's phase, so that g = βG, and J
        and s the wait's moves and exits: G[n, m] = up G[n - 1, m + 1] + down (J G[n - 1, m] + s start·h[n, m]).
        Cells with the same 2n + m do not depend on each other, so each such front is a few matrix products.
        """
        chain, wait, size = self.chain, self.wait, end.size
        moves = np.column_stack([chain.jump, chain.exits / chain.fastest_rate])
        claim, waiting = np.outer(self.down * wait.exits / wait.fastest_rate, chain.start), self.down * wait.jump
        table, has_moves = np.zeros((steps, marks)), waiting.any()
        # Column n of `state` holds h[n, m] and then g[n - 1, m]. Those of `last` and `older` hold G[n - 1, m + 1] and
        # G[n - 1, m], which lie one and two fronts back.
        state, (last, older) = np.zeros((size + 1, steps + 1)), np.zeros((2, wait.start.size, steps + 1))
        state[:size, 0] = end
        for front in range(2 * steps + marks - 2):
            low, high = max(0, front - steps - marks + 1), min(front // 2 + 1, steps)
            g = self.up * last[:, low:high] + claim @ state[:size, low:high]
            if has_moves:
                g += waiting @ older[:, low:high]
            kept = np.arange(max(low, (front - marks) // 2 + 1), high)
            table[kept, front - 2 * kept] = wait.start @ g[:, kept - low]
            state[:size, low:high] = moves @ state[:, low:high]
            state[size, low : high + 1] = np.dot(wait.start, last[:, low : high + 1])
            last, older = older, last
            last[:, low + 1 : high + 1] = g
            if front % 32 == 0:  # subnormal numbers are slow, and rounding can keep them from ever reaching 0
                for part in (state, last, older):
                    part[part < 1e-307] = 0
        return table

    def recovery(self, steps: int) -> Array:
        """F[n]: the chance that the walk needs n steps to earn back the marks of one claim.

        The generating functions obey w = z (up + down w F) for one mark, v = w (e + P v) by phase, and F = start·v.
        """
        chain, jump = self.chain, self.chain.jump
        w, whole, onward = np.zeros(steps), np.zeros(steps), np.zeros((steps, chain.start.size))
        onward[0] = chain.exits / chain.fastest_rate
        for n in range(1, steps):
            w[n] = self.up if n == 1 else self.down * (w[:n] @ whole[n - 1 :: -1])
            v = w[n:0:-1].copy() @ onward[:n]
            whole[n], onward[n] = chain.start @ v, jump @ v
        return whole
