"""`ruinlab.simulate`: the simulator, with a result that can write a report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike

from ruinlab.model import Array, Grid, RiskModel, Scenario, Settings
from ruinlab.model.axes import Axis
from ruinlab.model.features import OWN_RATES, YEARLY_TERMS
from ruinlab.model.risk_model import as_model
from ruinlab.sim import Estimate, LongRun, RunOptions, estimate
from ruinlab.sim.run.progress import running
from ruinlab.studies.overview.result import Reportable


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Reportable, Estimate):
    """What `simulate` returns: a `Result`, with `plot` for one picture and `write` for a report.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> result = rl.simulate(model, u=[0, 10], t=5, paths=10_000, seed=1)
    >>> print(result["paths"], result["lower"] < result["upper"])
    [10000 10000] [ True  True]
    """


def simulate(
    model: RiskModel,
    *,
    u: Axis,
    t: Axis,
    y: Axis | None = None,
    quantities: str | Sequence[str] = "ruin_probability",
    money: str = "real",
    discount: float = 0.0,
    penalty: dict[str, float] | Callable[[Array, Array], Array] | None = None,
    given_ruin: bool = False,
    paths: int | None = None,
    rel_error: float | None = None,
    seed: int | None = None,
    level: float = 0.95,
    estimator: str = "auto",
    jobs: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    max_time: float | None = None,
) -> Simulation:
    """Estimate the probability of ruin, its time and the deficit by simulation, each with an interval.

    Parameters
    ----------
    model : RiskModel
        The surplus process.
    u : number, list or range
        Initial surpluses. A range is a dict such as ``{"from": 0, "to": 50, "points": 51}``.
    t : number, list or range
        Horizons. "inf" is ultimate ruin.
    y : number, list or range, optional
        Amounts, for the quantities of the deficit and of the surplus before ruin.
    quantities : str or list of str, default "ruin_probability"
        Of ruin_probability, ruin_time_density, deficit_distribution, deficit_density, joint_density,
        surplus_density and discounted_penalty. Each is given at every combination of `u`, `t` and `y`.
    money : {"real", "nominal"}, default "real"
        Whether `y` and the penalty's amounts are at time-0 prices, or at those of the time of ruin.
    discount : float, default 0
        The force q in discounted_penalty, which is E[e^(-qT) w(surplus before ruin, deficit); T <= t].
    penalty : dict or callable, optional
        The w: ``{"surplus": a, "deficit": b}`` for surplus^a × deficit^b, or a function of two arrays. By default 1.
        The key `time` is a power of the time of ruin, so {"time": 1} gives E[T; T <= t].
    given_ruin : bool, default False
        Divide each value by ψ(u, t), and ruin_time_density and joint_density by ψ(u, ∞).
    paths : int, optional
        How many paths to simulate, by default a million. With `rel_error`, the most that may be used.
    rel_error : float, optional
        Run until the standard error is below this share of the value, at every point.
    seed : int, optional
        Fixes the random numbers. Without one, a seed is drawn and kept in ``info["seed"]``.
    level : float, default 0.95
        The confidence level of the intervals.
    estimator : {"auto", "crude", "tilting", "asmussen_kroese", "attritional"}, default "auto"
        "crude" counts ruined paths. The next two suit rare ruin, under light and heavy tails, and the last suits
        large books. "auto" chooses for each point.
    jobs : int, optional
        How many cores to use, by default all. The numbers are the same for any.
    progress : bool, optional
        Whether a long run shows how far it has come. By default only in a notebook.
    scheduler : str, optional
        The address of a Dask cluster to run on.
    checkpoint : str or path, optional
        A file that is saved as the run goes. The same call resumes from it.
    max_time : float, optional
        After so many seconds, as on Ctrl-C, the estimate so far is returned with `partial` set.

    Returns
    -------
    Simulation
        A row for each point, with its `value`, the standard error `se`, and the interval from `lower` to `upper`.
        Its `plot` draws one picture, and `write` makes a report.

    Raises
    ------
    InputError
        If an argument is not valid.
    Refusal
        If a quantity does not exist for this model, or cannot be simulated.

    See Also
    --------
    exact : The same quantities from formulas and solvers.
    compare : One against the other.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> result = rl.simulate(model, u={"from": 0, "to": 10, "points": 3}, t="inf", paths=100_000, seed=1)
    >>> print(result["u"], result["value"].round(1))
    [ 0.  5. 10.] [0.8 0.5 0.3]
    """
    grid = Grid(
        u=u, t=t, y=y, quantities=quantities, money=money, discount=discount, penalty=penalty, given_ruin=given_ruin
    )
    settings = Settings(paths=paths, rel_error=rel_error, seed=seed, level=level, estimator=estimator)
    scenario = Scenario(as_model(model), grid, settings)
    with running("simulate", jobs, progress, scheduler) as run:
        return simulate_scenario(scenario, run, LongRun(checkpoint, max_time)).warn()


def simulate_scenario(scenario: Scenario, run: RunOptions, long: LongRun) -> Simulation:
    """`simulate` for checked input, with its warnings left in the result."""
    result = estimate(scenario.model, scenario.grid, scenario.settings, run, long)
    if scenario.model.features & (OWN_RATES | YEARLY_TERMS):
        from ruinlab.studies.second_route import simulation_alone  # other models need not load the methods

        result = replace(result, notes=(*result.notes, *simulation_alone(scenario.model, scenario.grid)))
    return Simulation._of(result, scenario)
