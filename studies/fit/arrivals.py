"""The claim rate, its trend and its variation, and what else the dates show against a Poisson process."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats

from ruinlab.model import Array, InputError
from ruinlab.render.numerals import p_value
from ruinlab.studies.fit.yearly import Periods, YearlyCounts, fit_years

_DAYS_A_YEAR = 365.25
# Up to four tests are made, so Poisson dates raise a warning about once in a hundred files.
PLAIN = 0.0025
# The tests are large-sample ones, and say nothing precise further out.
LEAST_P = 1e-9
# With three or four years a redrawn rate can be absurd, and would take for ever to simulate.
_MOST_LOG_FACTOR = math.log(10)


@dataclass(frozen=True)
class ClaimRate:
    """`count` claims in `years`. `basis` says where the years came from, and `yearly` is the fit to their dates.

    An event loss table has a `stated` rate, which is not estimated from a count.
    """

    count: int
    years: float
    basis: str
    dates: Array | None = field(default=None, compare=False, repr=False)
    yearly: YearlyCounts | None = None
    stated: float | None = None

    @classmethod
    def of_events(cls, rates: Array) -> "ClaimRate":
        return cls(rates.size, 1.0, "as the table states", stated=math.fsum(rates))

    @property
    def mean(self) -> float:
        return self.stated or self.count / self.years

    @property
    def value(self) -> float:
        """The current rate where there is a trend, and otherwise the mean."""
        return self.mean * (self.yearly.current if self.yearly else 1)

    @property
    def cv(self) -> float:
        """The model's `claim_rate_cv`."""
        return self.yearly.cv if self.yearly else 0.0

    @property
    def varying(self) -> YearlyCounts | None:
        """The yearly fit, if it found a trend or overdispersion."""
        return self.yearly if self.yearly and (self.yearly.degree or self.yearly.cv) else None

    @property
    def se(self) -> float:
        if self.stated:
            return 0.0
        return self.value * self.varying.log_se if self.varying else math.sqrt(self.count) / self.years

    def interval(self, level: float) -> tuple[float, float]:
        """The exact Poisson interval, unless the rate varies."""
        if self.stated:
            return self.stated, self.stated
        if self.varying:
            factor = math.exp(min(self.varying.log_margin(level), 100))
            return self.value / factor, self.value * factor
        low, high = stats.gamma.ppf([(1 - level) / 2, (1 + level) / 2], [self.count, self.count + 1]) / self.years
        return float(low), float(high)

    def cv_interval(self, level: float) -> tuple[float, float] | None:
        if self.yearly is None:
            return None
        low, high = self.yearly.cv_quantile(np.array([1 - level, 1 + level]) / 2)
        return float(low), float(high)

    def redrawn(self, rng: np.random.Generator, count: int) -> tuple[float, float]:
        """The rate and cv for a resample that has a Poisson number of claims, `count`."""
        if not self.varying:
            return count / self.years, 0.0
        cvs, errors = self.varying.allowed
        k = rng.integers(cvs.size)
        shift = np.clip(errors[k] * rng.standard_normal(), -_MOST_LOG_FACTOR, _MOST_LOG_FACTOR)
        return self.value * math.exp(shift), float(cvs[k]) if self.cv else 0.0

    def with_dates(self, dates: Array | None) -> "ClaimRate":
        """With the trend and variation of these dates. Claims with no date are taken to be spread like the others."""
        if dates is None or np.unique(dates := dates[~np.isnat(dates)]).size < 2:
            return self
        # A stray date would pass for a steep trend.
        return replace(self, dates=dates, yearly=None if long_gap(dates) else fit_years(by_period(dates, "Y")))

    def to_dict(self, level: float) -> dict[str, Any]:
        lower, upper = self.interval(level)
        found = {"value": self.value, "se": self.se, "lower": lower, "upper": upper, "years": self.years}
        if self.yearly is None or (limits := self.cv_interval(level)) is None:
            return found
        years = self.yearly.years
        counts = dict(zip(map(str, years.names), years.counts.tolist(), strict=True))
        variation = {"cv": self.cv, "cv_lower": limits[0], "cv_upper": limits[1]}
        return found | {"mean": self.mean, "trend": bool(self.yearly.degree), **variation, "by_year": counts}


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
    if days_apart(dates) >= 360:
        first, last = dates.min().astype("datetime64[Y]"), dates.max().astype("datetime64[Y]")
        return ClaimRate(count, float((last - first).astype(int) + 1), f"taken to be the whole of {first} to {last}")
    return ClaimRate(count, span(dates) + margin, basis)


