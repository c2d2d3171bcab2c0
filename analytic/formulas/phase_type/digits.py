"""Ultimate ruin and its deficit for phase-type claims, in mpmath numbers."""

from typing import Any

from ruinlab.analytic.formulas.phase_type.chain import PhaseChain
from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.precision import charge, decimal
from ruinlab.analytic.precision import pointwise
from ruinlab.model import Query, Refusal, RiskModel

MOST_PHASES = 12


def _ladder(mp: Any, arrivals: Any, generator: Any) -> Any:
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


def to_digits(model: RiskModel, chain: PhaseChain, query: Query, digits: int) -> Values:
    if query.quantity == "surplus_density":
        raise Refusal("it gives surplus_density in double precision only")
    if chain.start.size > MOST_PHASES:
        raise Refusal(f"with more than {MOST_PHASES} phases it works in double precision only")

    def formula(mp: Any, u: Any, t: Any, y: Any) -> Any:
        start = mp.matrix([[decimal(mp, x) for x in chain.start]])
        generator = mp.matrix([[decimal(mp, x) for x in row] for row in chain.generator])
        ones = mp.ones(chain.start.size, 1)
        exits = -generator * ones
        arrivals = decimal(mp, model.claim_rate) / decimal(mp, model.premium) / mp.fsum(start) * start
        eta = _ladder(mp, arrivals, generator)
        # A matrix exponential takes about as many products of matrices as it has digits.
        charge(mp, (1 + bool(y)) * mp.dps * generator.rows**2 * (6 + generator.rows / 2))
        end = mp.expm(generator * y) * exits if query.quantity == "deficit_density" else ones
        if query.quantity == "deficit_distribution":
            end = ones - mp.expm(generator * y) * ones
        return (eta * mp.expm((generator + exits * eta) * u) * end)[0]

    return pointwise(formula, query, digits, most_digits=1100, seconds=10)
