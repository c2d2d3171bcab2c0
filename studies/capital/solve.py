"""`capital`: checks the question, runs the paths and lays out the answer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model import Array, Grid, InputError, Refusal, Result, RiskModel, Settings, checks
from ruinlab.model.result import with_error
from ruinlab.model.risk_model import FORCES, WIDER, as_model
from ruinlab.model.settings import seed_or_new
from ruinlab.sim.engine.horizon import Horizon
from ruinlab.sim.engine.ties import just_above
from ruinlab.sim.run.parallel import RunOptions
from ruinlab.studies.capital.given_ruin import Mean, deficits_and_times, tail_value
from ruinlab.studies.capital.path_counts import (
    DEFAULT_BEYOND,
    FEWEST_BEYOND,
    MOST_PATHS_UNASKED,
    STEADY_BEYOND,
    TooFewPaths,
    largest_of,
    paths_for,
    planned,
)
from ruinlab.studies.capital.premium import least_premiums, no_premium_suffices
from ruinlab.studies.losses import LargestLosses, creeps, ruin_can_come_by
from ruinlab.studies.quantile import Quantile
from ruinlab.studies.sampling import EarlyStop, Sampling, partial_warning

FEATURES = FORCES | WIDER | {"no_premium", "waits", "reinsurance"}
MEANS = {"tail_value": "tail value at ruin", "deficit": "expected deficit", "ruin_time": "expected time of ruin"}
_FEWEST_BY_DEFAULT = 100_000


class Requirement(Result):
    """The least capital or premium for each horizon, and the means given ruin."""

    @property
    def partial(self) -> bool:
        """Whether the run was cut short, by `max_time`, Ctrl-C or the loss of its cluster."""
        return bool(self.info["partial"])

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        """Each mean stands with its standard error, to the digits that this leaves."""
        columns = {name: column for name, column in self.columns.items() if name not in ("method", "paths")}
        for name in MEANS.keys() & columns.keys():
            columns[name] = np.array(list(map(mean_text, self[name], columns.pop(f"{name}_se"))), object)
        return Result(columns).to_text(most, style)


def mean_text(value: float, se: float) -> str:
    if not math.isfinite(value):
        return "" if math.isnan(value) else "inf"
    return f"{float(with_error(value, se if se < math.inf else value / 10)):g} ± {float(f'{se:.2g}'):g}"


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
    jobs: int | None = None,
    progress: bool = False,
    scheduler: str | None = None,
    max_time: float | None = None,
) -> Requirement:
    """The least initial surplus u with ψ(u, t) <= `target`, for each horizon `t`, with an interval at `level`.

    With `solve="premium"`, the least gross premium for each given `u` and `t`. Further columns give the tail value
    at ruin (for capital), and the expected deficit and time of ruin, given ruin.

    By default there are enough `paths` for 2,000 to be ruined. `rel_error` adds paths until se / value is below it.
    A `seed` gives the same bits for any number of `jobs`; without one, a seed is drawn and reported in `info`.

    `scheduler` is the address of a Dask cluster to run on. After `max_time` seconds, or on Ctrl-C, the result of the
    paths so far is returned with `partial` set.
    """
    stop = EarlyStop(max_time)
    if checks.choice("solve", solve, ("capital", "premium")) == "capital" and u is not None:
        raise InputError("u is what solve='capital' finds; leave it out, or give solve='premium'")
    grid = Grid(u=0 if solve == "capital" else u, t=t)
    settings = Settings(paths=paths, rel_error=rel_error, seed=seed, level=level)
    run = RunOptions(jobs=jobs, progress=progress, scheduler=scheduler)
    return required(as_model(model), grid, target, solve, settings, run, stop).warn()


@dataclass(frozen=True)
class _Solution:
    """Quantiles indexed [u, t], net of reinsurance. `top` holds the largest maxima, where capital was solved for."""

    quantile: Quantile
    horizon: Horizon
    paths: int
    top: Array | None = None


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
    grid = Grid(u=0 if solve == "capital" else grid.u, t=grid.t)
    u, t = np.unique(grid.u), np.unique(grid.t)
    seed = seed_or_new(settings.seed)
    sampling = Sampling(_first_paths(target, settings), seed, settings.level, target, run, stop)
    ceded = model.premium - net.premium if solve == "premium" else 0.0
    found = _solved(net, u if solve == "premium" else None, t, ceded, settings, sampling)
    sampling, cut_short = replace(sampling, paths=found.paths), bool(stop.reason)

    quantile, means = found.quantile, _means(net, u, t, found, sampling)
    block = {name: column + (0.0 if name == "se" else ceded) for name, column in vars(quantile).items()}
    certain = np.isinf(t) & bool(reason := no_premium_suffices(net) if solve == "premium" else net.certain_ruin())
    at_once = np.outer(u == 0, t > 0) & (solve == "premium" and creeps(net))
    certain = certain | at_once
    block["se"] = np.where(certain, 0.0, block["se"])
    block["method"] = np.where(certain, "certain", "quantile").astype(object)
    block["paths"] = np.where(certain, 0, sampling.paths)
    for name, column in means.items():
        block[name] = np.reshape([mean.value for mean in column], (u.size, t.size))
        block[f"{name}_se"] = np.reshape([mean.se for mean in column], (u.size, t.size))
    rows = grid.rows({"ruin_probability": {name: column[..., None] for name, column in block.items()}})
    rows["quantity"][:] = solve
    if solve == "capital":
        rows["u"] = np.full(len(grid), math.nan)

    notes = list(_notes(solve, target, sampling.paths, quantile, ceded, found.horizon))
    notes += _notes_on_checks(net, t, solve, target)
    if at_once.any():
        notes.append("No premium is enough for u = 0, from where volatility brings ruin at once.")
    if reason and np.isinf(t[-1]):
        notes.append(f"No {solve} is enough for t = inf, where ruin is certain: {reason}.")
    if settings.seed is None:
        notes.append(f"The seed was drawn at random: {seed}.")
    failures = []
    if cut_short:
        rows["partial"] = np.ones(len(grid), bool)
        failures.append(f"{partial_warning(stop, sampling.paths)} The deficit and time of ruin are left empty.")
    elif stop.reason:
        failures.append(
            f"This result is partial: {stop.reason}. The {solve} has all its paths, but the expected deficit and time "
            "of ruin rest on fewer, or are left empty."
        )
    if not cut_short and _shortfall(quantile, ceded, settings.rel_error) > 1:
        failures.append("The relative error asked for was not reached. Raise paths.")
    if (np.isinf(quantile.upper) & ~certain).any():
        failures.append(f"These paths give no upper limit at level {settings.level:g}. Raise paths.")
    question = {"target": target, "solve": solve, "t": grid.t.tolist()}
    question |= {"u": grid.u.tolist()} if solve == "premium" else {}
    used = {"paths": sampling.paths, "seed": seed, "level": settings.level}
    return Requirement(
        columns=rows,
        info={"partial": bool(stop.reason), "model": model.to_dict(), **question, **used},
        notes=tuple(notes),
        warnings=(*failures, *_warnings(means, np.tile(t, u.size), sampling)),
        complete=not failures,
    )


def _first_paths(target: float, settings: Settings) -> int:
    usual = max(float(f"{paths_for(target, DEFAULT_BEYOND):.2g}"), _FEWEST_BY_DEFAULT)
    if settings.paths is None:
        if usual > MOST_PATHS_UNASKED:
            raise Refusal(
                f"a target of {target:g} calls for about {usual:.2g} paths. Give paths to run so many, or try values "
                "of u with `exact` or `simulate`, which reach small probabilities"
            )
        return int(usual)
    if settings.paths < (fewest := paths_for(target, FEWEST_BEYOND)):
        raise Refusal(
            f"{settings.paths:,} paths are too few for a target of {target:g}: it takes at least {fewest:,}, and "
            f"{usual:,.0f} give a steady answer. Raise paths, or leave it out"
        )
    return settings.paths if settings.rel_error is None else min(settings.paths, int(usual))


def _solved(
    model: RiskModel, u: Array | None, t: Array, ceded: float, settings: Settings, sampling: Sampling
) -> _Solution:
    """The premium for each `u`, or the capital if there is none.

    Runs grow until rel_error is met. After an early stop, the one that got furthest stands.
    """
    most, best = settings.paths or MOST_PATHS_UNASKED, None
    while True:
        try:
            found = (
                _least_capital(model, t, sampling) if u is None else _Solution(*least_premiums(model, u, t, sampling))
            )
        except TooFewPaths as short:
            return best or sampling.stop.give_up(short.paths, paths_for(sampling.target, FEWEST_BEYOND))
        best = best if best and best.paths > found.paths else found
        excess = _shortfall(best.quantile, ceded, settings.rel_error)
        if excess <= 1 or sampling.paths >= most or sampling.stop.reason:
            return best
        sampling = replace(sampling, paths=min(math.ceil(sampling.paths * min(1.2 * excess**2, 100)), most))


def _least_capital(model: RiskModel, t: Array, sampling: Sampling) -> _Solution:
    losses = planned(lambda: LargestLosses(model, t), sampling)
    largest = largest_of([losses.sample], sampling, claims=losses.horizon.claims, columns=t.size)
    quantile = Quantile(*(row[None] for row in vars(largest.quantile(sampling.target, sampling.level)).values()))
    return _Solution(quantile, losses.horizon, largest.paths, largest.descending())


def _shortfall(quantile: Quantile, ceded: float, rel_error: float | None) -> float:
    """The largest se, as a multiple of what `rel_error` allows. A value of 0 has no relative error."""
    judged = np.isfinite(quantile.se) & (quantile.value > 0)
    return float(np.max(quantile.se[judged] / (quantile.value[judged] + ceded), initial=0) / (rel_error or math.inf))


def _means(model: RiskModel, u: Array, t: Array, found: _Solution, sampling: Sampling) -> dict[str, list[Mean]]:
    """Each mean's column, in the order of the flattened [u, t]."""
    value, ends = found.quantile.value.ravel(), np.tile(t, u.size)
    start, premium = (u.repeat(t.size), value) if found.top is None else (value, np.full(t.size, model.premium))
    start = just_above(model, start)
    rows = np.flatnonzero(np.isfinite(value) & ruin_can_come_by(model, ends))
    means = {name: [Mean()] * value.size for name in MEANS if found.top is not None or name != "tail_value"}
    for row, pair in zip(
        rows, deficits_and_times(model, start[rows], premium[rows], ends[rows], sampling), strict=True
    ):
        means["deficit"][row], means["ruin_time"][row] = pair
        if found.top is not None:
            means["tail_value"][row] = tail_value(found.top[:, row], start[row], model, t[row], sampling.target)
    return means


