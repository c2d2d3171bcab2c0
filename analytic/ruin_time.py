"""The Laplace transform of the time of ruin, Garcia's φ(u) of (3)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.analytic.conditions import net_model
from ruinlab.analytic.formulas.phase_type.chain import PhaseChain, first_ladder_phase
from ruinlab.analytic.formulas.phase_type.gerber_shiu import mean_penalty
from ruinlab.analytic.formulas.phase_type.tail import WORST_ERROR, defective_tail
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.analytic.numerics.quadrature import DAMPING
from ruinlab.analytic.numerics.roots import crossing
from ruinlab.analytic.papers.garcia.inversion import RuinTimeTransform, closed_transform
from ruinlab.model import Array, InputError, Query, Refusal, Result, RiskModel, checks
from ruinlab.model.axes import as_axis
from ruinlab.model.features import FORCES
from ruinlab.model.grid import MOST_POINTS, PENALTY
from ruinlab.model.threads import one_blas_thread


def ruin_time_transform(model: RiskModel, *, u: ArrayLike, discount: ArrayLike) -> Result:
    """The Laplace transform of the time of ruin T: E[exp(-discount × T); T < ∞].

    Parameters
    ----------
    model : RiskModel
        With claims that are gamma, phase type or a mixture of those, and no real interest. With volatility they
        must be phase type. Any other is refused.
    u : float or array_like
        Initial surpluses.
    discount : float or array_like
        Forces of discount. At 0 the transform is the probability of ultimate ruin.

    Returns
    -------
    Result
        A row for each `u` and `discount`, with `value`, its absolute `error` and the `method`.

    Raises
    ------
    Refusal
        For any other model, or if no point can be answered.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> print(rl.ruin_time_transform(model, u=0, discount=[0, 1])["value"].round(4))
    [0.8    0.4597]
    """
    gross, model = model, net_model(model, FORCES | {"volatility"}, "ruin_time_transform")
    surpluses, discounts = as_axis("u", u), checks.amounts("discount", discount)
    if (size := surpluses.size * discounts.size) > MOST_POINTS:
        raise InputError(f"the grid has {size:,} points; the limit is {MOST_POINTS:,}")
    by_matrix = model.claims.phase_type() is not None
    if model.real_force != 0:
        raise Refusal("The transform of the time of ruin needs interest equal to inflation, or neither.")
    if not by_matrix and model.volatility:
        raise Refusal(
            "With volatility the transform of the time of ruin needs phase-type claims; for others, ask `exact` for "
            "discounted_penalty."
        )
    if not by_matrix and (reason := closed_transform(model)):
        raise Refusal(f"The transform of the time of ruin cannot be given: {reason}.")
    route = _by_matrix if by_matrix else _by_inversion
    with one_blas_thread(), np.errstate(all="ignore"):
        found = [
            (np.ones(surpluses.size), np.zeros(surpluses.size))
            if delta == 0 and model.certain_ruin()
            else route(model, surpluses, delta)
            for delta in discounts.tolist()
        ]
    value, error = (np.array(part).T.ravel() for part in zip(*found, strict=True))
    given = error <= WORST_ERROR * value + 1e10 * TINY
    reason = "double precision cannot give the transform of the time of ruin there. Try a smaller u or discount."
    if not given.any():
        raise Refusal(f"No point has a value: {reason}")
    name = "phase_type_gerber_shiu" if model.volatility else "phase_type_ultimate" if by_matrix else "garcia_transform"
    columns = {
        "quantity": np.full(size, "ruin_time_transform", dtype=object),
        "u": surpluses.repeat(discounts.size),
        "discount": np.tile(discounts, surpluses.size),
        "value": np.where(given, np.minimum(value, 1), math.nan),
        "error": np.where(given, error, math.nan),
        "method": np.where(given, name, np.array(None)),
    }
    warnings = () if given.all() else (f"{size - given.sum():,} of {size:,} points have no value: {reason}",)
    return Result(columns, info={"model": gross.to_dict()}, warnings=warnings, complete=not warnings).warn()


def _by_matrix(model: RiskModel, u: Array, delta: float) -> tuple[Array, Array]:
    """For phase-type claims (10) is rational, and its inverse is a matrix exponential."""
    if model.volatility:
        values = mean_penalty(model, Query(PENALTY, u, np.array([math.inf]), np.zeros(1), discount=delta), None)
        return values.value.ravel(), values.error.ravel()
    chain = PhaseChain.of(model)
    eta, _, inherited = first_ladder_phase(model, chain, delta)
    value, error = defective_tail(eta, chain.generator, np.ones((eta.size, 1)), u)
    return value[:, 0], error[:, 0] + value[:, 0] * inherited * (1 + chain.fastest_rate * u)


def _by_inversion(model: RiskModel, u: Array, delta: float) -> tuple[Array, Array]:
    transform = RuinTimeTransform(model)

    def excess_growth(r: Array) -> Array:
        """(growth(r) - δ) / r, which rises with r."""
        return transform.lam * transform.h(-r) - transform.c - delta / r

    # exp(ru) φ(u) ≤ 1 wherever growth(r) ≤ δ, and the largest such r keeps small values accurate.
    limit = model.claims.mgf_limit
    r = float(crossing(excess_growth, 1e-100 * limit, (1 - 1e-9) * limit))
    deltas = np.array([delta], dtype=complex)
    rho = transform.rho(deltas, r) if delta else np.zeros(1, dtype=complex)
    value, error = np.empty((2, u.size))
    for k, surplus in enumerate(u):
        for terms in (50, 200, 800):
            coarse, _ = transform.phi(surplus, deltas, rho, r, terms, 3)
            fine, noise = transform.phi(surplus, deltas, rho, r, 2 * terms, 4)
            change = abs(fine[0] - coarse[0])
            if change <= 50 * noise[0]:
                break
        value[k], error[k] = fine[0].real, 2 * change + 16 * noise[0] + 2 * math.exp(-DAMPING)
    bound = np.exp(-r * u)
    return value * bound, (error + 8 * EPS * (1 + r * u) * np.abs(value)) * bound + TINY
