"""Tests a formula, a table or an analytic method against simulation and the exact methods."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import sim
from ruinlab.model import Array, Grid, InputError, Refusal, RiskModel, Scenario, checks
from ruinlab.model.grid import rounding_warnings
from ruinlab.model.printing import amount
from ruinlab.model.readers.table_file import PrintedTable
from ruinlab.model.settings import seed_or_new
from ruinlab.model.text import one_line
from ruinlab.model.threads import one_blas_thread
from ruinlab.render.rerunning import versions
from ruinlab.validate import diagnosis, table_parts
from ruinlab.validate.comparison import Comparison
from ruinlab.validate.criteria import Criteria
from ruinlab.validate.formula import Formula
from ruinlab.validate.process_settings import keeping_warning_filters
from ruinlab.validate.ranking import rank
from ruinlab.validate.rerun import kept_files, options, rerun
from ruinlab.validate.scenario_check import CONTRADICTION, FIRST_SHARE, ScenarioCheck, derived_seed
from ruinlab.validate.shape import VARIABLES, ShapeTest, shape_tests, why_untested
from ruinlab.validate.subject import Subject, exact_at, points_of
from ruinlab.validate.verdicts import ALPHA, DISCREPANCY, INCONCLUSIVE, band_level

# The share of alpha that goes to the tests of whole distributions, where there may be any.
_SHAPE_SHARE = 0.2
# Keys of derived seeds, apart from those of the later runs.
_FOR_SHAPE, _FOR_DIAGNOSIS = 101, 102
# Nominal seconds for one simulation of a likely cause.
_SECONDS_TO_RULE_OUT, _SECONDS_TO_CONFIRM = 0.2, 10.0


@one_blas_thread()
@keeping_warning_filters()
def compare_scenarios(
    scenarios: Sequence[Scenario],
    *,
    subject: Subject | None = None,
    criteria: Criteria | None = None,
    run: sim.RunOptions,
    command: str | None = None,
) -> Comparison:
    """One comparison of several scenarios, with alpha held over all their points. `command` is only recorded."""
    subject, criteria = subject or Subject(), criteria or Criteria()
    if not scenarios:
        raise InputError("there is no scenario to compare")
    if criteria.table_paths is not None and subject.table is None:
        raise InputError("table_paths describes a table, and none was given: add --table (table= in Python)")
    given, table = _named(scenarios), subject.table
    parts = [(scenario, subject) for scenario in given]
    if table is not None:
        # The parts of a table share a seed, so that one scenario file repeats them all.
        given = [replace(s, settings=replace(s.settings, seed=seed_or_new(s.settings.seed))) for s in given]
        parts = _parts(given, subject, table)
    several = len(parts) > 1
    by_column = table is not None and (len(set(table.column)) > 1 or dict(subject.options).get("column") == "all")
    # All that needs no simulation comes first, so that a refusal costs none.
    prepared = []
    for scenario, part in parts:
        with checks.within(one_line(scenario.title)) if several else nullcontext():
            prepared.append(
                ScenarioCheck.prepare(scenario, part.entries(scenario, criteria), criteria, own=subject.own)
            )

    shaped = subject.formula if criteria.kind == "exact" else None
    for_shape = criteria.alpha * _SHAPE_SHARE if shaped else 0.0
    for_points = criteria.alpha - for_shape
    first_share = FIRST_SHARE if any(criteria.spare_paths(scenario.settings) for scenario in scenarios) else 1.0
    level = band_level(for_points * first_share, sum(check.comparisons for check in prepared))

    tables, notes, warnings, diagnoses, shapes = [], [], [], [], []
    for check, (_, part) in zip(prepared, parts, strict=True):
        rows = check.judge(level, for_points / len(prepared), run)
        tables.append(rows | _table_columns(part.table, by_column))
        prefix = f"{one_line(check.scenario.title)}: " if several else ""
        if shaped:
            shapes += _shape_tests(check, shaped, for_shape / len(prepared), run)
        if not subject.own and criteria.kind == "exact" and (rows["verdict"] == DISCREPANCY).any():
            diagnoses += [prefix + text for text in _diagnoses(check, rows, run)]
        notes += [prefix + note for note in check.notes]
        near_misses = rounding_warnings(check.scenario.model, check.scenario.grid.t)
        warnings += [prefix + text for text in (*check.warnings, *near_misses, *_advice(rows))]
    ran = [check.scenario for check in prepared]
    if any("bias" in rows for rows in tables):
        tables = [rows | {"bias": rows.get("bias", np.zeros(rows["u"].size))} for rows in tables]
    columns = {name: np.concatenate([rows[name] for rows in tables]) for name in tables[0]}
    reading = []
    if table is None:
        given = ran
    else:
        reading = table_parts.remarks(table)
        notes, warnings = [*table.notes, *reading, *notes], [*table_parts.repeats(table), *warnings]
    return Comparison(
        columns=columns,
        info={
            "title": _title(scenarios, given, subject.describe(criteria.method)),
            "subject": subject.describe(criteria.method),
            **{name: value for name, value in vars(criteria).items() if name != "follow_up"},
            "band_level": level,
            "command": command,
            "options": options(subject, criteria),
            "rerun": rerun(given, subject, criteria, command),
            "scenarios": [scenario.to_dict() for scenario in ran],
            "versions": versions(),
            **({"formula_data": subject.formula.data()} if subject.formula else {}),
            **({"ranking": rank(columns)} if by_column else {}),
        },
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
        complete=all(check.complete for check in prepared),
        scenarios=tuple(ran),
        diagnoses=tuple(diagnoses),
        shape_tests=tuple(shapes),
        given=tuple(given),
        formula=subject.formula,
        reading=tuple(reading),
        judged=kept_files(subject),
    )


def _parts(scenarios: list[Scenario], subject: Subject, table: PrintedTable) -> list[tuple[Scenario, Subject]]:
    """Each scenario once for every model and column of the table."""
    parts = []
    for whole in scenarios:
        for scenario, entries in table_parts.split(whole, table):
            both = len(scenarios) > 1 and scenario.title != whole.title
            titled = replace(scenario, title=f"{whole.title}, {scenario.title}") if both else scenario
            parts.append((titled, replace(subject, table=entries)))
    return list(zip(_named([scenario for scenario, _ in parts]), (part for _, part in parts), strict=True))


def _table_columns(table: PrintedTable | None, by_column: bool) -> dict[str, Array]:
    if table is None:
        return {}
    return table.parameters | ({"column": np.array(table.column, dtype=object)} if by_column else {})


def _title(given: Sequence[Scenario], ran: Sequence[Scenario], subject: str) -> str:
    if len(given) > 1:
        return f"{len(given)} scenarios"
    return ran[0].title if one_line(given[0].title).strip() or given[0].path else f"A check of {subject}"


def _named(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """The scenarios with distinct titles, since rows refer to them by title."""
    named: dict[str, Scenario] = {}
    for scenario in scenarios:
        title = stem = one_line(scenario.title).strip() or (scenario.path.stem if scenario.path else "Scenario")
        copies = 1
        while title in named:
            copies += 1
            title = f"{stem} ({copies})"
        named[title] = replace(scenario, title=title)
    return list(named.values())


def _shape_tests(check: ScenarioCheck, formula: Formula, alpha: float, run: sim.RunOptions) -> list[ShapeTest]:
    scenario, criteria = check.scenario, check.criteria

    def values(quantity: str, u: ArrayLike, t: ArrayLike, y: ArrayLike | None) -> Array:
        return formula.evaluate(scenario.model, quantity, u, t, y, criteria.survival)[0]

    # A formula that lacks t or y has said nothing about other values of it.
    varied = {"time": formula.takes("t"), "deficit": formula.takes("y")}
    quantities = [name for name in scenario.grid.quantities if name in VARIABLES and varied[VARIABLES[name]]]
    for name in quantities:
        if reason := why_untested(scenario.model, name, scenario.grid.u):
            check.notes.append(f"The test of {name} between the points of the grid was left out: {reason}.")
    if not quantities:
        return []
    grid = scenario.grid.replace(quantities=quantities)
    seed = derived_seed(scenario.settings.seed or 0, _FOR_SHAPE)
    return shape_tests(replace(scenario, grid=grid), values, alpha=alpha, seed=seed, run=run)


def _diagnoses(check: ScenarioCheck, rows: dict[str, Array], run: sim.RunOptions) -> list[str]:
    scenario, criteria = check.scenario, check.criteria
    if reason := scenario.model.unsupported(diagnosis.FEATURES):
        check.notes.append(f"The search for a likely cause was left out: {reason}.")
        return []

    def truth(model: RiskModel, grid: Grid) -> tuple[Array, Array]:
        if criteria.witness == "both":
            with suppress(Refusal):
                exact = exact_at(model, grid, points_of(grid), "auto", check.entries.asserted.accuracy_needed)
                if not np.isnan(exact["value"]).any():
                    return exact["value"], exact["error"]
        seed = derived_seed(scenario.settings.seed or 0, _FOR_DIAGNOSIS)
        settings = replace(scenario.settings, paths=criteria.first_paths(scenario.settings), seed=seed)
        # Each cause is first tried at one point, which need only rule it out.
        seconds = _SECONDS_TO_RULE_OUT if len(grid) == 1 < len(scenario.grid) else _SECONDS_TO_CONFIRM
        estimate = sim.estimate(model, grid, settings, run, seconds=seconds)
        lower, upper = sim.interval(estimate, band_level(ALPHA, len(grid)))
        return estimate["value"], np.maximum(estimate["value"] - lower, upper - estimate["value"])

    return diagnosis.diagnose(scenario, rows, truth, survival=criteria.survival, reach=check.entries.short_reach)


def _advice(rows: dict[str, Array]) -> list[str]:
    """Why points were left undecided."""
    undecided = rows["verdict"] == INCONCLUSIVE
    advice = []
    for remark in dict.fromkeys(rows["remark"][undecided]):
        at = undecided & (rows["remark"] == remark)
        needed = np.fmax.reduce(rows["paths_needed"][at])
        more = "" if np.isnan(needed) else f" About {amount(needed, 2)} paths would settle them."
        blame = " This is a fault in ruinlab, or a rare chance: try another seed." if remark == CONTRADICTION else ""
        advice.append(f"{at.sum():,} of {at.size:,} points left undecided. {remark}{more}{blame}")
    return advice
