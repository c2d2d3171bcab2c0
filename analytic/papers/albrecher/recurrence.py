"""The recurrences (10) and (15) for the coefficients of U(u,t) = Σ aₙ(t) P(n, αu), for mixtures of Erlang laws.

With α the largest rate, a stage of rate β is a geometric number of stages of rate α, which gives the fₙ of (4).

The paper starts (10) from a₀(t) = U(0,t), which is not known. But solved for aₙ', (9) and (10) give every derivative
at t = 0 from a(0) = (1, 0, 0, ...), and so the Taylor series of exp(qt) a(t), with q = λ + αc.
"""

import math
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from itertools import accumulate
from typing import Any

import numpy as np

from ruinlab.analytic.conditions import gamma_form
from ruinlab.analytic.numerics.doubles import poisson_cutoff
from ruinlab.analytic.numerics.precision import charge, decimal
from ruinlab.analytic.papers.albrecher.convergence import incomplete_gammas
from ruinlab.model import Array, Law, Refusal, RiskModel

_MOST_WORK = 3e6
_MOST_STAGES = 200


def erlang_parts(law: Law) -> list[tuple[float, int, float]] | None:
    """Weight, shape and rate of each part, if the law is a mixture of Erlang laws with few enough stages."""
    parts = []
    for weight, part in law.parts:
        if (form := gamma_form(part)) is None or form[0] % 1:
            return None
        parts.append((weight, int(form[0]), form[1]))
    return parts if sum(shape for _, shape, _ in parts) <= _MOST_STAGES else None


def _typed(x: float) -> Decimal:
    return Decimal(repr(float(x)))


def _arithmetic(mp: Any) -> Any:
    """The tables are in the standard library's decimals, which are many times quicker than mpmath's numbers."""
    return localcontext(Context(prec=mp.dps + 5, Emax=MAX_EMAX, Emin=MIN_EMIN))


def _geometric_sums(terms: Array, ratio: Decimal) -> Array:
    return np.array(list(accumulate(terms, lambda held, new: ratio * held + new)))


def _poisson(mean: Decimal, size: int) -> Array:
    return np.array(list(accumulate(range(1, size), lambda p, m: p * mean / m, initial=(-mean).exp())))


