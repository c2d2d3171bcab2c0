"""Maximum likelihood for each family, given that claims are seen only from a threshold d upwards.

A claim that is censored at a limit counts by the tail there, and any other by the density. Heights are per
uncensored claim.

SciPy's `fit` has no truncation. Here one parameter is profiled out, so that the search is along a line, and a
likelihood that only rises towards an end of that line is seen to have no maximum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ruinlab.model import Array, Burr, Exponential, Gamma, Law, Lognormal, Lomax, Pareto, Uniform, Weibull
from ruinlab.studies.fit import mixed_exponential
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.search import Keys, LikelihoodMaximum, highest, search


def _each_exact(sample: Sample, values: Array) -> float:
    """The sum of `values` over all the claims, divided by the number that are not censored."""
    return sample.average(values) * (sample.size / sample.exact.size)


def _exponential(sample: Sample) -> LikelihoodMaximum:
    return LikelihoodMaximum({"rate": sample.exact.size / sample.size / (sample.mean - sample.threshold)})


def _gamma(sample: Sample) -> LikelihoodMaximum:
    # In units of the mean uncensored claim.
    exact, stopped = sample.exact, sample.stopped
    d, (mean_log, spread) = sample.threshold / exact.mean, exact.log_moments
    mean_log -= math.log(exact.mean)
    caps, shares = stopped.x / exact.mean, stopped.counts / exact.size

    def profile(shape: float) -> tuple[float, Keys]:
        def height(log_rate: float) -> float:
            rate = math.exp(log_rate)
            seen = max(special.gammaincc(shape, rate * d), 1e-300)
            level = shape * (log_rate + mean_log) - rate - special.gammaln(shape) - math.log(seen)
            if caps.size:
                level += shares @ np.log(np.maximum(special.gammaincc(shape, rate * caps) / seen, 1e-300))
            return float(level)

        # The mean above d is more than shape / rate, and at most d + max(shape, 1) / rate. Censoring lowers the rate.
        least = math.log(shape) - (min(20 + 10 / shape, 600) if caps.size else 0)
        best = highest(height, least, math.log(max(shape, 1) / (1 - d))) if d or caps.size else least
        return height(best), {"shape": shape, "rate": math.exp(best) / exact.mean}

    return search(profile, "shape", 1e-4, 100 + 100 / spread**2)


def _lognormal(sample: Sample) -> LikelihoodMaximum:
    (mean, spread), stopped = sample.exact.log_moments, sample.stopped
    if not (sample.threshold or stopped.size):
        return LikelihoodMaximum({"meanlog": mean, "sdlog": spread})
    edge = math.log(sample.threshold) if sample.threshold else -math.inf
    shares = stopped.counts / sample.exact.size

    def profile(sdlog: float) -> tuple[float, Keys]:
        def height(meanlog: float) -> float:
            squares = (spread**2 + (mean - meanlog) ** 2) / (2 * sdlog**2)
            seen = special.log_ndtr((meanlog - edge) / sdlog)
            beyond = shares @ (special.log_ndtr((meanlog - stopped.logs) / sdlog) - seen) if stopped.size else 0
            return float(-math.log(sdlog) - squares - seen + beyond)

        least = edge - sdlog**2 / (mean - edge) if sample.threshold else mean
        best = highest(height, least, sample.logs[-1] + 6 * sdlog if stopped.size else mean)
        return height(best), {"meanlog": best, "sdlog": sdlog}

    widest = 20 * (sample.logs[-1] - sample.logs[0] if stopped.size else min(spread, mean - edge)) + spread
    return search(profile, "sdlog", spread / 2, min(widest, max(30, 21 * spread)))


def _weibull(sample: Sample) -> LikelihoodMaximum:
    # In units of the largest claim, so that no power overflows.
    top, (mean_log, spread) = float(sample.x[-1]), sample.exact.log_moments
    logs, d = sample.logs - math.log(top), sample.threshold / top

    def profile(shape: float) -> tuple[float, Keys]:
        power = _each_exact(sample, np.exp(shape * logs) - d**shape)
        height = math.log(shape / power) + shape * (mean_log - math.log(top))
        return height, {"shape": shape, "scale": top * power ** (1 / shape)}

    # Below this shape, the scale or the chance of exceeding d is too small for a double.
    least = max(0.02, 1 / (300 * (mean_log - math.log(sample.threshold)))) if d else 0.02
    return search(profile, "shape", least, 100 / spread)


def _lomax(sample: Sample) -> LikelihoodMaximum:
    d = sample.threshold

    def profile(scale: float) -> tuple[float, Keys]:
        excess = _each_exact(sample, np.log1p((sample.x - d) / (scale + d)))
        beyond = np.log1p((sample.stopped.x - d) / (scale + d)) @ sample.stopped.counts / sample.exact.size
        return -math.log(excess * (scale + d)) - excess + beyond, {"shape": 1 / excess, "scale": scale}

    return search(profile, "scale", 1e-4 * float(sample.x[0]), 1e4 * sample.mean)


def _pareto(sample: Sample) -> LikelihoodMaximum:
    minimum = sample.threshold or float(sample.x[0])
    return LikelihoodMaximum({"shape": 1 / _each_exact(sample, np.log(sample.x / minimum)), "minimum": minimum})


def _uniform(sample: Sample) -> LikelihoodMaximum:
    low, top, stopped = sample.threshold or float(sample.x[0]), float(sample.x[-1]), sample.stopped

    def height(high: float) -> float:
        with np.errstate(divide="ignore"):
            return float(stopped.counts @ np.log(high - stopped.x)) - sample.size * math.log(high - low)

    farthest = low + (top - low) * sample.size / sample.exact.size
    high = max(top, highest(height, top, farthest), key=height) if stopped.size else top
    return LikelihoodMaximum({"low": low, "high": high})


def _burr(sample: Sample) -> LikelihoodMaximum:
    """With shape1 profiled out, and (x / scale)^shape2 written as exp(power × standardised log x - shift)."""
    mean, spread = sample.log_moments
    edge = (math.log(sample.threshold) - mean) / spread if sample.threshold else None

    def cost(point: Array, claims: Sample) -> tuple[float, Array, float]:
        power, shift = math.exp(point[0]), point[1]
        every, exact = claims.counts / claims.exact.size, (claims.counts - claims.censored) / claims.exact.size
        scaled = power * (claims.logs - mean) / spread
        z = scaled - shift
        soft = np.maximum(z, 0) + np.log1p(np.exp(-abs(z)))
        slope = np.exp(z - soft)
        hazard, rise = every @ soft, np.array([every @ (slope * scaled), -every @ slope])
        if edge is not None:
            hazard -= every.sum() * np.logaddexp(0, power * edge - shift)
            rise -= every.sum() * special.expit(power * edge - shift) * np.array([power * edge, -1])
        gradient = rise / hazard - [1 + exact @ ((1 - slope) * scaled), -exact @ (1 - slope)]
        return math.log(hazard / power) - exact @ (z - soft), gradient, 1 / hazard

    starts = [np.array([math.log(power), power * at]) for power in (1, 2, 4, 10) for at in (-3, -1, 0, 1.5)]
    coarse, bounds = sample.grouped(300, 50), np.array([(math.log(0.1), math.log(100)), (-300, 20)])
    point = min(starts, key=lambda start: cost(start, coarse)[0])
    for claims in dict.fromkeys([coarse, sample]):
        point = optimize.minimize(
            lambda at, of: cost(at, of)[:2], point, (claims,), "L-BFGS-B", True, bounds=bounds, tol=1e-13
        ).x
    (least, _, shape1), power = cost(point, sample), math.exp(point[0])
    keys = {"shape1": float(shape1), "shape2": power / spread, "scale": math.exp(mean + spread * point[1] / power)}
    # The family's edges are the Weibull and Pareto laws. A maximum inside must stand above both.
    height = -sample.exact.size * (least + 1 + math.log(spread) + sample.exact.log_moments[0])
    for name, limit in (("Weibull", _weibull), ("Pareto", _pareto)):
        if height < FAMILIES[name.lower()].log_likelihood(limit(sample).keys, sample) + 1e-3:
            return LikelihoodMaximum(keys, f"it runs towards a {name} law")
    return LikelihoodMaximum(keys, "its shapes run to an extreme" if (bounds == point[:, None]).any() else "")


@dataclass(frozen=True)
class _BurrLogs:
    """SciPy's Burr law overflows at large shapes."""

    shape1: float
    shape2: float
    scale: float

    def logsf(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return -self.shape1 * np.logaddexp(0, self.shape2 * np.log(x / self.scale))

    def logpdf(self, x: Array) -> Array:
        odds = special.log_expit(self.shape2 * np.log(x / self.scale))
        return np.log(self.shape1 * self.shape2 / x) + odds + self.logsf(x)


@dataclass(frozen=True)
class Family:
    """`twin` is the same law with the `logpdf` and `logsf` of scipy.stats, which do not underflow."""

    kind: Callable[..., Law]
    maximum: Callable[[Sample], LikelihoodMaximum]
    twin: Callable[..., Any]

    def log_likelihood(self, keys: Keys, sample: Sample) -> float:
        law, exact, stopped = self.twin(**keys), sample.exact, sample.stopped
        beyond = stopped.counts @ law.logsf(stopped.x) if stopped.size else 0
        return float(exact.counts @ law.logpdf(exact.x) + beyond - sample.size * law.logsf(sample.threshold))


FAMILIES = {
    "exponential": Family(Exponential, _exponential, lambda rate: stats.expon(scale=1 / rate)),
    "gamma": Family(Gamma, _gamma, lambda shape, rate: stats.gamma(shape, scale=1 / rate)),
    "lognormal": Family(Lognormal, _lognormal, lambda meanlog, sdlog: stats.lognorm(sdlog, scale=math.exp(meanlog))),
    "weibull": Family(Weibull, _weibull, lambda shape, scale: stats.weibull_min(shape, scale=scale)),
    "lomax": Family(Lomax, _lomax, lambda shape, scale: stats.lomax(shape, scale=scale)),
    "pareto": Family(Pareto, _pareto, lambda shape, minimum: stats.pareto(shape, scale=minimum)),
    "uniform": Family(Uniform, _uniform, lambda low, high: stats.uniform(low, high - low)),
    "burr": Family(Burr, _burr, _BurrLogs),
    "mixed_exponential": Family(mixed_exponential.law, mixed_exponential.maximum, mixed_exponential.Logs),
}


def standard_errors(name: str, keys: Keys, sample: Sample) -> Keys:
    """From the observed information. An end of the support has an error of order 1 / n, and none if it is d."""
    n, free = sample.size, not sample.threshold
    if name == "pareto":
        error = keys["shape"] / math.sqrt(sample.exact.size)
        return {"shape": error, "minimum": free * keys["minimum"] / (n * keys["shape"])}
    if name == "uniform":
        gap, stopped = (keys["high"] - keys["low"]) / n, sample.stopped
        if keys["high"] == sample.x[-1]:
            return {"low": free * gap, "high": gap * (n / sample.exact.size)}
        information = stopped.counts @ (keys["high"] - stopped.x) ** -2.0 - 1 / (n * gap**2)
        return {"low": free * gap, "high": float(information**-0.5)}
    if name in ("burr", "mixed_exponential"):
        sample = sample.grouped()
    # Differences are taken in the logs of the positive parameters, along which the ridges are nearly straight.
    units = np.array([keys["sdlog"] if key == "meanlog" else value for key, value in keys.items()])
    step = 1e-3 / max(keys["shape"] if name == "weibull" else keys.get("shape2", 1), 1)

    def at(move: Any) -> float:
        moved = {
            key: value + unit * by if key == "meanlog" else value * math.exp(by)
            for (key, value), unit, by in zip(keys.items(), units, move, strict=True)
        }
        return FAMILIES[name].log_likelihood(moved, sample)

    axes = step * np.eye(len(keys))
    curvature = np.empty(axes.shape)
    for (j, a), (k, b) in combinations_with_replacement(enumerate(axes), 2):
        curvature[j, k] = curvature[k, j] = (at(a - b) + at(b - a) - at(a + b) - at(-a - b)) / (4 * step**2)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
        return dict.fromkeys(keys, math.nan)
    return dict(zip(keys, (units * np.sqrt(np.diag(np.linalg.inv(curvature)))).tolist(), strict=True))
