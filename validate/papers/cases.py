"""The scenarios of the suite: those of the papers' tables and figures, and small ones that every method must face."""

import math
from dataclasses import dataclass

from ruinlab.model import (
    Discrete,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Grid,
    Law,
    Lomax,
    Mixture,
    Reinsurance,
    RiskModel,
    Uniform,
)
from ruinlab.model.grid import WITHOUT_PENALTY

INF = math.inf


@dataclass(frozen=True, eq=False)
class Case:
    """Every registered method that applies is run on a case, unless `only` spares a large grid the slow ones."""

    title: str
    model: RiskModel
    grid: Grid
    paths: int = 1_000_000
    only: tuple[str, ...] | None = None


def _mixture(weight: float, first: float, second: float) -> Mixture:
    parts = ((weight, first), (1 - weight, second))
    return Mixture(components=[{"weight": share, "law": "exponential", "rate": rate} for share, rate in parts])


GARCIA = {
    number: Case(
        f"Garcia, table {number}",
        RiskModel(premium=1.1, claim_rate=1, claims=claims),
        Grid(u=[0, 1, 2, 10], t=range(1, 11)),
        paths,
        (series, "phase_type_finite"),
    )
    for number, claims, paths, series in (
        (1, Exponential(rate=1), 2_000_000, "garcia_exponential"),
        (2, Erlang(shape=2, rate=2), 2_000_000, "garcia_erlang"),
        (3, _mixture(1 / 3, 0.5, 2), 2_000_000, "garcia_mixture"),
    )
}


def _gamma(r: float, c: float) -> Case:
    """Their tables all have λ = 1 and a loading of 20%."""
    in_table_one = ("gamma_method_one", "gamma_method_three", "erlang_closed_form") if r == 2 else ()
    return Case(
        f"Constantinescu, r = {r:g}, c = {c:g}",
        RiskModel(premium=c, claim_rate=1, claims=Gamma(shape=r, rate=round(1.2 * r / c, 14))),
        Grid(u=range(11), t=INF),
        500_000,
        ("gamma_method_two", "gamma_rational", *in_table_one),
    )


BY_SHAPE = {f"r = {r:g}": _gamma(r, 1) for r in (0.5, 1, 1.5, 2, 2.5, 3)}
BY_PREMIUM = {"c = 1": BY_SHAPE["r = 1.5"]} | {f"c = {c:g}": _gamma(1.5, c) for c in (1.2, 1.4, 1.6, 1.8, 2)}

THORIN = Case(
    "Thorin's gamma claims, b = 2",
    RiskModel(premium=1.2, claim_rate=1, claims=Gamma(shape=0.5, rate=0.5)),
    Grid(u=[0, 1, 3], t=INF),
)

ALBRECHER = {
    number: Case(
        f"Albrecher, figure {number}",
        RiskModel(premium=c, claim_rate=rate, claims=Exponential(rate=1), interest=i),
        Grid(u=u, t=t),
        paths,
        ("albrecher_finite", "albrecher_k2", "delbaen_haezendonck"),
    )
    for number, c, rate, i, u, t, paths in (
        (1, 2.1, 1, 0.5, [0, 1, 2, 4], [0.25, 0.5, 1, 2, 3], 1_000_000),
        (2, 2, 1, 0.1, 10, [2, 4, 7, 10, 15, 20], 3_000_000),
        (3, 1, 2, 0.1, 10, [2, 4, 7, 10, 15, 20], 500_000),
        (4, 1.6, 1, 0.1, 10, [2, 5, 10, 15, 20, 30], 2_000_000),
        (5, 1.6, 1, 0.025, 10, [2, 5, 10, 15, 20, 30], 2_000_000),
    )
}

# The papers keep close to c = λ = mean = 1, where a lost factor does not show. These do not.
_EVERYTHING = Grid(u=[0, 3], t=[1.5, INF], y=0.8, quantities=WITHOUT_PENALTY)
_PROBABILITIES = Grid(u=[0, 2.5, 6], t=[1.5, INF])
_DEFICITS = ("ruin_probability", "deficit_density", "deficit_distribution")
_WITH_DEFICITS = Grid(u=[0, 2.5, 6], t=[1.5, INF], y=0.8, quantities=_DEFICITS)
_MEMORYLESS = Exponential(mean=2)


