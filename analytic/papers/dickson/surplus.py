"""Dickson's δ(u,t,x), the density of a surplus x at time t with no ruin so far, and the densities built on it.

    δ(u,t,x) = g(u + ct - x, t) - g(u + ct - x, t - x/c) exp(-λx/c) - c ∫ g(u + cs, s) δ(0, t - s, x) ds

The integral runs from 0 to t - x/c, and the last two terms count only if that is positive.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.analytic.conditions import net_model
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.papers.dickson.aggregate import Aggregate, trapezoid
from ruinlab.analytic.papers.dickson.refinement import Cells, on_grid
from ruinlab.model import Array, InputError, Refusal, Result, RiskModel
from ruinlab.model.axes import as_axis
from ruinlab.model.features import FORCES
from ruinlab.model.grid import MOST_POINTS
from ruinlab.model.threads import one_blas_thread


def _returns(aggregate: Aggregate, cells: Cells, u: float, t: float, x: float) -> tuple[Array, Array, float]:
    """g(u + cs, s) for s from 0 to t - x/c, δ(0, τ, x) for τ from x/c to t, and their step in time."""
    climb = x / aggregate.model.premium
    n = cells(t - climb)
    from_zero = climb / np.linspace(climb, t, n + 1) * aggregate.g.along(0, climb, t - climb, n)
    return aggregate.g.along(u, 0, t - climb, n), from_zero, (t - climb) / n


def _delta(aggregate: Aggregate, cells: Cells, u: float, t: float, x: float) -> float:
    lam, c = aggregate.model.claim_rate, aggregate.model.premium
    delta = aggregate.g.at(u + c * t - x, t)
    if t > x / c:
        crossing, from_zero, step = _returns(aggregate, cells, u, t, x)
        delta -= aggregate.g.at(u + c * t - x, t - x / c) * math.exp(-lam * x / c)
        delta -= c * trapezoid(step, crossing.size - 1) @ (crossing * from_zero[::-1])
    return delta


def time_spent(aggregate: Aggregate, cells: Cells, u: float, t: float, x: float) -> float:
    """δ(u,s,x) integrated over s up to t, with the path that has no claim. It is continuous from the right in x."""
    lam, c = aggregate.model.claim_rate, aggregate.model.premium
    start = max((x - u) / c, 0)
    if start >= t or x == 0:
        return 1 / c if u == x == 0 else 0.0
    n = cells(t - start)
    spent = trapezoid((t - start) / n, n) @ aggregate.g.along(max(u - x, 0), start, t - start, n)
    if x >= u:
        spent += math.exp(-lam * start) / c
    if t > x / c:
        crossing, from_zero, step = _returns(aggregate, cells, u, t, x)
        visits = math.exp(-lam * x / c) + c * running_integral(from_zero, step)
        spent -= trapezoid(step, crossing.size - 1) @ (crossing * visits[::-1])
    return float(spent)


def running_integral(values: Array, step: float) -> Array:
    return np.append(0, np.cumsum(values[1:] + values[:-1])) * step / 2


def surplus_joint_density(
    model: RiskModel, *, u: ArrayLike, t: ArrayLike, x: ArrayLike, y: ArrayLike | None = None
) -> Result:
    """The joint density of the time of ruin and the surplus just before it, and with `y`, of the deficit too.

    These are λ δ(u,t,x) P(X > x) and λ δ(u,t,x) f(x + y), of Dickson's section 3. They hold for x < u + ct, and are 0
    from there on; ruin by the first claim puts a mass on the line x = u + ct, which a note gives.

    Parameters
    ----------
    model : RiskModel
        With claims that have a density f, and no real interest. Any other is refused.
    u, t, x : array_like
        Initial surpluses, times of ruin and surpluses before ruin. Amounts are at time-0 prices.
    y : array_like, optional
        Deficits.

    Returns
    -------
    Result
        A row for each `u`, `t`, `x` and `y`, with `value`, `method` and an `error` estimated by refining a mesh.

    Raises
    ------
    Refusal
        For any other model, or if no point can be answered.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> print(rl.surplus_joint_density(model, u=0, t=1, x=2)["value"].round(3))
    [0.031]
    """
    given, model = model, net_model(model, FORCES, "surplus_joint_density")
    axes = [as_axis(name, axis) for name, axis in (("u", u), ("t", t), ("x", x))]
    deficits = np.array([math.nan]) if y is None else as_axis("y", y)
    if (points := math.prod(axis.size for axis in (*axes, deficits))) > MOST_POINTS:
        raise InputError(f"the grid has {points:,} points; the limit is {MOST_POINTS:,}")
    if model.real_force != 0:
        raise Refusal("surplus_joint_density needs interest equal to inflation, or neither")
    if not model.claims.has_density:
        raise Refusal(f"{model.claims.law} claims have atoms, so no joint density exists; ask for surplus_density")
    unit = float(1 / model.claims.upper_quantile(0.5))

    def formula(aggregate: Aggregate, cells: Cells, u: float, t: float, x: float) -> tuple[float, float]:
        if x >= u + model.premium * t or x == 0 or t == 0:
            return 0.0, 0.0
        return _delta(aggregate, cells, u, t, x), unit

    with one_blas_thread():
        delta, surpluses = on_grid(model, formula, *axes), axes[2][:, None]
    factor = model.claim_rate * (
        model.claims.tail(surpluses) if y is None else model.claims.density(surpluses + deficits)
    )
    with np.errstate(invalid="ignore"):
        value = (delta.value[..., None] * factor).ravel()
        error = (delta.error[..., None] * factor).ravel() + 1e-12 * value + TINY
    if (missing := int(np.isnan(value).sum())) == points:
        raise Refusal(f"dickson_integral cannot answer this: {delta.reason}")
    keys = dict(zip("utxy", (axis.ravel() for axis in np.meshgrid(*axes, deficits, indexing="ij")), strict=True))
    singular = "P(X > u + ct)" if y is None else "f(u + ct + y)"
    return Result(
        {"quantity": np.full(points, "surplus_joint_density", dtype=object)}
        | keys
        | {"value": value, "error": error, "method": np.where(np.isnan(value), np.array(None), "dickson_integral")},
        info={"model": given.to_dict()},
        notes=(
            "Ruin by the first claim is not in these values. It lies on the line x = u + ct, with density "
            f"λ exp(-λt) {singular} in {'t' if y is None else 't and y'}.",
        ),
        warnings=(f"{missing:,} of {points:,} points have no value: {delta.reason}.",) if missing else (),
        complete=not missing,
    ).warn()
