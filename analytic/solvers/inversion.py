"""ψ(u, t) for any claims without interest, to four digits in milliseconds, so that a fit can ask hundreds of times.

With k(θ) = cθ - λ(1 - E exp(-θX)), and Φ the root of k(Φ) = q with a positive real part, the transform of ψ(u, t) in
u (θ) and t (q) is 1 / (qθ) - (Φ - θ) / (θ Φ (q - k(θ))): Kyprianou, Fluctuations of Lévy processes, section 6.5.2.
It is inverted twice by Abate and Whitt's Euler method. The work does not grow with the number of claims.
"""

import math
from dataclasses import replace

import numpy as np
import scipy
from scipy import special

from ruinlab.analytic.conditions import all_of, no_real_interest
from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.galerkin.problem import Problem
from ruinlab.analytic.solvers.walk.fourier_walk import unseen_errors
from ruinlab.model import Array, Law, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.laws.base import gauss_cells

# Aliasing adds exp(-_DAMPING) times ψ at three times the u or t.
_DAMPING, _TERMS, _AVERAGED, _MOST_TERMS = 14.0, 14, 10, 500
_MESH_STEP = 0.04
# Claims are capped at an amount that is exceeded this often a year, which lowers ψ by no more.
_NEGLIGIBLE = 1e-8
# In years of premium. A capital beyond it is given as infinite.
_LARGEST = 1e12
# The errors that no fineness lessens: that of aliasing, and as a share of ψ, that of the rates left out.
_ALIASING, _RATES_LEFT_OUT = 3 * math.exp(-_DAMPING), 1e-4
_FEWEST_ROUGH_CLAIMS = 20


def _euler(terms: int) -> tuple[Array, Array]:
    """Points s and weights w with f(x) ≈ Re Σ w F(s / x) / x."""
    k = np.arange(terms + _AVERAGED + 1)
    weights = math.exp(_DAMPING / 2) * (-1.0) ** k * special.bdtrc(np.maximum(k - terms - 1, -1), _AVERAGED, 0.5)
    weights[0] /= 2
    return _DAMPING / 2 + 1j * math.pi * k, weights


def _on_a_mesh(law: Law, rate: float, premium: float, step: float) -> tuple[Array, Array]:
    """Amounts in a geometric series and their chances. Each claim is shared between two, which keeps the mean."""
    # A mixture's own quantile takes a long search, and is at most the largest of its parts'.
    top = max(float(part.upper_quantile(min(_NEGLIGIBLE / rate, 1e-3))) for _, part in law.parts)
    top = min(top, 2 * _LARGEST * premium)
    low = max(law.support[0], min(premium / rate, top) / 100 * (step / _MESH_STEP) ** 2)
    edges = np.append(0.0, np.geomspace(low, max(top, low * (1 + step)), 2 + int(math.log(max(top / low, 1)) / step)))
    cuts = np.union1d(edges, law.kinks[law.kinks < edges[-1]])
    x, weights = gauss_cells(cuts, 2)
    tail = np.add.reduceat((law.tail(x) * weights).sum(axis=1), np.searchsorted(cuts, edges[:-1])) / np.diff(edges)
    return edges[1:], tail - np.append(tail[1:], 0)


def _mixed(rate: float, cv: float, step: float) -> tuple[Array, Array]:
    """Rates and their weights: the trapezoidal rule in the gamma law's normal score.

    A bootstrap has a new `cv` at every call, and `gamma_rule` would take longer to build than the whole inversion.
    """
    if not cv:
        return np.array([rate]), np.ones(1)
    z = np.arange(-4, 5.5, step)
    shares = np.exp(-(z**2) / 2)
    return rate * cv**2 * special.gammainccinv(cv**-2, special.ndtr(-z)), shares / shares.sum()


