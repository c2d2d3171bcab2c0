"""How many terms and digits the series for ultimate ruin need, from Chernoff bounds worked out in doubles.

Equation numbers are Shiu's.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinlab.analytic.formulas.adjustment import adjustment_root
from ruinlab.analytic.numerics.doubles import EPS
from ruinlab.model import Array, Law, Refusal, RiskModel

MOST_GUARD_DIGITS = 600
SPARE_DIGITS = 15
"""A series is cut this far past the digits asked for, whatever the working precision, so its cost is known at once."""
SECONDS = 10.0
"""No point of a series is started once its query has done this many nominal seconds of work."""

_RATIOS = 2.0 ** np.arange(-8, 40, 0.25)


def afford(work: float, most: float) -> None:
    if not work <= most:
        raise Refusal("its series needs too many terms here (u is large or the loading small)")


@dataclass(frozen=True)
class SeriesBounds:
    """The claims, a = λ/c, the loading θ and the adjustment coefficient R."""

    claims: Law
    a: float
    theta: float
    root: float

    @classmethod
    def of(cls, model: RiskModel) -> "SeriesBounds":
        return cls(model.claims, model.claim_rate / model.premium, model.loading, adjustment_root(model))

    def smallness(self, u: float) -> float:
        """About -log ψ(u)."""
        return self.root * u + math.log1p(self.theta)

    def sensitivity(self, u: Any) -> Any:
        """The relative change in ψ(u) that rounding the parameters can make."""
        return 8 * EPS * (1 + self.root * u) * (1 + 1 / self.theta)

    def guard(self, u: float, growth: float) -> int:
        """The digits lost when terms as large as exp(growth) cancel down to ψ(u)."""
        digits = (growth + self.smallness(u)) / math.log(10) + 5
        if not digits <= MOST_GUARD_DIGITS:
            raise Refusal(f"its terms cancel beyond {MOST_GUARD_DIGITS} digits")
        return math.ceil(digits)

    def alternating_terms(self, u: float, digits: int | None) -> int:
        """For (1.5), whose term j is at most exp((a + b)u) (a E[exp(-(a + b)X)] / b)^j for any b > 0."""
        b = self.a * _RATIOS
        transform = np.abs(self.claims.laplace(self.a + b)) + 8 * EPS
        return self._terms((self.a + b) * u, self.a * transform / b, u, (digits or 17) + SPARE_DIGITS)[0]

    def ladder_terms(self, u: float, digits: int | None) -> int:
        """For the sum of (1 + θ)^-j P(j ladder heights sum to at most u)."""
        s = self.a * _RATIOS
        return self._terms(s * u, self.a * self.claims.tail_transform(-s), u, (digits or 17) + SPARE_DIGITS)[0]

    def positive_terms(self, u: float) -> tuple[int, float, float]:
        """For (1.6): the count that doubles need, the s of the best bound, and that bound on the terms left out."""
        s = self.root * np.concatenate([np.arange(1, 32) / 32, 1 - 2.0 ** -np.arange(6, 12)])
        q = self.ratio(s)
        count, best = self._terms(-s * u, q, u, 15)
        return count, s[best], math.exp(-s[best] * u) * q[best] ** (count + 1) / (1 - q[best])

    def ratio(self, s: Any) -> Any:
        """q, below 1 for 0 < s < R, such that term j of (1.6) is at most exp(-su) q^j."""
        return self.claims.mgf(s) / (1 + s / self.a)

    def _terms(self, log_scale: Array, q: Array, u: float, digits: int) -> tuple[int, int]:
        """The least count past which one of these geometric series is negligible beside ψ(u), and which one."""
        with np.errstate(all="ignore"):
            nats = log_scale - np.log1p(-q) + self.smallness(u) + digits * math.log(10)
            counts = np.where(q < 1, nats / -np.log(q), math.inf)
        best = int(counts.argmin())
        afford(counts[best], 1e9)
        return max(1, math.ceil(counts[best])), best
