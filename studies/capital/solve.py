"""`capital`: checks the question, runs the paths and lays out the answer."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Grid, InputError, Result, RiskModel, Scenario, Settings, checks
from ruinlab.model.features import CHECKS, COSTS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.grid import rounding_warnings
from ruinlab.model.printing import plus_minus
from ruinlab.model.risk_model import as_model
from ruinlab.model.settings import seed_or_new
from ruinlab.model.threads import one_blas_thread
from ruinlab.sim.run.parallel import RunOptions
from ruinlab.sim.run.progress import running
from ruinlab.studies.capital import remarks
from ruinlab.studies.capital.allocation import Allocation, allocation
from ruinlab.studies.capital.confirm import DISAGREES, confirmation
from ruinlab.studies.capital.found import FEWEST_BEYOND, TooFewPaths, paths_for
from ruinlab.studies.capital.given_ruin import MEANS, means_given_ruin
from ruinlab.studies.capital.line_tables import LINES_NOTE, as_text
from ruinlab.studies.capital.routes import Question, solution
from ruinlab.studies.capital.tariff import Tariff
from ruinlab.studies.sampling import EarlyStop, Sampling

FEATURES = FORCES | FLUCTUATIONS | CHECKS | COSTS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium", "waits"}


@dataclass(frozen=True, eq=False, repr=False)
class Requirement(Result):
    """What `capital` returns: the least capital or premium for each horizon, and the means given ruin.

    It is a `Result`, whose columns `help(capital)` lists.

    Attributes
    ----------
    scenario : Scenario
        The model, horizons and settings that it answers.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> result = rl.capital(model, t="inf", target=0.05, paths=20_000, seed=1)
    >>> result.rows[0]["quantity"], result.rows[0]["second_route"]
    ('capital', 'confirmed')
    """

    scenario: Scenario = field(kw_only=True)

    @property
    def partial(self) -> bool:
        """Whether the run was cut short, by `max_time`, Ctrl-C or the loss of its cluster.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.capital(model, t="inf", target=0.05, paths=20_000, seed=1)
        >>> result.partial
        False
        """
        return bool(self.info["partial"])

    @one_blas_thread()
    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the report. Its capital for the end of each period alone takes further paths.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier report there is replaced, and other files are left.

        Returns
        -------
        pathlib.Path
            That of report.html.

        Raises
        ------
        InputError
            If the folder cannot be written to.

        Examples
        --------
        >>> import tempfile, ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(rl.capital(model, t="inf", target=0.05, paths=20_000, seed=1).write(folder).name)
        report.html
        """
        from ruinlab.studies.capital.report import write_capital_report

        return write_capital_report(folder, self, self.scenario)

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        # Each mean stands with its standard error, to the digits that this leaves.
        columns = {name: column for name, column in self.columns.items() if name not in ("method", "paths")}
        for name in MEANS.keys() & columns.keys():
            columns[name] = np.array(list(map(plus_minus, self[name], columns.pop(f"{name}_se"))), object)
        columns["exact"] = np.array(list(map(plus_minus, self["exact"], columns.pop("exact_error"))), object)
        columns["second_route"] = np.where(self["second_route"] == DISAGREES, DISAGREES, "").astype(object)
        if "premium_factor" in columns:
            del columns["premium_factor"]
            if "factor" in columns.pop("value_is"):
                columns["quantity"] = np.full(len(self), "premium factor", object)
            else:
                columns["premium_factor"] = np.array(remarks.factors(self, self.scenario.model), object)
        first = ["quantity", "u", "t", "y", "value", "se", "bias", "lower", "upper"]
        first += ["premium_factor", "exact", "second_route"]
        text = Result({name: columns.pop(name) for name in first if name in columns} | columns).to_text(most, style)
        return "\n\n".join([text, *as_text(self.info, most, style)])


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
    stop = EarlyStop(max_time)
    if checks.choice("solve", solve, ("capital", "premium")) == "capital" and u is not None:
        raise InputError("u is what solve='capital' finds; leave it out, or give solve='premium'")
    grid = Grid(u=0 if solve == "capital" else u, t=t)
    settings = Settings(paths=paths, rel_error=rel_error, seed=seed, level=level, estimator=estimator)
    with running("capital", jobs, progress, scheduler) as run:
        return required(as_model(model), grid, target, solve, settings, run, stop).warn()


def required(
    model: RiskModel,
    grid: Grid,
    target: float,
    solve: str,
    settings: Settings,
    run: RunOptions,
    stop: EarlyStop | None = None,
) -> Requirement:
    """`capital` for a checked model, grid and settings. Warnings stay in the result."""
    model.require(FEATURES, "capital")
    stop = stop or EarlyStop()
    target, net = checks.probability("target", target), model.net
    cautions = [*model.remarks, *rounding_warnings(model, grid.t)]
    if grid.money == "nominal" and "inflation" in model.features:
        cautions.append('The grid has money = "nominal", but capital gives every amount at time-0 prices.')
    grid = Grid(u=0 if solve == "capital" else grid.u, t=grid.t)
    grid.queries(model)  # refuses what no engine takes, such as too many checks
    t, tariff = np.unique(grid.t), Tariff(model) if solve == "premium" else None
    question = Question(net, np.unique(grid.u) if tariff else None, t, tariff)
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
    shared = Allocation()
    if model.line and solve == "capital":
        shared = allocation(model, t, found, means["tail_value"], settings, sampling)
    second = confirmation(question.points, found, sampling)

    block = {"value": found.value + base, "se": np.where(certain, 0.0, found.se)}
    block |= {"lower": found.lower + base, "upper": found.upper + base}
    if tariff and tariff.has_factor:
        block["premium_factor"] = block["value"] / (tariff.planned or math.nan)
        block["value_is"] = np.full(question.shape, "factor" if tariff.is_factor else "premium", object)
    block |= {"method": np.where(certain, "certain", found.method), "paths": np.where(certain, 0, found.paths)}
    for name, column in means.items():
        block[name] = np.reshape([mean.value for mean in column], question.shape)
        block[f"{name}_se"] = np.reshape([mean.se for mean in column], question.shape)
    block |= {"exact": second.exact + base, "exact_error": second.error, "second_route": second.verdict}
    block |= {"bias": found.bias} if found.bias.any() else {}
    if cut_short:
        block["partial"] = np.isnan(found.value) | ~solved.searched
    rows = grid.rows({"ruin_probability": {name: column[..., None] for name, column in block.items()}})
    rows["quantity"][:] = solve
    if solve == "capital":
        rows["u"] = np.full(len(grid), math.nan)

    notes = list(remarks.notes(question, solved, second.verdict, sampling))
    notes += [LINES_NOTE] * bool(shared.lines)
    if settings.seed is None:
        notes.append(f"The seed was drawn at random: {sampling.seed}.")
    failures = list(remarks.failures(question, solved, second.verdict, settings, sampling, cut_short))
    asked = {"target": target, "solve": solve, "t": grid.t.tolist()}
    asked |= {"u": grid.u.tolist()} if solve == "premium" else {}
    used: dict[str, Any] = {"paths": sampling.paths, "seed": sampling.seed, "level": settings.level}
    used |= {"lines": shared.lines, "diversification": shared.diversification} if shared.lines else {}
    return Requirement(
        columns=rows,
        info={"partial": bool(stop.reason), "model": model.to_dict(), **asked, **used},
        notes=tuple(notes),
        warnings=(*failures, *cautions, *remarks.warnings(t, solved, means, sampling), *shared.warnings),
        complete=not failures,
        scenario=Scenario(model, grid, settings),
    )
