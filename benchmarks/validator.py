"""How often `compare` rejects a right formula, and which planted faults it finds, by simulation alone.

Run: python benchmarks/validator.py [SEEDS]

The formulas are written out here and share no code with ruinlab. Their keywords plant the faults.
"""

import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special, stats

import ruinlab as rl

ALPHA, PATHS = 0.05, 20_000
# Premium rate, claim rate, the rate of exponential claims, interest and inflation.
C, LAM, A, R, DELTA = 1.9, 0.7, 0.5, 0.25, 0.05
# The rate of Erlang(2) claims, and the size of constant ones.
B, SIZE = 1.3, 2.2

EXPONENTIAL = rl.RiskModel(premium=C, claim_rate=LAM, claims=rl.Exponential(rate=A))
WITH_INTEREST = EXPONENTIAL.replace(interest=R, inflation=DELTA)
ERLANG = EXPONENTIAL.replace(claims=rl.Erlang(shape=2, rate=B))
CONSTANT = EXPONENTIAL.replace(claims=rl.Discrete(values=[SIZE], probabilities=[1]))
# Erlang(2) waits of mean 1 / λ, and the yearly losses of the discrete-time model with their chances.
RENEWAL = rl.RiskModel(premium=C, waits=rl.Erlang(shape=2, rate=2 * LAM), claims=rl.Exponential(rate=A))
LOSSES, CHANCES = (0, 1, 3, 6), (0.4, 0.3, 0.2, 0.1)
YEARLY = rl.RiskModel(
    premium=2,
    waits=rl.Discrete(values=[1], probabilities=[1]),
    claims=rl.Discrete(values=LOSSES, probabilities=CHANCES),
)
IN_ADVANCE = YEARLY.replace(premium=0, plan={"payment": [-2], "repeat": 1}, interest=math.log(1.13))

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def time_density(u: Any, t: Any, *, sign: int = -1, terms: int = 60) -> Any:
    """Exponential claims: λ exp(-au - (λ + ac)t) (I₀(z) - I₂(z) ct / (u + ct)), with z²/4 = x = aλt(u + ct)."""
    x, n = A * LAM * t * (u + C * t), np.arange(terms)
    series = np.cumprod(np.where(n > 0, np.asarray(x)[..., None] / np.maximum(n, 1) ** 2, 1), axis=-1)
    i0, i2_over_x = series.sum(axis=-1), series @ (1 / ((n + 1) * (n + 2)))
    return LAM * np.exp(-A * u - (LAM + A * C) * t) * (i0 + sign * A * LAM * C * t**2 * i2_over_x)


def finite_time(u: Any, t: Any, **fault: int) -> Any:
    half = np.asarray(t) / 2
    return half * (time_density(np.asarray(u)[..., None], half[..., None] * (1 + _NODES), **fault) @ _WEIGHTS)


def ultimate(u: Any) -> Any:
    return LAM / (A * C) * np.exp(-(A - LAM / C) * u)


def segerdahl(u: Any, *, i: float = R - DELTA) -> Any:
    """Ultimate ruin for exponential claims under a real force of interest i."""
    k, x = LAM / i, A * C / i
    return special.gammaincc(k, x + A * u) / special.gammaincc(k + 1, x)


def erlang_ultimate(u: Any, *, terms: int = 2) -> Any:
    """A sum over the positive roots r of Lundberg's equation, c(b - r)² = λ(2b - r)."""
    roots = np.sort(np.roots([C, LAM - 2 * B * C, B * (C * B - 2 * LAM)]))[:terms]
    return sum((C - 2 * LAM / B) / (2 * LAM * B**2 / (B - r) ** 3 - C) * np.exp(-r * u) for r in roots)


def constant_ultimate(u: Any, *, terms: int = 10) -> Any:
    """Erlang's alternating series for claims of one size; ten terms are all there are for u below ten claims."""
    rho, k = LAM * SIZE / C, np.arange(terms)
    x = rho * (np.asarray(u)[..., None] / SIZE - k)
    return 1 - (1 - rho) * np.where(x >= 0, (-x) ** k * np.exp(x) / special.factorial(k), 0).sum(axis=-1)


def overshoot(y: Any) -> Any:
    """Exponential claims have no memory, so the deficit is a fresh claim whenever ruin comes."""
    return A * np.exp(-A * y)


def deficit(u: Any, t: Any, y: Any) -> Any:
    return finite_time(u, t) * overshoot(y)


