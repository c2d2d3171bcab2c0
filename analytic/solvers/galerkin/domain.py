"""Which problems Galerkin's solver takes, and of what kind they are."""

import numpy as np

from ruinlab.analytic.solvers.galerkin.first_claim import counts_crossings
from ruinlab.analytic.solvers.galerkin.problem import Problem, line, margin, wait_chain
from ruinlab.model.grid import PENALTY, PROBABILITIES

MOST_PHASES = 12


def is_textbook(problem: Problem) -> bool:
    """Whether the terms are constant, with no Brownian term, uncertain rate, waits or penalty."""
    changes = len(problem.stretches) > 1 or problem.falls_between_claims or not problem.highest_rate
    return not (problem.brownian or problem.uncertain or problem.waits or problem.query.quantity == PENALTY or changes)


def may_use_lattice(problem: Problem) -> bool:
    return not (problem.own_rates or problem.waits)


def phases(problem: Problem) -> int:
    return wait_chain(problem.waits).start.size if problem.waits else 1


def deficit_of_certain_ruin(problem: Problem) -> bool:
    query = problem.query
    of_deficit = query.quantity in ("deficit_density", "deficit_distribution", PENALTY)
    discounted = problem.discount(problem.stretches[-1])
    return of_deficit and not discounted and bool(np.isinf(query.t).all()) and problem.ruin_is_certain


def outside_domain(problem: Problem) -> str | None:
    """Why the solver cannot take the problem, or None."""
    query, last = problem.query, problem.stretches[-1]
    ultimate, discount = np.isinf(query.t).all(), problem.discount(last)
    if phases(problem) > MOST_PHASES:
        return f"it needs waits of at most {MOST_PHASES} phases"
    if problem.waits and len({float(law.tail(0.0)) for law in problem.laws}) > 1:
        return "under waits it needs claims that are 0 equally often in every period"
    if query.quantity == PENALTY and query.nominal:
        return "in nominal money it needs a penalty of powers, not a function"
    if discount < 0 and ultimate:
        return "at t = inf it needs a discount at least as fast as the growth of the penalty with prices"
    escapes = last.force > 0 or (not is_textbook(problem) and last.force == 0 and margin(last) > 0)
    if problem.endless_seasons and not (escapes or discount):
        return "at t = inf it needs seasons over which the surplus grows on average"
    if problem.endless_seasons and counts_crossings(problem):
        return f"under seasons it gives this {query.quantity} only for a finite t"
    if problem.force_sd and counts_crossings(problem) and not problem.brownian:
        return f"under interest_sd it cannot follow the jumps of this {query.quantity}"
    if ultimate and not (escapes or discount or deficit_of_certain_ruin(problem)):
        return "at t = inf it needs interest above inflation, except for the deficit where ruin is certain"
    stands_still = [period for period in problem.stretches if not (period.income or period.volatility)]
    # Interest spreads the jumps that atoms leave, but only over an endless time.
    settles = ultimate and len(problem.stretches) == 1 and last.force > 0
    if not settles and problem.has_kinks and any(line(period).claim_rate for period in stands_still):
        return "with a premium of 0 it needs claims with a smooth density, or t = inf and interest above inflation"
    if last in stands_still and ultimate and not (discount or last.force > 0):
        return "with a premium of 0 it needs a finite t, or interest above inflation"
    if query.nominal and ultimate:
        return "in nominal money it needs a finite t"
    if query.nominal and query.quantity == "surplus_density" and not all(law.has_density for law in problem.laws):
        return "in nominal money it gives surplus_density only for claims with a density"
    if query.nominal and query.quantity in PROBABILITIES and any(period.drop > 0 for period in problem.timeline.cycle):
        return "in nominal money it needs payments and floors that do not repeat"
    return None
