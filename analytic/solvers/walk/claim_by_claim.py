"""Renewal arrivals with any waits, discrete time among them: the choice of a route, its meshes and its errors."""

import heapq
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ruinlab.analytic.formulas.atoms import only_atoms
from ruinlab.analytic.method import OF_TIME_AND_DEFICIT, Method, Values
from ruinlab.analytic.numerics.allowance import Allowance, budget
from ruinlab.analytic.numerics.memory import remembered
from ruinlab.analytic.numerics.refinement import Estimate, error_from_changes, refine
from ruinlab.analytic.solvers.galerkin.galerkin import SIZE
from ruinlab.analytic.solvers.galerkin.mesh import MeshLayout
from ruinlab.analytic.solvers.galerkin.problem import flow
from ruinlab.analytic.solvers.galerkin.tail import typical_claim
from ruinlab.analytic.solvers.walk.discrete_time import Outlook, followed, for_ever_on_a_lattice
from ruinlab.analytic.solvers.walk.epochs import Itinerary, instant
from ruinlab.analytic.solvers.walk.renewal_mesh import RenewalMesh
from ruinlab.model import Array, Law, Query, Refusal, RiskModel, calendar
from ruinlab.model.features import CHECKS, FORCES, PLANS
from ruinlab.model.grid import PENALTY
from ruinlab.model.ties import SLACK
from ruinlab.model.timeline import Timeline

_CELLS = (8, 11, 15, 21, 29, 40, 56, 80, 112)
_ENOUGH = ((1e-8, 0.0), (1e-6, 0.2), (1e-5, 0.5), (1e-3, 1.5))
"""A relative error that is good enough once a mesh takes so many nominal seconds."""
_SECONDS_A_MESH, _SECONDS_FOR_ATOMS = 3.5, 6.0
_MOST_EPOCHS = 20_000
_FAR = 1e9
"""At t = inf the mesh ends at so many times the amounts that were asked about."""
_ROUNDING = 1e-12
_TOO_LONG = "it would take too long for so many claims by t, or so many points"


def _waits(timeline: Timeline) -> Law:
    waits = timeline.periods[0].lines[0].waits
    assert waits is not None
    return waits


def _declines(model: RiskModel, query: Query) -> str | None:
    if not (waits := model.waits):
        return "it is for renewal arrivals"
    timeline = model.timeline(float(query.t[-1]))
    if any(period.income < 0 for period in timeline.periods):
        return "it needs the net premium and the interest on the floor to be together at least 0"
    if model.check_every and not _checks_change_nothing(timeline, query, model.check_every):
        return "with check_every it needs a check at each claim, no drop in the surplus, and no power of the surplus"
    if query.quantity in ("deficit_density", "joint_density") and not all(law.has_density for law in timeline.laws):
        return "for a density of the deficit it needs claims without atoms; ask for deficit_distribution"
    if only_atoms(waits):
        return None if waits.support[0] > 0 else "it needs waits above 0"
    if not waits.has_density:
        return "it needs waits that have a density, or else take only a few values"
    return None if timeline.lasting is timeline.periods[0] else "under a plan it needs waits that take a few values"


def _checks_change_nothing(timeline: Timeline, query: Query, interval: float) -> bool:
    """Whether the surplus can fall below 0 only by a claim, and each claim comes at a check."""
    waits = _waits(timeline)
    at_checks = only_atoms(waits) and calendar.is_multiple(waits.atoms[0], interval).all()
    falls = query.u[0] < timeline.opening_drop or any(period.drop > 0 for period in timeline.periods)
    return bool(at_checks and not (falls or query.penalty.surplus or query.penalty.function))


def _marks(timeline: Timeline, query: Query) -> Array:
    """Where the solution breaks, the most important first: at the claims' kinks, and where steps carry those."""
    waits, kinks = _waits(timeline), []
    for law in timeline.laws[:4]:
        values, chances = law.atoms
        kinks += [
            *np.setdiff1d(law.kinks, values)[:8],
            *values[np.argsort(-chances)[:8]][np.sort(-chances)[:8] < -0.01],
        ]
    drops = list({period.drop for period in timeline.periods if period.drop > 0})[:8]
    own = np.subtract.outer(kinks + drops, np.append(0, query.y[:8])).ravel()
    marks, before_a_claim = [own], np.append(own, 0)
    shifts = np.append(0, kinks)
    steps = waits.atoms[0][:3] if only_atoms(waits) else np.append(0, waits.kinks[:3])
    legs = [Itinerary(timeline).legs(0.0, min(step, timeline.end), to_a_claim=True) for step in steps]
    paid_in = np.unique([min(period.drop, 0) for period in timeline.periods])[:3]
    for _ in range(4):
        earlier = []
        for way in legs:
            places = before_a_claim
            for period, length, drop, _end in way[::-1]:
                places = flow(period, places + drop, -length)
            earlier.append(places[places > 0])
        after_a_claim = np.concatenate(earlier)
        after_a_claim = np.unique(np.append(after_a_claim, np.add.outer(after_a_claim, paid_in)))[:100]
        before_a_claim = np.unique(np.add.outer(np.append(0, after_a_claim[after_a_claim > 0]), shifts))[:200]
        marks += [np.concatenate(earlier), after_a_claim, before_a_claim]
    return np.concatenate(marks)


