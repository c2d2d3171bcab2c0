"""No feature of the model is ever ignored or lost. A new feature needs one line, in CHANGES.

Every analytic method, score and estimator is given a model that it accepts. Each change to that model must then be
refused, or move the answer, and a method's to where simulation puts it.
A new method, score or estimator that no model here reaches fails its test.
"""

import functools
import inspect
import itertools
import math
import tomllib
from dataclasses import dataclass, fields, replace
from importlib import import_module

import numpy as np
import pytest

import ruinlab as rl
from ruinlab import analytic
from ruinlab.analytic.numerics.refinement import refine
from ruinlab.analytic.register import register
from ruinlab.analytic.solvers.galerkin import pde
from ruinlab.analytic.solvers.walk import claim_by_claim, fourier_walk, recursion, surplus_lattice
from ruinlab.model import Grid, Settings
from ruinlab.model.grid import QUANTITIES
from ruinlab.model.scenario import scenario_from_dict
from ruinlab.model.shocks import Shock
from ruinlab.sim import RunOptions
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.scores.score import Score
from ruinlab.validate import diagnosis, sanity, shape

pytestmark = [
    pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning"),
    pytest.mark.usefixtures("simulation_alone", "coarse_meshes_first"),
]


def as_line(model, **keys):
    """The model's own book, as one of its lines."""
    return {"name": "own", "premium": model.premium, "claim_rate": model.claim_rate, "claims": model.claims} | keys


# The keys to replace in a model. Each change is large enough to move every answer below by many standard errors.
CHANGES = {
    "premium": lambda model: {"premium": model.premium + 4},
    "no_premium": lambda model: {"premium": 0},
    "claim_rate": lambda model: {"claim_rate": model.claim_rate - 2 / model.claims.mean},
    "claims": lambda model: {"claims": model.claims.scaled(1 - 2 / (model.claim_rate * model.claims.mean))},
    "interest": lambda model: {"interest": model.interest + 0.5},
    "inflation": lambda model: {"inflation": model.inflation - 0.5},
    "waits": lambda model: {"waits": rl.Erlang(shape=6, rate=6 * model.claim_rate), "claim_rate_cv": 0},
    "reinsurance": lambda model: {"reinsurance": rl.Reinsurance(kind="quota_share", retention=0.5, loading=0)},
    "volatility": lambda model: {"volatility": model.volatility + 4},
    "claim_rate_cv": lambda model: {"claim_rate_cv": model.claim_rate_cv + 2, "waits": None},
    "check_every": lambda model: {"check_every": 1},
    "floor": lambda model: {"floor": 2},
    "expense_ratio": lambda model: {"expense_ratio": 0.5},
    # A large book is ruined within months, when good and bad returns nearly cancel unless they are very wide.
    "interest_sd": lambda model: {"interest_sd": 4 if model.claim_rate > 1000 else 0.5 if model.check_every else 1},
    "plan": lambda model: {"plan": {"start": [0, 0.5], "claim_size": [1, 2]}},
    "line": lambda model: {"line": [as_line(model), as_line(model, name="unpaid", premium=0)], "waits": None},
    # A plan keeps the lines apart in the net model, where constant ones are merged.
    "lines with plans": lambda model: {
        "line": [as_line(model), as_line(model, name="later", premium=0, plan={"start": [0, 0.5], "volume": [0, 1]})],
        "waits": None,
    },
    "own_rate_cv": lambda model: {"line": [as_line(model, claim_rate_cv=2)], "waits": None},
    "yearly_terms": lambda model: {
        "reinsurance": {"kind": "stop_loss", "retention": min(0.9 * model.premium, 15), "premium": 0}
    },
}
COMES_WITH = {"own_rate_cv": {"own_rate_cv", "line"}, "yearly_terms": {"yearly_terms", "reinsurance"}}
COMES_WITH["lines with plans"] = {"line", "plan"}

# Engines see only the net model, where these just change the premium, the rate or the claims. So a method meets them
# only in its first case, and of the simulations only ψ and the studies do.
OF_THE_NET_BOOK = {"premium", "claim_rate", "claims", "reinsurance", "expense_ratio", "line"}
FURTHER = [name for name in CHANGES if name not in OF_THE_NET_BOOK]

