"""Ultimate ruin with phase-type claims (start, T, exits t): the largest loss is phase type too, with Q = T + t η."""

from typing import Any

import numpy as np

from ruinlab.analytic.conditions import all_of, no_real_interest, phase_type_claims
from ruinlab.analytic.formulas.phase_type.chain import TOO_STIFF, PhaseChain, first_ladder_phase
from ruinlab.analytic.formulas.phase_type.tail import defective_tail, occupancy
from ruinlab.analytic.method import OF_DEFICIT, Method, Values
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.numerics.precision import charge, decimal
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES

_MOST_PHASES_WITH_DIGITS = 12


def _surplus(model: RiskModel, chain: PhaseChain, eta: Array, rho: float, query: Query) -> tuple[Array, Array]:
    """λ P(X > y) times the mean time spent at y, split by the lowest level m that the surplus has reached by then.

    That time is (1/c) [1(y ≥ u) exp(-ρ(y - u)) + ∫ η exp(Q(u - m)) t exp(-ρ(y - m)) dm], for m up to min(u, y).
    """
    size, fastest_rate = eta.size, chain.fastest_rate + rho
    renewed = chain.generator + chain.exits[:, None] * eta
    # The exponential of this bordered matrix holds the integral of exp((Q - ρ)s) t, with no inverse to cancel.
    bordered = np.zeros((size + 1, size + 1))
    bordered[:size, :size], bordered[size, :size] = renewed.T - rho * np.eye(size), chain.exits
    u, y = (axis.ravel() for axis in np.meshgrid(query.u, query.y, indexing="ij"))
    low = np.minimum(u, y)
    descent, first = occupancy(eta, renewed, u - low, fastest_rate)
    integral, second = occupancy(np.eye(size + 1)[size], bordered, low, fastest_rate)
    time = ((y >= u) + (descent * integral[:, :size]).sum(axis=1)) * np.exp(-rho * (y - low)) / model.premium
    tail, third = chain.tail(query.y)
    value = model.claim_rate * tail * time.reshape(query.u.size, -1)
    relative = (first + second).reshape(value.shape) + third * (1 + fastest_rate / chain.fastest_rate)
    return value, value * relative + TINY


def _first_ladder_phase_to_digits(mp: Any, arrivals: Any, generator: Any) -> Any:
    """arrivals (ρ - T)⁻¹. Its sum is convex and falls with ρ, so Newton's steps from 0 never pass the root."""
    rho = mp.zero
    while True:
        charge(mp, 20 * generator.rows**2 + 2 * generator.rows**3)
        inverse = (rho * mp.eye(generator.rows) - generator) ** -1
        eta = arrivals * inverse
        step = (mp.fsum(eta) - 1) / mp.fsum(eta * inverse)
        if step <= mp.eps * rho:
            return eta
        rho += step


def _to_digits(model: RiskModel, chain: PhaseChain, query: Query, digits: int) -> Values:
    if query.quantity == "surplus_density":
        raise Refusal("it gives surplus_density in double precision only")
    if chain.start.size > _MOST_PHASES_WITH_DIGITS:
        raise Refusal(f"with more than {_MOST_PHASES_WITH_DIGITS} phases it works in double precision only")

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        start = mp.matrix([[decimal(mp, x) for x in chain.start]])
        generator = mp.matrix([[decimal(mp, x) for x in row] for row in chain.generator])
        ones = mp.ones(chain.start.size, 1)
        exits = -generator * ones
        arrivals = decimal(mp, model.claim_rate) / decimal(mp, model.premium) / mp.fsum(start) * start
        eta = _first_ladder_phase_to_digits(mp, arrivals, generator)
        # A matrix exponential takes about as many products of matrices as it has digits.
        charge(mp, (1 + bool(y)) * mp.dps * generator.rows**2 * (6 + generator.rows / 2))
        end = mp.expm(generator * y) * exits if query.quantity == "deficit_density" else ones
        if query.quantity == "deficit_distribution":
            end = ones - mp.expm(generator * y) * ones
        return (eta * mp.expm((generator + exits * eta) * u) * end)[0]

    return pointwise(formula, query, digits, most_digits=1100, seconds=10)


def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    chain = PhaseChain.of(model)
    if digits is not None:
        return _to_digits(model, chain, query, digits)
    eta, rho, inherited = first_ladder_phase(model, chain)
    if query.quantity == "surplus_density":
        value, error = _surplus(model, chain, eta, rho, query)
    else:
        ends, relative = chain.ends(query)
        value, error = defective_tail(eta, chain.generator, ends, query.u)
        error += value * relative
    error += value * inherited * (1 + chain.fastest_rate * query.u[:, None])
    return Values(value[:, None], error[:, None], TOO_STIFF)


METHODS = (
    Method(
        name="phase_type_ultimate",
        source="the matrix exponential of the phase-type ladder heights",
        domain="phase-type claims, no real interest, any loading, t = inf",
        accuracy="relative error about 1e-15 × u × the fastest rate; any number of digits for ψ and the deficit",
        quantities=(*OF_DEFICIT, "surplus_density"),
        horizon="infinite",
        features=FORCES,
        declines=all_of(phase_type_claims, no_real_interest),
        evaluate=_evaluate,
        rank=11,
        supports_digits=True,
    ),
)
