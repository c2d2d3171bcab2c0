"""The lines of a timeline and their treaties, as tables that compiled code can read."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruinlab.model import Array, Law
from ruinlab.model.timeline import Timeline
from ruinlab.sim.engine.attrition import for_law, least_retention
from ruinlab.sim.engine.covers import COVER, cover_row
from ruinlab.sim.engine.periods import origin_of
from ruinlab.sim.random.law_tables import joined, quantile_table
from ruinlab.sim.random.piecewise import Table

LINE = np.dtype(
    [
        ("claim_rate", float),
        ("own_rate_cv", float),
        ("premium", float),
        ("claim_factor", float),
        ("quantiles", np.uint64),  # where those of its origin start in the table of claims
        ("law", np.uint64),  # its row among the thresholds
        ("intervals", np.uint64),  # how many are ceded from each claim
        ("layers", np.uint64),  # how many have yearly terms
    ]
)
"""One line in one period."""

STANDING = np.dtype(
    [
        ("own_factor", float),  # this year's, on the claim rate
        ("kept", float),  # the year's claims so far, after the layers
        ("drawn_to", float),  # the rate at which claims are drawn in this line and those before it
        ("drawn", float),  # its own part of that, as a share of its claim rate
        ("outgo", float),  # with `variance_rate`, what stands in for its small claims
        ("variance_rate", float),
        ("exposed", np.uint64),  # whether those move the surplus, as they do unless a stop loss is paying
        ("small_claims", float),  # in the latest step
        ("change", float),  # of its loss, in the latest step
        ("loss", float),  # its discounted net loss so far
    ]
)
"""Where a path stands in one line."""


class Lines(NamedTuple):
    """The tables go by [period, line], and by [period] for the stop loss on all the lines.

    The other arrays are one path's: `standing` by line, and the years' `totals` by [line, layer]. If there are
    `horizons`, each line's loss at the greatest loss by each is kept in `at_peak`, by [horizon, line].
    """

    terms: Array
    ceded: Array
    layers: Array
    stop_losses: Array
    overall_stop_loss: Array
    own_rates: bool
    any_stop_loss: bool
    standing: Array = np.zeros(0, STANDING)
    totals: Array = np.zeros((0, 0))
    horizons: Array = np.zeros(0)
    at_peak: Array = np.zeros((0, 0))

    def for_a_run(self, horizons: Array) -> "Lines":
        """With room of its own for a path."""
        count, layers = self.layers.shape[1:]
        return self._replace(
            standing=np.zeros(count, STANDING),
            totals=np.zeros((count, layers)),
            horizons=horizons,
            at_peak=np.zeros((horizons.size, count)),
        )


def goes_by_line(timeline: Timeline) -> bool:
    """Whether the loop needs `Lines`. It does not for one law of claims with at most one plain layer."""
    first = origin_of(timeline.periods[0].lines[0]).law
    for line, *others in {id(period.lines): period.lines for period in timeline.periods}.values():
        law, _, ceded = origin_of(line)
        if others or len(ceded) > 1 or line.own_rate_cv or line.yearly_layers or line.stop_loss:
            return True
        if not (law is first or law == first):
            return True
    return any(period.stop_loss for period in timeline.periods)


def as_one_book(timeline: Timeline) -> Timeline:
    """With any several lines taken together."""
    if len(timeline.periods[0].lines) == 1:
        return timeline
    return replace(timeline, periods=tuple(replace(period, lines=(period.book,)) for period in timeline.periods))


def tables_by_line(timeline: Timeline, thresholds: Array, least_chance: float) -> tuple[Lines, Table, Array]:
    """The lines, the quantiles of all their origins, and the thresholds by [law, row]."""
    distinct = list({id(period.lines): period.lines for period in timeline.periods}.values())
    numbers = {id(lines): number for number, lines in enumerate(distinct)}
    by_period = [numbers[id(period.lines)] for period in timeline.periods]
    every = [line for lines in distinct for line in lines]
    origins = {id(origin_of(line).law): origin_of(line).law for line in every}
    quantiles, starts = joined([quantile_table(law, least_chance) for law in origins.values()])
    start_of = dict(zip(origins, starts.tolist(), strict=False))

    terms: Array = np.zeros(len(every), LINE)
    ceded: Array = np.zeros((len(every), max(len(origin_of(line).ceded) for line in every), 2))
    layers: Array = np.zeros((len(every), max(len(line.yearly_layers) for line in every)), COVER)
    laws: dict[tuple[int, float], tuple[int, Law]] = {}
    for k, line in enumerate(every):
        (origin, factor, intervals), yearly = origin_of(line), line.yearly_layers
        law, _ = laws.setdefault((id(line.claims), least_retention(line)), (len(laws), line.claims))
        rates = line.claim_rate, line.own_rate_cv, line.premium
        terms[k] = *rates, factor, start_of[id(origin)], law, len(intervals), len(yearly)
        ceded[k, : len(intervals)] = np.reshape(intervals, (-1, 2))
        layers[k, : len(yearly)] = list(map(cover_row, yearly))
    stop_losses: Array = np.array([cover_row(line.stop_loss) for line in every], COVER)
    terms, ceded, layers, stop_losses = (
        table.reshape(len(distinct), len(distinct[0]), *table.shape[1:])[by_period]
        for table in (terms, ceded, layers, stop_losses)
    )
    lines = Lines(
        terms,
        ceded,
        layers,
        stop_losses,
        np.array([cover_row(period.stop_loss) for period in timeline.periods], COVER),
        bool(terms["own_rate_cv"].any()),
        any(line.stop_loss for line in every) or any(period.stop_loss for period in timeline.periods),
    )
    return lines, quantiles, np.array([for_law(thresholds, law, most) for (_, most), (_, law) in laws.items()])