def _notes(solve: str, target: float, paths: int, quantile: Quantile, ceded: float, horizon: Horizon) -> Iterator[str]:
    yield (
        f"The value is the least {solve} with a probability of ruin of at most {target:g}, from {paths:,} paths. "
        "The means are given ruin at that value, with their standard errors; amounts are at time-0 prices."
    )
    if ceded:
        yield f"Premiums are gross: they include the {ceded:.6g} that goes to the reinsurer."
    if (quantile.value == 0).any():
        yield f"Where the value is {ceded:.6g}, the target is met with no {'net ' if ceded else ''}{solve} at all."
    if horizon.ladder:
        yield "The value for t = inf is simulated exactly, by ladder heights."
    elif horizon.neglected:
        yield f"For t = inf a path stops once its chance of a later ruin is proven to be below {horizon.neglected:.1g}."


def _notes_on_checks(model: RiskModel, t: Array, solve: str, target: float) -> Iterator[str]:
    if not model.check_every:
        return
    if not ruin_can_come_by(model, t).all():
        yield f"Ruin cannot come before the first check, at t = {model.check_every:g}, so a shorter t needs no {solve}."
    if solve == "capital" and model.check_every == 1 and 1 in t:
        solvency = ", the measure of Solvency II" if target == 0.005 else ""
        yield (
            f"If time is in years, the capital for t = 1 is the {100 * (1 - target):.6g}% value at risk of one year's "
            f"discounted loss{solvency}."
        )


def _warnings(means: dict[str, list[Mean]], t: Array, sampling: Sampling) -> Iterator[str]:
    if sampling.paths < (steady := paths_for(sampling.target, STEADY_BEYOND)):
        yield f"With under {steady:,} paths the standard errors are rough. The interval still holds."
    for name, column in means.items():
        for remark in dict.fromkeys(mean.remark for mean in column if mean.remark):
            ends = np.unique(t[[mean.remark == remark for mean in column]])
            listed = ", ".join(f"{end:g}" for end in ends[:6]) + (" and more" if ends.size > 6 else "")
            yield f"The {MEANS[name]} for t = {listed} {remark}."
