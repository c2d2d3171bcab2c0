"""What Garcia's three series share: ψ(u,t) is the sum of the residues of (1/ρ - 1/R) exp(δ(R) t + uR) in R.

They lie at the poles -α of the claims' transform. With z = R + α the exponential is exp(az + b/z^m), a = u + ct, times
a factor that is regular at z = 0. Power series are lists of mpmath numbers, lowest power first.
"""

from collections.abc import Callable
from typing import Any

from ruinlab.analytic.numerics.precision import charge
from ruinlab.model import Refusal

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


def residue(mp: Any, regular: Callable[[int], list[Any]], a: Any, b: Any, m: int, most: int) -> Any:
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


def product(mp: Any, first: list[Any], second: list[Any]) -> list[Any]:
    """The product of two power series, as far as the first goes."""
    charge(mp, len(first) * (5 + min(len(first), len(second)) / 4))
    return [mp.fdot(zip(first[n::-1], second, strict=False)) for n in range(len(first))]


def reciprocal_roots(mp: Any, alpha: Any, b0: list[Any], b1: list[Any], b2: list[Any], count: int) -> list[Any]:
    """The series of 1/ρ - 1/R, where x = 1/ρ solves b0 x² + b1 x + b2 = 0 and is 0 at z = 0; the b are quadratics."""
    squares, cross = product(mp, [*b1, 0, 0], b1), product(mp, [*b0, 0, 0], b2)
    d = [square - 4 * term for square, term in zip(squares, cross, strict=True)]
    charge(mp, 20 * count)
    root, x = [b1[0]], [mp.zero]
    for n in range(1, count):
        # The square root s of the discriminant d obeys 2 d s' = d' s.
        root.append(mp.fsum((3 * k - 2 * n) * d[k] * root[n - k] for k in range(1, min(n, 4) + 1)) / (2 * n * d[0]))
        numerator = (root[n] - (b1[n] if n < 3 else 0)) / 2
        x.append((numerator - mp.fsum(b0[k] * x[n - k] for k in range(1, min(n, 2) + 1))) / b0[0])
    return [term + alpha ** (-n - 1) for n, term in enumerate(x)]
