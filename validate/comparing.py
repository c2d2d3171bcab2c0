"""Runs the simulator and the formulas on the same scenarios, and joins their rows."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab import analytic, sim
from ruinlab.model import Array, Grid, InputError, Refusal, Result, RiskModel, Scenario, Settings, checks
from ruinlab.model.risk_model import as_model
from ruinlab.model.text import one_line
from ruinlab.validate.comparison import Comparison
from ruinlab.validate.report import versions
from ruinlab.validate.verdicts import ALPHA, INCONCLUSIVE, Evidence, band_level

# Below this, 1 - alpha / comparisons loses its digits on a large grid.
_LEAST_ALPHA = 1e-9


def compare(
    model: RiskModel,
    *,
    u: ArrayLike,
    t: ArrayLike,
    y: ArrayLike | None = None,
    quantities: str | Sequence[str] = "ruin_probability",
    money: str = "real",
    method: str = "auto",
    paths: int | None = None,
    rel_error: float | None = None,
    seed: int | None = None,
    level: float = 0.95,
    estimator: str = "auto",
    jobs: int | None = None,
    alpha: float = ALPHA,
    title: str = "",
) -> Comparison:
    """Test the analytic `method` against simulation at every point of the grid.

    If the formula is right, the chance that any point is called a discrepancy is at most `alpha`.
    `level` sets only the pointwise intervals `lower` and `upper`.
    """
    scenario = Scenario(
        as_model(model),
        Grid(u=u, t=t, y=y, quantities=quantities, money=money),
        Settings(paths=paths, rel_error=rel_error, seed=seed, level=level, estimator=estimator),
        checks.text("title", title),
    )
    return compare_scenarios([scenario], method=method, alpha=alpha, run=sim.RunOptions(jobs=jobs)).warn()


def compare_scenarios(
    scenarios: Sequence[Scenario],
    *,
    method: str = "auto",
    alpha: float = ALPHA,
    run: sim.RunOptions,
    command: str | None = None,
) -> Comparison:
    """One comparison of several scenarios, with `alpha` held over all their points. `command` is only recorded."""
    alpha = checks.probability("alpha", alpha)
    if alpha < _LEAST_ALPHA:
        raise InputError(f"alpha must be at least {_LEAST_ALPHA:g}, not {alpha:g}")
    if not scenarios:
        raise InputError("there is no scenario to compare")
    if method == "all":
        raise InputError("a comparison tests one method at each point: name one, or leave it at 'auto'")
    named, several = _named(scenarios), len(scenarios) > 1
    # All the formulas come first, so that a refusal costs no simulation.
    references = []
    for scenario in named:
        with checks.within(one_line(scenario.title)) if several else nullcontext():
            references.append(_reference(scenario, method))
    level = band_level(alpha, sum(int(np.isfinite(exact["value"]).sum()) for exact in references))

    tables, ran, notes, warnings, complete = [], [], [], [], True
    for scenario, exact in zip(named, references, strict=True):
        estimate = sim.estimate(scenario.model, scenario.grid, scenario.settings, run)
        tables.append(_rows(scenario.title, estimate, exact, level))
        ran.append(replace(scenario, settings=replace(scenario.settings, seed=estimate.info["seed"])))
        prefix = f"{one_line(scenario.title)}: " if several else ""
        notes += [prefix + note for note in estimate.notes + exact.notes]
        warnings += [prefix + text for text in (*estimate.warnings, *exact.warnings, *_advice(tables[-1]))]
        complete &= estimate.complete
    return Comparison(
        columns={name: np.concatenate([table[name] for table in tables]) for name in tables[0]},
        info={
            "title": ran[0].title if not several else f"{len(ran)} scenarios",
            "alpha": alpha,
            "band_level": level,
            "method": method,
            "command": command,
            "scenarios": [scenario.to_dict() for scenario in ran],
            "versions": versions(),
        },
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
        complete=complete,
        scenarios=tuple(ran),
    )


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


def _reference(scenario: Scenario, method: str) -> Result:
    """The formula's values, with a row for every point of the grid: a named method leaves out those it cannot do."""

    def points(columns: dict[str, Array]) -> Iterator[tuple[Any, ...]]:
        return zip(columns["quantity"], columns["u"], columns["t"], np.nan_to_num(columns["y"]), strict=True)

    exact = analytic.evaluate(scenario.model, scenario.grid, method)
    if {"upper_bound", "approximation"} & set(exact["kind"]):
        raise Refusal(f"{method} is not an exact method, so a test of equality would say nothing about it")
    answered = {point: row for row, point in enumerate(points(exact.columns))}
    wanted = scenario.grid.rows({quantity: {} for quantity in scenario.grid.quantities})
    order = [answered.get(point, len(exact)) for point in points(wanted)]
    blank = {"value": np.array([np.nan]), "error": np.array([np.nan]), "method": np.array([None])}
    return replace(exact, columns={name: np.append(exact[name], cell)[order] for name, cell in blank.items()})


def _rows(title: str, estimate: sim.Estimate, exact: Result, level: float) -> dict[str, Array]:
    lower, upper = sim.interval(estimate, level)
    evidence = Evidence(
        value=estimate["value"],
        lower=lower,
        upper=upper,
        reference=exact["value"],
        reference_error=exact["error"],
        certain=estimate["method"] == "certain",
        probability=estimate["quantity"] == "ruin_probability",
    )
    return {
        "scenario": np.full(len(estimate), title, dtype=object),
        **estimate.columns,
        "reference": evidence.reference,
        "reference_error": evidence.reference_error,
        "reference_method": exact["method"],
        "band_lower": lower,
        "band_upper": upper,
        "residual": evidence.residual,
        "verdict": evidence.verdict,
    }


def _advice(rows: dict[str, Array]) -> list[str]:
    """Why points were left undecided."""
    missing = np.isnan(rows["reference"])
    causes = {
        "no formula applies there": missing,
        "simulation and formula do not pin the value down closely enough; try more paths": (
            (rows["verdict"] == INCONCLUSIVE) & ~missing
        ),
    }
    return [f"{at.sum():,} of {at.size:,} points left undecided: {why}." for why, at in causes.items() if at.any()]
