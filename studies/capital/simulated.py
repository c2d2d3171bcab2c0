"""`capital` from paths, with the analytic values beside them if both witnesses are asked."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ruinlab.model import RiskModel, Settings
from ruinlab.model.settings import seed_or_new
from ruinlab.sim.run.parallel import RunOptions
from ruinlab.studies.capital import run_remarks
from ruinlab.studies.capital.allocation import allocation
from ruinlab.studies.capital.confirm import confirmation
from ruinlab.studies.capital.found import FEWEST_BEYOND, TooFewPaths, paths_for
from ruinlab.studies.capital.given_ruin import means_given_ruin
from ruinlab.studies.capital.line_tables import LINES_NOTE
from ruinlab.studies.capital.question import Answer, Question
from ruinlab.studies.capital.routes import solution
from ruinlab.studies.sampling import EarlyStop, Sampling


def by_paths(
    model: RiskModel,
    settings: Settings,
    run: RunOptions,
    stop: EarlyStop,
    witness: str,
    question: Question,
    target: float,
) -> Answer:
    """`model` is the gross one."""
    base = question.base
    sampling = Sampling(0, seed_or_new(settings.seed), settings.level, target, run, stop, settings.estimator)
    try:
        solved = solution(question, settings, sampling)
    except TooFewPaths as short:
        stop.give_up(short.paths, paths_for(target, FEWEST_BEYOND))
    if stop.reason and not solved.found.paths.any():
        stop.give_up_early()
    found, certain, cut_short = solved.found, question.certain, bool(stop.reason)
    counted = found.paths[~solved.searched]
    sampling = replace(sampling, paths=int((counted if counted.size else found.paths).max()))
    means = means_given_ruin(question, solved, sampling)
    lines, line_warnings = dict[str, Any](), list[str]()
    if model.line and question.tariff is None:
        lines, line_warnings = allocation(model, question.t, found, means["tail_value"], settings, sampling)
    second = confirmation(question.points if witness == "both" else {}, found, sampling)

    block = {"value": found.value + base, "se": np.where(certain, 0.0, found.se)}
    block |= {"lower": found.lower + base, "upper": found.upper + base}
    block |= {"method": np.where(certain, "certain", found.method), "paths": np.where(certain, 0, found.paths)}
    for name, column in means.items():
        block[name] = np.reshape([mean.value for mean in column], question.shape)
        block[f"{name}_se"] = np.reshape([mean.se for mean in column], question.shape)
    block |= {"exact": second.exact + base, "exact_error": second.error, "second_route": second.verdict}
    block |= {"bias": found.bias} if found.bias.any() else {}
    if cut_short:
        block["partial"] = np.isnan(found.value) | ~solved.searched

    notes = list(run_remarks.notes(question, solved, second.verdict, sampling, witness))
    notes += [LINES_NOTE + " These figures rest on simulation alone."] * bool(lines)
    if settings.seed is None:
        notes.append(f"The seed was drawn at random: {sampling.seed}.")
    used = {"partial": bool(stop.reason), "witness": witness, "paths": sampling.paths, "seed": sampling.seed}
    return Answer(
        block,
        used | {"level": settings.level, **lines},
        notes,
        list(run_remarks.failures(question, solved, second.verdict, settings, sampling, cut_short)),
        [*run_remarks.warnings(question.t, solved, means, sampling), *line_warnings],
    )
