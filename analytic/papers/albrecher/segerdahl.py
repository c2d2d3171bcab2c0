"""Segerdahl's formula for ultimate ruin with exponential claims and real interest.

With k = λ/i and x = αc/i, it reads ψ(u) = k Γ(k, x + αu) / Γ(k + 1, x). Both gamma functions leave the range of
doubles as i falls, so x^(k-1) exp(-x) is divided out:

    ψ(u) = J(αu) / (J(0) + αc/λ),    J(z) = ∫ from z to ∞ of (1 + v/x)^(k-1) exp(-v) dv.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from ruinlab.analytic.conditions import all_of, exponential_claims, gamma_parameters, positive_real_interest
from ruinlab.analytic.formulas.memoryless import deficit_factor, with_deficit
from ruinlab.analytic.method import OF_DEFICIT, Method, Values
from ruinlab.analytic.numerics.doubles import EPS, integrate
from ruinlab.analytic.precision import pointwise, typed_force, typed_rates
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES

_MOST_K_WITH_DIGITS = 10_000
_POINTS_AT_ONCE = 1000


def _in_doubles(k: float, x: float, z: Array) -> tuple[Array, Array]:
    mode = max(k - 1 - x, 0.0)
    top = x + mode

    def log_height(d: Array) -> Array:
        """The log of J's integrand at mode + d, less that at the mode."""
        w = d / top
        # The two terms nearly cancel at small w, so there the linear part of the logarithm is taken out.
        curved = -(w**2) * np.polyval(1 / np.arange(15, 1, -1), -w)
        near = (k - 1) * curved - d * (0 if mode else 1 - (k - 1) / x)
        return np.where(np.abs(w) < 0.05, near, (k - 1) * np.log1p(w) - d)

    # The integrand falls by more than exp(-60) within `window` of its highest point on [z, ∞).
    decay = 1 - max(k - 1, 0) / top
    window = min(12 * math.sqrt(k) + 120, 60 / decay if decay > 0 and not mode else math.inf)

    def tail(start: Array) -> tuple[Array, Array]:
        low = np.maximum(start - mode, -window)[:, None]
        width = window - np.minimum(low, 0)
        return integrate(lambda s, _: width * np.exp(log_height(low + width * s)))

    parts = [tail(part) for part in np.array_split(np.append(0.0, z), 1 + z.size // _POINTS_AT_ONCE)]
    j, j_error = (np.concatenate(column) for column in zip(*parts, strict=True))
    atom = x / k * np.exp(log_height(np.array(-mode)))
    whole = j[0] + atom
    psi = j[1:] / whole
    rounding = 8 * EPS * (10 + z + window * atom / whole)
    return psi, (j_error[1:] + psi * j_error[0]) / whole + psi * rounding


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    _, alpha = gamma_parameters(model)
    k, x = model.claim_rate / model.real_force, alpha * model.premium / model.real_force

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        a, lam, c = typed_rates(mp, model)
        i = typed_force(mp, model)
        psi = lam / i * mp.gammainc(lam / i, a * (c / i + u)) / mp.gammainc(lam / i + 1, a * c / i)
        return psi * deficit_factor(mp, query, a, y)

    if digits is not None:
        if k > _MOST_K_WITH_DIGITS:
            raise Refusal(f"with digits it needs claim_rate / real force of at most {_MOST_K_WITH_DIGITS:,}")
        return pointwise(formula, query, digits)
    if not x:
        # With no premium the discounted claims of all time have a gamma law.
        psi = special.gammaincc(k, z := alpha * query.u[:, None])
        return with_deficit(query, alpha, psi, psi * (1e-13 + 8 * EPS * (k + z) * (1 + np.log1p(k + z))))
    if not (max(k, x) < 1e100 and min(k, x) > 1e-12):
        raise Refusal("the real force is too small or too large beside the claims and the premium")
    psi, error = _in_doubles(k, x, alpha * query.u)
    return with_deficit(query, alpha, psi[:, None], error[:, None], "its integral does not converge")


METHODS = (
    Method(
        name="segerdahl",
        source="Segerdahl's formula; Albrecher, Teugels and Tichy, (24)",
        domain="exponential claims, interest above inflation, t = inf",
        accuracy="about 1e-12 relative, however small the real force; any number of digits",
        quantities=OF_DEFICIT,
        horizon="infinite",
        features=FORCES | {"no_premium"},
        declines=all_of(exponential_claims, positive_real_interest),
        evaluate=_evaluate,
        rank=12,
        supports_digits=True,
    ),
)