KEYS = {"premium": 5, "claim_rate": 2, "claims": rl.Exponential(mean=2)}
BASE = rl.RiskModel(**KEYS)
HEAVY = BASE.replace(claims=rl.Lomax(shape=3, scale=4))
RUN = {"paths": 20_000, "seed": 1, "jobs": 1}
SIMULATED = RUN | {"witness": "simulation"}
POINT = {"u": 4, "t": 3}
METHODS = list(register())


def changed(name, base=BASE):
    return base.replace(**CHANGES[name](base))


def test_every_field_has_a_change_of_its_own():
    assert {field.name for field in fields(rl.RiskModel)} <= CHANGES.keys()
    for name in CHANGES.keys() - KEYS.keys():
        assert changed(name).features == COMES_WITH.get(name, {name})


# A method is tested on the first of these models, and the first of these surpluses, that it accepts.
CANDIDATES = [
    BASE,
    BASE.replace(claims=rl.Erlang(shape=2, rate=1)),
    BASE.replace(claims=rl.Gamma(shape=0.5, rate=0.25)),
    BASE.replace(claims=rl.Mixture(components=[(0.5, rl.Exponential(mean=1)), (0.5, rl.Exponential(mean=3))])),
    BASE.replace(claims=rl.Discrete(values=[1, 3], probabilities=[0.5, 0.5])),
    HEAVY.replace(premium=7),  # at a lower loading the subexponential approximation stays at its cap of 1
    BASE.replace(interest=1),
    BASE.replace(interest=2),
    BASE.replace(waits=rl.Erlang(shape=2, rate=4)),
    BASE.replace(volatility=1),
    BASE.replace(check_every=1.25, premium=7),
    BASE.replace(premium=9, claim_rate=4),
]
SURPLUSES, HORIZONS = (3.7, 0), (1.5, math.inf)


@pytest.fixture(autouse=True)
def without_advice(monkeypatch):
    """Most calls here are refused, and listing the methods that would apply takes longer than the rest."""
    monkeypatch.setattr(import_module("ruinlab.analytic.exact"), "_alternatives", lambda *_: "")


@pytest.fixture
def on_one_mesh(monkeypatch):
    """The general solvers stop at their first mesh and state next to no error, which only makes a test stricter."""

    def once(meshes, solve, estimate, *, fewest, **options):
        first = list(itertools.islice(meshes, 1))
        solution = functools.cache(lambda: solve(first[0], np.True_))
        return refine(first * fewest, lambda *_: solution(), estimate, fewest=fewest, **options)

    for solver in (pde, claim_by_claim, fourier_walk, recursion, surplus_lattice):
        monkeypatch.setattr(solver, "refine", once)


def point(quantity, u, t):
    return {"quantities": quantity, "u": u, "t": t, "y": 1.3, "discount": 0.1 * (quantity == "discounted_penalty")}


def by_method(method, model, quantity, u, t):
    """The method's own value and error, or None if it refuses or the value needs no method."""
    # These walks cannot settle under such wild returns or rates, and would use their whole allowance in trying.
    wild = model.interest_sd if method == "fourier_walk" else method == "check_recursion" and model.claim_rate_cv
    seconds = 1 if wild else math.inf
    try:
        with analytic.Budget(seconds, enough=1e-2).applied():
            result = analytic.evaluate(model, Grid(**point(quantity, u, t)), method)
    except rl.Refusal:
        return None
    return (result["value"][0], result["error"][0]) if result["method"][0] == method else None


def accepted(method, quantity, t):
    for u, model in itertools.product(SURPLUSES, CANDIDATES):
        if answer := by_method(method, model, quantity, u, t):
            return model, u, answer
    return None


@functools.cache
def simulated_band(model, quantity, u, t):
    estimator = "crude" if t < math.inf else "auto"
    result = rl.simulate(model, **point(quantity, u, t), level=1 - 1e-6, estimator=estimator, **RUN)
    return result["lower"][0], result["upper"][0]