class OneYear:
    """A year of claims at a rate that is drawn from a gamma law with this `cv`. `fineness` refines every step.

    A `rough` year has half the mesh of amounts. It takes about half the time, and is good to about 0.5%.
    """

    def __init__(
        self, law: Law, rate: float, cv: float, premium: float, fineness: int = 1, rough: bool = False
    ) -> None:
        self._premium = premium
        x, self._chances = _on_a_mesh(law, rate, premium, (2 if rough else 1) * _MESH_STEP / fineness)
        # From here on, money is in years of premium.
        self._x = x / premium
        noise = self._noise(rate)
        self._rates, self._shares = _mixed(rate, cv, np.clip(1.2 * noise / (cv or 1), 0.15, 0.9) / fineness)
        # Where claims outrun the premium, ψ falls from 1 to 0 over a short stretch, which takes more terms.
        sharpness = max(1 - 1 / (rate * (self._chances @ np.minimum(self._x, 1))), 0) / math.hypot(noise, cv)
        terms = _TERMS + _AVERAGED + int(min(2 * sharpness, _MOST_TERMS))
        self._points, self._weights = _euler(terms * fineness - _AVERAGED)
        self._roots = self._solve()

    def _noise(self, rate: float) -> float:
        """The coefficient of variation of a year's total at a known rate, without the claims of unusual years."""
        usual = np.cumsum(self._chances[::-1])[::-1] * rate >= min(1, rate / 2)
        x = np.minimum(self._x, self._x[usual].max(initial=self._x[0]))
        return float(math.sqrt(self._chances @ x**2 / rate) / (self._chances @ x))

    def _solve(self) -> Array:
        """Φ by [rate, q], by Halley's method. Each rate starts from the roots of the one before."""
        # The roots are so far to the right that exp(-Φx) is nil from five years of premium on.
        q, near = self._points, self._x < 5
        x, chances = np.append(self._x[near], 5), np.append(self._chances[near], self._chances[~near].sum())
        moments = np.stack([chances, chances * x, chances * x**2], axis=1)
        totals = moments.sum(axis=0) * [0, 1, 1]

        def step(start: Array, sums: Array, rate: float) -> Array:
            """From the means of exp(-ΦX) - 1, X exp(-ΦX) and X² exp(-ΦX) at `start`, which hold at any rate."""
            plain, slope, bend = q - rate * sums[0], 1 - rate * sums[1], rate * sums[2]
            newton = (start - plain) / slope
            curving = newton * bend / (2 * slope)
            halley = start - newton / (1 - np.where(abs(curving) < 0.5, curving, 0))
            # The plain step is slow, but never leaves the half plane in which the root is the only one.
            return np.where(halley.real >= q.real, halley, plain)

        roots: list[Array] = []
        root, start, sums = q, q, np.empty(0)
        for rate in self._rates:
            if rate * (chances @ np.minimum(x, 1 / root[0].real)) > 0.95:
                # Where claims outrun the premium, k falls at first: start to the right of its dip.
                root = root + rate if not roots else root + (rate - self._rates[len(roots) - 1])
            elif roots:
                root = step(start, sums, rate)
            for _ in range(100):
                start, sums = root, (np.expm1(-np.outer(root, x)) @ moments + totals).T
                root = step(start, sums, rate)
                # The error that is left is about the cube of this step.
                if abs(root / start - 1).max() < 3e-5:
                    break
            else:
                raise Refusal("the ruin probability could not be found for these claims")
            roots.append(root)
        return np.array(roots)

    def _lost(self, theta: Array) -> Array:
        """E exp(-θX) - 1 at evenly spaced θ. Each is a long stride plus a short step, so few exponentials serve all."""
        width = math.isqrt(theta.size)
        strides, steps = (np.expm1(-np.outer(part, self._x)) for part in (theta[::width], theta[:width] - theta[0]))
        # exp(a + b) - 1 is (exp(a) - 1) + exp(a) (exp(b) - 1).
        lost = (strides @ self._chances)[:, None] + ((1 + strides) * self._chances) @ steps.T
        return lost.ravel()[: theta.size]

    def psi(self, u: float) -> float:
        q, roots, weights = self._points, self._roots, self._weights
        if u == 0:
            return float(np.clip(self._shares @ ((1 / q - 1 / roots) @ weights).real, 0, 1))
        theta = self._points * self._premium / u
        exponent = theta + np.outer(self._rates, self._lost(theta))
        total = np.zeros(self._rates.size)
        # The inverse in t is complex, so it needs the points on both sides of the real axis.
        for side, root in ((q[:, None], roots[..., None]), (q.conj()[:, None], roots.conj()[..., None])):
            transform = 1 / side - (1 - theta / root) / (side - exponent[:, None])
            total += (transform @ (weights / self._points) @ weights).real / 2
        return float(np.clip(self._shares @ total, 0, 1))

    def capital(self, target: float, near: float = 0.0) -> float:
        """The least u with ψ(u, 1) ≤ `target`. The search starts from `near`, if that is known."""
        if self.psi(0) <= target:
            return 0.0

        def excess(log_u: float) -> float:
            return math.log(max(self.psi(math.exp(log_u)), 1e-3 * target) / target)

        here = math.log(near if 0 < near < math.inf else self._premium)
        step = math.copysign(0.5, excess(here))
        while excess(here + step) * step > 0:
            here += step
            if abs(here - math.log(self._premium)) > math.log(_LARGEST):
                return math.inf if step > 0 else 0.0
        return math.exp(scipy.optimize.brentq(excess, here, here + step, xtol=1e-5))


