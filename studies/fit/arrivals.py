"""The claim rate, and whether the dates look like a Poisson process."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ruinlab.model import Array, InputError
from ruinlab.render.numerals import p_value

_DAYS_A_YEAR = 365.25
# Up to four tests are made, so Poisson dates raise a warning about once in a hundred files.
_PLAIN = 0.0025
# The tests are large-sample ones, and say nothing precise further out.
_LEAST_P = 1e-9


@dataclass(frozen=True)
class ClaimRate:
    """`count` claims in `years`. `basis` says where the years came from."""

    count: int
    years: float
    basis: str

    @property
    def value(self) -> float:
        return self.count / self.years

    @property
    def se(self) -> float:
        return math.sqrt(self.count) / self.years

    def interval(self, level: float) -> tuple[float, float]:
        """The exact Poisson interval."""
        low, high = stats.gamma.ppf([(1 - level) / 2, (1 + level) / 2], [self.count, self.count + 1]) / self.years
        return float(low), float(high)


def span(dates: Array) -> float:
    return float((dates.max() - dates.min()).astype(int)) / _DAYS_A_YEAR


def claim_rate(count: int, dates: Array | None, years: float | None) -> ClaimRate:
    if years is not None:
        return ClaimRate(count, years, "as given")
    distinct = 0 if dates is None else np.unique(dates).size
    if dates is None or distinct < 2:
        cause = "all have the same date" if distinct else "have no dates"
        raise InputError(
            f"the claims {cause}, so the claim rate is unknown; give the years that they cover with --years "
            "(years= in Python)"
        )
    # The span lacks a mean wait at each end, or a whole period where claims are dated by the month or year.
    margin = span(dates) * max(2 / (dates.size - 1), 1 / (distinct - 1))
    basis = f"assumed from the dates: {dates.min()} to {dates.max()}, and the usual gap at the ends"
    return ClaimRate(count, span(dates) + margin, basis)


def not_poisson(dates: Array) -> list[str]:
    """What the dates show against a constant Poisson rate."""
    distinct = np.unique(dates)
    if distinct.size < 2:
        return []
    gaps = np.diff(distinct).astype(int)
    # Claims dated by the month, quarter or year are bunched within those by the bookkeeping alone.
    step = float(np.median(gaps)) if dates.size > 2 * distinct.size else 1.0
    periods = {"year": _counts(dates, "Y", step)} | ({"month": _counts(dates, "M", step)} if step < 32 else {})
    found = []
    for name, (counts, expected) in periods.items():
        if counts.size >= 3 and expected.mean() >= 3:
            statistic, freedom = float(np.sum((counts - expected) ** 2 / expected)), counts.size - 1
            if (p := stats.chi2.sf(statistic, freedom)) < _PLAIN:
                excess = f"{statistic / freedom:.1f} times the Poisson variance"
                found.append(f"counts by {name} have {excess} (p {p_value(p, _LEAST_P)})")
    counts, expected = periods.get("month", periods["year"])
    if counts.size >= 3:
        time = np.arange(counts.size) - np.average(np.arange(counts.size), weights=expected)
        score = float(counts @ time) / math.sqrt(expected @ time**2)
        if (p := 2 * stats.norm.sf(abs(score))) < _PLAIN:
            found.append(f"the rate has {'a rising' if score > 0 else 'a falling'} trend (p {p_value(p, _LEAST_P)})")
    k = int(gaps.argmax())
    share = gaps[k] / gaps.sum()
    if share > 0.1 and gaps.size > 1 and gaps.size * (1 - share) ** (gaps.size - 1) < _PLAIN:
        found.append(f"there is no claim between {distinct[k]} and {distinct[k + 1]}, so check those dates")
    return found


def _counts(dates: Array, unit: str, step: float) -> tuple[Array, Array]:
    """Claims in each calendar period, and the number expected from its days on record."""
    periods = dates.astype(f"datetime64[{unit}]")
    counts = np.bincount((periods - periods.min()).astype(int))
    edges = (periods.min() + np.arange(counts.size + 1)).astype("datetime64[D]")
    if step < 28:
        edges[0], edges[-1] = dates.min(), dates.max() + 1
    elif unit == "Y" and step < 360:
        first, last = np.array([dates.min(), dates.max()], "datetime64[M]")
        edges[0], edges[-1] = first, first + max(round(step / 30.4), 1) + (last - first)
    days = np.diff(edges).astype(float)
    return counts, days * dates.size / days.sum()
