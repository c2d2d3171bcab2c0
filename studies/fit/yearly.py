"""Claims by calendar year as negative binomial counts about a trend.

A year's count has mean m and variance m + cv² m². log m is a polynomial in time, fitted by quasi-likelihood, and cv
makes Pearson's statistic equal its degrees of freedom (Breslow, Applied Statistics 33, 1984). Setting the statistic to
other quantiles of χ² gives the values of cv that the data allow.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special, stats

from ruinlab.model import Array

_SIGNIFICANT = 0.05
_FEWEST_YEARS, _FEWEST_YEARS_FOR_A_BEND = 3, 8
_FEWEST_A_YEAR = 2
# A shorter part of a year shows the season more than the year.
_LEAST_PART = 0.5
MOST_CV = 3.0
_CVS = np.append(0, np.geomspace(1e-4, MOST_CV, 600))
_SHARES = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, eq=False)
class Periods:
    """`counts[k]` dated claims fell from `edges[k]` until `edges[k + 1]`, in the calendar period `names[k]`."""

    names: Array
    counts: Array
    edges: Array

    @property
    def exposure(self) -> Array:
        """The share of each period that is on record."""
        step = np.array(1, self.names.dtype.name.replace("datetime", "timedelta"))
        whole = (self.names + step).astype("datetime64[D]") - self.names.astype("datetime64[D]")
        return np.diff(self.edges) / whole

    @property
    def times(self) -> Array:
        """The middle of each period, in years after the middle of the last twelve months."""
        days = (self.edges - self.edges[-1]).astype(float)
        return (days[1:] + days[:-1]) / 2 / 365.25 + 0.5


@dataclass(frozen=True, eq=False)
class YearlyCounts:
    """A fit to the `used` years. `degree` is 0 for no trend, 1 for steady growth or decline, and 2 for a bend."""

    years: Periods
    used: Array
    degree: int

    @cached_property
    def _design(self) -> Array:
        return np.vander(self.years.times[self.used], self.degree + 1, increasing=True)

    @property
    def freedom(self) -> int:
        return int(self.used.sum()) - self.degree - 1

    @cached_property
    def coefficients(self) -> Array:
        counts, exposure, design = self.years.counts[self.used], self.years.exposure[self.used], self._design
        found, cv = np.append(math.log(counts.sum() / exposure.sum()), np.zeros(self.degree)), 0.0
        for _ in range(200):
            means = exposure * np.exp(design @ found)
            weights = np.sqrt(means / (1 + cv**2 * means))
            step = np.linalg.lstsq(design * weights[:, None], weights * (counts / means - 1))[0]
            change = np.abs(design @ step).max()
            found, before = found + step / max(change, 1), cv
            if change < 1e-3:
                cv = float(self._cv_at(means, self.freedom))
            if change < 1e-8 and abs(cv - before) < 1e-8:
                break
        return found

    def rates(self) -> Array:
        """The fitted claims a year, in each year."""
        return np.exp(np.polynomial.polynomial.polyval(self.years.times, self.coefficients))

    @cached_property
    def _means(self) -> Array:
        return (self.rates() * self.years.exposure)[self.used]

    def _pearson(self, means: Array) -> Array:
        """The statistic at each of `_CVS`."""
        return np.sum((self.years.counts[self.used] - means) ** 2 / (means + (_CVS[:, None] * means) ** 2), axis=1)

    def _cv_at(self, means: Array, statistic: Array | float) -> Array:
        return np.asarray(np.interp(-statistic, -self._pearson(means), _CVS))

    def cv_quantile(self, share: Array) -> Array:
        return self._cv_at(self._means, stats.chi2.isf(share, self.freedom))

    @cached_property
    def _cv(self) -> float:
        return float(self._cv_at(self._means, self.freedom))

    @cached_property
    def dispersion_p(self) -> float:
        return float(stats.chi2.sf(self._pearson(self._means)[0], self.freedom))

    @property
    def cv(self) -> float:
        """0 unless the counts vary significantly more than Poisson counts do."""
        return self._cv if self.dispersion_p < _SIGNIFICANT else 0.0

    def _errors(self, cv: Array | float) -> Array:
        """Of the coefficients, along the last axis, for each `cv`."""
        weights = self._means / (1 + np.asarray(cv)[..., None, None] ** 2 * self._means)
        return np.sqrt(np.linalg.diagonal(np.linalg.pinv(self._design.T * weights @ self._design, rtol=0)))

    @property
    def trend_p(self) -> float:
        """For the polynomial's last term, allowing for the variation between years."""
        return float(2 * stats.t.sf(abs(self.coefficients[-1]) / self._errors(self._cv)[-1], self.freedom))

    @property
    def current(self) -> float:
        """The trend's rate in the last twelve months, as a multiple of the mean rate."""
        mean = self.years.counts.sum() / self.years.exposure.sum()
        return math.exp(self.coefficients[0]) / float(mean) if self.degree else 1.0

    @property
    def log_se(self) -> float:
        """Of the current rate."""
        return float(self._errors(self._cv)[0])

    @cached_property
    def allowed(self) -> tuple[Array, Array]:
        """Equally likely values of cv, and under each the standard error of the current rate's logarithm."""
        cvs = self.cv_quantile(_SHARES)
        return cvs, self._errors(cvs)[:, 0]

    def log_margin(self, level: float) -> float:
        """Half the width of the interval for that logarithm, which allows for the error in cv."""
        errors = self.allowed[1]
        return float(optimize.brentq(lambda x: 2 * special.ndtr(-x / errors).mean() - 1 + level, 0, 40 * errors.max()))

    @property
    def ends_low(self) -> bool:
        """The last year has under 60% of the claims a year of the three before it, and hardly by Poisson chance."""
        counts, exposure = self.years.counts[self.used], self.years.exposure[self.used]
        expected = exposure[-1] * counts[-4:-1].sum() / exposure[-4:-1].sum()
        return bool(counts[-1] < 0.6 * expected and stats.poisson.cdf(counts[-1], expected) < 0.001)


def fit_years(years: Periods) -> YearlyCounts | None:
    """The fit with each significant term of the trend, or None if there are too few years or claims."""
    used = years.exposure >= _LEAST_PART
    if np.count_nonzero(years.counts[used]) < _FEWEST_YEARS or years.counts[used].mean() < _FEWEST_A_YEAR:
        return None
    found = YearlyCounts(years, used, 0)
    for degree in (1, 2) if used.sum() >= _FEWEST_YEARS_FOR_A_BEND else (1,):
        if not (wider := YearlyCounts(years, used, degree)).trend_p < _SIGNIFICANT:
            break
        found = wider
    return found