def _classical(name: str, c: float, rate: float, claims: Law, grid: Grid) -> Case:
    return Case(f"{name} claims", RiskModel(premium=c, claim_rate=rate, claims=claims), grid, 300_000)


def _with_interest(k: float, grid: Grid, only: tuple[str, ...] | None = None) -> Case:
    model = RiskModel(premium=1.3, claim_rate=0.2 * k, claims=_MEMORYLESS, interest=0.25, inflation=0.05)
    return Case(f"Interest and inflation, λ/i = {k:g}", model, grid, 300_000, only)


_YEARLY = Discrete(values=[1], probabilities=[1])
_BY_A_TIME = Grid(u=[0, 3], t=2.5, y=0.8, quantities=(*_DEFICITS, "ruin_time_density"))
_RENEWAL = (
    Case(
        "Erlang waits, by a finite time",
        RiskModel(premium=2.1, waits=Erlang(shape=2, rate=1.4), claims=_MEMORYLESS),
        Grid(u=3, t=2.5, y=0.8, quantities=(*WITHOUT_PENALTY, "discounted_penalty"), penalty={"deficit": 1}),
        300_000,
    ),
    Case(
        "Claims in bursts",
        RiskModel(premium=2.1, waits=Gamma(shape=0.6, rate=0.42), claims=_MEMORYLESS),
        _BY_A_TIME,
        300_000,
    ),
    Case(
        "Erlang waits and gamma claims, with interest",
        RiskModel(premium=2.4, waits=Erlang(shape=3, rate=2.4), claims=Gamma(shape=2.5, rate=1.5), interest=0.06),
        _BY_A_TIME,
        300_000,
    ),
    Case(
        "Discrete time",
        RiskModel(premium=2, waits=_YEARLY, claims=Discrete(values=[0, 1, 3, 6], probabilities=[0.4, 0.3, 0.2, 0.1])),
        Grid(u=[0, 2], t=[4, INF], y=1, quantities=("ruin_probability", "deficit_distribution")),
        300_000,
    ),
    Case(
        "Discrete time, with premiums in advance",
        RiskModel(
            premium=0,
            plan={"payment": [-2], "repeat": 1},
            waits=_YEARLY,
            claims=Discrete(values=[0, 2, 4], probabilities=[0.6, 0.3, 0.1]),
            interest=math.log(1.1),
        ),
        Grid(u=[0, 1], t=[1, 3]),
        300_000,
    ),
    Case(
        "No premium, with interest",
        RiskModel(premium=0, claim_rate=0.7, claims=_MEMORYLESS, interest=0.2),
        Grid(u=[4, 10], t=[1.5, INF]),
        300_000,
    ),
)
_TWO_PHASES = RiskModel(premium=3.4, claim_rate=1.4, claims=Erlang(shape=2, rate=1.25))
_QUICK = ("phase_type_finite", "phase_type_ultimate", "pollaczek_khinchine", "pde")
_GIVEN_RUIN = (
    Case(
        "The mean time of ruin",
        _TWO_PHASES,
        Grid(u=[0, 3], t=[1.5, INF], quantities="discounted_penalty", penalty={"time": 1}),
        300_000,
        _QUICK,
    ),
    Case(
        "Laws and moments given ruin",
        _TWO_PHASES,
        Grid(
            u=3,
            t=[1.5, INF],
            y=0.8,
            quantities=("deficit_density", "ruin_time_density", "discounted_penalty"),
            penalty={"time": 2},
            given_ruin=True,
        ),
        300_000,
        _QUICK,
    ),
)

