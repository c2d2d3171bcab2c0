"""Partial moments, in mpmath, of a gamma variable S of shape b and rate 1: a sum of gamma claims."""

from typing import Any

from ruinlab.analytic.conditions import gamma_parameters
from ruinlab.analytic.numerics.precision import charge, decimal
from ruinlab.analytic.papers.series_bounds import afford
from ruinlab.model import RiskModel


def unit_rate(mp: Any, model: RiskModel, u: Any) -> tuple[Any, Any, Any]:
    """The shape r, a = λ/c and the surplus z, in the unit of money that makes the claims' rate α equal to 1."""
    r, alpha, lam, c = (decimal(mp, x) for x in (*gamma_parameters(model), model.claim_rate, model.premium))
    return r, lam / (alpha * c), alpha * u


def afford_kummer(mp: Any, count: int, z: Any) -> None:
    """Refuse this many Kummer functions of z if they would take more than a few seconds."""
    afford(count * (float(z) + mp.dps) * (1 + mp.dps / 200), 800_000)


def moment_below(mp: Any, b: Any, z: Any, n: int) -> Any:
    """E[(z - S)+^n] / n!."""
    return mp.exp(-z) * z ** (n + b) * mp.rgamma(n + b + 1) * kummer(mp, n + 1, n + b + 1, z)


def kummer(mp: Any, a: int, b: Any, z: Any) -> Any:
    """1F1(a; b; z) by its series. `hyp1f1` would first try an asymptotic expansion, which can take minutes."""
    charge(mp, 20 + (float(z) + mp.dps) / 2)
    whole = mp.isint(b)
    return mp.hypsum(1, 1, ("Z", "Z" if whole else "R"), [a, int(b) if whole else b], z, maxterms=20_000)


def moments_below(mp: Any, b: Any, z: Any, first: int, last: int) -> list[Any]:
    """E[(z - S)+^n] / n! for n from `first` to `last`, with z > 0. They shrink fast, so the recurrence runs down."""
    afford_kummer(mp, 2 * last, z)
    charge(mp, 4 * (last - first))
    moments, shift = [moment_below(mp, b, z, last + 1), moment_below(mp, b, z, last)], b - z
    for n in range(last, first, -1):
        moments.append(((n + 1) * moments[-2] + (n + shift) * moments[-1]) / z)
    return moments[:0:-1]


def moments_above(mp: Any, b: Any, z: Any, last: int) -> list[Any]:
    """E[(S - z)+^n] / n! for n from 0 to `last`, with b > 0. The recurrence loses digits while n + b < z."""
    charge(mp, 4 * last + mp.dps)
    tail, shift = mp.gammainc(b, z, regularized=True), b - z
    moments = [tail, shift * tail + z**b * mp.exp(-z) * mp.rgamma(b)]
    for n in range(1, last):
        moments.append(((n + shift) * moments[-1] + z * moments[-2]) / (n + 1))
    return moments[: last + 1]
