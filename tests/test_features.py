"""No feature of the model is ever ignored or lost. A new field of RiskModel needs a line in CHANGES."""

import math
import tomllib
from dataclasses import dataclass, fields

import numpy as np
import pytest

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.model import Grid, Settings
from ruinlab.model.grid import QUANTITIES
from ruinlab.model.scenario import scenario_from_dict
from ruinlab.model.shocks import Shock
from ruinlab.sim import RunOptions
from ruinlab.validate import diagnosis, sanity, shape

pytestmark = [
    pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning"),
    pytest.mark.usefixtures("simulation_alone"),
]

KEYS = {"premium": 5, "claim_rate": 2, "claims": rl.Exponential(mean=2)}
BASE = rl.RiskModel(**KEYS)
# Each is large enough to move every answer below by many standard errors.
CHANGES = {
    "premium": 9,
    "claim_rate": 1,
    "claims": rl.Exponential(mean=1),
    "interest": 0.5,
    "inflation": -0.5,
    "waits": rl.Erlang(shape=6, rate=12),
    "reinsurance": rl.Reinsurance(kind="quota_share", retention=0.5, loading=0.1),
    "volatility": 4,
    "claim_rate_cv": 2,
    "check_every": 1,
}
FIELDS = [field.name for field in fields(rl.RiskModel)]
RUN = {"paths": 20_000, "seed": 1, "jobs": 1}
POINT = {"u": 4, "t": 3}
# An uncertain rate makes ruin rarer from a small surplus and likelier from a large one, so one u could miss it.
U = [1, 4, 16]
SHOCK = {"name": "more claims", "scale": {"claim_rate": 1.1}}
KINDS = dict(zip(rl.methods()["name"], rl.methods()["kind"], strict=True))
METHODS = list(KINDS)


def changed(name, base=BASE):
    return base.replace(**{name: CHANGES[name]})


def with_room(result):
    """The first values, and a generous allowance for their errors."""
    room = 4 * result["se"] if "se" in result.columns else result["error"] + 1e-9
    return result["value"][: len(U)], room[: len(U)]


SIMULATIONS = {
    **{
        f"simulate {quantity}": lambda model, q=quantity: rl.simulate(model, u=U, t=1, y=3, quantities=q, **RUN)
        for quantity in QUANTITIES
    },
    # Under volatility this density is noisy.
    "simulate ruin_time_density": lambda model: rl.simulate(
        model, u=U, t=1, quantities="ruin_time_density", **RUN | {"paths": 200_000}
    ),
    **{
        f"simulate by {estimator}": lambda model, e=estimator: rl.simulate(model, u=4, t="inf", estimator=e, **RUN)
        for estimator in ("crude", "tilting", "asmussen_kroese")
    },
    "compare": lambda model: rl.compare(model, u=U, t=3, formula=lambda: 0.3, kind="approximation", **RUN),
    "capital": lambda model: rl.capital(model, t=3, target=0.1, **RUN),
    "premium": lambda model: rl.capital(model, **POINT, target=0.1, solve="premium", **RUN),
    "stress": lambda model: rl.stress(model, u=U, t=3, shocks=[SHOCK], **RUN),
}


def test_every_field_has_a_change():
    assert sorted(CHANGES) == sorted(FIELDS)


@pytest.mark.parametrize("use", SIMULATIONS)
def test_each_field_changes_a_simulation_or_is_refused(use):
    base = BASE.replace(claims=rl.Lomax(shape=3, scale=4)) if "asmussen_kroese" in use else BASE
    value, room = with_room(SIMULATIONS[use](base))
    for name in FIELDS:
        if use == name == "premium":
            continue
        try:
            other, more = with_room(SIMULATIONS[use](changed(name, base)))
        except rl.Refusal:
            continue
        assert (abs(other - value) > np.hypot(room, more)).any(), name


@pytest.mark.parametrize("method", METHODS)
def test_each_field_changes_a_formula_or_is_refused(method):
    def answers(model):
        found = {}
        for t in (3, math.inf):
            try:
                with Budget(enough=1e-4).applied():
                    found[t] = rl.exact(model, u=4, t=t, method=method)["value"][0]
            except rl.Refusal:
                continue
        return found

    before = answers(BASE)
    for name in FIELDS:
        after = answers(changed(name))
        for t in before.keys() & after.keys():
            if KINDS[method] == "upper_bound":
                # A bound may stay as it is, if it still holds. Checks can only lower the chance of ruin.
                assert after[t] >= rl.exact(changed(name).replace(check_every=None), u=4, t=t)["value"][0], name
            else:
                assert abs(after[t] - before[t]) > 1e-3, name


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.usefixtures("undrawn")
def test_each_field_is_kept(name, tmp_path):
    model = changed(name)
    assert rl.RiskModel(**model.to_dict()) == model != BASE
    assert model.describe() != BASE.describe()
    assert list(rl.sample_paths(model, **POINT, seed=1).surplus) != list(rl.sample_paths(BASE, **POINT, seed=1).surplus)
    assert scenario_from_dict(tomllib.loads(rl.Scenario(model, Grid(**POINT)).to_toml())).model == model

    rl.compare(model, **POINT, formula=lambda: 1, kind="upper_bound", **RUN).write(tmp_path / "report")
    assert rl.load_scenario(tmp_path / "report" / "rerun.toml").model == model

    rl.simulate(BASE, **POINT, **RUN, checkpoint=tmp_path / "saved")
    with pytest.raises(rl.InputError, match="differs in model"):
        rl.simulate(model, **POINT, **RUN, checkpoint=tmp_path / "saved")


@dataclass(frozen=True, init=False)
class WiderModel(rl.RiskModel):
    """A model to which someone has added a field, and nothing else."""

    novelty: float

    def __init__(self, *, novelty=0.3, **keys):
        super().__init__(**keys)
        self.__dict__["novelty"] = novelty


COVER = {"reinsurance": CHANGES["reinsurance"]}
# The last two have answers that need no work, if the new field is overlooked.
WIDER = [WiderModel(**KEYS | more) for more in ({}, {"interest": 0.5}, COVER, {"premium": 1}, {"inflation": 0.1})]
USES = SIMULATIONS | {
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
    for model in WIDER:
        with pytest.raises(rl.Refusal, match="novelty"):
            USES[use](model)


@pytest.mark.parametrize("method", METHODS)
def test_an_unknown_field_is_refused_by_every_method(method):
    for model in WIDER:
        for t in (0, 3, "inf"):
            with pytest.raises(rl.Refusal, match="novelty"):
                rl.exact(model, u=4, t=t, method=method)


def test_shortcuts_and_checks_pass_an_unknown_field_over():
    model = WiderModel(**KEYS | {"premium": 1})
    assert BASE.replace(premium=1).certain_ruin() and not model.certain_ruin()
    assert not rl.methods(model)["applies"].any()
    assert all("novelty" in model.unsupported(check.FEATURES) for check in (diagnosis, sanity, shape))
    scenario = rl.Scenario(model, Grid(**POINT), Settings())
    assert shape.shape_tests(scenario, lambda *_: pytest.fail("called"), alpha=0.1, seed=1, run=RunOptions()) == []