def faults_of_method(method, changes, quantity, t, model, u, before):
    """The changes that the method accepts and does not allow for. Each new value must also stand beside simulation."""
    kind, faults = register()[method].kind, []
    for name in changes:
        other = changed(name, model)
        if not (after := by_method(method, other, quantity, u, t)):
            continue
        value, error = after
        # A method that overlooks the change repeats its number. A bound may do so, if it still holds.
        if kind != "upper_bound" and value == pytest.approx(before[0], rel=1e-3):
            faults.append(f"{quantity} at t = {t} ignores {name}")
        elif kind != "approximation":
            lower, upper = simulated_band(other, quantity, u, t)
            if value + error < lower or (kind == "exact" and value - error > upper):
                faults.append(f"{quantity} at t = {t} is wrong with {name}")
    return faults


def check_method(method):
    """ψ is tried at each horizon, and any other quantity at the first that the method takes."""
    faults, changes = [], CHANGES
    for quantity in register()[method].quantities:
        cases = ((t, *case) for t in HORIZONS if (case := accepted(method, quantity, t)))
        tried = list(itertools.islice(cases, None if quantity == "ruin_probability" else 1))
        assert tried, f"{method} gives {quantity} for none of CANDIDATES: add a model that it accepts"
        for case in tried:
            faults += faults_of_method(method, changes, quantity, *case)
            changes = FURTHER
    assert not faults, "; ".join(faults)


@pytest.mark.usefixtures("on_one_mesh")
@pytest.mark.parametrize("method", METHODS)
def test_a_method_refuses_each_feature_or_allows_for_it(method):
    check_method(method)


@pytest.mark.parametrize(
    ("method", "feature", "undone"),
    [
        ("cramer", "volatility", {"volatility": 0}),
        ("thorin", "waits", {"waits": None}),
        ("dickson_erlang_zero", "claim_rate_cv", {"claim_rate_cv": 0}),
        ("shiu_integer_positive", "check_every", {"check_every": None}),
        ("subexponential", "volatility", {"volatility": 0}),
        ("delbaen_haezendonck", "volatility", {"volatility": 0, "premium": 50}),
        ("cramer", "volatility", {"volatility": 0, "premium": 4.9}),
    ],
)
def test_a_method_that_only_claims_a_feature_is_caught(method, feature, undone, monkeypatch):
    honest = register()[method]

    def evaluate(model, query, digits):
        return honest.evaluate(model.replace(**undone) if feature in model.features else model, query, digits)

    monkeypatch.setitem(register(), method, replace(honest, features=honest.features | {feature}, evaluate=evaluate))
    with pytest.raises(AssertionError, match=f"(ignores|is wrong with) {feature}"):
        check_method(method)


def test_a_method_that_accepts_no_candidate_is_caught(monkeypatch):
    monkeypatch.setitem(register(), "cramer", replace(register()["cramer"], declines=lambda *_: "it is choosy"))
    with pytest.raises(AssertionError, match="add a model"):
        check_method("cramer")


# An uncertain rate makes ruin rarer from a small surplus and likelier from a large one, so one u could miss it.
U = [1, 4, 16]
SHOCK = {"name": "more claims", "scale": {"claim_rate": 1.1}}
MANY = rl.RiskModel(premium=11, claim_rate=50, claims=rl.Empirical(values=np.linspace(0.01, 0.39, 20)))
LARGE = rl.RiskModel(premium=61, claim_rate=1200, claims=rl.Exponential(mean=0.05))
LARGE_AND_HEAVY = LARGE.replace(claims=rl.Lomax(shape=4, scale=0.15))


def simulating(**keywords):
    return lambda model: rl.simulate(model, **{"u": U, "t": 1, "y": 3} | RUN | keywords)


