"""What each scenario of a stress test changed: in words, and in the premiums that it leaves."""

import math
from typing import Any

from ruinlab.model import RiskModel
from ruinlab.model.change import column_of, held
from ruinlab.model.features import ON_THE_TIMELINE
from ruinlab.model.plan import UNCHANGING
from ruinlab.model.printing import amount
from ruinlab.model.risk_model import gross_timeline
from ruinlab.model.shock_keys import TREATY_TERMS, holders, plain
from ruinlab.model.shocks import Move, Shock
from ruinlab.studies.accounts import expected_profit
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
    if shock:
        entry |= {key: name for key, name in shock.to_dict().items() if key in ("line", "treaty")}
    return entry | {"description": _in_words(shock, base) if shock else ""} | _premiums(variant.model, horizon)


def notes_on_changes(variants: list[Variant]) -> list[str]:
    """What the keys that were changed mean, where that is easily mistaken."""
    base, shocks = variants[0].model, [(each.kind, each.shock) for each in variants if each.shock]
    changed = {plain(key) for _, shock in shocks for key in shock.changed}
    notes = [note for key, note in _ON_KEYS.items() if key in changed]
    cell = next((shock for kind, shock in shocks if kind == "sweep"), None)
    swept = [key for key in cell.changed if any(_planned(base, move) for move in cell.moves(base, key))] if cell else []
    if swept:
        notes.append(
            f"The sweep gives {' and '.join(sorted(swept))} one value in every row, in place of the plan's values."
        )
    if base.line and any("claim_rate_cv" in shock.changed and not shock.line for _, shock in shocks):
        notes.append(
            "With no line named, claim_rate_cv is that of the draw which all lines share. A scale also acts on each "
            "line's own."
        )
    return notes


def _planned(model: RiskModel, move: Move) -> bool:
    """Whether a column of a plan stands for this key."""
    return column_of(move.key) in (holders(model)[move.line].plan or UNCHANGING)


def when(shock: Shock) -> str:
    """The dates of a shock. Empty if it has none."""
    if not shock.dates:
        return ""
    start, end = shock.dates
    if list(map(plain, shock.changed)) == ["payment"] and not shock.scale:
        return f"at t = {amount(start)}"
    return f"from t = {amount(start)} " + (f"to {amount(end)}" if math.isfinite(end) else "on")


def at_sizes(shock: Shock, model: RiskModel, sizes: tuple[float, float, float]) -> str:
    """The keys at a multiple of the shock, and at the lower and upper limits of that multiple."""
    parts, finite = [], [size for size in sizes if math.isfinite(size)]
    values = [shock.values(model, size) for size in finite]
    for key in shock.changed:
        moves = shock.moves(model, key)
        move, sign, where = moves[0], "=", _each(moves)
        label, numbers = key if where else move.label, [each[move.label] for each in values]
        if where or (_planned(model, move) and not _one_sum(shock, model, move)):
            if set(move.verbs) == {"scale"}:
                sign, numbers = "×", [1 + size * (shock.scale[key] - 1) for size in finite]
            elif set(move.verbs) == {"add"}:
                sign, numbers = "moves by", [size * shock.add[key] for size in finite]
            elif where:
                label, where = move.label, ", with the others moved alike"
            else:
                where = f" at t = {amount(shock.start)}, with the plan's other rows moved alike"
            where = where or " in each row"
        limits = [*(amount(number, 5) for number in sorted(numbers[1:])), "no limit found"]
        parts.append(f"{label} {sign} {amount(numbers[0], 5)} ({limits[0]} to {limits[1]}){where}")
    return "; ".join(parts) + f", {when(shock)}" * bool(shock.dates)


def _each(moves: list[Move]) -> str:
    """Where a key acts, if that is in several places."""
    if len(moves) == 1:
        return ""
    return f" in each of {len(moves)} treaties" if plain(moves[0].key) in TREATY_TERMS else " in each line"


def _one_sum(shock: Shock, model: RiskModel, move: Move) -> bool:
    return move.key == "payment" and "scale" not in move.verbs and bool(shock.dates or not _planned(model, move))


def _in_words(shock: Shock, model: RiskModel) -> str:
    parts, values, dates = [], shock.values(model), when(shock)
    for key in shock.changed:
        moves = shock.moves(model, key)
        move, where = moves[0], _each(moves)
        before = held(holders(model)[move.line], move.key, shock.start)
        change = f"{move.label} {'none' if before is None else amount(before, 5)} → {amount(values[move.label], 5)}"
        if _one_sum(shock, model, move):
            parts.append(f"{change}, once, at t = {amount(shock.start)}")
            continue
        if where:
            change = f"{key} {_steps(move.verbs)}{where}"
        elif _planned(model, move):
            change = f"{move.label} {_steps(move.verbs)} in each row of the plan"
        parts.append(change + f", {dates}" * bool(dates))
    return "; ".join(parts)


def _steps(verbs: dict[str, float]) -> str:
    steps = [f"set to {amount(verbs['set'])}"] if "set" in verbs else []
    if "add" in verbs:
        steps.append(f"{'−' if verbs['add'] < 0 else '+'} {amount(abs(verbs['add']))}")
    if "scale" in verbs:
        steps.append(f"× {amount(verbs['scale'])}")
    return ", then ".join(steps)


def _premiums(model: RiskModel, horizon: float) -> dict[str, float]:
    """Under yearly terms the net claims are after the expected recoveries, and include reinstatement premiums."""
    if not model.net.features & (ON_THE_TIMELINE - {"floor"}):
        return {"premium": model.premium, "net_premium": model.net.premium, "net_loading": model.net.loading}
    periods = gross_timeline(model, horizon).through(horizon)
    gross = sum(period.length * line.accounts.gross_premium for period in periods for line in period.lines)
    net = sum(period.length * period.premium for period in periods)
    if "yearly_terms" in model.features:
        claims = net - expected_profit(model, horizon)[0]
    else:
        claims = sum(
            p.length * line.claim_rate * line.claims.mean for p in periods for line in p.lines if line.claim_rate
        )
    loading = net / claims - 1 if claims else math.inf
    return {"premium": gross / horizon, "net_premium": net / horizon, "net_loading": loading}
