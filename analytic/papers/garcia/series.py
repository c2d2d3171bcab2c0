"""Garcia's three series: ψ(u,t) is the sum of the residues of (1/ρ - 1/R) exp(δ(R) t + uR) in R.

They lie at the poles -α of the claims' transform. With z = R + α the exponential is exp(az + b/z^m), a = u + ct, times
a factor that is regular at z = 0. Power series are lists of mpmath numbers, lowest power first.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ruinlab.analytic.conditions import all_of, erlang_two_claims, exponential_claims, no_real_interest
from ruinlab.analytic.method import Condition, Method, Values
from ruinlab.analytic.numerics.precision import charge, decimal
from ruinlab.analytic.precision import pointwise, typed_rates
from ruinlab.model import Law, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES

SECONDS = 10.0
MOST_DIGITS = 700
TOO_MANY = "its series needs too many terms here"


def _inner_sum(mp: Any, a: Any, b: Any, m: int, n: int) -> Any:
    """The coefficient of z^(-n-1) in exp(az + b/z^m): the sum of a^i b^k / (i! k!) over mk - i = n + 1."""
    k = n // m + 1
    i = m * k - n - 1
    total = term = a**i * b**k / (mp.factorial(i) * mp.factorial(k))
    step = a**m * b
    while term > mp.eps * total:
        charge(mp, 3)
        term *= step / ((k + 1) * (i + 1) * (i + 2 if m == 2 else 1))
        total, i, k = total + term, i + m, k + 1
    return total


def _inner_sums(mp: Any, a: Any, b: Any, m: int, count: int) -> list[Any]:
    """The first `count` inner sums. Differentiating in z links them, by a recurrence that is positive downwards."""
    sums = [mp.zero] * count + [_inner_sum(mp, a, b, m, count + j) for j in range(m + 1)]
    for n in reversed(range(count)):
        sums[n] = (a * sums[n + m + 1] + (n + m + 1) * sums[n + m]) / (m * b)
    return sums[:count]


def _residue(mp: Any, regular: Callable[[int], list[Any]], a: Any, b: Any, m: int, most: int) -> Any:
    """The residue at 0 of exp(az + b/z^m), m = 1 or 2, times the power series whose first n terms are `regular(n)`."""
    if (a**m * b) ** (mp.one / (m + 1)) > 5 * most:
        raise Refusal(TOO_MANY)
    count = 32
    while count <= most:
        charge(mp, 10 * count)
        terms = [x * y for x, y in zip(regular(count), _inner_sums(mp, a, b, m, count), strict=True)]
        if max(map(abs, terms[-6:])) < mp.eps * max(map(abs, terms)):
            return mp.fsum(terms)
        count += count // 2
    raise Refusal(TOO_MANY)


def _product(mp: Any, first: list[Any], second: list[Any]) -> list[Any]:
    """The product of two power series, as far as the first goes."""
    charge(mp, len(first) * (5 + min(len(first), len(second)) / 4))
    return [mp.fdot(zip(first[n::-1], second, strict=False)) for n in range(len(first))]


def _reciprocal_roots(mp: Any, alpha: Any, b0: list[Any], b1: list[Any], b2: list[Any], count: int) -> list[Any]:
    """The series of 1/ρ - 1/R, where x = 1/ρ solves b0 x² + b1 x + b2 = 0 and is 0 at z = 0; the b are quadratics."""
    squares, cross = _product(mp, [*b1, 0, 0], b1), _product(mp, [*b0, 0, 0], b2)
    d = [square - 4 * term for square, term in zip(squares, cross, strict=True)]
    charge(mp, 20 * count)
    root, x = [b1[0]], [mp.zero]
    for n in range(1, count):
        # The square root s of the discriminant d obeys 2 d s' = d' s.
        root.append(mp.fsum((3 * k - 2 * n) * d[k] * root[n - k] for k in range(1, min(n, 4) + 1)) / (2 * n * d[0]))
        numerator = (root[n] - (b1[n] if n < 3 else 0)) / 2
        x.append((numerator - mp.fsum(b0[k] * x[n - k] for k in range(1, min(n, 2) + 1))) / b0[0])
    return [term + alpha ** (-n - 1) for n, term in enumerate(x)]


def _exponential(model: RiskModel, query: Query, digits: int | None) -> Values:
    """(24), for exponential claims."""

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        alpha, lam, c = typed_rates(mp, model)

        def weights(count: int) -> list[Any]:
            # The single sum of (24) takes 1 off the term j = 0 of its double sum, which leaves only positive terms.
            return [mp.one] + [(c / lam) ** j + alpha**-j for j in range(1, count)]

        series = _residue(mp, weights, u + c * t, lam * alpha * t, 1, most=10_000)
        return mp.exp(-(lam + c * alpha) * t - alpha * u) / alpha * series

    return pointwise(formula, query, digits, most_digits=MOST_DIGITS, seconds=SECONDS)


def _erlang(model: RiskModel, query: Query, digits: int | None) -> Values:
    """(35), for Erlang(2) claims."""

    @cache
    def weights(mp: Any, precision: int, count: int) -> list[Any]:
        alpha, lam, c = typed_rates(mp, model)
        k = lam * alpha**2
        # (33), as a quadratic in 1/ρ.
        b0, b1, b2 = [-k * alpha, -k, c * alpha**2], [-k, 0, 2 * c * alpha], [0, 0, c]
        return _reciprocal_roots(mp, alpha, b0, b1, b2, count)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        alpha, lam, c = typed_rates(mp, model)
        series = _residue(mp, lambda count: weights(mp, mp.prec, count), u + c * t, t * lam * alpha**2, 2, most=5000)
        return mp.exp(-(lam + c * alpha) * t - alpha * u) * series

    return pointwise(formula, query, digits, most_digits=MOST_DIGITS, seconds=SECONDS)


def _form(law: Law) -> tuple[float, float, float] | None:
    """The weight b of the first law, and the two rates."""
    if (form := law.phase_type()) is None:
        return None
    start, generator = form
    rates = -generator.diagonal()
    distinct = np.unique(rates)
    if distinct.size != 2 or np.count_nonzero(generator) != rates.size:
        return None
    b = float(start[rates == distinct[0]].sum())
    return (b, float(distinct[0]), float(distinct[1])) if 0 < b < 1 else None


def _two_exponentials(model: RiskModel, query: Query) -> str | None:
    return None if _form(model.claims) else "it needs a mixture of two different exponential laws"


def _other_pole(mp: Any, g: Any, d: Any, count: int) -> list[Any]:
    """Garcia's c_k, the series of f = exp(g / (d + z)), from (d + z)² f' = -g f."""
    c = [mp.zero, mp.exp(g / d)]
    for k in range(count - 1):
        c.append(-((g + 2 * d * k) * c[-1] + (k - 1) * c[-2]) / (d * d * (k + 1)))
    return c[1:]


def _mixture(model: RiskModel, query: Query, digits: int | None) -> Values:
    """(49), for a mixture of two exponential laws: the residues at R = -α and at R = -β."""
    form = _form(model.claims)
    assert form is not None

    def poles(mp: Any) -> list[tuple[Any, Any, Any, Any]]:
        """For each pole its rate, the other rate, and the numerators of the two in λ times the claims' transform."""
        b, alpha, beta, lam = (decimal(mp, x) for x in (*form, model.claim_rate))
        first, second = lam * b * alpha, lam * (1 - b) * beta
        return [(alpha, beta, first, second), (beta, alpha, second, first)]

    @cache
    def roots(mp: Any, precision: int, pole: int, count: int) -> list[Any]:
        alpha, beta, near, far = poles(mp)[pole]
        c, d = decimal(mp, model.premium), beta - alpha
        # The quadratic in 1/ρ that follows (45).
        b2 = [0, c * d, c]
        b1 = [-near * d, (alpha + beta) * c * d - near - far, (alpha + beta) * c]
        b0 = [-near * beta * d, alpha * beta * c * d - near * beta - far * alpha, alpha * beta * c]
        return _reciprocal_roots(mp, alpha, b0, b1, b2, count)

    @cache
    def weights(mp: Any, precision: int, pole: int, t: Any, count: int) -> list[Any]:
        alpha, beta, _, far = poles(mp)[pole]
        return _product(mp, roots(mp, precision, pole, count), _other_pole(mp, far * t, beta - alpha, count))

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        lam, c = decimal(mp, model.claim_rate), decimal(mp, model.premium)
        total = mp.zero
        for pole, (alpha, _, near, _) in enumerate(poles(mp)):
            series = _residue(mp, partial(weights, mp, mp.prec, pole, t), u + c * t, near * t, 1, most=600)
            total += mp.exp(-(lam + c * alpha) * t - alpha * u) * series
        return total

    return pointwise(formula, query, digits, most_digits=MOST_DIGITS, seconds=SECONDS)


def _method(
    name: str, evaluate: Callable[..., Values], equation: int, claims: str, condition: Condition, rank: int
) -> Method:
    return Method(
        name=name,
        source=f"Garcia, series ({equation})",
        domain=f"{claims}, no real interest, finite t",
        accuracy="precision raised until the value settles; any number of digits",
        horizon="finite",
        features=FORCES,
        declines=all_of(condition, no_real_interest),
        evaluate=evaluate,
        rank=rank,
        supports_digits=True,
    )


METHODS = (
    _method("garcia_exponential", _exponential, 24, "exponential claims", exponential_claims, rank=62),
    _method("garcia_erlang", _erlang, 35, "Erlang(2) claims", erlang_two_claims, rank=105),
    _method("garcia_mixture", _mixture, 49, "a mixture of two exponential laws", _two_exponentials, rank=106),
)
