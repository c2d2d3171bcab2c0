"""`ruinlab.exact`: the analytic methods, with a result that can write a report."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ruinlab.analytic import evaluate
from ruinlab.model import Array, Grid, RiskModel, Scenario
from ruinlab.model.axes import Axis
from ruinlab.studies.overview.result import Reportable


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Reportable):
    """What `exact` returns: a `Result`, with `plot` for one picture and `write` for a report.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> print(rl.exact(model, u=[0, 10], t="inf")["error"] < 1e-12)
    [ True  True]
    """


def exact(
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
    method: str = "auto",
    digits: int | None = None,
    progress: bool | None = None,
) -> Evaluation:
    """Compute the probability of ruin, its time and the deficit by formulas and solvers, each with its error.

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
    method : str, default "auto"
        A name from `methods()`, "all" for every method that applies, or "auto", which at each point takes the
        cheapest exact method that reaches a relative error of 1e-10, or else the most accurate. Points that
        a named method cannot give have no row: a warning names them, and `complete` is False.
    digits : int, optional
        Asks for mpmath numbers of this precision, with the inputs read as the decimals that they print as.
    progress : bool, optional
        Whether long work shows which method is running, and on how many points. By default only in a notebook.

    Returns
    -------
    Evaluation
        A row for each point, with its `value`, its `method`, and a bound or an estimate of its absolute `error`.
        Its `plot` draws one picture, and `write` makes a report.

    Raises
    ------
    InputError
        If an argument is not valid.
    Refusal
        If no point can be answered.

    See Also
    --------
    simulate : The same quantities for any model, by simulation.
    methods : What each method needs.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> print(rl.exact(model, u=[0, 10], t="inf")["value"].round(4))
    [0.8    0.2943]
    """
    grid = Grid(
        u=u, t=t, y=y, quantities=quantities, money=money, discount=discount, penalty=penalty, given_ruin=given_ruin
    )
    return evaluate_scenario(Scenario(model, grid), method, digits, progress).warn()


def evaluate_scenario(scenario: Scenario, method: str, digits: int | None, progress: bool | None) -> Evaluation:
    """`exact` on a ready scenario, with its warnings left in the result."""
    return Evaluation._of(evaluate(scenario.model, scenario.grid, method, digits, progress), scenario)
