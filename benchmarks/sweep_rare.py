"""Rare points under every feature, each against `exact`. sweep.py runs it; a case depends only on seed and number.

A value that is withheld, or that no path reached, is listed as a refusal. Its interval must still hold the truth.
"""

import math
import traceback
import warnings
from typing import Any

import numpy as np
from sweep_checks import LEVEL, MOST_SE, Findings
from sweep_laws import LAWS, Dice

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.model import Grid, Law, Settings
from ruinlab.model.laws.register import as_law
from ruinlab.sim import Estimate, RunOptions, estimate, interval

_OFTENER = ("lognormal", "lomax", "pareto", "weibull", "empirical", "far cap") * 3
_PATHS = 20_000
# In nominal seconds.
_FOR_PATHS, _FOR_EXACT = 1.5, 2.0


def draw(seed: int, number: int) -> tuple[rl.RiskModel, dict[str, Any]]:
    """A model, and a grid on which ψ is mostly between 1e-12 and 1e-4."""
    dice = Dice(seed, number)
    while True:
        try:
            model = _model(dice)
            return model, _grid(dice, model.net)
        except rl.InputError:  # such as a treaty that costs more than the premium
            continue


def _model(dice: Dice) -> rl.RiskModel:
    name, unit = dice.pick([*LAWS, *_OFTENER]), dice.between(0.01, 1e5)
    if name == "far cap":
        whole = LAWS[dice.pick(["lognormal", "lomax"])](dice, unit)
        claims = rl.Capped(whole, dice.rounded(float(whole.upper_quantile(dice.between(1e-14, 1e-5)))))
    else:
        claims = as_law(LAWS[name](dice, unit))
    rate, size = dice.between(0.5, 1000), _size(claims)
    keys: dict[str, Any] = {"premium": dice.between(1.02, 2.5, rate * size)}
    if dice.chance(0.5):
        keys["check_every"] = dice.pick([0.02, 1 / 12, 0.25, 0.3, 0.5, 1])
    if dice.chance(0.35):
        keys |= {"interest": dice.between(0.01, 0.2), "inflation": dice.between(0.01, 0.1) * dice.chance(0.4)}
    if dice.chance(0.25):
        keys["claim_rate_cv"] = dice.between(0.02, 0.5)
    if dice.chance(0.25):
        keys["volatility"] = dice.between(0.2, 2, size * math.sqrt(rate))
    if dice.chance(0.1):
        retention = dice.rounded(float(claims.upper_quantile(dice.between(0.001, 0.1))))
        keys["reinsurance"] = {"kind": "excess_of_loss", "retention": retention, "limit": 5 * retention}
    return rl.RiskModel(claims=claims, claim_rate=rate, **keys)


def _size(claims: Law) -> float:
    return min(claims.mean, float(claims.upper_quantile(0.002)))


def _grid(dice: Dice, net: rl.RiskModel) -> dict[str, Any]:
    t = sorted({dice.pick([1, 1, 2, 3, 5]), dice.pick([0.6, 1, 2])})
    count, claims = net.claim_rate * t[-1], net.claims
    squares = np.mean(claims.upper_quantile((np.arange(1000) + 0.5) / 1000) ** 2)
    variance = net.claim_rate * squares + net.volatility**2 + (net.claim_rate_cv * net.claim_rate * _size(claims)) ** 2
    chance, drift = dice.between(1e-10, 1e-4), max(net.premium - net.claim_rate * _size(claims), 0)
    # What a normal loss, or else one claim, passes with about that chance.
    times = np.linspace(min(net.check_every or 0, t[-1]), t[-1], 100)
    by_many = np.max(np.sqrt(-2 * math.log(chance) * variance * times) - drift * times)
    u = dice.rounded(max(by_many, float(claims.upper_quantile(chance / count))))
    grid = {"u": [u, *[dice.between(1.1, 1.6, u)] * dice.chance(0.4)], "t": [*t, *[math.inf] * dice.chance(0.12)]}
    if claims.mgf_limit and not net.check_every and dice.chance(0.3):
        grid |= {"quantities": dice.pick(["deficit_distribution", "deficit_density"]), "y": dice.rounded(_size(claims))}
    return grid


def examine(seed: int, number: int, *, show: bool = False) -> Findings:
    (model, grid), found = draw(seed, number), Findings()
    if show:
        print(f"\nModel {number}: {model!r}\n{grid}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rl.RuinlabWarning)
        step = "exact"
        try:
            with Budget(seconds=_FOR_EXACT, enough=1e-3).applied():
                truth = rl.exact(model, **grid)
            step, settings = "simulate", Settings(paths=_PATHS, seed=seed * 10**9 + number)
            result = estimate(model, Grid(**grid), settings, RunOptions(jobs=1), seconds=_FOR_PATHS)
        except rl.Refusal as refusal:
            found.refusals.append(f"{step}: {refusal}")
        except Exception:
            found.failures.append(f"{step}: {traceback.format_exc()}")
        else:
            if show:
                print(truth, result, sep="\n")
            _judge(result, truth, found)
    return found


def _judge(result: Estimate, truth: rl.Result, found: Findings) -> None:
    if result.withheld.any() and result.status != 3:
        found.failures.append("a value is withheld, but the status is not 3")
    lowest, highest = interval(result, LEVEL)
    for k, (row, exact) in enumerate(zip(result.rows, truth.rows, strict=True)):
        point = f"{row['quantity']} at u = {row['u']}, t = {row['t']}, by {row['method']}"
        if not row["value"] and row["method"] != "certain":
            found.refusals.append("simulate: a value is withheld" if result.withheld[k] else "simulate: no ruin seen")
        if exact["value"] is None:
            found.unwitnessed += 1
            continue
        value, error = exact["value"], float(exact["error"]) + 1e-13 * exact["value"]
        if not lowest[k] - error <= value <= highest[k] + error:
            stated = f"{exact['method']} gives {value:.6g} ± {error:.2g}"
            found.failures.append(f"{point}: from {lowest[k]:.6g} to {highest[k]:.6g}, but {stated}")
        plain = 5 * max(error, row.get("bias") or 0, 1e-9 * value) < (row["se"] or 0) < 0.1 * value
        z = round((row["value"] - value) / row["se"], 3) if plain and not result.evidence.doubtful[k] else None
        if z and abs(z) > MOST_SE:
            found.failures.append(f"{point}: {z} se off, with no warning")
        held = bool(result["lower"][k] - error <= value <= result["upper"][k] + error)
        found.values.append([row["quantity"], row["method"], z, held])