def not_poisson(dates: Array) -> list[str]:
    """What the dates show against a constant Poisson rate."""
    if np.unique(dates).size < 2:
        return []
    periods = {"year": _counts(dates, "Y")} | ({"month": _counts(dates, "M")} if days_apart(dates) < 32 else {})
    found = []
    for name, (counts, expected) in periods.items():
        if counts.size >= 3 and expected.mean() >= 3:
            statistic, freedom = float(np.sum((counts - expected) ** 2 / expected)), counts.size - 1
            if (p := stats.chi2.sf(statistic, freedom)) < PLAIN:
                excess = f"{statistic / freedom:.1f} times the Poisson variance"
                found.append(f"counts by {name} have {excess} (p {p_value(p, LEAST_P)})")
    counts, expected = periods.get("month", periods["year"])
    if counts.size >= 3:
        time = np.arange(counts.size) - np.average(np.arange(counts.size), weights=expected)
        score = float(counts @ time) / math.sqrt(expected @ time**2)
        if (p := 2 * stats.norm.sf(abs(score))) < PLAIN:
            found.append(f"the rate has {'a rising' if score > 0 else 'a falling'} trend (p {p_value(p, LEAST_P)})")
    return found + long_gap(dates)


def long_gap(dates: Array) -> list[str]:
    distinct = np.unique(dates)
    gaps = np.diff(distinct).astype(int)
    k = int(gaps.argmax())
    share = gaps[k] / gaps.sum()
    if share > 0.1 and gaps.size > 1 and gaps.size * (1 - share) ** (gaps.size - 1) < PLAIN:
        return [f"there is no claim between {distinct[k]} and {distinct[k + 1]}, so check those dates"]
    return []


def days_apart(dates: Array) -> float:
    """1, or the days in the month, quarter or year by which the claims are dated."""
    distinct = np.unique(dates)
    if np.ptp(distinct.astype("datetime64[M]").astype(int) % 12) == 0 and np.diff(distinct).astype(int).min() >= 365:
        return _DAYS_A_YEAR
    return float(np.median(np.diff(distinct).astype(int))) if dates.size > 2 * distinct.size else 1.0


def by_period(dates: Array, unit: str) -> Periods:
    """Claims in each calendar year ("Y") or month ("M"). The first and last may be on record only in part."""
    periods, step = dates.astype(f"datetime64[{unit}]"), days_apart(dates)
    counts = np.bincount((periods - periods.min()).astype(int))
    names = periods.min() + np.arange(counts.size + 1).astype(f"timedelta64[{unit}]")
    edges = names.astype("datetime64[D]")
    if step < 28:
        edges[0], edges[-1] = dates.min(), dates.max() + np.timedelta64(1, "D")
    elif unit == "Y" and step < 360:
        # A quarter may be dated by its first day or by its last.
        months = max(round(step / 30.4), 1)
        first, last = np.array([dates.min(), dates.max()], "datetime64[M]").astype(int) // months * months
        edges[[0, -1]] = np.array([first, last + months], "datetime64[M]").astype(edges.dtype).clip(*edges[[0, -1]])
    return Periods(names[:-1], counts, edges)


def _counts(dates: Array, unit: str) -> tuple[Array, Array]:
    """Claims in each calendar period, and the number expected from its days on record."""
    periods = by_period(dates, unit)
    days = np.diff(periods.edges).astype(float)
    return periods.counts, days * dates.size / days.sum()
