"""The paper's three series, for gamma claims of any shape r and rate α. Here z = αu and a = λ/(αc)."""

import math
from collections.abc import Callable
from typing import Any

from ruinlab.analytic.conditions import gamma_claims, gamma_parameters
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.papers.claim_sums import MOST_WORK, powers
from ruinlab.analytic.papers.classical import classical_method
from ruinlab.analytic.papers.gamma_sums import afford_kummer, kummer, moments_above, moments_below, unit_rate
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds, afford
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, RiskModel


def _method_one(model: RiskModel, query: Query, digits: int | None) -> Values:
    """(13): a series of convolution powers of h(z) = exp(z) - z^r E_{1,1+r}(z).

    By the binomial theorem, exp(z) * h^{*n} = Σ_k (-1)^k C(n,k) z^(n+rk) E^(n)_{1,rk+1}(z) / n!. Times exp(-z), each of
    these Mittag-Leffler terms is a partial moment of a gamma law, so no convolution is done numerically.
    """
    bounds = SeriesBounds.of(model)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        last = bounds.ladder_terms(float(u), digits) if u else 0
        afford(4 * last**2, MOST_WORK)
        with mp.extradps(bounds.guard(float(u), 2 * bounds.a * float(u))):
            r, a, z = unit_rate(mp, model, u)
            convolutions = powers(mp, z, 0, last)
            for k in range(1, last + 1):
                for n, term in enumerate(moments_below(mp, r * k, z, k, last), k):
                    convolutions[n] += (-1) ** k * math.comb(n, k) * term
            return 1 - (1 - a * r) * mp.fsum(a**n * term for n, term in enumerate(convolutions))

    return pointwise(formula, query, digits, seconds=SECONDS)


def _method_two(model: RiskModel, query: Query, digits: int | None) -> Values:
    """(19): a series of derivatives of Mittag-Leffler functions."""
    bounds = SeriesBounds.of(model)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        # Term k equals term k of Shiu's (1.5), so the same bounds hold.
        last = bounds.alternating_terms(float(u), digits) if u else 0
        with mp.extradps(bounds.guard(float(u), 2 * bounds.a * float(u))):
            r, a, z = unit_rate(mp, model, u)
            x, step = (1 + a) * z, -a * z ** (r + 1)
            afford_kummer(mp, last, x)
            # The sum over j is k! / Γ(b) times Kummer's function, with b = k (r + 1) + 1.
            series = mp.fsum(
                step**k * mp.rgamma(k * (r + 1) + 1) * kummer(mp, k + 1, k * (r + 1) + 1, x) for k in range(last + 1)
            )
            return 1 - (1 - a * r) * mp.exp(-z) * series

    return pointwise(formula, query, digits, seconds=SECONDS)


def _method_three(model: RiskModel, query: Query, digits: int | None) -> Values:
    """(23): a series of integrals of convolution powers of the claims' tail g.

    The paper's (24) is false from n = 2 on. With S_k the sum of k claims, this takes its place:

        g^{*n}(x) = 1/(n-1)! Σ_{k=1..n} (-1)^(n-k) C(n,k) E[(S_k - x)+^(n-1)]

    Its integral from u on has n in place of n - 1, and its whole integral is the mean claim to the power n.
    """
    bounds = SeriesBounds.of(model)
    shape, alpha = gamma_parameters(model)

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        last = bounds.ladder_terms(float(u), digits) if u else 0
        afford(6 * last**2, MOST_WORK)
        # Term n is a difference of numbers up to (2a)^n C(n + nr, n), with a = λ/(αc).
        growth = max(0, math.log(2 * bounds.a / alpha) + math.log1p(shape) + shape * math.log1p(1 / shape))
        with mp.extradps(bounds.guard(float(u), last * growth + bounds.a * float(u))):
            r, a, z = unit_rate(mp, model, u)
            integrals = [r**n for n in range(last + 1)]
            for k in range(1, last + 1):
                for n, moment in enumerate(moments_above(mp, r * k, z, last)[k:], k):
                    integrals[n] -= (-1) ** (n - k) * math.comb(n, k) * moment
            return 1 - (1 - a * r) * mp.fsum(a**n * term for n, term in enumerate(integrals))

    return pointwise(formula, query, digits, seconds=SECONDS)


def _method(name: str, evaluate: Callable[..., Values], equation: str, rank: int) -> Method:
    return classical_method(
        name=name,
        source=f"Constantinescu, Samorodnitsky and Zhu {equation}",
        claims="gamma claims of any shape",
        accuracy="any number of digits; refuses a large u",
        condition=gamma_claims,
        evaluate=evaluate,
        rank=rank,
        supports_digits=True,
    )


METHODS = (
    _method("gamma_method_one", _method_one, "(13)", rank=135),
    _method("gamma_method_two", _method_two, "(19)", rank=60),
    _method("gamma_method_three", _method_three, "(23), with (24) corrected", rank=140),
)
