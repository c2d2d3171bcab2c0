"""What sweep.py asks of `stress`: each scenario's ψ, and its difference from the base, against `exact`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from sweep_checks import FOR_EXACT, LEVEL, ROUNDING, Examination, Findings, Point, by_point, point_of
from sweep_models import FIRST_GIVEN_RUIN, FIRST_PLANNED, FIRST_RENEWAL, FIRST_WITH_LINES, draw

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.model import Grid
from ruinlab.sim import paths_within

PATHS = 20_000
# A book that must go claim by claim gets the paths that these nominal seconds buy.
_SECONDS, _FEWEST_PATHS = 0.5, 1000


def examine(seed: int, number: int, *, show: bool = False) -> Findings:
    """One random model under two random shocks."""
    case, dice = draw(seed, number), np.random.default_rng([seed, number])
    if number < FIRST_GIVEN_RUIN:
        case = replace(case, grid={"u": case.grid["u"], "t": case.grid["t"]})
    factor = float(dice.uniform(0.85, 1.2))
    if case.twin.line or len(case.twin.treaties) > 1 or FIRST_WITH_LINES <= number < FIRST_RENEWAL:
        changes = _changes_to_a_line(case.twin, int(dice.integers(max(len(case.twin.line), 1))), factor)
    else:
        changes = _changes(case.twin, case.grid["t"], factor, number >= FIRST_PLANNED)
    chosen = [changes[k] for k in dice.choice(len(changes), 2, replace=False)]
    if show:
        print(f"\nModel {number}: {case.model!r}\n{case.grid}, {chosen}")
    study = Study(case, seed * 10**9 + number, show=show)
    study.stress(chosen)
    return study.found


def _changes(
    model: rl.RiskModel, t: list[float], factor: float, planned: bool
) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Pairs of a shock and the same change as keywords of `replace`, so that the reading of shocks is tested too."""
    span = max((each for each in t if 0 < each < math.inf), default=3 / model.claim_rate)
    plan, rise = model.plan.to_dict() if model.plan else {"start": [0]}, (factor - 1) / span

    def moved(key: str, move: Callable[[float], float]) -> dict[str, Any]:
        return {"plan": plan | {key: list(map(move, plan[key]))}} if key in plan else {key: move(getattr(model, key))}

    changes = [
        ({"scale": {"claim_rate": factor}}, moved("claim_rate", lambda rate: rate * factor)),
        ({"scale": {"claim_size": factor}}, {"claims": model.claims.scaled(factor)}),
        ({"scale": {"premium": factor}}, moved("premium", lambda premium: premium * factor)),
        ({"add": {"inflation": rise}}, moved("inflation", lambda force: force + rise)),
        ({"set": {"check_every": span / 2}}, {"check_every": span / 2}),
    ]
    if not planned:
        return changes
    changes.append(({"scale": {"floor": factor}}, moved("floor", lambda floor: floor * factor)))
    changes.append(({"add": {"expense_ratio": 0.02}}, moved("expense_ratio", lambda share: share + 0.02)))
    if "repeat" not in plan:
        # The shock runs from the plan's last row, or from 0, so that writing it out takes one more row.
        start, sizes = plan["start"][-1], plan.get("claim_size", [1.0] * len(plan["start"]))
        longer = {key: [*column, 0.0 if key == "payment" else column[-1]] for key, column in plan.items()}
        longer |= {
            "start": [*plan["start"], start + span / 3],
            "claim_size": [*sizes[:-1], sizes[-1] * factor, sizes[-1]],
        }
        changes += [({"scale": {"claim_size": factor}, "from": start, "to": start + span / 3}, {"plan": longer})] * 2
    return changes


