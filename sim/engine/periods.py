"""A model's timeline as a table that compiled code can read."""

import numpy as np

from ruinlab.model import Array
from ruinlab.model.timeline import Timeline

PERIOD = np.dtype(
    [
        ("end", float),  # the first time round, if the period recurs
        ("premium", float),
        ("force", float),  # the real force of interest
        ("inflation", float),
        ("volatility", float),
        ("claim_rate", float),
        ("redraws", bool),
        ("checked", bool),
    ],
    align=True,
)
"""The fields are those of `Period` and its `Line`."""


def period_table(timeline: Timeline) -> Array:
    """A row for each period. An event names the row whose terms held since the event before."""
    rows = [
        (p.end, p.premium, p.force, p.inflation, p.volatility, p.lines[0].claim_rate, p.redraws, p.checked)
        for p in timeline.periods
    ]
    return np.array(rows, PERIOD)
