"""`stress`, which puts its keywords together as a scenario."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ruinlab.model import Grid, RiskModel, Scenario, Settings
from ruinlab.model.axes import Axis
from ruinlab.model.risk_model import as_model
from ruinlab.model.scenario import as_caveats
from ruinlab.model.shocks import as_shocks, as_sweep
from ruinlab.sim.run.progress import running
from ruinlab.studies.sampling import EarlyStop
from ruinlab.studies.stress.result import Stress
from ruinlab.studies.stress.running import stress_scenario


def stress(
    model: RiskModel,
    *,
    u: Axis,
    t: Axis,
    y: Axis | None = None,
    quantities: str | Sequence[str] = "ruin_probability",
    money: str = "real",
    discount: float = 0.0,
    penalty: Any = None,
    given_ruin: bool = False,
    shocks: Sequence[Mapping[str, Any]] | None = None,
    sweep: Mapping[str, Any] | None = None,
    target: float = 0.005,
    reverse: str | Sequence[str] = (),
    at: tuple[float, float] | None = None,
    paths: int | None = None,
    rel_error: float | None = None,
    seed: int | None = None,
    level: float = 0.95,
    title: str = "",
    currency: str = "",
    author: str = "",
    caveats: Sequence[str] = (),
    jobs: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
    max_time: float | None = None,
) -> Stress:
    """The probability of ruin and the capital under each of some shocks, and each cell of a sweep.

    All scenarios share their random numbers, so each difference from the base has a small standard error.

    Parameters
    ----------
    model : RiskModel
        The base.
    u, t : number, list or range
        Initial surpluses and horizons; t = "inf" is ultimate ruin.
    y : number, list or range, optional
        Amounts, for the quantities of the deficit and of the surplus before ruin.
    quantities : str or list of str, default "ruin_probability"
        They follow ψ, which is always given. Of ruin_probability, ruin_time_density, deficit_distribution,
        deficit_density, joint_density, surplus_density and discounted_penalty.
    money : {"real", "nominal"}, default "real"
        Whether y and the penalty's amounts are at time-0 prices, or at those of the time of ruin.
    discount : float, default 0
        The force q in discounted_penalty, which is E[e^(-qT) w(surplus before ruin, deficit); T <= t].
    penalty : dict or callable, optional
        w: {"surplus": a, "deficit": b} for surplus^a × deficit^b, or a function of two arrays. By default 1.
        The key `time` is a power of the time of ruin, so {"time": 1} gives E[T; T <= t].
    given_ruin : bool, default False
        Divide each quantity but ψ itself by ψ(u, t), and ruin_time_density and joint_density by ψ(u, ∞).
    shocks : list of dict, optional
        Each has a "name", and any of "set", "add" and "scale", which act in that order on the keys premium, loading,
        claim_rate, claim_size (a factor), interest, inflation, volatility, claim_rate_cv, check_every, floor,
        expense_ratio, interest_sd, volume, claims_inflation, payment and assets (a factor on u); and a treaty's
        retention, reinsurance_loading, reinsurance_limit, reinsurance_premium, aggregate_deductible, aggregate_limit,
        reinstatements and reinstatement_premium. A key with a column in the plan changes in each row. With "from" and
        "to" a shock holds only between those times. With "line", or "treaty" (a name, or a number from 1), it acts only
        there; so does a key with an address, such as "Fire.2.retention". The premium stays unless it, the loading or
        the volume is named. By default a standard set; [] for none.
    sweep : dict, optional
        Values of those keys, as {"inflation": [0, 0.05]}. Every combination is run. For a treaty's terms,
        `info["reinsurance"]` sets the capital saved against the profit given up.
    target : float, default 0.005
        The probability of ruin at which the capital and the reverse stress aim.
    reverse : str or list of str, optional
        Names of shocks, keys or "all". Finds how large each must be for ψ to reach `target`.
    at : tuple of float, optional
        The point (u, t) of the grid for `reverse` and the charts. By default one is chosen.
    paths : int, optional
        For each scenario. By default 200,000, and fewer where paths have many claims.
    rel_error : float, optional
        Add paths until se / value is below this in every row. `paths` is then the most.
    seed : int, optional
        Repeats a run, on any number of cores. By default one is drawn, and reported in `info`.
    level : float, default 0.95
        The level of the intervals.
    title : str, default ""
        The report's heading.
    currency, author : str, default ""
        The unit of the amounts, such as "EUR m", and who answers for the work. The report shows them.
    caveats : list of str, optional
        Sentences on the model's limits, which are repeated beside the results.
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
    Stress
        A `Result` with a row for each `scenario`, `quantity`, `u`, `t` and `y`, and a column for each swept key. It has
        `value`, `se`, `lower`, `upper` and `method`; the `difference` from the base, with `difference_se`,
        `difference_lower` and `difference_upper`; and `exact`, `exact_error` and `second_route` where an analytic
        method is quick. Its `capital` is a table of the capital, `reverse` has those answers, and `write` makes the
        report. A shock that gives no valid model is listed in `info["skipped"]`.

    Raises
    ------
    InputError
        If an argument or a shock is malformed.
    Refusal
        If the base cannot be simulated, or the work is far too large.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> storms = {"name": "Storms", "scale": {"claim_rate": 1.1}}
    >>> result = rl.stress(model, u=10, t="inf", shocks=[storms], paths=5000, seed=1)
    >>> print(result["scenario"], result["value"].round(1))
    ['base' 'Storms'] [0.3 0.5]
    """
    stop = EarlyStop(max_time)
    scenario = Scenario(
        as_model(model),
        Grid(
            u=u, t=t, y=y, quantities=quantities, money=money, discount=discount, penalty=penalty, given_ruin=given_ruin
        ),
        Settings(paths=paths, rel_error=rel_error, seed=seed, level=level),
        title,
        currency=currency,
        author=author,
        shocks=None if shocks is None else as_shocks(shocks),
        sweep=as_sweep({} if sweep is None else sweep),
        caveats=as_caveats(caveats),
    )
    with running("stress", jobs, progress, scheduler) as run:
        result = stress_scenario(scenario, target=target, reverse=reverse, at=at, run=run, stop=stop)
        return result._with_inputs(scenario._inputs()).warn()
