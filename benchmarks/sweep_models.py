"""Random models and grids, for sweep.py. A case depends only on the seed and its number."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sweep_laws import LAWS, Dice
from sweep_lines import lined_model
from sweep_plans import planned_keys

import ruinlab as rl
from ruinlab.model import Array, Law
from ruinlab.model.grid import PENALTY, QUANTITIES, why_none_exists
from ruinlab.model.laws.register import as_law
from ruinlab.model.risk_model import typical_model

FIRST_PLANNED, FIRST_WITH_LINES, FIRST_RENEWAL, FIRST_GIVEN_RUIN = range(1_000_000, 5_000_000, 1_000_000)
# Most formulas are for the first three, and "scipy" stands for a dozen families.
_OFTENER = ("exponential", "exponential", "erlang", "gamma", "scipy", "lognormal")
_WAITS = ("erlang", "gamma", "phase_type", "mixture of exponentials", "lognormal", "uniform", "discrete")


@dataclass(frozen=True)
class Case:
    """`exact` is asked about `twin`, which is `model` unless that has Poisson arrivals written as waits."""

    model: rl.RiskModel
    twin: rl.RiskModel
    grid: dict[str, Any]
    estimator: str
    tags: list[str]


def draw(seed: int, number: int) -> Case:
    """Numbers from `FIRST_PLANNED` on give models with a plan, a floor, expenses or uncertain returns.

    Those from `FIRST_WITH_LINES` on give lines and programmes of treaties; from `FIRST_RENEWAL`, renewal arrivals and
    discrete time; and from `FIRST_GIVEN_RUIN`, moments of the time of ruin and laws given ruin.
    """
    dice = Dice(seed, number)
    while True:
        try:
            if number >= FIRST_GIVEN_RUIN:
                return _given_ruin(dice)
            if number >= FIRST_RENEWAL:
                return _renewal(dice)
            if number >= FIRST_WITH_LINES:
                return _with_lines(dice)
            return _planned(dice, _case(dice)) if number >= FIRST_PLANNED else _case(dice)
        except rl.InputError:  # such as a treaty that costs more than the premium
            continue


def _case(dice: Dice) -> Case:
    name = dice.pick([*LAWS, *_OFTENER])
    claims = as_law(LAWS[name](dice, dice.between(1e-3, 1e8)))
    large = dice.chance(0.06)
    rate = dice.between(3000, 100_000) if large else dice.between(0.2, 30)
    # The time that a few claims take, or a large book's year.
    period = 1.0 if large else 3 / rate
    keys = _premium(dice, claims, rate, large) | _forces(dice, period) | _treaty(dice, claims)
    if dice.chance(0.17):
        keys["volatility"] = dice.between(0.1, 2, _size(claims) * math.sqrt(rate))
    if dice.chance(0.15):
        keys["check_every"] = dice.between(0.1, 1, period)
    renewal = not large and dice.chance(0.13)
    if not renewal and dice.chance(0.12):
        keys["claim_rate_cv"] = dice.between(0.01, 0.1) if large else dice.between(0.05, 1.2)
    model = twin = rl.RiskModel(claims=claims, claim_rate=rate, **keys)
    if renewal and dice.chance(0.5):
        # Few formulas take waits, so this is how the simulation of renewal arrivals meets all the others.
        model = twin.replace(waits=rl.Weibull(shape=1, scale=1 / rate))
    elif renewal:
        waits = LAWS[dice.pick(_WAITS)](dice, 1.0)
        model = twin = twin.replace(waits=waits.scaled(1 / (rate * waits.mean)))
    grid = _grid(dice, model.net, period, large)
    estimator = "auto" if renewal else dice.pick(["auto"] * 6 + ["attritional" if large else "crude", "tilting"])
    if large and estimator == "auto" and dice.chance(0.7):
        estimator = "attritional"
    if not (renewal or large or claims.mgf_limit) and dice.chance(0.12):
        estimator = "asmussen_kroese"
    treaty = model.reinsurance
    marks = {
        "large book": large,
        "negative loading": model.net.loading < 0,
        "infinite mean": math.isinf(claims.mean),
        "layer" if treaty and treaty.limit else treaty.kind if treaty else "": bool(treaty),
        "nominal money": grid["money"] == "nominal",
        "t = inf": math.inf in grid["t"],
    }
    tags = [name, *sorted(model.features - {"reinsurance"}), *(mark for mark, holds in marks.items() if holds)]
    return Case(model, twin, grid, estimator, tags)


def _planned(dice: Dice, case: Case) -> Case:
    """The same case with new keys, and with what of its grid they allow."""
    grid, finite = case.grid, [t for t in case.grid["t"] if 0 < t < math.inf]
    span = max(finite, default=10 / case.twin.claim_rate)
    reserve = min(u for u in grid["u"] if u)
    keys = planned_keys(dice, case.model, span, reserve)
    model, twin = case.model.replace(**keys), case.twin.replace(**keys)
    plan = keys.get("plan", {})
    endless = "interest_sd" in keys or "repeat" in plan or plan.get("claims_inflation", [0])[-1]
    t = (finite or [span]) if endless and dice.chance(0.9) else grid["t"]
    floor = max(0.0, model.timeline(span).opening_drop)
    u = [dice.rounded(floor) + each for each in grid["u"]]
    quantities = [name for name in grid["quantities"] if not why_none_exists(name, twin, np.array(u), max(t))]
    grid = grid | {"u": u, "t": t, "quantities": quantities or ["ruin_probability", "deficit_distribution"]}
    columns = [f"planned {name}" for name in plan if name != "start"]
    tags = [tag for tag in case.tags if tag != "t = inf" or math.inf in t]
    return replace(case, model=model, twin=twin, grid=grid, tags=[*tags, *keys, *columns])


def _with_lines(dice: Dice) -> Case:
    model, tags = lined_model(dice)
    grid = _grid(dice, typical_model(model), 1.0, large=True)
    t = sorted({dice.pick([1.0, 2.0, 3.0]), dice.pick([1.0, 2.0])})
    if "yearly_terms" not in model.features and "large book" not in tags and dice.chance(0.4):
        t = [each for each in grid["t"] if each < math.inf or not model.interest_sd] or t
    quantities = [name for name in grid["quantities"] if not why_none_exists(name, model, np.array(grid["u"]), max(t))]
    if model.check_every or not quantities:
        quantities = ["ruin_probability", *["deficit_distribution"] * dice.chance(0.4)]
    grid = {name: grid[name] for name in ("u", "y", "money", *("discount", "penalty") * (PENALTY in quantities))}
    estimator = "attritional" if "large book" in tags else dice.pick(["auto"] * 4 + ["crude"])
    kinds = {treaty.kind for book in (model, *(line.model for line in model.line)) for treaty in book.treaties}
    tags = [*dict.fromkeys(tags), *sorted(model.features | kinds)]
    return Case(model, model, grid | {"t": t, "quantities": quantities}, estimator, tags)


def _renewal(dice: Dice) -> Case:
    """Waits of any law, constant ones, or none but no premium either."""
    kind = dice.pick(["waits"] * 6 + ["discrete time"] * 2 + ["whole numbers"] * 2 + ["no premium"])
    if kind == "whole numbers":
        return _whole_numbers(dice)
    name, rate = dice.pick([*LAWS, *_OFTENER]), dice.between(0.2, 30)
    claims = as_law(LAWS[name](dice, dice.between(1e-2, 1e6)))
    keys = _premium(dice, claims, rate, large=False) | _forces(dice, 3 / rate) | _treaty(dice, claims)
    if kind == "no premium":
        keys = {"premium": 0, "claim_rate": rate, "interest": dice.between(0.02, 0.5, rate)}
    elif kind == "discrete time":
        keys["waits"] = rl.Discrete(values=[dice.rounded(1 / rate)], probabilities=[1])
    else:
        waits = LAWS[kind := dice.pick(_WAITS)](dice, 1.0)
        keys["waits"], kind = waits.scaled(1 / (rate * waits.mean)), f"{kind} waits"
    model = rl.RiskModel(claims=claims, **keys)
    grid = _grid(dice, model.net, 3 / rate, large=False)
    if not grid["t"][0] < math.inf and dice.chance(0.7):
        grid["t"] = [dice.between(1, 30, 1 / rate), math.inf]
    estimator = dice.pick(["auto"] * 4 + ["crude", "tilting"])
    return Case(model, model, grid, estimator, [name, kind, *sorted(model.features)])


def _whole_numbers(dice: Dice) -> Case:
    """The textbook's model in discrete time, where the surplus is often exactly 0. A step of 0.1 is inexact."""
    step, period = dice.pick([1, 1, 0.1, 250]), dice.pick([1, 1, 0.25, 0.1])
    values = np.unique([0, *dice.rng.integers(1, 9, 3)])
    claims = rl.Discrete(values=step * values, probabilities=dice.weights(values.size))
    premium = step * (math.floor(claims.mean / step) + dice.pick([0, 1, 1, 1, 2]))
    keys: dict[str, Any] = {"premium": premium / period, "interest": dice.pick([0, 0, math.log(1.1) / period])}
    if in_advance := dice.chance(0.35):
        keys |= {"premium": 0, "plan": {"payment": [-premium], "repeat": period}}
    model = rl.RiskModel(claims=claims, waits=rl.Discrete(values=[period], probabilities=[1]), **keys)
    t = [period * dice.pick([1, 3, 7, 12, 2.5]), *[math.inf] * dice.chance(0.4)]
    grid = {"u": [0, step * dice.pick([1, 2, 2.5]), step * dice.pick([5, 12, 40])], "t": t, "y": [step, 2.5 * step]}
    grid["quantities"] = ["ruin_probability", *["deficit_distribution"] * dice.chance(0.4)]
    return Case(model, model, grid, "auto", ["discrete time", "whole numbers", *["in advance"] * in_advance])