def erlang_deficit(y: Any) -> Any:
    """From u = 0 the deficit at ultimate ruin is the first ladder height."""
    return LAM / C * (1 + B * y) * np.exp(-B * y)


def joint(u: Any, t: Any, y: Any) -> Any:
    return time_density(u, t) * overshoot(y)


def surplus(u: Any, y: Any, *, branches: int = 2) -> Any:
    """The surplus before ultimate ruin has one form for y above u and another below."""
    reached = np.where((y < u) & (branches == 2), ultimate(u - y), 1) - ultimate(u)
    return LAM / C * np.exp(-A * y) * reached / (1 - ultimate(0))


def renewal_finite_time(u: Any, t: Any, *, terms: int = 60) -> Any:
    """The integral of Borovkov and Dickson's density for exponential claims (Insurance: Math. and Econ. 42, 2008).

    At time s, with x = u + cs, it sums Poisson(n; ax) (u + cs / (n + 1)) / x times the density of n + 1 waits.
    """
    half, n = np.asarray(t) / 2, np.arange(terms)
    u, s = np.asarray(u)[..., None, None], (half[..., None] * (1 + _NODES))[..., None]
    x, phases, clock = u + C * s, 2 * (n + 1), 2 * LAM * s
    poisson = special.xlogy(n, A * x) - A * x - special.gammaln(n + 1)
    waits = special.xlogy(phases - 1, clock) - clock - special.gammaln(phases)
    density = 2 * LAM * np.exp(poisson + waits) * (u + C * s / (n + 1)) / np.where(x > 0, x, 1)
    return half * (density.sum(axis=-1) @ _WEIGHTS)


@np.vectorize(otypes=[float], excluded={"zero_ruins", "growth", "premium"})
def yearly(u: float, t: float, *, zero_ruins: bool = False, growth: float = 1, premium: float = 2) -> float:
    """Discrete time, by going through each year's losses. The premium comes first, and then the interest."""

    @cache
    def psi(surplus: float, years: int) -> float:
        if not years:
            return 0.0
        left = ((surplus + premium) * growth - loss for loss in LOSSES)
        ruin = (1 if x < 0 or (zero_ruins and x == 0) else psi(x, years - 1) for x in left)
        return sum(chance * each for chance, each in zip(CHANCES, ruin, strict=True))

    return psi(float(u), int(t))


def mean_time(u: Any) -> Any:
    """Of ruin, given that it comes, for exponential claims."""
    return (C + LAM * u) / (C * (A * C - LAM))


