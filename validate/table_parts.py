"""Splits a table into parts that are each judged under one model: by its parameters, and by its columns of values."""

import inspect
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ruinlab.model import InputError, RiskModel, Scenario, checks, shocks
from ruinlab.model.printing import amount
from ruinlab.model.readers.table_file import PrintedTable
from ruinlab.model.text import one_line

PARTS = ("claims", "waits", "reinsurance")
_SPELLINGS = {
    "premium": ("c", "premium rate", "premium income"),
    "claim_rate": ("λ", "lambda", "\\lambda", "intensity", "claim intensity", "claim frequency", "arrival rate"),
    "loading": ("θ", "theta", "\\theta", "safety loading", "security loading", "premium loading", "relative loading"),
    "interest": ("force of interest", "interest force"),
    "inflation": ("force of inflation",),
    "claims.mean": ("mean claim", "mean claim size", "claim mean"),
}
_KEYS = [
    key
    for key in (*inspect.signature(RiskModel).parameters, *shocks.KEYS, "discount")
    if key not in (*PARTS, "plan", "line")
]
PARAMETERS = {key.replace("_", " "): key for key in _KEYS} | {
    name: key for key, names in _SPELLINGS.items() for name in names
}
"""The model's key for each heading. Letters such as δ, ρ and μ are absent, since papers differ on what they mean."""
MOST_PARTS = 500
_MOST_NAMED = 5
_SIZES = {"rate", "mean", "scale"}
# How far a printed premium may be from the one that the loading printed beside it gives.
_PRICE_SLACK = 0.005


def split(scenario: Scenario, table: PrintedTable) -> list[tuple[Scenario, PrintedTable]]:
    """A scenario for each setting of the parameters and each column, with its own entries of the table."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, group in enumerate(zip(table.column, *(v.tolist() for v in table.parameters.values()), strict=True)):
        groups.setdefault(group, []).append(row)
    if len(groups) > MOST_PARTS:
        raise InputError(f"the table has {len(groups):,} models and columns to judge; the limit is {MOST_PARTS}")
    parts = []
    for (column, *values), rows in groups.items():
        setting = dict(zip(table.parameters, values, strict=True))
        words = [one_line(column)] * (len(set(table.column)) > 1) + [f"{k} = {v:.12g}" for k, v in setting.items()]
        with checks.within(f"the table, at {table.place[rows[0]]}"):
            whole = scenario.grid.replace(discount=setting.pop("discount", scenario.grid.discount))
            model = _varied(scenario.model, setting)
        part = table.take(rows)
        axes = {"u": whole.u, "t": whole.t, "y": whole.y} | {a: np.unique(v) for a, v in part.coordinates.items()}
        grid = whole.replace(**axes)
        parts.append((replace(scenario, model=model, grid=grid, title=", ".join(words) or scenario.title), part))
    return parts


def repeats(table: PrintedTable) -> list[str]:
    """A warning of points that have several values, which most often means that a parameter was not recognised."""
    if not (found := table.conflicts()):
        return []
    more = f"; and {len(found) - _MOST_NAMED:,} more" * (len(found) > _MOST_NAMED)
    return [
        f"The table repeats points with different values: {one_line('; '.join(found[:_MOST_NAMED]))}{more}. "
        "If they belong to different models, add a column named after the model's key, such as premium or interest."
    ]


def remarks(table: PrintedTable) -> list[str]:
    """What a reader of the verdict must know about how the table was taken."""
    keys, said = list(table.parameters), []
    if table.unread:
        said.append(f"Columns not read: {one_line(', '.join(table.unread))}.")
    if table.letter:
        said.append(f"The table's {table.letter} is taken for the initial surplus u.")
    if keys:
        said.append(f"Each value is checked under the {' and '.join(keys)} that the table gives for it.")
    moves_cost = any(key in ("claim_rate", "claim_size") or key.startswith(("claims.", "waits.")) for key in keys)
    if moves_cost and not {"premium", "loading"} & set(keys):
        said.append("The premium stays that of the model. To hold the loading instead, add a column loading.")
    return said


def _varied(model: RiskModel, setting: dict[str, float]) -> RiskModel:
    changes = dict(setting)
    for part in PARTS:
        keys = {key.partition(".")[2]: changes.pop(key) for key in setting if key.startswith(f"{part}.")}
        if keys:
            model = model.replace(**{part: _varied_part(model, part, keys)})
    prices = {key: changes.pop(key) for key in ("premium", "loading") if key in changes}
    if shocked := {key: changes.pop(key) for key in list(changes) if key in shocks.KEYS}:
        model = shocks.Shock("row", shocked, {}, {}).apply(model)
    priced = [model.replace(**changes, **{key: value}) for key, value in prices.items()]
    if len(priced) == 2:
        if not math.isclose(priced[0].premium, priced[1].premium, rel_tol=_PRICE_SLACK):
            raise InputError(
                f"a loading of {prices['loading']:g} means a premium of {amount(priced[1].premium)} in this model, "
                f"not {amount(prices['premium'])}"
            )
        # The shorter number is the one that was chosen, and the longer was rounded.
        return priced[len(f"{prices['loading']:g}") < len(f"{prices['premium']:g}")]
    return priced[0] if priced else model.replace(**changes) if changes else model


def _varied_part(model: RiskModel, part: str, keys: dict[str, float]) -> Any:
    table = model.to_dict().get(part)
    if table is None:
        raise InputError(f"{part}.{next(iter(keys))} needs [model.{part}], and the model has none")
    if isinstance(table, list):
        raise InputError(f"{part}.{next(iter(keys))} needs a model with one treaty, and this has {len(table)}")
    if list(keys) == ["mean"] and part != "reinsurance":
        law = getattr(model, part)
        return law.scaled(checks.positive(f"{part}.mean", keys["mean"]) / law.mean)
    if _SIZES & set(keys) - set(table):
        table = {key: value for key, value in table.items() if key not in _SIZES}
    return table | keys
