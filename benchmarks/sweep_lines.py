"""Random lines of business and programmes of treaties, for sweep_models.py."""

import math
from typing import Any

from sweep_laws import LAWS, Dice

import ruinlab as rl
from ruinlab.model import Law
from ruinlab.model.laws.register import as_law

Keys = dict[str, Any]


def lined_model(dice: Dice) -> tuple[rl.RiskModel, list[str]]:
    """A model with its tags. Yearly terms mostly come with year-ends and no real interest, which `exact` can check."""
    yearly, large, unit = dice.chance(0.45), dice.chance(0.2), dice.between(1e-2, 1e6)
    names = [dice.pick([*LAWS, "exponential", "gamma", "lognormal"]) for _ in range(dice.pick([1, 2, 2, 2, 3, 5]))]
    lines = [
        _line(dice, f"Line {k}", as_law(LAWS[name](dice, dice.between(0.3, 3, unit))), yearly, large and k == 1)
        for k, name in enumerate(names, 1)
    ]
    keys: Keys = {}
    if yearly or dice.chance(0.8 if large else 0.4):
        keys["check_every"] = 1 if yearly else dice.pick([1, 1, 0.5, 0.4])
    if dice.chance(0.25):
        keys["claim_rate_cv"] = dice.between(0.02, 0.1 if large else 0.5)
    if dice.chance(0.4):
        keys["interest"] = dice.between(0.01, 0.2)
        keys["inflation"] = keys["interest"] if yearly else dice.pick([0, dice.between(0.01, 0.1)])
    if not yearly and dice.chance(0.1):
        keys["interest_sd"] = dice.between(0.02, 0.2)
    if dice.chance(0.1):
        keys["volatility"] = dice.between(0.5, 3, unit)
    if dice.chance(0.25):
        column = dice.pick(["volume", "claim_size"])
        keys["plan"] = {column: [1, dice.between(0.9, 1.1)], "payment": [0, dice.between(0.2, 3, unit)]}
    if len(lines) == 1 and dice.chance(0.6):
        return rl.RiskModel(**{key: value for key, value in lines[0].items() if key != "name"} | keys), names
    if yearly and dice.chance(0.25):
        keys["reinsurance"] = _stop_loss(dice, sum(line["claim_rate"] * _size(line["claims"]) for line in lines))
    return rl.RiskModel(line=lines, **keys), names + ["large book"] * large


def _size(claims: Law) -> float:
    return min(claims.mean, float(claims.upper_quantile(0.02)))


def _line(dice: Dice, name: str, claims: Law, yearly: bool, large: bool) -> Keys:
    rate = dice.between(2000, 50_000) if large else dice.between(0.3, 30)
    claims = claims.scaled(dice.rounded(10 / math.sqrt(rate))) if large else claims
    expected = rate * _size(claims)
    margin = dice.between(0.005, 0.05) if large else dice.between(0.05, 0.8)
    line: Keys = {"name": name, "premium": expected * (1 + margin), "claim_rate": rate, "claims": claims}
    if dice.chance(0.3):
        line["claim_rate_cv"] = dice.between(0.01, 0.05) if large else dice.between(0.05, 0.8)
    if not large and dice.chance(0.2):
        line["expense_ratio"] = dice.between(0.02, 0.2)
    if treaties := _programme(dice, claims, rate, yearly):
        line["reinsurance"] = treaties
    if dice.chance(0.25):
        column = dice.pick(["premium", "claim_rate", "volume", "claim_size"])
        factors = [1, dice.between(0.7, 1.4) ** (0.05 if large else 1)]
        line["plan"] = {"start": [0, dice.pick([1, 1, 0.5])], column: [line.get(column, 1) * each for each in factors]}
    return line


def _programme(dice: Dice, claims: Law, rate: float, yearly: bool) -> list[Keys]:
    treaties: list[Keys] = []
    if dice.chance(0.2):
        treaties.append({"kind": "quota_share", "retention": dice.between(0.4, 0.9), "loading": dice.pick([0, 0.02])})
        claims = claims.scaled(treaties[0]["retention"])
    start = dice.rounded(float(claims.upper_quantile(min(dice.between(0.1, 3) / rate, 0.5))))
    for _ in range(dice.pick([0, 1, 1, 2] if yearly else [0, 0, 1, 2, 3])):
        limit = dice.between(0.2, 3, start)
        layer = {"kind": "excess_of_loss", "retention": start, "limit": limit}
        premium = {"premium": rate * limit * float(claims.tail(start + limit / 2))}
        terms = [
            {"aggregate_limit": dice.between(0.5, 3, limit)},
            {"aggregate_deductible": dice.between(0.2, 2, limit)},
            {"aggregate_deductible": limit, "aggregate_limit": 2 * limit},
            {"reinstatements": dice.pick([0, 1, 2]), "reinstatement_premium": dice.pick([0, 0.5, 1])},
        ]
        price = premium | dice.pick(terms) if yearly and dice.chance(0.7) else dice.pick([premium, {"loading": 0.3}])
        treaties.append(layer | price)
        start = (start + limit) * dice.pick([1, 1, 1.5])
    if yearly and dice.chance(0.25):
        treaties.append(_stop_loss(dice, rate * _size(claims)))
    return treaties


def _stop_loss(dice: Dice, expected: float) -> Keys:
    terms = {"retention": dice.between(0.9, 1.6, expected), "premium": dice.between(0.005, 0.05, expected)}
    return {"kind": "stop_loss", "limit": dice.between(0.05, 0.6, expected)} | terms
