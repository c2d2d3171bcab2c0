"""Puts the scenarios of a large book on attritional paths, all at one pace so that they share random numbers."""

from dataclasses import replace

from ruinlab.sim.estimators.attritional import pace_for
from ruinlab.studies.stress.paired import Case
from ruinlab.studies.stress.variants import Variant

# More paths also need a finer threshold, so the cost grows faster than they do. This work is about 25 s of one core.
_FEWER_PATHS, _MOST_WORK = (100_000, 50_000, 20_000, 10_000), 1.2e9
_SMALL_PROBABILITIES = (1e-4, 1e-3, 0.01, 0.03)


def paced(variants: list[Variant], paths: int) -> list[Variant]:
    """At the least pace that keeps the bias small in each of them. They stay as they are if none is slow."""
    paces = [pace for each in variants if (pace := _pace(each.case, paths, len(variants))) is not None]
    if not paces:
        return variants
    return [replace(each, case=Case.of(each.case.net, each.case.t, max(paces))) for each in variants]


def _pace(case: Case, paths: int, models: int) -> float | None:
    """For every probability, or failing that for the small ones. Rows with too much bias are run again apart."""
    for_any = pace_for(case.net, case.t, paths, None, models)
    return for_any or pace_for(case.net, case.t, paths, _SMALL_PROBABILITIES, models)


def paced_in_good_time(variants: list[Variant], paths: int) -> tuple[list[Variant], int]:
    """`paced`, with fewer than `paths` if the book is large and they would take long."""
    found = paced(variants, paths)
    if pace_of(found) is not None:
        for fewer in _FEWER_PATHS:
            if paths * sum(each.case.work for each in found) <= _MOST_WORK:
                break
            # A book that is large only for many paths keeps the pace that it had.
            lighter = paced(variants, fewer)
            found, paths = found if pace_of(lighter) is None else lighter, fewer
    return found, paths


def pace_of(variants: list[Variant]) -> float | None:
    """The pace that they share, or None if all are exact."""
    return max((each.case.pace for each in variants if each.case.pace is not None), default=None)
