"""Lays out a stress test's counts as rows, notes and warnings."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array, Scenario, Settings
from ruinlab.model.grid import PROBABILITIES, rounding_warnings
from ruinlab.model.printing import amount
from ruinlab.model.text import one_line
from ruinlab.sim.estimators.attritional import NOTE
from ruinlab.studies.losses import ruin_can_come_by
from ruinlab.studies.sampling import Sampling
from ruinlab.studies.stress.answers import Answer, by_row
from ruinlab.studies.stress.batched import difference_of, standard_error
from ruinlab.studies.stress.changes import notes_on_changes
from ruinlab.studies.stress.paired import Case, Counts, difference
from ruinlab.studies.stress.variants import Variant

_NAMED_IN_A_WARNING = 5


def _labels(variant: Variant, scenario: Scenario, size: int) -> dict[str, Array]:
    swept = {key: variant.values[key] if variant.kind == "sweep" else math.nan for key in scenario.sweep}
    return {"scenario": np.full(size, variant.name, object)} | {key: np.full(size, x) for key, x in swept.items()}


def scenario_rows(
    variants: list[Variant], answers: list[Answer], k: int, counts: Counts, scenario: Scenario, sampling: Sampling
) -> dict[str, Array]:
    """The rows of the k-th scenario, with NaN for a value that was not run."""
    grid, own, base = scenario.grid, answers[k].estimates, answers[0].estimates
    evidence, (lower, upper) = own.evidence, own.limits(sampling.level)
    rows = grid.rows({quantity: {} for quantity in grid.quantities})
    rows["value"] = np.where(np.isin(own.quantity, PROBABILITIES), np.minimum(evidence.value, 1), evidence.value)
    rows |= {"se": standard_error(evidence), "bias": evidence.bias, "lower": lower, "upper": upper}
    rows["method"] = own.method

    change = difference_of(own, base, sampling)
    ruined, both, in_base = (by_row(grid, block) for block in (counts.ruined[k], counts.both[k], counts.ruined[0]))
    exactly = difference(ruined - both, in_base - both, sampling)
    paired = answers[k].paired & answers[0].paired & (evidence.paths > 0) & (base.evidence.paths > 0)
    bias = evidence.bias + base.evidence.bias
    for name, side in zip(exactly, (0, 0, -1, 1), strict=True):
        change[name][paired] = exactly[name][paired[: ruined.size]] + side * bias[paired]
    rows |= {name: np.zeros(len(grid)) for name in change} if k == 0 else change
    return _labels(variants[k], scenario, len(grid)) | rows


def capital_rows(variant: Variant, found: dict[str, Array], scenario: Scenario) -> dict[str, Array]:
    """The capital for each of one scenario's horizons."""
    t = variant.case.t
    return _labels(variant, scenario, t.size) | {"quantity": np.full(t.size, "capital", object), "t": t} | found


def stacked(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """The tables one below another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def notes_on(scenario: Scenario, variants: list[Variant], answers: list[dict[str, Any]], seed: int) -> list[str]:
    """The answers of the reverse stress, and then the basis of the test."""
    notes = [
        one_line(
            f"Reverse stress, {each['scenario']}, at u = {amount(each['u'])}, t = {amount(each['t'])}: "
            f"{each['statement']}"
        )
        for each in answers
    ]
    if scenario.shocks is None:
        notes.append("No shock was named, so the standard ones are used. They take the unit of time to be a year.")
    notes.append("The gross premium stays as the base priced it, unless a scenario names premium, loading or volume.")
    if scenario.model.reinsurance is not None:
        notes.append("The reinsurer's price follows the shocked model: more or larger claims make the cover dearer.")
    notes += notes_on_changes(variants)
    if any(np.isinf(variant.case.t[-1]) and variant.case.net.certain_ruin() for variant in variants):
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


def notes_on_methods(rows: dict[str, Array], fewer: int | None) -> list[str]:
    """Which rows were not counted, and which are approximate. `fewer` are the paths, if the default was cut."""
    notes = []
    if weighted := [
        name for name in ("tilting", "asmussen_kroese") if any(name in each for each in set(rows["method"]))
    ]:
        notes.append(
            f"Where ruins are too rare to count, values come from a rare-event estimator ({', '.join(weighted)}), "
            "with its own number of paths."
        )
    if any("attritional" in each for each in set(rows["method"])):
        notes.append(f"Claim by claim, this book would be slow. {NOTE} A difference's interval includes both biases.")
    elif "bias" in rows:
        notes.append(
            "Some values are approximate. `bias` estimates how far off they may be, and the limits of values and of "
            "differences include it."
        )
    if fewer:
        notes.append(f"For so large a book the default is {fewer:,} paths a scenario. Give paths to run more.")
    return notes


def warnings_on_input(variants: list[Variant], scenario: Scenario) -> list[str]:
    """The base's, then those that a change brings in, and the shocks that change nothing."""
    base, t = variants[0].case.net, scenario.grid.t
    usual = rounding_warnings(base, t)
    warnings = [
        one_line(f"{each.name}: {text}")
        for each in variants[1:]
        for text in rounding_warnings(each.case.net, t)
        if text not in usual
    ]
    warnings += [
        one_line(
            f"The shock “{each.name}” leaves the model as it is, as does any that scales a key that is 0, or that "
            "starts after the last horizon."
        )
        for each in variants
        if scenario.shocks and each.kind == "shock" and _alike(each.case, variants[0].case)
    ]
    if (more := len(warnings) - _NAMED_IN_A_WARNING) > 0:
        warnings[_NAMED_IN_A_WARNING:] = [f"There are {more:,} more such warnings."]
    return [*scenario.model.remarks, *usual, *warnings]


def _alike(case: Case, base: Case) -> bool:
    """Dates split a plan's rows, so plans are compared by the terms that they give."""
    if case.assets != base.assets or not case.net.plan:
        return case.assets == base.assets and case.net == base.net
    last = base.t[-1]
    one, other = case.net.timeline(last), base.net.timeline(last)
    if math.isinf(last):
        return one == other
    same_rules = (one.opening_drop, one.checks_only) == (other.opening_drop, other.checks_only)
    return same_rules and one.through(last) == other.through(last)


def warnings_on(
    rows: dict[str, Array], capital: dict[str, Array], skipped: list[dict[str, str]], settings: Settings, thin: int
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
    if thin:
        warnings.append(f"A few paths carry {thin:,} of the rows: se is unreliable there, and the interval is widened.")
    if (np.isinf(capital["upper"]) & np.isfinite(capital["value"])).any():
        warnings.append(
            "There are too few paths to give the capital an upper limit at this target: where it has none, the value "
            "may be far too low. Raise paths."
        )
    if settings.estimator not in ("auto", "crude"):
        warnings.append(
            one_line(f"stress chooses among the estimators itself, and did not keep to '{settings.estimator}'.")
        )
    return warnings
