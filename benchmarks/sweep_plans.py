"""Random plans, floors, expenses and uncertain returns, for sweep_models.py."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sweep_laws import Dice

import ruinlab as rl


def planned_keys(dice: Dice, model: rl.RiskModel, span: float, reserve: float) -> dict[str, Any]:
    """At least one new key for a constant model, sized for a horizon of `span` and a surplus of `reserve`."""
    keys: dict[str, Any] = {}
    if dice.chance(0.3):
        keys["floor"] = dice.between(0.1, 2, reserve) * dice.pick([1, 1, 1, -1])
    if dice.chance(0.25):
        keys["expense_ratio"] = dice.between(0.01, 0.3, _scope(model))
    if dice.chance(0.12):
        keys["interest_sd"] = dice.between(0.03, 0.3, 1 / max(span, 1) ** 0.5)
    if not keys or dice.chance(0.8):
        keys["plan"] = _plan(dice, model, span, reserve)
    return keys


def _scope(model: rl.RiskModel) -> float:
    """A large book's result is decided by a far smaller change than a small one's."""
    return 0.03 if model.claim_rate > 1000 else 1.0


def _plan(dice: Dice, model: rl.RiskModel, span: float, reserve: float) -> dict[str, Any]:
    """Starts fall on the horizon, on checks and on year-ends more often than by chance."""
    step = dice.pick([span / 2, span / 4, dice.between(0.1, 0.6, span), model.check_every or min(1.0, span)])
    rows = dice.pick([1, 2, 2, 3, 3, 5])
    starts = step * np.append(0, np.cumsum([dice.pick([1, 1, 1, 2, 0.5]) for _ in range(rows - 1)]))
    cells = _cells(dice, model, span, reserve)
    names = {dice.pick(list(cells)) for _ in range(dice.pick([1, 2, 3, 5]))}
    plan = {"start": starts.tolist()} | {name: [cells[name]() for _ in starts] for name in sorted(names)}
    if "claims_inflation" in plan and dice.chance(0.5) and rows > 1:
        plan["claims_inflation"][-1] = 0.0
    return plan | ({"repeat": starts[-1] + step} if dice.chance(0.15) else {})


def _cells(dice: Dice, model: rl.RiskModel, span: float, reserve: float) -> dict[str, Callable[[], float]]:
    """How to draw a value of each column that this model can have."""

    def factor() -> float:
        return dice.between(0.7, 1.4) ** _scope(model)

    def force() -> float:
        return dice.pick([0, 1, 1, -1]) * dice.between(0.02, 0.5, 1 / span)

    cells = {
        "premium": lambda: model.premium * dice.pick([factor()] * 9 + [0]),
        "expense_ratio": lambda: dice.between(0.01, 0.3, _scope(model)),
        "interest": force,
        "inflation": force,
        "volatility": lambda: dice.pick([0, 1, 1]) * dice.between(0.1, 1, reserve / span**0.5),
        "floor": lambda: dice.pick([0, 1, 1, 1]) * dice.between(0.1, 1, reserve),
        "claim_size": factor,
        "claims_inflation": lambda: force() * _scope(model) * min(span, 1),
        "payment": lambda: dice.pick([0, 1, 1, -1]) * dice.between(0.05, 0.7, reserve),
    }
    if not model.waits:
        cells["claim_rate"] = lambda: model.claim_rate * dice.pick([factor()] * 9 + [0])
        cells["volume"] = lambda: dice.pick([dice.between(0.4, 2.5)] * 9 + [0])
    if treaty := model.reinsurance:
        cells["retention"] = lambda: treaty.retention * dice.between(0.7, 1.1)
    return cells