def _in_domain(model: RiskModel, t: Array) -> Array:
    claims = model.claim_rate * float(model.claims.tail(0.0)) * t
    enough = claims >= (_FEWEST_ROUGH_CLAIMS if model.claims.kinks.size else 0)
    return enough & (t <= 1 if model.claim_rate_cv else np.isfinite(t))


_DOMAIN = (
    f"it needs t ≤ 1 under claim_rate_cv, and {_FEWEST_ROUGH_CLAIMS} claims expected by t if they have atoms or a "
    "density that jumps"
)


def _by(model: RiskModel, u: Array, t: float) -> tuple[Array, Array]:
    """ψ at each u, and its error. Time is counted in units of t."""
    cv = model.claim_rate_cv

    def solve(fineness: int, pending: Array) -> Array:
        year = OneYear(model.claims, model.claim_rate * t, cv, model.premium * t, fineness)
        return np.array([year.psi(each) for each in u])

    def estimate(values: list[Array]) -> Estimate:
        lasting = _ALIASING + _RATES_LEFT_OUT * bool(cv) * values[-1]
        return Estimate(values[-1], error_from_changes(values, last=4, earlier=1) + lasting)

    def seconds(fineness: int) -> float:
        return 1e-3 * fineness**2 * (5 + u.size / 5) * (10 * fineness if cv else 1)

    found = refine((1, 2, 3), solve, estimate, fewest=3, target=0, seconds=seconds)
    return found.value, found.error


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    values = Values.empty(query, reason=_DOMAIN)
    for j in np.flatnonzero(_in_domain(model, query.t)):
        values.value[:, j, 0], values.error[:, j, 0] = _by(model, query.u, float(query.t[j]))
    finite = np.isfinite(query.t)
    share, rest = unseen_errors(Problem.of(model, replace(query, t=query.t[finite])))
    values.error[:, finite, 0] += share * values.value[:, finite, 0] + rest
    return values


METHODS = (
    Method(
        name="double_inversion",
        source="the transform of ψ in u and t (Kyprianou, section 6.5.2), inverted twice by Euler's method",
        domain=f"any claims, no real interest, finite t; {_FEWEST_ROUGH_CLAIMS} claims by t if they have atoms or a "
        "density that jumps; an uncertain claim rate up to t = 1",
        accuracy="estimated by refinement: about 1e-4 relative, but at best 3e-6 absolute",
        horizon="finite",
        features=FORCES | {"claim_rate_cv"},
        declines=all_of(no_real_interest, lambda model, query: None if _in_domain(model, query.t).any() else _DOMAIN),
        evaluate=_evaluate,
        rank=97,
        best_error=1e-2,
    ),
)
