"""Monte Carlo estimates on a grid."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from ruinlab.model import Array, Grid, Query, Refusal, RiskModel, Settings
from ruinlab.model.grid import PROBABILITIES, rounding_warnings
from ruinlab.model.printing import amount
from ruinlab.model.risk_model import as_model
from ruinlab.model.settings import DEFAULT_PATHS, seed_or_new
from ruinlab.model.threads import one_blas_thread
from ruinlab.sim.estimators.attritional import is_slow
from ruinlab.sim.estimators.given_ruin import as_simulated
from ruinlab.sim.estimators.plan import known_values, plan
from ruinlab.sim.result import Estimate, limits
from ruinlab.sim.run.batch import Batch, joined, point_numbers, shares_done
from ruinlab.sim.run.checkpoint import STREAM_VERSION, Checkpoint
from ruinlab.sim.run.files import Saved
from ruinlab.sim.run.history import History
from ruinlab.sim.run.job import plan_jobs, reached
from ruinlab.sim.run.parallel import RunOptions
from ruinlab.sim.run.runner import LongRun, Run
from ruinlab.sim.scores.tally import Evidence
from ruinlab.sim.trust import withheld

_SECONDS_TO_REPLAY = 1.0
# A running estimate shows its convergence once the paths have grown by this factor.
_WIDE_ENOUGH = 100


def simulate(model: RiskModel, **keywords: Any) -> Estimate:
    """`ruinlab.simulate` with a result that writes no report. Programs for release 1 may import it from here."""

    def taken(kind: Any) -> Any:
        return kind(**{name: keywords.pop(name) for name in signature(kind).parameters if name in keywords})

    settings, run, long = taken(Settings), taken(RunOptions), taken(LongRun)
    return estimate(as_model(model), Grid(**keywords), settings, run, long).warn()


@one_blas_thread()
def estimate(
    model: RiskModel,
    grid: Grid,
    settings: Settings,
    run: RunOptions | None = None,
    long: LongRun | None = None,
    *,
    seconds: float = math.inf,
    scored: bool = False,
) -> Estimate:
    """`simulate` for checked input. Warnings stay in the result, which can be partial only if `long` is given.

    Paths are cut to what these nominal `seconds` of one core will buy. That work is counted, and never timed.
    `scored` is as for `plan`.
    """
    checkpoint, blank = None, Saved(STREAM_VERSION, {}, seed_or_new(settings.seed), settings.seed is None)
    if long and long.checkpoint is not None:
        checkpoint = Checkpoint(Path(long.checkpoint), model, grid, settings)
        blank = checkpoint.blank
    queries = _queries(model, grid)
    known = np.concatenate([known_values(model.net, query)[0].ravel() for query in queries])
    running = Run(blank, checkpoint, run or RunOptions(), long)
    timed = bool(long and long.max_time)
    planner = partial(plan_jobs, model.net, queries, settings, blank.seed, seconds=seconds, timed=timed, scored=scored)
    running.go(planner, np.flatnonzero(np.isnan(known)))

    asked, numbers = grid.queries(model), point_numbers(queries)
    rows = grid.rows({query.quantity: {"point": numbers[query.quantity][:, : query.t.size]} for query in asked})
    rows |= {name: column[rows["point"]] for name, column in _columns(known, running.batches).items()}
    evidence = Evidence(**{name: rows[name] for name in Evidence.__dataclass_fields__})
    if grid.given_ruin:
        evidence = _given_ruin(evidence, model, grid, asked)
        rows |= vars(evidence) | {"point": np.where(rows["quantity"] == "ruin_probability", -1, rows["point"])}
    rows["withheld"], evidence = withheld(evidence, rows)
    rows["value"], rows["se"] = (np.where(rows["withheld"], math.nan, rows[name]) for name in ("value", "se"))
    rows["lower"], rows["upper"] = limits(evidence, rows["quantity"], settings.level)
    # A mean of weights can pass 1 where ruin is all but certain.
    rows["value"] = np.where(np.isin(rows["quantity"], PROBABILITIES), np.minimum(rows["value"], 1), rows["value"])

    notes = list(running.saved.notes)
    if kept := sum(batch.paths for batch in running.saved.earlier):
        notes.append(
            f"The checkpoint held {kept:,} paths from a release or a machine that simulates in another way. They are "
            "kept as an independent batch and joined to paths from fresh streams, so the seed alone does not give "
            "these numbers again."
        )
    if blank.seed_drawn:
        notes.append(f"The seed was drawn at random: {blank.seed}.")
    short = np.zeros(len(grid), bool) if settings.rel_error is None else ~reached(evidence, settings.rel_error)
    warnings = [*model.remarks, *rounding_warnings(model, grid.t), *_warnings(rows, evidence, short)]
    names = ["quantity", "u", "t", "y", "value", "se", "lower", "upper", "method", "paths", "hits"]
    approximate = any(batch.bias is not None and batch.bias.any() for batch in running.batches)
    if approximate or settings.estimator == "attritional":
        names.insert(names.index("lower"), "bias")
    if approximate and not any("attritional" in note for note in notes):
        notes.append("Some values are approximate. `bias` estimates by how much, and the intervals include it.")
    if grid.given_ruin:
        names.insert(names.index("hits"), "ruins")
        rows["ruins"] = rows["ruins"].round()
    if unfinished := bool(rows["partial"].any()):
        names.append("partial")
        warnings.insert(0, _partial_warning(running.stopped, rows, checkpoint))
    if checkpoint and checkpoint.failure:
        warnings.append(f"The last paths were not saved: {checkpoint.failure}.")
    used = {"seed": blank.seed, "paths": int(evidence.paths.max())}
    return Estimate(
        columns={name: rows[name] for name in names},
        info={"model": model.to_dict(), "grid": grid.to_dict()} | settings.to_dict() | used,
        notes=tuple(dict.fromkeys(filter(None, notes))),
        warnings=tuple(warnings),
        complete=not (unfinished or short.any() or (rows["withheld"] | _no_ruin_seen(evidence)).any()),
        evidence=evidence,
        history=History.of(rows["point"], running.steps, running.saved),
    )


def _queries(model: RiskModel, grid: Grid) -> list[Query]:
    return [as_simulated(model, query) for query in grid.queries(model)]


def _given_ruin(evidence: Evidence, model: RiskModel, grid: Grid, queries: Sequence[Query]) -> Evidence:
    """With ψ given ruin as 1 wherever a path was ruined, and with no value where ruin is impossible."""
    psi = {
        query.quantity: np.broadcast_to(known_values(model.net, query.divisor())[0], query.shape) for query in queries
    }
    rows, like = grid.rows({quantity: {"psi": known} for quantity, known in psi.items()}), np.ones(len(grid))
    of_psi = rows["quantity"] == "ruin_probability"
    one = replace(Evidence.known(like), paths=evidence.paths)
    none = replace(one, value=like * math.nan, se=like * math.nan, ruins=0 * like)
    return evidence.but(of_psi & (evidence.value > 0), one).but(
        (rows["psi"] == 0) | (of_psi & (evidence.value == 0)), none
    )


def _no_ruin_seen(evidence: Evidence) -> Array:
    return (evidence.ruins == 0) & (evidence.paths > 0)


def from_the_start(history: History, rows: Array, model: RiskModel, grid: Grid, settings: Settings) -> History:
    """The history of a run with the seed in `settings`, with its first steps added where `rows` have few."""
    parts = {k: history.parts[k] for k in map(history.part_of, rows)}
    late = [k for k, steps in parts.items() if steps[-1].paths < _WIDE_ENOUGH * steps[0].paths]
    if late and not history.restarted:
        assert settings.seed is not None
        jobs, _ = plan_jobs(model.net, _queries(model, grid), settings, settings.seed, timed=True)
        for k in late:
            if len(jobs) == len(history.parts):
                history = history.with_start(k, jobs[k], settings.seed, _SECONDS_TO_REPLAY / len(late))
    return history


def paths_within(seconds: float, model: RiskModel, grid: Grid) -> int:
    """How many paths these nominal seconds of one core would buy: plain ones, or attritional ones for a large book."""
    queries = _queries(model, grid)
    with suppress(Refusal):
        parts = plan(model.net, queries, Settings(estimator="crude"), 0).parts
        if model.waits or not any(is_slow(part.estimator.events, DEFAULT_PATHS) for part in parts):
            return int(seconds / sum((part.estimator.cost for part in parts), 1e-9))
    with suppress(Refusal):
        parts = plan(model.net, queries, Settings(), 0).parts
        costs = (part.estimator.cost * (part.paths or DEFAULT_PATHS) / DEFAULT_PATHS for part in parts)
        return int(seconds / sum(costs, 1e-9))
    return 0


def _columns(known: Array, batches: Sequence[Batch]) -> dict[str, Array]:
    """By point. `known` is NaN where paths are needed."""
    points = np.arange(known.size)
    evidence, method = joined(batches, points)
    certain = ~np.isnan(known) & (evidence.paths == 0)
    for batch in batches:
        method[batch.points] = np.where(evidence.paths[batch.points] > 0, method[batch.points], batch.method)
    found = vars(evidence) | {"method": method, "partial": shares_done(batches, points) < 1}
    given: dict[str, Any] = vars(Evidence.known(known)) | {"method": "certain", "partial": False}
    return {name: np.where(certain, given[name], column) for name, column in found.items()}


def _partial_warning(reason: str, rows: dict[str, Array], checkpoint: Checkpoint | None) -> str:
    text = f"This result is partial: {reason}. Rows marked partial, and their intervals, rest on the paths so far."
    if (np.isnan(rows["value"]) & ~rows["withheld"] & np.isnan(rows["ruins"])).any():
        text += " Rows with no path yet are empty."
    return text + (" Run it again with the same checkpoint to go on." if checkpoint else "")


def _warnings(rows: dict[str, Array], evidence: Evidence, short: Array) -> list[str]:
    def where(chosen: Array) -> str:
        k = int(np.argmax(chosen))
        point = ", ".join(f"{axis} = {amount(rows[axis][k])}" for axis in "uty" if not np.isnan(rows[axis][k]))
        more = int(chosen.sum()) - 1
        others = f" and {more:,} more point{'s' * (more > 1)}" if more else ""
        return f"{rows['quantity'][k]} at {point}{others}"

    advice = "Raise paths, or use `exact`."
    shown = ~rows["withheld"]
    empty = shown & (evidence.value == 0) & (evidence.unseen > 0)
    thin = shown & evidence.doubtful & ~empty & np.isnan(evidence.hits)
    messages = [
        (
            rows["withheld"],
            "No value is given for {}: a few paths carry the estimate, or it falls as t grows. Only the interval from "
            "lower to upper holds. " + advice,
        ),
        (
            _no_ruin_seen(evidence),
            "No value is given for {}: it is asked given ruin, and no path was ruined. " + advice,
        ),
        (
            (evidence.ruins == 0) & (evidence.paths == 0),
            "There is no value given ruin for {}: ruin cannot come by then.",
        ),
        (
            empty & (evidence.ruins > 0),
            "No ruined path counted for {}: the truth may be up to the upper limit. " + advice,
        ),
        (
            empty & np.isnan(evidence.ruins),
            "No path was ruined for {}: the value 0 says only that the truth is below the upper limit. " + advice,
        ),
        (thin, "A few paths carry the estimate of {}: se is unreliable there, and the interval is widened. " + advice),
        (short & ~rows["partial"], "The relative error asked for was not reached for {}. " + advice),
    ]
    return [text.format(where(chosen)) for chosen, text in messages if chosen.any()]
