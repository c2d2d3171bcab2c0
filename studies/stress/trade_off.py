"""Judges a change of reinsurance: the capital that it saves, against the expected profit that it gives up."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ruinlab.model import Array
from ruinlab.model.shock_keys import TREATY_TERMS, holders, plain
from ruinlab.studies.accounts import expected_profit
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.stress.answers import Columns, too_rare
from ruinlab.studies.stress.batched import spread_of_difference
from ruinlab.studies.stress.paired import Case
from ruinlab.studies.stress.variants import Variant

# So many paths beyond the capital show how two capitals move together.
_PATHS_BEYOND = 200
# The large-sample formula overstates how closely two nearly equal quantiles agree.
_MOST_CORRELATION = 0.9


def comparisons(variants: list[Variant], *, shocks_too: bool) -> dict[int, int]:
    """For each scenario that changes a treaty, the one that differs from it only by treaties' terms.

    That is the base, or in a sweep that has other keys too, the first cell with the same values of those.
    """
    against: dict[int, int] = {}
    first: dict[tuple[float, ...], int] = {(): 0}
    for k, variant in enumerate(variants):
        if not (shock := variant.shock):
            continue
        others = [key for key in shock.changed if plain(key) not in TREATY_TERMS]
        if variant.kind == "sweep" and others != shock.changed:
            against[k] = first.setdefault(tuple(shock.set[key] for key in others), k)
        elif shocks_too and not others:
            against[k] = 0
    return {k: other for k, other in against.items() if k != other}


def trade_offs(
    variants: list[Variant], against: dict[int, int], capitals: list[Columns], t: float, span: float, sampling: Sampling
) -> list[dict[str, Any]]:
    """The capital is for the horizon `t`, and the profit is a mean for a unit of time, up to `span`."""
    column = int(np.searchsorted(variants[0].case.t, t))
    against = {k: j for k, j in against.items() if min(variants[k].case.t.size, variants[j].case.t.size) > column}
    used = sorted({*against, *against.values()})
    capital = {k: {name: float(cells[column]) for name, cells in capitals[k].items()} for k in used}
    profit = {k: np.array(expected_profit(variants[k].model, span)) / span for k in used}
    rows = []
    for (k, j), r in zip(against.items(), _correlations(variants, against, capital, column, sampling), strict=True):
        given_up, error = profit[j][0] - profit[k][0], profit[j][1] + profit[k][1]
        row = {"scenario": variants[k].name, "against": variants[j].name, "t": t}
        row |= _saved(capital[j], capital[k], 1.0 if variants[k].model == variants[j].model else r)
        row |= {"profit_given_up": float(given_up), "profit_error": float(error)}
        rows.append(row | {"price_is_stale": _price_is_stale(variants[k], variants[j])})
    return rows


def _saved(old: dict[str, float], new: dict[str, float], r: float) -> dict[str, float]:
    """As `difference_of`. If either capital is infinite, or has no upper limit, the limits say nothing."""
    saved = old["value"] - new["value"]

    def spread(one: float, other: float) -> float:
        known = math.isfinite(one + other)
        return float(spread_of_difference(np.array(one), np.array(other), np.array(r))) if known else math.inf

    bias = 0.0 if r == 1 else old["bias"] + new["bias"]
    (old_down, old_up), (new_down, new_up) = (
        (max(each["value"] - each["lower"] - each["bias"], 0), max(each["upper"] - each["value"] - each["bias"], 0))
        for each in (old, new)
    )
    down, up = (0.0, 0.0) if r == 1 else (spread(old_down, new_up) + bias, spread(old_up, new_down) + bias)
    return {
        "capital_saved": saved,
        "capital_saved_se": spread(old["se"], new["se"]),
        "capital_saved_lower": saved - down if math.isfinite(saved) else -math.inf,
        "capital_saved_upper": saved + up if math.isfinite(saved) else math.inf,
    }


def _correlations(
    variants: list[Variant],
    against: dict[int, int],
    capital: dict[int, dict[str, float]],
    column: int,
    sampling: Sampling,
) -> Array:
    """Two sample quantiles are correlated as the events of passing them are. 0 where that cannot be told."""
    if not against or too_rare(sampling.target, sampling.paths):
        return np.zeros(len(against))
    places = {k: place for place, k in enumerate(capital)}
    cases, levels = [variants[k].case for k in capital], np.array([each["value"] for each in capital.values()])
    pairs = np.array([[places[k], places[j]] for k, j in against.items()])
    first = replace(sampling, paths=min(sampling.paths, math.ceil(_PATHS_BEYOND / sampling.target)))
    chunk = partial(_beyond, cases, levels, pairs, column, sampling.key())
    claims, columns = sum(case.work for case in cases), len(cases) * cases[0].t.size
    paths, one, other, both = first.total(chunk, np.zeros((4, len(pairs))), claims=claims, columns=columns)
    with np.errstate(invalid="ignore", divide="ignore"):
        # One more path on each side that passes alone, since few may have been seen.
        one, other = one + 1, other + 1
        r = (paths * both - one * other) / np.sqrt(one * other * (paths - one) * (paths - other))
    return np.where(paths > one + other, np.clip(r, -1, _MOST_CORRELATION), 0.0)


def _beyond(cases: Sequence[Case], levels: Array, pairs: Array, column: int, key: int, paths: range) -> Array:
    """For each pair: the paths, and those that need more than the capital in the one, in the other and in both."""
    passed = np.array([case.sample(key, paths)[:, column] > level for case, level in zip(cases, levels, strict=True)])
    one, other = passed[pairs[:, 0]], passed[pairs[:, 1]]
    return np.array([np.full(len(pairs), len(paths)), one.sum(axis=1), other.sum(axis=1), (one & other).sum(axis=1)])


def _price_is_stale(new: Variant, old: Variant) -> bool:
    """Whether a treaty's cover has changed while its fixed premium has not."""
    return any(
        after.premium is not None and after.premium == before.premium and (after != before or one.plan != other.plan)
        for one, other in zip(holders(new.model).values(), holders(old.model).values(), strict=True)
        for after, before in zip(one.treaties, other.treaties, strict=True)
    )
