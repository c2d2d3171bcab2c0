"""What each scenario of a stress test changed: in words, and in the premiums that it leaves."""

import math
from typing import Any

import numpy as np

from ruinlab.model import RiskModel
from ruinlab.model.model_terms import term
from ruinlab.model.plan import UNCHANGING
from ruinlab.model.printing import amount
from ruinlab.model.shocks import Shock, held
from ruinlab.studies.stress.variants import Variant

_ON_KEYS = {
    "claim_size": "claim_size is a factor on every claim, before any reinsurance.",
    "inflation": (
        "A rise in inflation raises premiums at once too, with claims and any floor, so it only lowers the real return "
        "on the surplus. Inflation of claims that premiums do not follow is claims_inflation."
    ),
    "claims_inflation": "When a shock to claims_inflation ends, claims stay at the level that they have reached.",
    "assets": "assets is a factor on the initial surplus. u and the capital are the amounts before that change.",
}


def described(variant: Variant, base: RiskModel, horizon: float) -> dict[str, Any]:
    """A scenario's entry in the result. Under a plan, its premiums are means up to the horizon."""
    entry: dict[str, Any] = {"scenario": variant.name, "kind": variant.kind, "changes": variant.values}
    if (shock := variant.shock) and shock.dates:
        entry |= {key: date for key, date in shock.to_dict().items() if key in ("from", "to")} | {"when": when(shock)}
    return entry | {"description": _in_words(shock, base) if shock else ""} | _premiums(variant.model, horizon)


def notes_on_changes(variants: list[Variant]) -> list[str]:
    """What the keys that were changed mean, where that is easily mistaken."""
    changed = {key for variant in variants for key in variant.values}
    notes = [note for key, note in _ON_KEYS.items() if key in changed]
    swept = {key for variant in variants if variant.kind == "sweep" for key in variant.values}
    if columns := sorted(key for key in swept if is_planned(variants[0].model, key)):
        notes.append(f"The sweep gives {' and '.join(columns)} one value in every row, in place of the plan's values.")
    return notes


def is_planned(model: RiskModel, key: str) -> bool:
    """Whether a column of the plan stands for this key of a shock."""
    return ("premium" if key == "loading" else key) in (model.plan or UNCHANGING)


def when(shock: Shock) -> str:
    """The dates of a shock. Empty if it has none."""
    if not shock.dates:
        return ""
    start, end = shock.dates
    if shock.changed == ["payment"] and not shock.scale:
        return f"at t = {amount(start)}"
    return f"from t = {amount(start)} " + (f"to {amount(end)}" if math.isfinite(end) else "on")


def at_sizes(shock: Shock, model: RiskModel, sizes: tuple[float, float, float]) -> str:
    """The keys at a multiple of the shock, and at the lower and upper limits of that multiple."""
    parts, finite = [], [size for size in sizes if math.isfinite(size)]
    for key in shock.changed:
        sign, numbers, where = "=", [shock.values(model, size)[key] for size in finite], ""
        if is_planned(model, key) and not _one_sum(shock, model, key):
            where = " in each row"
            if key not in shock.set | shock.add:
                sign, numbers = "×", [1 + size * (shock.scale[key] - 1) for size in finite]
            elif key not in shock.set | shock.scale:
                sign, numbers = "moves by", [size * shock.add[key] for size in finite]
            else:
                where = f" at t = {amount(shock.start)}, with the plan's other rows moved alike"
        limits = [*(amount(number, 5) for number in sorted(numbers[1:])), "no limit found"]
        parts.append(f"{key} {sign} {amount(numbers[0], 5)} ({limits[0]} to {limits[1]}){where}")
    return "; ".join(parts) + f", {when(shock)}" * bool(shock.dates)


def _one_sum(shock: Shock, model: RiskModel, key: str) -> bool:
    return key == "payment" and key not in shock.scale and bool(shock.dates or not is_planned(model, key))


def _in_words(shock: Shock, model: RiskModel) -> str:
    parts = []
    for key, after in shock.values(model).items():
        before, dates = held(model, key, shock.start), when(shock)
        change = f"{'none' if before is None else amount(before, 5)} → {amount(after, 5)}"
        if _one_sum(shock, model, key):
            parts.append(f"payment {change}, once, at t = {amount(shock.start)}")
            continue
        if is_planned(model, key):
            change = f"{_steps(shock, key)} in each row of the plan"
        parts.append(f"{key} {change}" + f", {dates}" * bool(dates))
    return "; ".join(parts)


def _steps(shock: Shock, key: str) -> str:
    steps = [f"set to {amount(shock.set[key])}"] if key in shock.set else []
    if key in shock.add:
        steps.append(f"{'−' if shock.add[key] < 0 else '+'} {amount(abs(shock.add[key]))}")
    if key in shock.scale:
        steps.append(f"× {amount(shock.scale[key])}")
    return ", then ".join(steps)


def _premiums(model: RiskModel, horizon: float) -> dict[str, float]:
    if not model.plan:
        return {"premium": model.premium, "net_premium": model.net.premium, "net_loading": model.net.loading}
    dates, rows = model.plan.dated_rows(horizon)
    lengths = np.diff(np.minimum(dates, horizon), append=horizon)
    by_row = np.array([term(model, "volume", row) * term(model, "premium", row) for row in range(model.plan.rows)])
    periods = model.timeline(horizon).through(horizon)
    net = sum(period.length * period.premium for period in periods)
    claims = sum(p.length * line.claim_rate * line.claims.mean for p in periods for line in p.lines if line.claim_rate)
    loading = net / claims - 1 if claims else math.inf
    return {"premium": float(lengths @ by_row[rows]) / horizon, "net_premium": net / horizon, "net_loading": loading}