# Each is a model, and something that simulates it. Together they must reach every score and estimator.
SIMULATIONS = {
    **{quantity: (BASE, simulating(quantities=quantity, paths=10_000)) for quantity in QUANTITIES},
    # Under volatility this density is noisy.
    "ruin_time_density": (BASE, simulating(quantities="ruin_time_density", paths=120_000)),
    "a density beside a Brownian term": (BASE.replace(volatility=1), simulating(quantities="surplus_density")),
    "counting beside a Brownian term": (BASE.replace(volatility=1), simulating()),
    "crude for ever": (BASE, simulating(u=4, t="inf", estimator="crude", paths=4000)),
    "tilting": (BASE, simulating(estimator="tilting")),
    "tilting for ever": (BASE, simulating(u=4, t="inf", estimator="tilting")),
    "tilted ladder heights": (HEAVY, simulating(u=4, t="inf", estimator="tilting")),
    "the largest claim": (HEAVY, simulating(estimator="asmussen_kroese")),
    "the largest ladder height": (HEAVY, simulating(u=4, t="inf", estimator="asmussen_kroese")),
    "the time of ruin after many claims": (MANY, simulating(u=[1, 3], quantities="ruin_time_density")),
    "the deficit after many claims": (MANY, simulating(u=[1, 2], y=0.1, quantities="deficit_density")),
    "compare": (
        BASE,
        lambda model: rl.compare(model, u=U, t=3, formula=lambda: 1, kind="upper_bound", **SIMULATED),
    ),
    "capital": (BASE, lambda model: rl.capital(model, t=3, target=0.1, **RUN)),
    "premium": (BASE, lambda model: rl.capital(model, **POINT, target=0.1, solve="premium", **RUN)),
    "stress": (BASE, lambda model: rl.stress(model, u=U, t=3, shocks=[SHOCK], **RUN)),
    "a large book": (LARGE, simulating(u=[2, 3], estimator="attritional", paths=2000)),
    "a large book's density": (
        LARGE,
        simulating(u=9, t=0.52, quantities="ruin_time_density", estimator="attritional", paths=10_000),
    ),
    "a large book's rare ruin": (LARGE_AND_HEAVY, simulating(u=12, estimator="attritional", paths=1000)),
}


def with_room(result):
    """The first values, and a generous allowance for their errors."""
    room = 4 * result["se"] if "se" in result.columns else result["error"] + 1e-9
    return result["value"][: len(U)], room[: len(U)]


def ignored_by_simulation(use):
    base, run = SIMULATIONS[use]
    value, room = with_room(run(base))
    changes = CHANGES if use in ("ruin_probability", "compare", "capital", "premium", "stress") else FURTHER
    ignored = []
    # The premium that meets a target does not depend on the one that is charged.
    for name in [name for name in changes if not (use == "premium" and name.endswith("premium"))]:
        try:
            other, more = with_room(run(changed(name, base)))
        except rl.Refusal:
            continue
        # Were the change overlooked, both runs would be equally noisy, so the lesser noise serves for both.
        if not (abs(other - value) > math.sqrt(2) * np.minimum(room, more)).any():
            ignored.append(name)
    return ignored


@pytest.mark.parametrize("use", SIMULATIONS)
def test_a_simulation_refuses_each_feature_or_allows_for_it(use, monkeypatch):
    # The large books here are too small for an approximation to save time.
    monkeypatch.setattr("ruinlab.sim.estimators.attritional._LEAST_GAIN", 0)
    assert not ignored_by_simulation(use)


def test_a_simulation_that_drops_a_feature_is_caught(monkeypatch):
    base, run = SIMULATIONS["ruin_probability"]
    monkeypatch.setitem(SIMULATIONS, "careless", (base, lambda model: run(model.replace(check_every=None))))
    assert ignored_by_simulation("careless") == ["check_every"]


def kinds_of(interface):
    """ruinlab's classes that implement it."""
    below = {kind for child in interface.__subclasses__() for kind in {child, *kinds_of(child)}}
    return {kind for kind in below if kind.__module__.startswith("ruinlab.") and not inspect.isabstract(kind)}