_GENERAL = (
    _classical("Exponential", 2.1, 0.7, _MEMORYLESS, _EVERYTHING),
    _classical("Erlang(2)", 3.4, 1.4, Erlang(shape=2, rate=1.25), _EVERYTHING),
    _classical("Mixed exponential", 2, 0.8, _mixture(0.4, 0.4, 1.5), _PROBABILITIES),
    _classical("Gamma", 2.4, 0.8, Gamma(shape=2.5, rate=1.5), _PROBABILITIES),
    _classical("Uniform", 2.7, 0.9, Uniform(low=0, high=3), _PROBABILITIES),
    _classical("Whole-number", 2.5, 0.7, Discrete(values=[1, 2, 4], probabilities=[0.5, 0.3, 0.2]), _WITH_DEFICITS),
    _classical("Lomax", 1.8, 0.6, Lomax(shape=3, scale=4), _PROBABILITIES),
    _with_interest(
        1,
        Grid(u=[0, 3], t=[1.5, INF], y=0.8, quantities=[name for name in WITHOUT_PENALTY if name != "surplus_density"]),
        ("albrecher_k1", "albrecher_finite", "segerdahl"),
    ),
    _with_interest(2, _EVERYTHING),
    _with_interest(2.5, _PROBABILITIES),
    Case(
        "Empirical claims, with interest and inflation",
        RiskModel(
            premium=2.6,
            claim_rate=0.9,
            claims=Empirical(values=[0.4, 0.7, 1.1, 1.1, 1.9, 2.6, 3.7, 6.2]),
            interest=0.25,
            inflation=0.05,
        ),
        Grid(u=[0, 2.5], t=1.5, y=0.8, quantities=_DEFICITS),
        300_000,
        ("pde", "characteristics"),
    ),
    Case(
        "A book of many claims, with interest",
        RiskModel(loading=0.2, claim_rate=40, claims=Gamma(shape=0.7, rate=0.3), interest=0.07, inflation=0.02),
        Grid(u=[0, 15], t=1.5, y=0.8, quantities=(*_DEFICITS, "ruin_time_density")),
        300_000,
        ("pde", "fourier_walk"),
    ),
    Case(
        "One year at an uncertain claim rate",
        RiskModel(loading=0.2, claim_rate=6, claim_rate_cv=0.3, claims=Gamma(shape=0.7, rate=0.3)),
        Grid(u=[0, 8], t=1),
        300_000,
        ("fourier_walk", "double_inversion"),
    ),
    Case(
        "Excess of loss reinsurance",
        RiskModel(
            premium=2.4,
            claim_rate=0.8,
            claims=_MEMORYLESS,
            reinsurance=Reinsurance(kind="excess_of_loss", retention=3, loading=0.3),
        ),
        Grid(u=[0, 2.5], t=[1.5, INF], y=0.8, quantities=_DEFICITS),
        300_000,
        ("pde", "characteristics", "pollaczek_khinchine"),
    ),
    Case(
        "Ruin at half-year ends, with an uncertain claim rate",
        RiskModel(premium=2.9, claim_rate=1.4, claims=Gamma(shape=2, rate=1.3), claim_rate_cv=0.4, check_every=0.5),
        Grid(
            u=[0.5, 2.5],
            t=[0.5, 2],
            y=0.8,
            quantities=("ruin_probability", "deficit_distribution", "discounted_penalty"),
            discount=0.1,
            penalty={"surplus": 1, "deficit": 1},
        ),
        300_000,
    ),
    Case(
        "Renewal arrivals",
        RiskModel(premium=2.1, waits=Erlang(shape=2, rate=1.4), claims=_MEMORYLESS),
        Grid(u=[0, 3], t=INF, y=0.8, quantities=_DEFICITS),
        100_000,
    ),
    *_RENEWAL,
    *_GIVEN_RUIN,
    Case(
        "A Brownian term and a penalty",
        RiskModel(premium=3.4, claim_rate=1.4, claims=Erlang(shape=2, rate=1.25), volatility=1.2),
        Grid(
            u=[0.5, 3],
            t=INF,
            y=0.8,
            quantities=(*_DEFICITS, "discounted_penalty"),
            discount=0.1,
            penalty={"surplus": 1, "deficit": 2},
        ),
        300_000,
    ),
    Case(
        "An uncertain rate, a layer and a penalty, with interest",
        RiskModel(
            premium=2.4,
            claim_rate=0.8,
            claims=_MEMORYLESS,
            claim_rate_cv=0.6,
            interest=0.25,
            inflation=0.05,
            reinsurance=Reinsurance(kind="excess_of_loss", retention=3, limit=2, loading=0.3),
        ),
        Grid(u=[0, 2.5], t=1.5, quantities="discounted_penalty", discount=0.1, penalty={"deficit": 1}),
        300_000,
        ("pde", "characteristics"),
    ),
    Case(
        "Inflation above interest",
        RiskModel(premium=2.1, claim_rate=0.7, claims=_MEMORYLESS, interest=0.02, inflation=0.1),
        Grid(u=[0, 2.5, 6], t=1.5),
    ),
)

_PUBLISHED = (*ALBRECHER.values(), *GARCIA.values(), *BY_SHAPE.values(), *BY_PREMIUM.values(), THORIN)
CASES = (*dict.fromkeys(_PUBLISHED), *_GENERAL)
