"""The horizon past which ruin in finite time is as good as ultimate ruin: Albrecher, Teugels and Tichy, 3.1 (c)."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.analytic.conditions import net_model
from ruinlab.analytic.exact import evaluate
from ruinlab.model import Array, Grid, Refusal, Result, RiskModel, checks
from ruinlab.model.axes import as_axis
from ruinlab.model.features import FORCES
from ruinlab.model.printing import amount

_TOLERANCE = 1e-9
_COARSE = 1e-2
_MOST_WIDENINGS = 40
_MOST_ROUNDS = 12
_OFFSETS = np.array([-0.2, -0.02, -1e-3, -1e-5, 1e-5, 1e-3, 0.02, 0.2])


def ultimate_horizon(model: RiskModel, *, u: ArrayLike, epsilon: float) -> Result:
    """The least horizon t past which ψ(u,t) is within `epsilon` of ψ(u).

    Parameters
    ----------
    model : RiskModel
        One for which `exact` gives both probabilities.
    u : float or array_like
        Initial surpluses.
    epsilon : float
        An absolute difference of probabilities.

    Returns
    -------
    Result
        For each `u`, that horizon as `value`, and the `method`. Its `error` allows for the errors of both
        probabilities.

    Raises
    ------
    Refusal
        If no u can be answered.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=2, claim_rate=1, claims=rl.Exponential(mean=1))
    >>> print(rl.ultimate_horizon(model, u=0, epsilon=0.01)["value"].round(1))
    [6.4]
    """
    net_model(model, FORCES | {"waits"}, "ultimate_horizon")
    surpluses = as_axis("u", u)
    epsilon = checks.probability("epsilon", epsilon)
    value, error = np.full((2, surpluses.size), math.nan)
    method, warnings = np.full(surpluses.size, None), []
    for n, surplus in enumerate(surpluses):
        try:
            value[n], error[n], method[n] = _search(model, surplus, epsilon)
        except Refusal as refusal:
            warnings.append(f"There is no horizon for u = {amount(surplus)}. {refusal}")
    if len(warnings) == surpluses.size:
        raise Refusal(warnings[0])
    complete = not warnings
    if coarse := int((error > _COARSE * value).sum()):
        warnings.append(f"At {coarse:,} point{'s' * (coarse > 1)} the error is above {_COARSE:.0%} of the horizon.")
    empty = np.full(surpluses.size, math.nan)
    keys = {"quantity": np.full(surpluses.size, "ultimate_horizon", dtype=object), "u": surpluses, "t": empty}
    return Result(
        keys | {"y": empty, "value": value, "error": error, "method": method},
        info={"model": model.to_dict(), "epsilon": epsilon},
        notes=(f"Past each horizon, the probability of ruin is within {epsilon:g} of that of ultimate ruin.",),
        warnings=tuple(warnings),
        complete=complete,
    ).warn()


def _search(model: RiskModel, u: float, epsilon: float) -> tuple[float, float, str]:
    """The middle and half the width of a bracket whose ends are beyond doubt, and the method at its upper end."""
    ultimate = evaluate(model, Grid(u=u, t=math.inf))
    psi, psi_error = ultimate["value"][0], ultimate["error"][0]
    if psi + psi_error <= epsilon:
        return 0.0, 0.0, ultimate["method"][0]
    if psi_error + np.spacing(psi) >= epsilon:
        raise Refusal(f"Ultimate ruin is known only to {psi_error + np.spacing(psi):.1g}: ask for a larger epsilon.")
    low, high, gap_low, gap_high, method = 0.0, math.inf, psi, 0.0, ""

    def narrow(times: Array) -> None:
        nonlocal low, high, gap_low, gap_high, method
        found = evaluate(model, Grid(u=u, t=times))
        doubts = found["error"] + psi_error + np.spacing(psi)
        for t, gap, doubt, name in zip(times, psi - found["value"], doubts, found["method"], strict=True):
            if gap - doubt > epsilon and t > low:
                low, gap_low = t, gap
            elif gap + doubt <= epsilon and t < high:
                high, gap_high, method = t, gap, name
        if math.isinf(high) and gap <= doubt and low < t:
            raise Refusal(f"Ruin by t = {amount(t, 3)} is known only to {doubt:.1g}: ask for a larger epsilon.")

    for widening in range(_MOST_WIDENINGS):
        narrow(np.array([2.5**widening / model.claim_rate]))
        if math.isfinite(high):
            break
    else:
        raise Refusal(f"Ruin by t = {amount(low, 3)} is still far from ultimate ruin: ask for a larger epsilon.")
    for _ in range(_MOST_ROUNDS):
        width = high - low
        # The gap falls about exponentially, so its logarithm is the thing to interpolate.
        share = math.log(gap_low / epsilon) / math.log(gap_low / gap_high) if gap_low > epsilon > gap_high > 0 else 0.5
        shares = np.append(share + _OFFSETS, [0.25, 0.5, 0.75])
        narrow(low + width * np.unique(shares[(shares > 0) & (shares < 1)]))
        if high - low > 0.9 * width or high - low <= _TOLERANCE * high:
            break
    return (low + high) / 2, (high - low) / 2 + np.spacing(high), method