def _given_ruin(dice: Dice) -> Case:
    """A case of any earlier kind, asked for a moment of the time of ruin, for its quantities given ruin, or both."""
    case = dice.pick([_case] * 4 + [lambda dice: _planned(dice, _case(dice)), _renewal, _with_lines])(dice)
    grid = dict(case.grid)
    names = [name for name in grid["quantities"] if name != "ruin_probability"]
    if timed := not names or dice.chance(0.4):
        names = list(dict.fromkeys([*names, PENALTY]))
        grid["penalty"] = {"time": dice.pick([1, 1, 1, 2, 2, 3, 0.5]), "deficit": dice.pick([0, 0, 0, 1])}
    grid |= {"quantities": names, "given_ruin": not timed or dice.chance(0.6)}
    tags = [*case.tags, *["penalty.time"] * timed, *["given_ruin"] * grid["given_ruin"]]
    return replace(case, grid=grid, tags=tags)


def _size(claims: Law) -> float:
    """The mean, unless a far tail makes that untypical or infinite."""
    return min(claims.mean, float(claims.upper_quantile(0.02)))


def _premium(dice: Dice, claims: Law, rate: float, large: bool) -> dict[str, Any]:
    if dice.chance(0.04):
        return {"premium": 0.0}
    if math.isinf(claims.mean) or (not large and dice.chance(0.25)):
        return {"premium": dice.between(0.8, 3, rate * _size(claims))}
    loading = dice.between(0.002, 0.1) if large else dice.between(0.02, 2)
    return {"loading": dice.pick([loading] * 8 + [0.0, -min(loading, 0.5)])}