class Recurrence:
    """The coefficients for one model, kept from point to point. Given `k`, the claims are exponential and i = λ/k."""

    def __init__(self, model: RiskModel, k: int | None) -> None:
        parts = erlang_parts(model.claims)
        assert parts is not None
        self.model, self.k, self.parts = model, k, parts
        self.alpha = max(rate for _, _, rate in parts)
        self._tables: dict[int, Array] = {}

    def _constants(self) -> tuple[Decimal, Decimal, Decimal]:
        """λ, αc and i."""
        model, lam = self.model, _typed(self.model.claim_rate)
        i = lam / self.k if self.k else _typed(model.interest) - _typed(model.inflation)
        return lam, _typed(self.alpha) * _typed(model.premium), i

    def _stages(self) -> list[tuple[Decimal, int, Decimal]]:
        """Weight, shape and β/α of each part."""
        total = sum(_typed(weight) for weight, _, _ in self.parts)
        return [(_typed(w) / total, shape, _typed(rate) / _typed(self.alpha)) for w, shape, rate in self.parts]

    def _convolved(self, a: Array) -> Array:
        """{a * f}ₙ, by passing `a` through each stage in turn."""
        total = np.zeros_like(a)
        for weight, shape, p in self._stages():
            passed = a
            for _ in range(shape):
                passed = np.concatenate([[Decimal(0)], passed[:-1]])
                if p != 1:
                    passed = _geometric_sums(p * passed, 1 - p)
            total += weight * passed
        return total

    def ultimate(self, mp: Any, size: int) -> list[Any]:
        """aₙ(∞) / a₀(∞) for n below `size`, by (15)."""
        with _arithmetic(mp):
            (lam, ac, i), stages = self._constants(), self._stages()
            charge(mp, size * (2 + sum(shape for _, shape, _ in stages) / 4))
            a, held = [Decimal(1), lam / ac], [[Decimal(0)] * shape for _, shape, _ in stages]
            for n in range(1, size - 1):
                convolved = Decimal(0)
                for (weight, _, p), row in zip(stages, held, strict=True):
                    row[:] = [p * new + (1 - p) * old for new, old in zip([a[n - 1], *row], row, strict=False)]
                    convolved += weight * row[-1]
                a.append(((lam + ac - i * n) * a[n] + i * (n - 1) * a[n - 1] - lam * convolved) / ac)
        return [mp.mpf(str(x)) for x in a]

    def _table(self, mp: Any, orders: int, size: int) -> Array:
        """Row m holds the m-th derivatives of exp(qt) aₙ(t) at 0, over q^m, for n below `size`."""
        kept = self._tables.get(mp.dps)
        if kept is not None and kept.shape[0] >= orders and kept.shape[1] >= size:
            return kept[:orders, :size]
        # Each derivative draws on aₙ₊₁, so the rows shorten by one a step, unless the series ends at k.
        width = max(size, min(size + orders, self.k + 1)) if self.k else size + orders
        cost = 6 + sum(1 if rate == self.alpha else 3 * shape for _, shape, rate in self.parts)
        if orders * width * cost * max(1, mp.dps / 100) > 2 * _MOST_WORK:
            raise Refusal("its series does not converge in a workable number of terms at so large a t or u")
        charge(mp, orders * width * cost / 20)
        lam, ac, i = self._constants()
        lam, ac, i = lam / (lam + ac), ac / (lam + ac), i / (lam + ac)
        growth = np.array([i * n for n in range(width)])
        a = np.array([Decimal(n == 0) for n in range(width)])
        table = np.empty((orders, size), dtype=object)
        for m in range(orders):
            table[m], a = a[:size], a[: size + orders - m]
            grown, following = growth[: a.size] * a, lam * self._convolved(a)
            following[1:] += grown[1:] - grown[:-1]
            following[:-1] += ac * a[1:]
            following[0] += ac * a[0]
            a = following
        self._tables[mp.dps] = table
        return table

    def ruin(self, mp: Any, u: Any, t: Any, *, density: bool) -> Any:
        """ψ(u,t) for finite t, or its derivative in t."""
        alpha = decimal(mp, self.alpha)
        q = decimal(mp, self.model.claim_rate) + alpha * decimal(mp, self.model.premium)
        orders, size = (poisson_cutoff(float(mean), 2.4 * mp.dps) + 10 for mean in (q * t, alpha * u))
        # Rounded up, so that neighbouring points share a table.
        orders, size = 16 * math.ceil(orders / 16), 64 * math.ceil(size / 64)
        with _arithmetic(mp):
            while True:
                ends = self.k is not None and size > self.k
                table = self._table(mp, orders, self.k + 1 if self.k and ends else size)
                if size > _MOST_WORK / 100:
                    raise Refusal("its series needs too many terms at so large a u")
                in_u = np.array([Decimal(str(p)) for p in incomplete_gammas(mp, alpha * u, size)[: table.shape[1]]])
                qt = Decimal(str(q * t))
                in_t = _poisson(qt, orders)
                if density:
                    in_t = in_t * (np.arange(orders).astype(object) / qt - 1)
                charge(mp, table.size / 15 + 2 * size + orders)
                terms = (table @ in_u) * in_t
                small = Decimal(10) ** -mp.dps
                short_in_t = np.abs(terms[-10:]).max() > small
                short_in_u = not ends and np.abs((in_t @ table[:, -10:]) * in_u[-10:]).max() > small
                if not (short_in_t or short_in_u):
                    total = mp.mpf(str(terms.sum()))
                    return -q * total if density else 1 - total
                orders = math.ceil(1.6 * orders) if short_in_t else orders
                size = math.ceil(1.6 * size) if short_in_u else size
