"""The models that a stress test runs: the base, each shock and each cell of the sweep."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ruinlab.model import Array, Grid, InputError, Refusal, RiskModel, Scenario, checks
from ruinlab.model.shocks import BASE, Shock
from ruinlab.sim.estimators.attritional import event_rate_for
from ruinlab.studies.sampling import EarlyStop
from ruinlab.studies.stress.paired import Case

# An adverse move of each key: round figures to start from, and no regulator's calibration. The forces take the unit of
# time to be a year.
BY_KEY = {
    "claim_rate": Shock("10% more claims", {}, {}, {"claim_rate": 1.1}),
    "claim_size": Shock("Claims 10% larger", {}, {}, {"claim_size": 1.1}),
    "premium": Shock("Premium 5% lower", {}, {}, {"premium": 0.95}),
    "inflation": Shock("Inflation up 3 points", {}, {"inflation": 0.03}, {}),
    "interest": Shock("Interest down 1 point", {}, {"interest": -0.01}, {}),
    "reinsurance_loading": Shock("Reinsurer's loading up 20 points", {}, {"reinsurance_loading": 0.2}, {}),
    "loading": Shock("Loading down 5 points", {}, {"loading": -0.05}, {}),
    "retention": Shock("Retention 10% higher", {}, {}, {"retention": 1.1}),
    "reinsurance_limit": Shock("Reinsurance limit 20% lower", {}, {}, {"reinsurance_limit": 0.8}),
    "volatility": Shock("Volatility 25% higher", {}, {}, {"volatility": 1.25}),
    "claim_rate_cv": Shock("Claim rate 25% more variable", {}, {}, {"claim_rate_cv": 1.25}),
    "check_every": Shock("Checks twice as often", {}, {}, {"check_every": 0.5}),
}
_TOGETHER = Shock(
    "More and larger claims, with inflation", {}, {"inflation": 0.03}, {"claim_rate": 1.1, "claim_size": 1.1}
)
# More paths also need a finer threshold, so the cost grows faster than they do. This work is about 25 s of one core.
_FEWER_PATHS, _MOST_WORK = (100_000, 50_000, 20_000, 10_000), 1.2e9
_SMALL_PROBABILITIES = (1e-4, 1e-3, 0.01, 0.03)


@dataclass(frozen=True)
class Variant:
    """A scenario that can be run. `kind` is base, shock or sweep, and `values` are the keys that it changes."""

    name: str
    kind: str
    values: dict[str, float]
    premium: float
    case: Case


def shocks_of(scenario: Scenario) -> Sequence[Shock]:
    """The scenario's shocks, or the standard ones if it names none."""
    return _standard_shocks(scenario.model) if scenario.shocks is None else scenario.shocks


def variants_of(
    model: RiskModel, t: Array, changes: Mapping[str, Sequence[Shock]], stop: EarlyStop
) -> tuple[list[Variant], list[dict[str, str]]]:
    """The scenarios that can be run, the base first, and the reasons for those that cannot."""
    variants, skipped = [Variant(BASE, BASE, {}, model.premium, Case.of(model, t))], []
    if twice := {shock.name for shock in changes["shock"]} & {cell.name for cell in changes["sweep"]}:
        raise InputError(f"the shock {checks.shown(min(twice))} has the name of a cell of the sweep; rename it")
    for kind, shocks in changes.items():
        for shock in shocks:
            stop.check()
            try:
                shocked = shock.apply(model)
                case, reason = _case(shocked, t)
                variants.append(Variant(shock.name, kind, shock.values(model), shocked.premium, case))
            except InputError as error:
                reason = str(error)
            if reason:
                skipped.append({"scenario": shock.name, "reason": reason})
    if skipped and len(variants) == 1:
        raise InputError(f"no scenario but the base can be run. {skipped[0]['scenario']}: {skipped[0]['reason']}")
    return variants, skipped


def _case(model: RiskModel, t: Array) -> tuple[Case, str]:
    """A model whose ultimate ruin is out of reach keeps its finite horizons."""
    Grid(u=0, t=t).queries(model)  # refuses too many checks
    try:
        return Case.of(model, t), ""
    except Refusal as error:
        if t.size == 1 or np.isfinite(t[-1]):
            raise
        return Case.of(model, t[:-1]), f"at t = inf only, {error}"


def _standard_shocks(model: RiskModel) -> tuple[Shock, ...]:
    keys = ["claim_rate", "claim_size", "premium", "inflation", "interest"]
    if model.reinsurance is not None:
        keys.append("reinsurance_loading")
        if model.reinsurance.limit is not None:
            keys.append("reinsurance_limit")
    keys += [key for key in ("volatility", "claim_rate_cv", "check_every") if key in model.features]
    return (*(BY_KEY[key] for key in keys), _TOGETHER)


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
        replace(each, case=Case.of(each.case.net, each.case.t, None if rate is None else shared))
        for each, rate in zip(variants, rates, strict=True)
    ]


def own_event_rate(net: RiskModel, t: Array, paths: int) -> float | None:
    """The least rate of events that this model allows, even if it is quick enough claim by claim. None if none."""
    return _event_rate(net, t, paths, models=sys.maxsize)


def _event_rate(net: RiskModel, t: Array, paths: int, models: int) -> float | None:
    """For every probability, or failing that for the small ones. Rows with too much bias are run again apart."""
    return event_rate_for(net, t, paths, None, models) or event_rate_for(net, t, paths, _SMALL_PROBABILITIES, models)


def approximated_in_good_time(variants: list[Variant], paths: int) -> tuple[list[Variant], int]:
    """`approximated`, with fewer than `paths` if the book is large and they would take long."""
    found = approximated(variants, paths)
    if event_rate_of(found) is not None:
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
