"""Lays out a stress test's counts as rows, notes and warnings."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array, Grid, Scenario, Settings
from ruinlab.model.text import one_line
from ruinlab.studies.losses import ruin_can_come_by
from ruinlab.studies.quantile import Quantile
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.stress.paired import Counts, difference, probability
from ruinlab.studies.stress.variants import Variant

_NAMED_IN_A_WARNING = 5


def _labels(variant: Variant, scenario: Scenario, size: int) -> dict[str, Array]:
    swept = {key: variant.values[key] if variant.kind == "sweep" else math.nan for key in scenario.sweep}
    return {"scenario": np.full(size, variant.name, object)} | {key: np.full(size, x) for key, x in swept.items()}


def probability_rows(
    variants: list[Variant], k: int, counts: Counts, scenario: Scenario, sampling: Sampling
) -> dict[str, Array]:
    """The rows of the k-th scenario."""
    variant, case, width = variants[k], variants[k].case, variants[k].case.t.size
    ruined, both, in_base = counts.ruined[k, :, :width], counts.both[k, :, :width], counts.ruined[0, :, :width]
    known = (case.certain & variants[0].case.certain[:width]) | (k == 0)
    block = probability(case, ruined, sampling)
    block["method"] = np.broadcast_to(np.where(case.certain, "certain", "crude").astype(object), ruined.shape)
    block |= difference(ruined - both, in_base - both, known, sampling)
    grid = Grid(u=scenario.grid.u, t=scenario.grid.t[scenario.grid.t <= case.t[-1]])
    rows = grid.rows({"ruin_probability": {name: cells[..., None] for name, cells in block.items()}})
    return _labels(variant, scenario, len(grid)) | rows


def capital_rows(variant: Variant, found: Quantile, scenario: Scenario) -> dict[str, Array]:
    """The capital for each of one scenario's horizons."""
    t = variant.case.t
    keys = {"quantity": np.full(t.size, "capital", object), "t": t}
    return _labels(variant, scenario, t.size) | keys | {name: cells[: t.size] for name, cells in vars(found).items()}


def stacked(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """The tables one below another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def described(variant: Variant) -> dict[str, Any]:
    """What a scenario changed, and its premiums."""
    net = variant.case.net
    prices = {"premium": variant.premium, "net_premium": net.premium, "net_loading": net.loading}
    return {"scenario": variant.name, "kind": variant.kind, "changes": variant.values} | prices


def notes_on(scenario: Scenario, variants: list[Variant], answers: list[dict[str, Any]], seed: int) -> list[str]:
    """The answers of the reverse stress, and then the basis of the test."""
    notes = [
        one_line(f"Reverse stress, {each['scenario']}, at u = {each['u']:g}, t = {each['t']:g}: {each['statement']}")
        for each in answers
    ]
    if scenario.shocks is None:
        notes.append("No shock was named, so the standard ones are used. They take the unit of time to be a year.")
    notes.append("The gross premium stays as the base priced it, except where a scenario names premium or loading.")
    if scenario.model.reinsurance is not None:
        notes.append("The reinsurer's price follows the shocked model: more or larger claims make the cover dearer.")
    if any("claim_size" in variant.values for variant in variants):
        notes.append("claim_size is a factor on every claim, and is 1 in the base.")
    if any(np.isinf(variant.case.t[-1]) and variant.case.certain[-1] for variant in variants):
        notes.append(
            "Where inflation exceeds interest, or equals it with no positive net loading, ultimate ruin is certain: "
            "ψ is 1 at t = inf, and no capital is enough."
        )
    if any(each.case.net.check_every and not ruin_can_come_by(each.case.net, each.case.t).all() for each in variants):
        notes.append("Where t comes before the first check, ψ and the capital are 0.")
    if neglected := max(variant.case.losses.horizon.neglected for variant in variants):
        notes.append(f"For t = inf a path stops once a later ruin has a chance proven to be below {neglected:.1g}.")
    if scenario.settings.seed is None:
        notes.append(f"The seed was drawn at random: {seed}.")
    return notes


def warnings_on(
    rows: dict[str, Array], capital: dict[str, Array], skipped: list[dict[str, str]], settings: Settings
) -> list[str]:
    """What was not run, and where paths were too few."""
    warnings = [one_line(f"Not run: {each['scenario']}: {each['reason']}.") for each in skipped[:_NAMED_IN_A_WARNING]]
    if len(skipped) > _NAMED_IN_A_WARNING:
        warnings.append(f"{len(skipped) - _NAMED_IN_A_WARNING:,} more were not run; the report and the JSON list them.")
    if empty := int(np.sum((rows["value"] == 0) & (rows["upper"] > 0))):
        warnings.append(
            f"No path was ruined in {empty:,} of the rows: the value 0 says only that the truth is below the upper "
            "limit. Raise paths."
        )
    if (np.isinf(capital["upper"]) & np.isfinite(capital["value"])).any():
        warnings.append("There are too few paths to give the capital an upper limit at this target. Raise paths.")
    if settings.estimator not in ("auto", "crude"):
        warnings.append(one_line(f"stress counts ruined paths, so the estimator '{settings.estimator}' was not used."))
    return warnings