def test_the_simulations_reach_every_score_and_estimator(monkeypatch):
    made = set()

    def noting(initialise):
        def initialise_and_note(self, *arguments, **keywords):
            made.add(type(self))
            initialise(self, *arguments, **keywords)

        return initialise_and_note

    for interface in (Score, Estimator):
        monkeypatch.setattr(interface, "__init__", noting(interface.__init__))
    for base, run in SIMULATIONS.values():
        run(base)
    missed = sorted(kind.__name__ for kind in (kinds_of(Score) | kinds_of(Estimator)) - made)
    assert not missed, f"add a line to SIMULATIONS that uses {missed}"


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.usefixtures("undrawn")
def test_each_feature_is_kept(name, tmp_path):
    model = changed(name)
    assert rl.RiskModel(**model.to_dict()) == model != BASE
    assert model.describe() != BASE.describe()
    assert list(rl.sample_paths(model, **POINT, seed=1).surplus) != list(rl.sample_paths(BASE, **POINT, seed=1).surplus)
    assert scenario_from_dict(tomllib.loads(rl.Scenario(model, Grid(**POINT)).to_toml())).model == model

    rl.compare(model, **POINT, formula=lambda: 1, kind="upper_bound", **SIMULATED).write(tmp_path / "report")
    assert rl.load_scenario(tmp_path / "report" / "rerun.toml").model == model

    rl.simulate(BASE, **POINT, **RUN, checkpoint=tmp_path / "saved")
    with pytest.raises(rl.InputError, match="differs in model"):
        rl.simulate(model, **POINT, **RUN, checkpoint=tmp_path / "saved")


@dataclass(frozen=True, init=False)
class NovelModel(rl.RiskModel):
    """A model to which someone has added a field, and nothing else."""

    novelty: float

    def __init__(self, *, novelty=0.3, **keys):
        super().__init__(**keys)
        self.__dict__["novelty"] = novelty


COVER = CHANGES["reinsurance"](BASE)
# The last two have answers that need no work, if the new field is overlooked.
NOVEL = [NovelModel(**KEYS | more) for more in ({}, {"interest": 0.5}, COVER, {"premium": 1}, {"inflation": 0.1})]
USES = {
    **{name: run for name, (_, run) in SIMULATIONS.items()},
    **{f"exact at t = {t}": lambda model, t=t: rl.exact(model, u=4, t=t) for t in (0, 3, "inf")},
    **{f"simulate at t = {t}": lambda model, t=t: rl.simulate(model, u=4, t=t, **RUN) for t in (0, "inf")},
    **{f"capital at t = {t}": lambda model, t=t: rl.capital(model, t=t, target=0.1, **RUN) for t in (0, "inf")},
    **{f"stress at t = {t}": lambda model, t=t: rl.stress(model, u=4, t=t, shocks=[SHOCK], **RUN) for t in (0, "inf")},
    "exact by all": lambda model: rl.exact(model, **POINT, method="all"),
    "compare with the methods": lambda model: rl.compare(model, **POINT, **RUN),
    "sample_paths": lambda model: rl.sample_paths(model, **POINT, seed=1),
    "adjustment_coefficient": rl.adjustment_coefficient,
    "ruin_time_transform": lambda model: rl.ruin_time_transform(model, u=4, discount=0.1),
    "surplus_joint_density": lambda model: rl.surplus_joint_density(model, **POINT, x=1),
    "ultimate_horizon": lambda model: rl.ultimate_horizon(model, u=4, epsilon=0.01),
    "a shock": Shock.from_dict(SHOCK).apply,
}


@pytest.mark.parametrize("use", USES)
def test_an_unknown_field_is_refused_by_name(use):
    for model in NOVEL:
        with pytest.raises(rl.Refusal, match="novelty"):
            USES[use](model)


@pytest.mark.parametrize("method", METHODS)
def test_an_unknown_field_is_refused_by_every_method(method):
    for model in NOVEL:
        for t in (0, 3, "inf"):
            with pytest.raises(rl.Refusal, match="novelty"):
                rl.exact(model, u=4, t=t, method=method)


def test_shortcuts_and_checks_pass_an_unknown_field_over():
    model = NovelModel(**KEYS | {"premium": 1})
    assert BASE.replace(premium=1).certain_ruin() and not model.certain_ruin()
    assert not rl.methods(model)["applies"].any()
    assert all("novelty" in model.unsupported(check.FEATURES) for check in (diagnosis, sanity, shape))
    scenario = rl.Scenario(model, Grid(**POINT), Settings())
    assert shape.shape_tests(scenario, lambda *_: pytest.fail("called"), alpha=0.1, seed=1, run=RunOptions()) == []
