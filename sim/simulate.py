"""Monte Carlo estimates on a grid."""

import secrets
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, Grid, Refusal, RiskModel, Settings
from ruinlab.model.risk_model import as_model
from ruinlab.model.settings import DEFAULT_PATHS
from ruinlab.sim.plan import Part, plan
from ruinlab.sim.result import Estimate, limits
from ruinlab.sim.runner import RunOptions, run_chunks
from ruinlab.sim.tally import Evidence, Tally

# In nominal seconds of one core: what `rel_error` may spend when `paths` sets no limit, and what any run may.
PATIENCE = 3600.0
MOST_WORK = 3e7


def simulate(
    model: RiskModel,
    *,
    u: ArrayLike,
    t: ArrayLike,
    y: ArrayLike | None = None,
    quantities: str | Sequence[str] = "ruin_probability",
    money: str = "real",
    paths: int | None = None,
    rel_error: float | None = None,
    seed: int | None = None,
    level: float = 0.95,
    estimator: str = "auto",
    jobs: int | None = None,
    progress: bool = False,
) -> Estimate:
    """Estimate `quantities` at every combination of initial surplus `u`, horizon `t` and amount `y`.

    Runs `paths` paths (a million by default), or until se / value is below `rel_error` at every point. Each row has
    a standard error and an interval at `level`. A `seed` gives the same bits for any number of `jobs`; without one,
    a seed is drawn and reported in `info`.
    """
    grid = Grid(u=u, t=t, y=y, quantities=quantities, money=money)
    settings = Settings(paths=paths, rel_error=rel_error, seed=seed, level=level, estimator=estimator)
    return estimate(as_model(model), grid, settings, RunOptions(jobs=jobs, progress=progress)).warn()


def estimate(model: RiskModel, grid: Grid, settings: Settings, run: RunOptions | None = None) -> Estimate:
    """`simulate` for checked input. Warnings stay in the result."""
    seed = secrets.randbits(32) if settings.seed is None else settings.seed
    plans = [plan(model, query, settings, seed) for query in grid.queries(model)]
    parts = [part for each in plans for part in each.parts]
    budgets = [_budget(part, settings) for part in parts]
    tallies = [
        run_chunks(part.estimator, seed, k, budget, _stopping_rule(part, settings, budget), run or RunOptions())
        for k, (part, budget) in enumerate(zip(parts, budgets, strict=True))
    ]

    blocks, finished = {}, iter(tallies)
    for each in plans:
        block = dict(vars(Evidence.known(each.known.copy())), method=np.full(each.known.shape, "certain", object))
        for part in each.parts:
            found = dict(vars(part.estimator.evidence(next(finished))), method=part.estimator.name)
            place = np.ix_(part.rows, part.columns)
            for name, column in found.items():
                block[name][place] = np.where(part.wanted, column, block[name][place])
        blocks[each.query.quantity] = block
    rows = grid.rows(blocks)
    evidence = Evidence(**{name: rows[name] for name in Evidence.__dataclass_fields__})
    rows["lower"], rows["upper"] = limits(evidence, rows["quantity"], settings.level)

    notes = [note for each in plans for note in each.notes] + [part.estimator.horizon.note or "" for part in parts]
    if settings.seed is None:
        notes.append(f"The seed was drawn at random: {seed}.")
    short = np.zeros(len(grid), bool) if settings.rel_error is None else ~_reached(evidence, settings.rel_error)
    names = ("quantity", "u", "t", "y", "value", "se", "lower", "upper", "method", "paths", "hits")
    used = {"seed": seed, "paths": int(evidence.paths.max())}
    return Estimate(
        columns={name: rows[name] for name in names},
        info={"model": model.to_dict(), "grid": grid.to_dict()} | settings.to_dict() | used,
        notes=tuple(dict.fromkeys(filter(None, notes))),
        warnings=_warnings(rows, evidence, short),
        complete=not short.any(),
        evidence=evidence,
    )


def _budget(part: Part, settings: Settings) -> int:
    cost = part.estimator.cost
    paths = settings.paths or (DEFAULT_PATHS if settings.rel_error is None else max(int(PATIENCE / cost), 1000))
    if part.paths and settings.rel_error is None:
        paths = part.paths
    if paths * cost > MOST_WORK:
        raise Refusal(
            f"{paths:,} paths of about {part.estimator.horizon.claims:.2g} claims would take a year or more on one "
            "core; ask for fewer paths or a shorter t"
        )
    return paths


def _reached(evidence: Evidence, rel_error: float) -> Array:
    close = (np.maximum(evidence.se, evidence.unseen) < rel_error * evidence.value) & ~evidence.doubtful
    return close | (evidence.paths == 0)


def _stopping_rule(part: Part, settings: Settings, budget: int) -> Callable[[Tally], bool] | None:
    rel_error = settings.rel_error
    if rel_error is None:
        return None

    def enough(tally: Tally) -> bool:
        evidence = part.estimator.evidence(tally)
        settled = _reached(evidence, rel_error) | ~part.wanted
        if settings.paths is None:
            # Give up on a point that the whole budget could not settle, even if its value is at the high end.
            with np.errstate(all="ignore"):
                ratio = np.where(evidence.value > 0, evidence.se / (evidence.value + 3 * evidence.se), 0.25)
            settled |= tally.paths * (ratio / rel_error) ** 2 > budget
        return bool(settled.all())

    return enough


def _warnings(rows: dict[str, Array], evidence: Evidence, short: Array) -> tuple[str, ...]:
    def where(chosen: Array) -> str:
        k = int(np.argmax(chosen))
        point = ", ".join(f"{axis} = {rows[axis][k]:g}" for axis in "uty" if not np.isnan(rows[axis][k]))
        others = f" and {chosen.sum() - 1:,} more points" if chosen.sum() > 1 else ""
        return f"{rows['quantity'][k]} at {point}{others}"

    advice = "Raise paths, or use `exact`."
    empty = (evidence.value == 0) & (evidence.unseen > 0)
    thin = evidence.doubtful & ~empty & np.isnan(evidence.hits)
    messages = [
        (empty, "No path was ruined for {}: the value 0 says only that the truth is below the upper limit. " + advice),
        (thin, "A few paths carry the estimate of {}: se is unreliable there, and the interval is widened. " + advice),
        (short, "The relative error asked for was not reached for {}. " + advice),
    ]
    return tuple(text.format(where(chosen)) for chosen, text in messages if chosen.any())