def _layout(timeline: Timeline, query: Query, u: Array, t: float) -> MeshLayout:
    claim = max(map(typical_claim, timeline.laws))
    periods, waits = timeline.periods, _waits(timeline)
    near = 1.1 * u[-1] + max(abs(period.drop) for period in periods) + 4 * claim
    end = _FAR * near
    if math.isfinite(t):
        # The far end must be out of reach for well beyond t, since a Fourier series feels what comes after.
        reach = near
        for period in timeline.through(t):
            reach = max(reach, float(flow(period, reach, period.length))) - min(period.drop, 0)
        end = min(end, 4 * (reach + near) * (reach / near if periods[0].force > 0 else 1))
    earned = max(period.income for period in periods) * float(waits.upper_quantile(0.5))
    heaviest = max(float(law.tail(near)) for law in timeline.laws)
    return MeshLayout(
        scale=float(np.clip(earned, claim / 8, claim)),
        near=near,
        end=end,
        leak=0.0,
        evenness=min(-math.log(max(heaviest, 1e-300)), near / claim, 60) / 2,
        marks=_marks(timeline, query),
        graded=not all(law.phase_type() for law in timeline.laws) or bool(query.penalty.surplus % 1),
        finest=claim,
    )


def _epochs(waits: Law, horizon: float) -> list[float]:
    """0, and the times up to the horizon at which a claim can come."""
    found: list[float] = []
    waiting = [0.0]
    while waiting and calendar.reached(time := heapq.heappop(waiting), horizon):
        if not found or time > found[-1]:
            found.append(time)
            for wait in waits.atoms[0]:
                heapq.heappush(waiting, instant(time + wait))
        if len(found) * waits.atoms[0].size > _MOST_EPOCHS:
            raise Refusal(_TOO_LONG)
    return found


Route = tuple[Array, Callable[[RenewalMesh], Array], Callable[[int, int], float]]
"""Which horizons it serves, their values on a mesh, and its nominal seconds for the mesh's size and level."""


def _routes(timeline: Timeline, query: Query) -> Iterator[Route]:
    waits, t = _waits(timeline), query.t
    finite, powers = np.isfinite(t), 1 + query.penalty.time
    if finite.any() and only_atoms(waits):
        epochs = _epochs(waits, t[finite][-1])
        steps, columns = len(epochs) * waits.atoms[0].size, finite.sum() * query.y.size
        making = min(len(timeline.periods), steps) * 3e-7
        yield (
            finite,
            partial(RenewalMesh.by_steps, t=t[finite], epochs=epochs),
            lambda size, level: 0.01 + making * size**2 + steps * (1e-4 + 1e-9 * size**2 * (1 + columns / 5)),
        )
    elif finite.any():
        left = finite
        while left.any():
            group = left & (t > t[left][-1] / 3)
            yield _series(group, t[group], powers)
            left = left & ~group
    if finite.all():
        return
    if timeline.lasting is timeline.periods[0]:
        yield ~finite, RenewalMesh.for_ever, lambda size, level: 0.01 + 1e-6 * size**2
    else:
        opening, cycle = _claims_in_a_cycle(timeline)
        yield (
            ~finite,
            partial(RenewalMesh.by_cycles, opening=opening, cycle=cycle),
            lambda size, level: 0.01 + 1e-6 * size**2 + 2e-10 * cycle * size**3 + opening * (1e-4 + 1e-9 * size**2),
        )


def _series(group: Array, t: Array, powers: float) -> Route:
    def terms(level: int) -> int:
        return math.ceil(36 * 1.25**level * t[-1] / t[0])

    return (
        group,
        lambda mesh: mesh.by_series(t, terms(mesh.level)),
        lambda size, level: terms(level) * powers * (1e-3 + 6e-8 * size**2 + 3e-10 * size**3) / math.sqrt(t.size),
    )


def _claims_in_a_cycle(timeline: Timeline) -> tuple[int, int]:
    """Under one wait: the claims before the terms repeat, and those in each turn."""
    waits = _waits(timeline)
    if waits.atoms[0].size == 1 and timeline.cycle:
        if lasting := timeline.lasting:
            return math.floor(lasting.start / waits.mean) + 2, 1
        start, length = timeline.cycle[0].start, timeline.cycle[-1].end - timeline.cycle[0].start
        if math.isfinite(together := calendar.common_multiple([length, waits.mean], 400 * waits.mean)):
            return math.floor(start / waits.mean) + 2, round(together / waits.mean)
    raise Refusal("at t = inf under a plan it needs one wait, and terms that last, or repeat with it")


def _escapes(timeline: Timeline) -> bool:
    """Whether the surplus can grow for ever, so that what lies beyond the mesh is negligible."""
    periods = (timeline.lasting,) if timeline.lasting else timeline.cycle
    lengths = [min(period.length, 1e100) for period in periods]
    margins = [
        each.income - each.drop / each.length - each.pooled.claim_rate * each.pooled.claims.mean for each in periods
    ]
    force = np.average([period.force for period in periods], weights=lengths)
    return bool(force > 0 or (force == 0 and np.average(margins, weights=lengths) > 0))


