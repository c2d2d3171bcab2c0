"""Ultimate ruin with phase-type claims (start, T, exits t), a Brownian term, a discount and a penalty of whole powers.

As the lowest surplus so far sinks, it is either within a claim, in one of its phases, or creeping down by the Brownian
term. That is a Markov chain in the depth. Creeping ends at the rate c/D + ρ, where D = σ²/2, and a claim then takes
over by the vector η of `first_ladder_phase` (Tsai and Willmot 2002). Without σ, creeping takes no depth at all.

A claim that takes over at the level m came from a surplus m + s, with the weight exp(-ρs). Expanding (m + s)^a gives
a! Σ η (ρ - T)^(-j) exp(Tm) m^(a-j) / (a-j)!, the entries of the exponential of a + 1 copies of T in a row.
"""

import math

import numpy as np

from ruinlab.analytic.conditions import all_of, no_real_interest, phase_type_claims
from ruinlab.analytic.formulas.phase_type.chain import PhaseChain, first_ladder_phase
from ruinlab.analytic.formulas.phase_type.tail import occupancy, sojourns
from ruinlab.analytic.method import OF_DEFICIT, Method, Values
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.model import Array, Query, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import PENALTY

_MOST_STATES = 200


def _discount(model: RiskModel, query: Query) -> float:
    """Powers of nominal amounts grow at a steady rate, which offsets the discount."""
    return query.discount - query.nominal * model.inflation * (query.penalty.surplus + query.penalty.deficit)


def _declines(model: RiskModel, query: Query) -> str | None:
    if query.quantity != PENALTY:
        if query.nominal:
            return "it gives amounts at time-0 prices only"
        return None if model.volatility else "it needs volatility or discounted_penalty"
    penalty = query.penalty
    if penalty.function or penalty.surplus % 1 or penalty.deficit % 1:
        return "it needs a penalty of whole powers"
    if _discount(model, query) < 0:
        return "it needs a discount of at least the rate at which inflation raises the penalty"
    if penalty.surplus and (penalty.surplus + 2) * PhaseChain.of(model).start.size > _MOST_STATES:
        return "the claims have too many phases for this power of the surplus"
    return None


def _inverse(chain: PhaseChain, rho: float) -> Array:
    """(ρ - T)⁻¹."""
    return np.array([sojourns(row, chain.generator, chain.exits + rho) for row in np.eye(chain.start.size)])


def _ends(chain: PhaseChain, query: Query) -> tuple[Array, Array, float]:
    """What ruin in each phase adds, its relative error, and what ruin by creeping adds."""
    if query.quantity != PENALTY:
        ends, relative = chain.ends(query)
        return ends, relative, float(query.quantity != "deficit_density")
    ends, deficit_power = np.ones((chain.start.size, 1)), int(query.penalty.deficit)
    if deficit_power:
        ends = math.factorial(deficit_power) * np.linalg.matrix_power(_inverse(chain, 0.0), deficit_power) @ ends
    return ends, np.array([4 * EPS * deficit_power * ends.size]), float(not query.penalty.powers)


def _with_copies(chain: PhaseChain, eta: Array, rho: float, surplus_power: int) -> tuple[Array, Array, float]:
    """The vector by which a claim takes over, the moves within it, and a factor on the last copy's phases."""
    if not surplus_power:
        return eta, chain.generator, 1.0
    inverse = _inverse(chain, rho)
    # Amounts are counted in this unit, so that no entry is large beside the chain's own rates.
    unit = max(float(inverse.sum(axis=1).max()), 1 / chain.fastest_rate)
    entries = [eta, eta]
    for _ in range(surplus_power):
        entries.append(entries[-1] @ inverse / unit)
    onward = np.diag([0.0] + [1 / unit] * surplus_power, k=1)
    moves = np.kron(np.eye(surplus_power + 2), chain.generator) + np.kron(onward, np.eye(eta.size))
    return np.concatenate(entries), moves, math.factorial(surplus_power) * np.float64(unit) ** surplus_power


def mean_penalty(model: RiskModel, query: Query, digits: int | None) -> Values:
    chain, surplus_power = PhaseChain.of(model), int(query.penalty.surplus)
    eta, rho, inherited = first_ladder_phase(model, chain, _discount(model, query))
    ends, relative, by_creeping = _ends(chain, query)
    entry, moves, factor = _with_copies(chain, eta, rho, surplus_power)
    exits, fastest_rate = np.pad(chain.exits, (0, entry.size - eta.size)), chain.fastest_rate
    if model.volatility:
        rate = 2 * model.premium / model.volatility**2 + rho
        generator = np.block([[np.array([[-rate]]), rate * entry[None]], [exits[:, None], moves]])
        fastest_rate = max(fastest_rate, rate)
        state, rounding = occupancy(np.eye(entry.size + 1)[0], generator, query.u, fastest_rate)
        value = by_creeping * state[:, :1]
    else:
        state, rounding = occupancy(entry, moves + exits[:, None] * entry, query.u, fastest_rate)
        value = np.zeros(1)
    value = value + factor * (state[:, -eta.size :] @ ends)
    rounding = (1 + surplus_power) * (rounding + 2 * inherited * (1 + fastest_rate * query.u))
    error = value * (rounding[:, None] + relative) + TINY * max(1, factor * ends.max())
    reason = "u is too large beside the claims' shortest phase, or beside volatility² / premium, for double precision"
    return Values(value[:, None], error[:, None], reason)


METHODS = (
    Method(
        name="phase_type_gerber_shiu",
        source="Gerber and Shiu (1998), and Tsai and Willmot (2002), as a matrix exponential",
        domain="phase-type claims, volatility or a penalty of whole powers, no real interest, any loading, t = inf",
        accuracy="relative error about 1e-15 × u × the larger of the fastest rate and 2c/σ²",
        quantities=(*OF_DEFICIT, PENALTY),
        horizon="infinite",
        features=FORCES | {"volatility"},
        declines=all_of(phase_type_claims, no_real_interest, _declines),
        evaluate=mean_penalty,
        rank=12,
        supports_nominal=True,
    ),
)