@dataclass(frozen=True)
class Case:
    label: str
    model: rl.RiskModel
    grid: dict[str, Any]
    right: Callable[..., Any]

    def objections(self, formula: Callable[..., Any], witness: str = "simulation", **options: Any) -> set[str]:
        """The kinds of evidence that reject the formula."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rl.RuinlabWarning)
            result = rl.compare(self.model, **self.grid, formula=formula, witness=witness, **options)
        at_points = set(result["witness"][result["verdict"] == "discrepancy"])
        return at_points | {"shape" for test in result.shape_tests if test.rejected}


_U, _T, _Y = [0, 2, 6], [1, 3, 8], [0.5, 1.5, 4]
_EVER = {"u": _U, "t": math.inf}
_FINITE = {"u": _U, "t": _T}
_DEFICIT = {"y": _Y, "quantities": "deficit_density"}

FINITE = Case("ψ(u,t), exponential claims", EXPONENTIAL, _FINITE, lambda u, t: finite_time(u, t))
INTEREST = Case("ψ(u), interest and inflation", WITH_INTEREST, _EVER, lambda u: segerdahl(u))
TWO_ROOTS = Case("ψ(u), Erlang claims", ERLANG, _EVER, lambda u: erlang_ultimate(u))
SERIES = Case("ψ(u), constant claims", CONSTANT, _EVER, lambda u: constant_ultimate(u))
TIME = Case("time density", EXPONENTIAL, _FINITE | {"quantities": "ruin_time_density"}, lambda u, t: time_density(u, t))
DEFICIT = Case("deficit density", EXPONENTIAL, _FINITE | _DEFICIT, deficit)
LADDER = Case("deficit density, Erlang claims", ERLANG, _EVER | _DEFICIT | {"u": 0}, erlang_deficit)
JOINT = Case("joint density", EXPONENTIAL, _FINITE | {"y": _Y, "quantities": "joint_density"}, joint)
SURPLUS = Case(
    "surplus density", EXPONENTIAL, _EVER | {"y": _Y, "quantities": "surplus_density"}, lambda u, y: surplus(u, y)
)
WAITS = Case("ψ(u,t), Erlang waits", RENEWAL, _FINITE, lambda u, t: renewal_finite_time(u, t))
DISCRETE = Case("ψ(u,t), discrete time", YEARLY, _FINITE, lambda u, t: yearly(u, t))
ADVANCE = Case(
    "ψ(u,t), premiums in advance", IN_ADVANCE, {"u": [0, 2], "t": [1, 4]}, lambda u, t: yearly(u, t, growth=1.13)
)
_GIVEN = {"given_ruin": True}
_MOMENT = {"quantities": "discounted_penalty", "penalty": {"time": 1}}
MEAN_TIME = Case("mean time given ruin", EXPONENTIAL, _EVER | _MOMENT | _GIVEN, mean_time)
TIME_GIVEN = Case(
    "time density given ruin", EXPONENTIAL, TIME.grid | _GIVEN, lambda u, t: time_density(u, t) / ultimate(u)
)
DEFICIT_GIVEN = Case("deficit density given ruin", EXPONENTIAL, DEFICIT.grid | _GIVEN, overshoot)
CASES = (
    *(FINITE, INTEREST, TWO_ROOTS, SERIES, TIME, DEFICIT, LADDER, JOINT, SURPLUS),
    *(WAITS, DISCRETE, ADVANCE, MEAN_TIME, TIME_GIVEN, DEFICIT_GIVEN),
)


@dataclass(frozen=True)
class Fault:
    case: Case
    label: str
    formula: Callable[..., Any]

    def found_by(self, seed: int, **options: Any) -> list[str]:
        """Only statistical evidence counts: a formula that merely raised an error would show nothing about power."""
        objections = self.case.objections(self.formula, seed=seed, **options)
        return [name for witness, name in (("simulation", "grid points"), ("shape", "shape")) if witness in objections]


FAULTS = (
    Fault(FINITE, "1% too high", lambda u, t: 1.01 * finite_time(u, t)),
    Fault(FINITE, "series cut at 8 terms", lambda u, t: finite_time(u, t, terms=8)),
    Fault(FINITE, "wrong sign of I₂", lambda u, t: finite_time(u, t, sign=1)),
    Fault(FINITE, "survival for ruin", lambda u, t: 1 - finite_time(u, t)),
    Fault(FINITE, "u and t swapped", lambda u, t: finite_time(t, u)),
    Fault(FINITE, "linear between the t of the grid", lambda u, t: _interpolated(partial(finite_time, u), t, [0, *_T])),
    Fault(INTEREST, "1% too low", lambda u: 0.99 * segerdahl(u)),
    Fault(INTEREST, "inflation ignored", lambda u: segerdahl(u, i=R)),
    Fault(INTEREST, "wrong sign of inflation", lambda u: segerdahl(u, i=R + DELTA)),
    Fault(INTEREST, "interest and inflation ignored", ultimate),
    Fault(TWO_ROOTS, "second root lost", lambda u: erlang_ultimate(u, terms=1)),
    Fault(TWO_ROOTS, "u 2% too large", lambda u: erlang_ultimate(1.02 * u)),
    Fault(SERIES, "last term lost", lambda u: constant_ultimate(u, terms=2)),
    Fault(TIME, "1% too high", lambda u, t: 1.01 * time_density(u, t)),
    Fault(TIME, "factor λ lost", lambda u, t: time_density(u, t) / LAM),
    Fault(TIME, "series cut at 8 terms", lambda u, t: time_density(u, t, terms=8)),
    Fault(TIME, "5% ripple, zero on the grid", lambda u, t: time_density(u, t) * (1 + 0.05 * np.sin(np.pi * t))),
    Fault(DEFICIT, "1% too low", lambda u, t, y: 0.99 * deficit(u, t, y)),
    Fault(DEFICIT, "factor a lost", lambda u, t, y: deficit(u, t, y) / A),
    Fault(DEFICIT, "conditional on ruin", overshoot),
    Fault(DEFICIT, "tail cut off beyond the grid", lambda u, t, y: deficit(u, t, y) * (y < 8)),
    Fault(LADDER, "claim density for claim tail", lambda y: 2 * LAM / (B * C) * B**2 * y * np.exp(-B * y)),
    Fault(JOINT, "1% too high", lambda u, t, y: 1.01 * joint(u, t, y)),
    Fault(JOINT, "wrong sign of I₂", lambda u, t, y: time_density(u, t, sign=1) * overshoot(y)),
    Fault(SURPLUS, "1% too low", lambda u, y: 0.99 * surplus(u, y)),
    Fault(SURPLUS, "branch y < u lost", lambda u, y: surplus(u, y, branches=1)),
    Fault(WAITS, "1% too high", lambda u, t: 1.01 * renewal_finite_time(u, t)),
    Fault(WAITS, "Poisson arrivals", lambda u, t: finite_time(u, t)),
    Fault(WAITS, "series cut at 7 terms", lambda u, t: renewal_finite_time(u, t, terms=7)),
    Fault(DISCRETE, "a surplus of 0 counted as ruin", lambda u, t: yearly(u, t, zero_ruins=True)),
    Fault(DISCRETE, "last year left out", lambda u, t: yearly(u, np.maximum(t - 1, 0))),
    Fault(ADVANCE, "premiums in arrears", lambda u, t: yearly(u, t, growth=1.13, premium=2 / 1.13)),
    Fault(MEAN_TIME, "not divided by ψ", lambda u: mean_time(u) * ultimate(u)),
    Fault(MEAN_TIME, "5% too high", lambda u: 1.05 * mean_time(u)),
    Fault(TIME_GIVEN, "given ruin by t, not ever", lambda u, t: time_density(u, t) / finite_time(u, t)),
    Fault(DEFICIT_GIVEN, "divided by ψ(u, ∞)", lambda u, t, y: deficit(u, t, y) / ultimate(u)),
)
# Too small for simulation at its default effort, so these need the analytic witness.
SMALL_FAULTS = (
    Fault(WAITS, "0.003% too high", lambda u, t: 1.00003 * renewal_finite_time(u, t)),
    Fault(DISCRETE, "0.003% too low", lambda u, t: 0.99997 * yearly(u, t)),
    Fault(MEAN_TIME, "0.01% too high", lambda u: 1.0001 * mean_time(u)),
    Fault(TIME_GIVEN, "0.01% too low", lambda u, t: 0.9999 * time_density(u, t) / ultimate(u)),
)


def _interpolated(function: Callable[[Any], Any], x: Any, knots: list[int]) -> Any:
    return sum(function(knot) * np.interp(x, knots, hat) for knot, hat in zip(knots, np.eye(len(knots)), strict=True))


def false_alarms(case: Case, seeds: int, paths: int = PATHS) -> int:
    # Each case has seeds of its own, so that the runs are independent and their counts may be pooled.
    first = CASES.index(case) * seeds
    return sum(bool(case.objections(case.right, alpha=ALPHA, paths=paths, seed=first + k)) for k in range(seeds))


def rate_row(label: str, alarms: int, runs: int) -> str:
    low, high = stats.binomtest(alarms, runs).proportion_ci()
    return f"| {label} | {runs} | {alarms} | {alarms / runs:.1%} | {low:.1%} to {high:.1%} |"


def main(seeds: int = 100) -> None:
    print(f"False alarms at alpha = {ALPHA}, from {PATHS:,} paths\n")
    print("| right formula | runs | false alarms | rate | 95% interval |\n| --- | --- | --- | --- | --- |")
    alarms = []
    for case in CASES:
        alarms.append(false_alarms(case, seeds))
        print(rate_row(case.label, alarms[-1], seeds), flush=True)
    print(rate_row("all", sum(alarms), seeds * len(CASES)))

    print("\nPlanted faults, at default settings\n\n| formula | fault | found by |\n| --- | --- | --- |")
    found = []
    for seed, fault in enumerate(FAULTS):
        found.append(fault.found_by(seed))
        print(f"| {fault.case.label} | {fault.label} | {', '.join(found[-1]) or 'missed'} |", flush=True)
    print(f"\n{sum(map(bool, found))} of {len(found)} found")

    print("\nWith both witnesses\n\n| formula | fault | found by |\n| --- | --- | --- |")
    for seed, fault in enumerate(SMALL_FAULTS):
        witnesses = sorted(fault.case.objections(fault.formula, "both", seed=seed))
        print(f"| {fault.case.label} | {fault.label} | {', '.join(witnesses) or 'missed'} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
