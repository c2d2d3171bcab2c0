"""Puts the scenarios of a large book on attritional paths, at one rate of events so that they share their draws."""

from dataclasses import replace

from ruinlab.sim.estimators.attritional import event_rate_for
from ruinlab.studies.stress.paired import Case
from ruinlab.studies.stress.variants import Variant

# More paths also need a finer threshold, so the cost grows faster than they do. This work is about 25 s of one core.
_FEWER_PATHS, _MOST_WORK = (100_000, 50_000, 20_000, 10_000), 1.2e9
_SMALL_PROBABILITIES = (1e-4, 1e-3, 0.01, 0.03)


def approximated(variants: list[Variant], paths: int) -> list[Variant]:
    """At the least rate of events that keeps the bias small in each of them. They stay as they are if none is slow."""
    event_rates = [
        event_rate for each in variants if (event_rate := _event_rate(each.case, paths, len(variants))) is not None
    ]
    if not event_rates:
        return variants
    return [replace(each, case=Case.of(each.case.net, each.case.t, max(event_rates))) for each in variants]


def _event_rate(case: Case, paths: int, models: int) -> float | None:
    """For every probability, or failing that for the small ones. Rows with too much bias are run again apart."""
    for_any = event_rate_for(case.net, case.t, paths, None, models)
    return for_any or event_rate_for(case.net, case.t, paths, _SMALL_PROBABILITIES, models)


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