def _on_meshes(timeline: Timeline, query: Query, u: Array, route: Route) -> tuple[Array, Array]:
    chosen, solve, seconds = route
    horizon, waits = float(query.t[chosen][-1]), _waits(timeline)
    if math.isinf(horizon) and not (query.discount or _escapes(timeline)):
        raise Refusal("at t = inf it needs a positive loading or real interest, or a discount")
    if query.penalty.time % 1 and not (only_atoms(waits) and math.isfinite(horizon)):
        raise Refusal("it needs a whole power of the time")
    layout = _layout(timeline, query, u, horizon)
    rough = waits.kinks.size or any(law.kinks.size for law in timeline.laws)
    leaks = math.isinf(horizon) and not all(law.mgf_limit for law in timeline.laws)
    # A surplus that ties with a jump lies above it. The last point shows what the far end leaves out.
    places = np.append(u + only_atoms(waits) * SLACK / 100 * (u + layout.scale), layout.end / 30)
    meshes = [RenewalMesh(timeline, query, places, layout.edges(n, _CELLS[:k]), k) for k, n in enumerate(_CELLS)]

    def cost(mesh: RenewalMesh) -> float:
        return seconds((mesh.edges.size - 1) * SIZE, mesh.level)

    def estimate(levels: list[Array]) -> Estimate:
        values = [level[:-1] for level in levels]
        error = error_from_changes(values, last=3, earlier=2 if rough else 1, slow=True)
        rounding, leak = _ROUNDING * (1 + 1e3 * np.abs(values[-1])), 2 * leaks * np.abs(levels[-1][-1])
        settled = np.abs(levels[-1][-1] - levels[-2][-1]) < leak / 20
        return Estimate(values[-1], error + rounding + leak, 10 * rounding + 2 * leak * settled)

    found = refine(
        meshes,
        lambda mesh, pending: solve(mesh) if max(cost(mesh), cost(meshes[2])) <= _SECONDS_A_MESH else None,
        estimate,
        fewest=3,
        target=lambda mesh: max(error for error, least in _ENOUGH if cost(mesh) >= least),
        seconds=lambda mesh: min(cost(mesh), _SECONDS_A_MESH),
    )
    return found.value, found.error


def _on_atoms(timeline: Timeline, query: Query, u: Array, values: Values) -> None:
    """Fill in what can be had exactly, or nearly."""
    outlook, wanted = None, np.isfinite(query.t)
    with suppress(Refusal):
        outlook = None if wanted.all() else Outlook(timeline, _waits(timeline))
    if outlook and (found := for_ever_on_a_lattice(timeline, query, u, outlook)):
        (values.value[:, -1], values.error[:, -1]), outlook = found, None
    wanted |= outlook is not None
    for k in range(u.size) if wanted.any() else ():
        work = Allowance(_SECONDS_FOR_ATOMS / math.sqrt(u.size))
        found = followed(timeline, replace(query, t=query.t[wanted]), float(u[k]), outlook, work)
        values.value[k, wanted], values.error[k, wanted] = found


@remembered
def _evaluate(model: RiskModel, query: Query, digits: int | None) -> Values:
    timeline, values = model.timeline(float(query.t[-1])), Values.empty(query, reason=_TOO_LONG)
    u = np.maximum(query.u - timeline.opening_drop, 0)
    if all(map(only_atoms, [_waits(timeline), *timeline.laws])):
        _on_atoms(timeline, query, u, values)
    good = (values.error <= max(1e-4, budget().enough) * np.abs(values.value) + _ROUNDING).all(axis=(0, 2))
    try:
        for route in () if good.all() else _routes(timeline, query):
            if not good[chosen := route[0]].all():
                value, error = _on_meshes(timeline, query, u, route)
                better = np.isfinite(error) & ~(values.error[:, chosen] <= error)
                values.value[:, chosen] = np.where(better, value, values.value[:, chosen])
                values.error[:, chosen] = np.where(better, error, values.error[:, chosen])
    except Refusal as refusal:
        return replace(values, reason=str(refusal))
    return values


METHODS = (
    Method(
        name="claim_by_claim",
        source="the renewal equation from one claim to the next: a recursion in discrete time, and otherwise "
        "Galerkin's method for its Laplace transform in time",
        domain="renewal arrivals with any waits, any claims, any real force; in discrete time also a plan, such as "
        "premiums in advance",
        accuracy="to rounding in discrete time with claims that take a few values; otherwise estimated by refinement: "
        "1e-8 to 1e-5 relative, less beside a break, and at best 1e-12 absolute",
        quantities=(*OF_TIME_AND_DEFICIT, PENALTY),
        horizon="both",
        features=FORCES | PLANS | CHECKS | {"waits", "no_premium"},
        declines=_declines,
        evaluate=_evaluate,
        supports_time=True,
        rank=92,
        best_error=1e-7,
    ),
)