def _changes_to_a_line(model: rl.RiskModel, place: int, factor: float) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """As `_changes`, for one line, or for the model if it has none. The last treaty is named by its number."""
    book = model.line[place].model if model.line else model
    changes = _changes(book, [1.0], factor, planned=False)[:3]
    if book.treaties:
        *lower, last = book.treaties
        for key, term in (("retention", "retention"), ("reinsurance_limit", "limit")):
            if last.limit:
                higher = replace(last, **{term: getattr(last, term) * (1 + factor)})
                changes.append(
                    ({"treaty": len(book.treaties), "scale": {key: 1 + factor}}, {"reinsurance": [*lower, higher]})
                )
    if not model.line:
        return changes
    line, before, after = model.line[place], model.line[:place], model.line[place + 1 :]
    return [
        (shock | {"line": line.name}, {"line": [*before, replace(line, model=book.replace(**keys)), *after]})
        for shock, keys in changes
    ]


class Study(Examination):
    """A value fails if its interval, at a level that right values hardly ever miss, lacks the analytic one."""

    def stress(self, changes: list[tuple[dict[str, Any], dict[str, Any]]]) -> None:
        shocks = [{"name": f"shock {k}"} | shock for k, (shock, _) in enumerate(changes)]
        models = {f"shock {k}": self.case.twin.replace(**keys) for k, (_, keys) in enumerate(changes)}
        paths = int(np.clip(paths_within(_SECONDS, self.case.model, Grid(**self.case.grid)), _FEWEST_PATHS, PATHS))
        options = {"shocks": shocks, "paths": paths, "seed": self.seed, "level": LEVEL, "jobs": 1, "progress": True}
        # The study's own second route would only repeat the work below.
        with patch.multiple("ruinlab.studies.stress.confirming", _LEAST_SECONDS=0.0, _MOST_SECONDS=0.0):
            result = self._call("stress", partial(_stress, self.case.model, **self.case.grid, **options))
        if result is None:
            return
        self.found.refusals += [f"stress: {each['reason']}" for each in result.info["skipped"]]
        models["base"] = self.case.twin
        truth = {name: self._truth(models[name]) for name in dict.fromkeys(result["scenario"])}
        for k in range(len(result)):
            row = {name: column[k] for name, column in result.columns.items()}
            point = point_of(row)
            own, base = truth[row["scenario"]].get(point), truth["base"].get(point)
            self.found.unwitnessed += own is None
            if own:
                self._hold(row, "", *own)
            if own and base and row["scenario"] != "base":
                self._hold(row, "difference", own[0] - base[0], own[1] + base[1])

    def _truth(self, model: rl.RiskModel) -> dict[Point, tuple[float, float]]:
        with Budget(FOR_EXACT, 1e-4).applied():
            rows = by_point(self._call("exact", lambda: rl.exact(model, **self.case.grid, progress=True)))
        known = {point: (row["value"], row["error"]) for point, row in rows.items() if math.isfinite(row["error"])}
        return {point: (value, error + ROUNDING * value) for point, (value, error) in known.items()}

    def _hold(self, row: dict[str, Any], name: str, truth: float, error: float) -> None:
        value = row[name or "value"]
        se, lower, upper = (row[f"{name}_{key}" if name else key] for key in ("se", "lower", "upper"))
        if not lower - error <= truth <= upper + error:
            self.found.failures.append(
                f"{row['scenario']}, u = {row['u']:g}, t = {row['t']:g}: {row['method']} gives the {name or 'value'} "
                f"{value:.6g}, from {lower:.6g} to {upper:.6g}, but exact gives {truth:.6g} ± {error:.2g}"
            )
        # The intervals were asked for at LEVEL, so coverage at 95% is that of the standard error.
        plain = 5 * max(error, row.get("bias", 0)) < se < 0.05 * min(abs(truth), 1 - abs(truth))
        z = round(float((value - truth) / se), 3) if plain else None
        held = abs(value - truth) <= 1.96 * se + error + row.get("bias", 0)
        self.found.values.append([name or row["quantity"], row["method"], z, bool(held)])


def _stress(model: rl.RiskModel, **options: Any) -> rl.Result:
    try:
        return rl.stress(model, **options)
    except rl.InputError as error:
        if "no scenario but the base" in str(error):
            raise rl.Refusal(str(error)) from error
        raise
