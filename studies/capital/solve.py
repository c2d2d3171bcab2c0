"""`capital`: checks the question, puts it to a witness and lays out the answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Grid, InputError, RiskModel, Scenario, Settings, checks
from ruinlab.model.features import CHECKS, COSTS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.grid import rounding_warnings
from ruinlab.model.risk_model import as_model
from ruinlab.model.threads import one_blas_thread
from ruinlab.studies.capital import remarks
from ruinlab.studies.capital.question import Answer, Question
from ruinlab.studies.capital.requirement import Requirement
from ruinlab.studies.capital.tariff import Tariff

if TYPE_CHECKING:
    from ruinlab.sim.run.parallel import RunOptions
    from ruinlab.studies.sampling import EarlyStop

WITNESSES = "both", "exact", "simulation"
FEATURES = FORCES | FLUCTUATIONS | CHECKS | COSTS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium", "waits"}


def capital(
    model: RiskModel,
    *,
    t: ArrayLike,
    target: float,
    solve: str = "capital",
    u: ArrayLike | None = None,
    paths: int | None = None,
    rel_error: float | None = None,
    seed: int | None = None,
    level: float = 0.95,
    estimator: str = "auto",
    jobs: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
    max_time: float | None = None,
    witness: str = "both",
) -> Requirement:
    """The least initial surplus, or the least premium, that holds the probability of ruin to a target.

    Parameters
    ----------
    model : RiskModel
        The surplus process.
    t : float or array_like
        Horizons; "inf" is ultimate ruin.
    target : float
        The probability of ruin to allow: 0.005 for 99.5% survival. Rare-event estimators reach 1e-9 and beyond.
    solve : {"capital", "premium"}, default "capital"
        Whether to find the initial surplus, or the gross premium for each `u`. The surplus includes any floor. If the
        plan has a column `premium`, the answer is a factor on that column.
    u : float or array_like, optional
        Initial surpluses, only for `solve="premium"`.
    paths : int, optional
        By default enough for 2,000 to be ruined, and at least 100,000.
    rel_error : float, optional
        Add paths until se / value is below this. `paths` is then the most.
    seed : int, optional
        Repeats a run, on any number of cores. By default one is drawn, and reported in `info`.
    level : float, default 0.95
        The level of the intervals.
    estimator : str, default "auto"
        As for `simulate`. "crude" counts plain paths, claim by claim. Any other name searches with that estimator.
    jobs : int, optional
        The cores to use. By default all.
    progress : bool, optional
        Whether a long run shows how far it has come. By default only in a notebook.
    scheduler : str, optional
        The address of a Dask cluster to run on.
    max_time : float, optional
        After this many seconds, as on Ctrl-C, the result so far is returned with `partial` set.
    witness : {"both", "exact", "simulation"}, default "both"
        "both" simulates, and confirms that by an analytic method where one is quick. "exact" draws no paths, so it has
        no use for the options about them, and `max_time` then limits the methods' estimated work.

    Returns
    -------
    Requirement
        A `Result` with a row for each `t` and any `u`. `value` is the capital or premium, with `se`, `lower`, `upper`,
        `method` and `paths`; inf means that ruin is certain. `exact` and `exact_error` are the analytic value, where a
        method is quick, and `second_route` says whether it confirms the simulated one. `tail_value` (the mean capital
        that the ruined paths would have needed), `deficit` and `ruin_time` are means given ruin, each with a column
        that ends in `_se`. For a large book, `bias` estimates the error of an approximation. Under a plan,
        `premium_factor` is the premium as a multiple of the planned one, and `value_is` says "factor" or "premium".
        For the capital of a model with lines, `info["lines"]` lists each `t` and line's `name`, its `stand_alone`
        capital and its `share` of the tail value, and `info["diversification"]` the `benefit` of pooling them.
        With `witness="exact"` the columns are `value`, its absolute `error`, `method`, and for a capital `tail_value`
        and `tail_value_error`.

    Raises
    ------
    InputError
        If an argument is out of range, or there are fewer than 10 / `target` paths to count.
    Refusal
        If no estimator serves this model and horizon, or `max_time` ends before there is a result.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> result = rl.capital(model, t="inf", target=0.05, paths=20_000, seed=1)
    >>> print(result["value"].round(-1), result["exact"].round(2))
    [30.] [27.73]
    """
    if checks.choice("solve", solve, ("capital", "premium")) == "capital" and u is not None:
        raise InputError("u is what solve='capital' finds; leave it out, or give solve='premium'")
    grid = Grid(u=0 if solve == "capital" else u, t=t)
    settings = Settings(paths=paths, rel_error=rel_error, seed=seed, level=level, estimator=estimator)
    if checks.choice("witness", witness, WITNESSES) == "exact":
        return required_exactly(as_model(model), grid, target, solve, max_time).warn()

    from ruinlab.sim.run.progress import running
    from ruinlab.studies.sampling import EarlyStop

    with running("capital", jobs, progress, scheduler) as run:
        return required(as_model(model), grid, target, solve, settings, run, EarlyStop(max_time), witness).warn()


def required(
    model: RiskModel,
    grid: Grid,
    target: float,
    solve: str,
    settings: Settings,
    run: RunOptions,
    stop: EarlyStop | None = None,
    witness: str = "both",
) -> Requirement:
    """`capital` from paths, for a checked model, grid and settings. Warnings stay in the result."""
    from ruinlab.studies.capital.simulated import by_paths
    from ruinlab.studies.sampling import EarlyStop

    paths = partial(by_paths, model, settings, run, stop or EarlyStop(), witness)
    return _requirement(model, grid, target, solve, settings, paths)


@one_blas_thread()
def required_exactly(model: RiskModel, grid: Grid, target: float, solve: str, max_time: float | None) -> Requirement:
    """As `required`, from the analytic methods alone. The simulator is not even loaded."""
    from ruinlab.studies.capital.solved import by_methods

    seconds = None if max_time is None else checks.positive("max_time", max_time)
    return _requirement(model, grid, target, solve, Settings(), partial(by_methods, model, max_time=seconds))


def _requirement(
    model: RiskModel,
    grid: Grid,
    target: float,
    solve: str,
    settings: Settings,
    witness: Callable[[Question, float], Answer],
) -> Requirement:
    model.require(FEATURES, "capital")
    target, net = checks.probability("target", target), model.net
    cautions = [*model.remarks, *rounding_warnings(model, grid.t)]
    if grid.money == "nominal" and "inflation" in model.features:
        cautions.append('The grid has money = "nominal", but capital gives every amount at time-0 prices.')
    grid = Grid(u=0 if solve == "capital" else grid.u, t=grid.t)
    grid.queries(model)  # refuses what no engine takes, such as too many checks
    t, tariff = np.unique(grid.t), Tariff(model) if solve == "premium" else None
    question = Question(net, np.unique(grid.u) if tariff else None, t, tariff)
    found = witness(question, target)

    block = found.block
    if tariff and tariff.has_factor:
        factors = {"premium_factor": block["value"] / (tariff.planned or math.nan)}
        factors["value_is"] = np.full(question.shape, "factor" if tariff.is_factor else "premium", object)
        first = list(block)[: list(block).index("method")]
        block = {name: block[name] for name in first} | factors | block
    rows = grid.rows({"ruin_probability": {name: column[..., None] for name, column in block.items()}})
    rows["quantity"][:] = solve
    if solve == "capital":
        rows["u"] = np.full(len(grid), math.nan)
    asked = {"target": target, "solve": solve, "t": grid.t.tolist()} | ({"u": grid.u.tolist()} if tariff else {})
    result = Requirement(
        columns=rows,
        info={"partial": False, "model": model.to_dict(), **asked, "witness": "exact", **found.info},
        notes=tuple(found.notes),
        warnings=(*found.failures, *cautions, *remarks.on_the_target(target), *found.warnings),
        complete=not found.failures,
        scenario=Scenario(model, grid, settings),
    )
    notes = remarks.finding(result, remarks.sought(tariff)), *result.notes, remarks.outside_the_interval(result)
    return result.scenario.with_caveats(replace(result, notes=tuple(filter(None, notes))))