def _forces(dice: Dice, period: float) -> dict[str, Any]:
    first, second = dice.between(0.01, 0.7, 1 / period), dice.between(0.01, 0.3, 1 / period)
    some = [(first, 0), (first, 0), (first + second, second), (first, second), (0, second), (second, second)]
    interest, inflation = dice.pick([(0, 0)] * 7 + some + [dice.pick([(-second, 0), (0, -second)])])
    return {"interest": interest, "inflation": inflation}


def _treaty(dice: Dice, claims: Law) -> dict[str, Any]:
    if not dice.chance(0.2):
        return {}
    retention = dice.rounded(float(claims.upper_quantile(dice.between(0.005, 0.4))))
    excess = {"kind": "excess_of_loss", "retention": retention}
    share = {"kind": "quota_share", "retention": dice.between(0.3, 0.9)}
    treaty = dice.pick([excess, excess | {"limit": dice.between(0.3, 10, retention)}, share])
    return {"reinsurance": treaty | {"loading": dice.pick([0, 0.1, 0.4])}}


def _grid(dice: Dice, net: rl.RiskModel, period: float, large: bool) -> dict[str, Any]:
    claims, size = net.claims, _size(net.claims)
    longest = dice.between(0.3, 2) if large else dice.between(0.3, 10, period)
    t = [longest, *([dice.between(0.05, 0.8, longest)] * dice.chance(0.5)), *([0.0] * dice.chance(0.05))]
    if dice.chance(0.7 if net.waits else 0.35):
        t = [*t[: dice.pick([0, 1, 1])], math.inf]
    count = net.claim_rate * longest
    spread = size * math.sqrt(1 + 2 * count + (net.claim_rate_cv * count) ** 2) + net.volatility * math.sqrt(longest)
    u = [dice.between(0.1, 2, spread), *([0.0] * dice.chance(0.5))]
    if dice.chance(0.5):
        one_claim = float(claims.upper_quantile(dice.between(1e-9, 1e-3) / (1 + count)))
        u.append(dice.rounded(max(one_claim, dice.between(2, 10, spread))))
    possible = [name for name in QUANTITIES if not why_none_exists(name, net, np.array(u))]
    quantities = [dice.pick(QUANTITIES if dice.chance(0.03) else possible)]
    if dice.chance(0.35):
        quantities = list(dict.fromkeys(["ruin_probability", *quantities]))
    y = [dice.between(0.05, 4, size), *([dice.pick([0.0, u[0], dice.between(1, 10, size)])] * dice.chance(0.4))]
    money = "nominal" if net.inflation and dice.chance(0.4) else "real"
    grid = {"u": sorted(set(u)), "t": sorted(set(t)), "y": sorted(set(y)), "quantities": quantities, "money": money}
    if PENALTY in quantities:
        grid["discount"] = dice.between(0.02, 1, 1 / period) * dice.chance(0.7)
        powers = {"surplus": dice.pick([0, 0, 1, 2, 0.5]), "deficit": dice.pick([0, 1, 1, 2, 0.5])}
        grid["penalty"] = PenaltyFunction(dice.pick(PenaltyFunction.FORMS), y[0]) if dice.chance(0.25) else powers
    return grid


@dataclass(frozen=True)
class PenaltyFunction:
    """A user's own penalty: smooth, with a kink, or with a jump."""

    FORMS = ("smooth", "capped deficit", "large claim")
    form: str
    amount: float

    def __call__(self, surplus: Array, deficit: Array) -> Array:
        if self.form == "smooth":
            return np.exp(-deficit / self.amount) / (1 + surplus / self.amount)
        if self.form == "capped deficit":
            return np.minimum(deficit, self.amount)
        return 1.0 * (surplus + deficit > self.amount)
