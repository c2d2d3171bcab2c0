"""`compare`, which puts its keywords together as a scenario, a subject and criteria."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from ruinlab.model import Grid, RiskModel, Scenario, Settings
from ruinlab.model.axes import Axis
from ruinlab.model.readers.files import recording
from ruinlab.model.risk_model import as_model
from ruinlab.sim.run.progress import running
from ruinlab.validate.comparing import compare_scenarios
from ruinlab.validate.comparison import Comparison
from ruinlab.validate.criteria import Criteria
from ruinlab.validate.subject import Subject
from ruinlab.validate.verdicts import ALPHA, RELATIVE_TOLERANCE


def compare(
    model: RiskModel,
    *,
    u: Axis | None = None,
    t: Axis | None = None,
    y: Axis | None = None,
    quantities: str | Sequence[str] = "ruin_probability",
    money: str = "real",
    discount: float = 0.0,
    penalty: Any = None,
    given_ruin: bool = False,
    formula: Callable[..., Any] | str | None = None,
    table: Any = None,
    column: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    table_paths: int | None = None,
    survival: bool = False,
    kind: str = "exact",
    tolerance: float = RELATIVE_TOLERANCE,
    witness: str = "both",
    method: str = "auto",
    paths: int | None = None,
    max_paths: int | None = None,
    rel_error: float | None = None,
    seed: int | None = None,
    level: float = 0.95,
    estimator: str = "auto",
    jobs: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
    alpha: float = ALPHA,
    title: str = "",
    currency: str = "",
    author: str = "",
) -> Comparison:
    """Test a formula, a table or ruinlab's own analytic methods against simulation and the exact methods.

    Parameters
    ----------
    model : RiskModel
        The surplus process.
    u, t : number, list or range, optional
        Initial surpluses and horizons; t = "inf" is ultimate ruin. Required, but for an axis that `table` has.
    y : number, list or range, optional
        Amounts, for the quantities of the deficit and of the surplus before ruin.
    quantities : str or list of str, default "ruin_probability"
        Of ruin_probability, ruin_time_density, deficit_distribution, deficit_density, joint_density, surplus_density
        and discounted_penalty.
    money : {"real", "nominal"}, default "real"
        Whether y and the penalty's amounts are at time-0 prices, or at those of the time of ruin.
    discount : float, default 0
        The force q in discounted_penalty, which is E[e^(-qT) w(surplus before ruin, deficit); T <= t].
    penalty : dict or callable, optional
        w: {"surplus": a, "deficit": b} for surplus^a × deficit^b, or a function of two arrays. By default 1.
        The key `time` is a power of the time of ruin, so {"time": 1} gives E[T; T <= t].
    given_ruin : bool, default False
        Divide each value by ψ(u, t), and ruin_time_density and joint_density by ψ(u, ∞).
    formula : callable or str, optional
        A function that takes any of u, t, y, model and quantity by name, or "FILE.py:NAME".
    table : str, path or DataFrame, optional
        Values in a CSV, TSV, xlsx, Parquet, LaTeX or Markdown file. Columns such as `c` or `interest` vary the model by
        row. With neither this nor `formula`, the analytic `method` is tested.
    column, decimal, sheet : str, optional
        The table's column of values, decimal mark and sheet, where they cannot be detected. `column="all"` judges every
        column of values, and ranks them in `info["ranking"]`.
    table_paths : int, optional
        Says that the table's values are shares of this many simulated paths. It comes before any standard errors in the
        table, and those come before a column of paths.
    survival : bool, default False
        Whether the values are 1 - ψ.
    kind : {"exact", "upper_bound", "lower_bound", "approximation"}, default "exact"
        What is claimed of the values.
    tolerance : float, default 0.05
        A point agrees once it is shown to lie within this share of the truth. It excuses an error only in an
        approximation.
    witness : {"both", "simulation"}, default "both"
        Whether the exact methods judge too.
    method : str, default "auto"
        The analytic method, a name from `methods()`.
    paths : int, optional
        Paths for the first run. By default a million, or fewer where an exact method settles the point or is tested.
    max_paths : int, optional
        The most paths in all for a point in doubt; by default 21 times `paths`.
    rel_error : float, optional
        In place of further runs, add paths until se / value is below this.
    seed : int, optional
        Repeats a run, on any number of cores. By default one is drawn, and reported in `info`.
    level : float, default 0.95
        The level of the pointwise intervals `lower` and `upper`. It changes no verdict.
    estimator : str, default "auto"
        As for `simulate`.
    jobs : int, optional
        The cores to use. By default all.
    progress : bool, optional
        Whether a long run shows how far it has come. By default only in a notebook.
    scheduler : str, optional
        The address of a Dask cluster to run on.
    alpha : float, default 0.001
        If the values are right, the chance of any discrepancy is at most this.
    title : str, default ""
        The report's heading.
    currency, author : str, default ""
        The unit of the amounts, such as "EUR m", and who answers for the work. The report shows them.

    Returns
    -------
    Comparison
        Its `verdict` is "agree", "discrepancy" or "inconclusive", `summary` says why, and `write` makes the report. A
        row for each point has `quantity`, `u`, `t` and `y`; the `reference` value under test; the simulated `value`,
        `se`, `lower` and `upper`; `exact` and `exact_error`; and its own `verdict`, the `witness` that decided it, and
        a `remark`. `help` on the result lists the other columns.

    Raises
    ------
    InputError
        If an option, the table or the formula's file cannot be used. A formula that fails at a point is a discrepancy.
    Refusal
        If the model has no such quantity, or it cannot be simulated.

    Examples
    --------
    >>> import math, ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> def psi(u):
    ...     return 0.8 * math.exp(-u / 10)
    >>> rl.compare(model, u=[0, 5], t="inf", formula=psi, seed=1).verdict
    'agree'
    >>> rl.compare(model, u=[0, 5], t="inf", formula=lambda u: 1.01 * psi(u), seed=1).verdict
    'discrepancy'
    """
    criteria = Criteria(kind, tolerance, survival, witness, method, alpha, max_paths, table_paths=table_paths)
    with recording() as read:
        subject = Subject.read(formula, table, column, decimal, sheet)
    axes: dict[str, Any] = {"u": u, "t": t, "y": y} | (subject.axes or {})
    scenario = Scenario(
        as_model(model),
        Grid(**axes, quantities=quantities, money=money, discount=discount, penalty=penalty, given_ruin=given_ruin),
        Settings(paths=paths, rel_error=rel_error, seed=seed, level=level, estimator=estimator),
        title,
        currency=currency,
        author=author,
    )
    with running("compare", jobs, progress, scheduler) as run:
        result = compare_scenarios([scenario], subject=subject, criteria=criteria, run=run)
        return result._with_inputs([*read, *scenario._inputs()]).warn()
