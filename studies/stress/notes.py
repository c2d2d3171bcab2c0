"""The notes and warnings of a stress test."""

import math
from typing import Any

import numpy as np

from ruinlab.model import Array, Scenario, Settings
from ruinlab.model.grid import rounding_warnings
from ruinlab.model.printing import amount
from ruinlab.model.shock_keys import holders
from ruinlab.model.text import one_line
from ruinlab.sim.estimators.attritional import note_for
from ruinlab.studies.sampling import EarlyStop, partial_warning
from ruinlab.studies.second_route import simulation_alone
from ruinlab.studies.stress.answers import Answer
from ruinlab.studies.stress.changes import notes_on_changes
from ruinlab.studies.stress.paired import Case
from ruinlab.studies.stress.variants import Variant
from ruinlab.studies.terms import ruin_can_come_by

_NAMED_IN_A_WARNING = 5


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
    treaties = [treaty for holder in holders(scenario.model).values() for treaty in holder.treaties]
    if any(treaty.premium is not None for treaty in treaties):
        notes.append("A treaty with a premium keeps that price, whatever its claims or terms, unless volume changes.")
    if any(treaty.loading is not None for treaty in treaties):
        notes.append("The reinsurer's price follows the shocked model: more or larger claims make the cover dearer.")
    if scenario.grid.given_ruin:
        notes.append(
            "All quantities but ψ and the capital are given ruin, each under its own scenario. Their differences are "
            "judged as if the scenarios had independent paths."
        )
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


def notes_on_prices(trade_offs: list[dict[str, Any]]) -> list[str]:
    if not any(row["price_is_stale"] for row in trade_offs):
        return []
    return [
        "Some scenarios change a treaty's cover and keep its premium, which no reinsurer would. To judge a quote, give "
        "it as a [[shock]] that sets reinsurance_premium with the new terms."
    ]


def notes_on_methods(rows: dict[str, Array], variants: list[Variant], fewer: int | None) -> list[str]:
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
        cases = [each.case for each in variants if each.case.event_rate is not None] or [variants[0].case]
        how = " ".join(dict.fromkeys(note_for(case.net, case.t) for case in cases))
        notes.append(f"Claim by claim, this book would be slow. {how} A difference's interval includes both biases.")
    elif "bias" in rows:
        notes.append(
            "Some values are approximate. `bias` estimates how far off they may be, and the limits of values and of "
            "differences include it."
        )
    if fewer:
        notes.append(
            f"With so many claims to a path, the default is {fewer:,} paths a scenario. Give paths to run more."
        )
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
    if case.assets != base.assets or "plan" not in case.net.features:
        return case.assets == base.assets and case.net == base.net
    last = base.t[-1]
    one, other = case.net.timeline(last), base.net.timeline(last)
    if math.isinf(last):
        return one == other
    same_rules = (one.opening_drop, one.checks_only) == (other.opening_drop, other.checks_only)
    return same_rules and one.through(last) == other.through(last)


def warnings_on(
    rows: dict[str, Array],
    capital: dict[str, Array],
    skipped: list[dict[str, str]],
    settings: Settings,
    answers: list[Answer],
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
    evidence = [answer.estimates.evidence for answer in answers]
    if thin := sum(int(np.sum(each.doubtful & np.isnan(each.hits) & (each.value > 0))) for each in evidence):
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
    if unruined := sum(answer.unruined for answer in answers):
        warnings.append(
            f"Values given ruin are left out at {unruined:,} of the points, where too few paths were ruined, or none "
            "can be. Raise paths, or leave those points out."
        )
    if withheld := sum(answer.withheld for answer in answers):
        warnings.append(
            f"{withheld:,} rare-event estimates are withheld: a few paths carry them, or they fall as t grows. There ψ "
            "is only counted, so read its interval and not its value, and any other quantity is left out. Raise paths."
        )
    return warnings


def partial_warnings(stop: EarlyStop, paths: int, quantities: int) -> list[str]:
    """What is missing, by the step in which the test was cut short."""
    start = f"This result is partial: {stop.reason}"
    lacking = f"{start}. In some scenarios rare values were only counted, and any quantity but ψ is left out."
    if stop.step == "count":
        return [partial_warning(stop, paths), *([lacking] if quantities > 1 else [])]
    if stop.step == "rows":
        return [lacking]
    if stop.step == "capital":
        return [f"{start} while the capital was being sought."]
    return [f"{start} during the {stop.step}. The tables are whole."]


def agreements(rows: dict[str, Array], scenario: Scenario) -> list[str]:
    """A note on how many rows were confirmed."""
    count = int(np.sum(rows["second_route"] == "agrees"))
    if not count and (alone := simulation_alone(scenario.model, scenario.grid)):
        return alone
    if not count:
        return ["No value was confirmed by a second route: no analytic method was quick enough, or paths were too few."]
    return [
        f"{count:,} of the {len(rows['value']):,} values were confirmed by a second route: an analytic method, whose "
        "values are in the column exact of the rows."
    ]


def disagreements(rows: dict[str, Array]) -> list[str]:
    """A warning, if any analytic value lies outside what the simulation allows."""
    wrong = np.flatnonzero(rows["second_route"] == "disagrees")
    if not wrong.size:
        return []
    row = {name: cells[wrong[0]] for name, cells in rows.items()}
    point = ", ".join(f"{axis} = {amount(row[axis])}" for axis in "uty" if not math.isnan(row.get(axis, math.nan)))
    text = (
        f"Simulation and the analytic method disagree in {wrong.size:,} of the rows. For {row['quantity']} at {point} "
        f"under {row['scenario']} they give {amount(row['value'], 4)} and {amount(row['exact'], 4)}. Trust neither "
        "until `validate` has looked at that model."
    )
    return [one_line(text)]
