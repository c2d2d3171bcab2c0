"""The models that a stress test runs: the base, each shock and each cell of the sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ruinlab.model import Array, InputError, Refusal, RiskModel, Scenario, checks
from ruinlab.model.shocks import BASE, Shock
from ruinlab.studies.sampling import EarlyStop
from ruinlab.studies.stress.paired import Case
from ruinlab.studies.stress.standard import standard_shocks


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
    return standard_shocks(scenario.model) if scenario.shocks is None else scenario.shocks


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
    try:
        return Case.of(model, t), ""
    except Refusal as error:
        if t.size == 1 or np.isfinite(t[-1]):
            raise
        return Case.of(model, t[:-1]), f"at t = inf only, {error}"
