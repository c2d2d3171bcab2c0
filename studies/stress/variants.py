"""The models that a stress test runs: the base, each shock and each cell of the sweep."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, Grid, InputError, Refusal, RiskModel, checks
from ruinlab.model.shocks import BASE, Shock
from ruinlab.sim.estimators.attritional import event_rate_for
from ruinlab.studies.sampling import EarlyStop
from ruinlab.studies.stress.paired import Case
from ruinlab.studies.stress.standard import OPTIONAL

# More paths also need a finer threshold, so the cost grows faster than they do. This work is about 25 s of one core.
_FEWER_PATHS, _MOST_WORK = (100_000, 50_000, 20_000, 10_000), 1.2e9
# Claim by claim this takes about 15 s, and fewer paths than the second number would blur the capital.
_MOST_CLAIMS, _FEWEST_PLAIN_PATHS = 4e8, 50_000
_SMALL_PROBABILITIES = (1e-4, 1e-3, 0.01, 0.03)
# The optional shock may take this many times the work of the slowest other scenario, or these claims a path.
_MOST_TIMES_SLOWER, _QUICK_ENOUGH = 3, 300


@dataclass(frozen=True)
class Variant:
    """A scenario that can be run. `kind` is base, shock or sweep, and `values` are the keys that it changes.

    A key that changes with time has the value that it takes when the shock starts.
    """

    name: str
    kind: str
    values: dict[str, float]
    model: RiskModel
    case: Case
    shock: Shock | None = None

    def on_other_paths(self, event_rate: float | None, lead_in: float) -> "Variant":
        return replace(self, case=Case.of(self.case.net, self.case.t, event_rate, self.case.assets, lead_in))


def variants_of(
    model: RiskModel, t: Array, changes: Mapping[str, Sequence[Shock]], stop: EarlyStop
) -> tuple[list[Variant], list[dict[str, str]]]:
    """The scenarios that can be run, the base first, and the reasons for those that cannot."""
    variants, skipped = [Variant(BASE, BASE, {}, model, Case.of(model, t))], []
    if twice := {shock.name for shock in changes["shock"]} & {cell.name for cell in changes["sweep"]}:
        raise InputError(f"the shock {checks.shown(min(twice))} has the name of a cell of the sweep; rename it")
    for kind, shocks in changes.items():
        for shock in shocks:
            stop.check()
            try:
                shocked = shock.apply(model)
                case, reason = _case(
                    shocked, t, shock.assets(), _allowance(variants) if shock is OPTIONAL else math.inf
                )
                variants.append(Variant(shock.name, kind, shock.values(model), shocked, case, shock))
            except InputError as error:
                reason = str(error)
            if reason:
                skipped.append({"scenario": shock.name, "reason": reason})
    if skipped and len(variants) == 1:
        raise InputError(f"no scenario but the base can be run. {skipped[0]['scenario']}: {skipped[0]['reason']}")
    return _in_step(variants), skipped


def _in_step(variants: list[Variant]) -> list[Variant]:
    """For t = inf a path ends in ladder heights, once its terms have settled. To stay paired, all wait for the last.

    The optional shock is not waited for, since that would slow every standard test.
    """
    climbing = [each for each in variants if each.case.losses.horizon.ladder and each.shock is not OPTIONAL]
    start = max((each.case.losses.horizon.last for each in climbing), default=0.0)
    early = {each.name for each in climbing if each.case.losses.horizon.last < start}
    return [each.on_other_paths(None, start) if each.name in early else each for each in variants]


def _allowance(others: list[Variant]) -> float:
    return max(_MOST_TIMES_SLOWER * max(each.case.work for each in others), _QUICK_ENOUGH)


def _case(model: RiskModel, t: Array, assets: float, most_work: float) -> tuple[Case, str]:
    """A model whose ultimate ruin is out of reach keeps its finite horizons."""
    try:
        Grid(u=0, t=t).queries(model)  # refuses too many checks
        case = Case.of(model, t, assets=assets)
        if np.isinf(t[-1]) and case.work > most_work:
            raise Refusal("its paths would be far longer than those of the other scenarios")
    except Refusal as error:
        if t.size == 1 or np.isfinite(t[-1]):
            raise
        return _case(model, t[:-1], assets, most_work)[0], f"at t = inf only, {error}"
    return case, ""


def approximated(variants: list[Variant], paths: int) -> list[Variant]:
    """On attritional paths if any is slow, at one rate of events so that they share their draws.

    It is the least rate that keeps the bias small in each of them. A scenario for which no rate does, such as one whose
    checks show the claims' lattice, is run claim by claim.
    """
    if all(_event_rate(each.case.net, each.case.t, paths, len(variants)) is None for each in variants):
        return variants
    rates = [own_event_rate(each.case.net, each.case.t, paths) for each in variants]
    shared = max(rate for rate in rates if rate is not None)
    return [
        each.on_other_paths(None if rate is None else shared, each.case.lead_in)
        for each, rate in zip(variants, rates, strict=True)
    ]


def own_event_rate(net: RiskModel, t: Array, paths: int) -> float | None:
    """The least rate of events that this model allows, even if it is quick enough claim by claim. None if none."""
    return _event_rate(net, t, paths, models=sys.maxsize)


def _event_rate(net: RiskModel, t: Array, paths: int, models: int) -> float | None:
    """For every probability, or failing that for the small ones. Rows with too much bias are run again apart."""
    return event_rate_for(net, t, paths, None, models) or event_rate_for(net, t, paths, _SMALL_PROBABILITIES, models)


def approximated_in_good_time(variants: list[Variant], paths: int) -> tuple[list[Variant], int]:
    """`approximated`, with fewer than `paths` if they would take long."""
    found = approximated(variants, paths)
    if event_rate_of(found) is None:
        claims = sum(each.case.work for each in found)
        choices = [paths, *(fewer for fewer in _FEWER_PATHS if _FEWEST_PLAIN_PATHS <= fewer < paths)]
        paths = next((each for each in choices if each * claims <= _MOST_CLAIMS), choices[-1])
    else:
        for fewer in _FEWER_PATHS:
            if paths * sum(each.case.work for each in found) <= _MOST_WORK:
                break
            # A book that is large only for many paths keeps the rate of events that it had.
            lighter = approximated(variants, fewer)
            found, paths = found if event_rate_of(lighter) is None else lighter, fewer
    return found, paths


def event_rate_of(variants: list[Variant]) -> float | None:
    """The rate of events that they share, or None if all are exact."""
    return max((each.case.event_rate for each in variants if each.case.event_rate is not None), default=None)
