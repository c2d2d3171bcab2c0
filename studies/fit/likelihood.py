"""Maximum likelihood for each family, given that claims are seen only from a threshold d upwards.

SciPy's `fit` has no truncation. Here one parameter is profiled out, so that the search is along a line, and a
likelihood that only rises towards an end of that line is seen to have no maximum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from ruinlab.model import Exponential, Gamma, Law, Lognormal, Lomax, Pareto, Refusal, Uniform, Weibull
from ruinlab.studies.fit.sample import Sample

Keys = dict[str, float]
# For one value of the free parameter: the log-likelihood per claim, up to a constant, and all the parameters.
Profile = Callable[[float], tuple[float, Keys]]


@dataclass(frozen=True)
class LikelihoodMaximum:
    """`boundary` says which way the search ran, if it found no maximum inside."""

    keys: Keys
    boundary: str = ""


def _highest(function: Callable[[float], float], low: float, high: float) -> float:
    # The search's tolerance is relative to its variable, so that is measured from the lower end.
    found = optimize.minimize_scalar(
        lambda step: -function(low + step), bounds=(0, max(high - low, 0)), method="bounded", options={"xatol": 1e-10}
    )
    if not found.success:
        raise Refusal("the search for the maximum did not converge")
    return low + float(found.x)


def _search(profile: Profile, name: str, low: float, high: float) -> LikelihoodMaximum:
    """A scan, since a profile may have two peaks, then Brent's method about the highest point."""
    grid = np.linspace(math.log(low), math.log(high), 25)
    heights = [profile(math.exp(point))[0] for point in grid]
    k = int(np.argmax(heights))
    best = _highest(lambda point: profile(math.exp(point))[0], grid[max(k - 1, 0)], grid[min(k + 1, grid.size - 1)])
    height, keys = profile(math.exp(best))
    for end, level, limit in ((low, heights[0], "0"), (high, heights[-1], "infinity")):
        if level >= height - 1e-10:
            return LikelihoodMaximum(profile(end)[1], f"{name} runs towards {limit}")
    return LikelihoodMaximum(keys)


def _exponential(sample: Sample) -> LikelihoodMaximum:
    return LikelihoodMaximum({"rate": 1 / (sample.mean - sample.threshold)})


def _gamma(sample: Sample) -> LikelihoodMaximum:
    # In units of the mean claim.
    d, (mean_log, spread) = sample.threshold / sample.mean, sample.log_moments
    mean_log -= math.log(sample.mean)

    def profile(shape: float) -> tuple[float, Keys]:
        def height(log_rate: float) -> float:
            rate = math.exp(log_rate)
            seen = max(special.gammaincc(shape, rate * d), 1e-300)
            return float(shape * (log_rate + mean_log) - rate - special.gammaln(shape) - math.log(seen))

        # The mean above d is more than shape / rate, and at most d + max(shape, 1) / rate.
        best = _highest(height, math.log(shape), math.log(max(shape, 1) / (1 - d))) if d else math.log(shape)
        return height(best), {"shape": shape, "rate": math.exp(best) / sample.mean}

    return _search(profile, "shape", 1e-4, 100 + 100 / spread**2)


def _lognormal(sample: Sample) -> LikelihoodMaximum:
    mean, spread = sample.log_moments
    if not sample.threshold:
        return LikelihoodMaximum({"meanlog": mean, "sdlog": spread})
    edge = math.log(sample.threshold)

    def profile(sdlog: float) -> tuple[float, Keys]:
        def height(meanlog: float) -> float:
            squares = (spread**2 + (mean - meanlog) ** 2) / (2 * sdlog**2)
            return float(-math.log(sdlog) - squares - special.log_ndtr((meanlog - edge) / sdlog))

        best = _highest(height, edge - sdlog**2 / (mean - edge), mean)
        return height(best), {"meanlog": best, "sdlog": sdlog}

    return _search(profile, "sdlog", spread / 2, 20 * min(spread, mean - edge) + spread)


def _weibull(sample: Sample) -> LikelihoodMaximum:
    # In units of the largest claim, so that no power overflows.
    top, (mean_log, spread) = float(sample.x[-1]), sample.log_moments
    logs, d = sample.logs - math.log(top), sample.threshold / top

    def profile(shape: float) -> tuple[float, Keys]:
        power = sample.average(np.exp(shape * logs) - d**shape)
        height = math.log(shape / power) + shape * (mean_log - math.log(top))
        return height, {"shape": shape, "scale": top * power ** (1 / shape)}

    # Below this shape, the scale or the chance of exceeding d is too small for a double.
    least = max(0.02, 1 / (300 * (mean_log - math.log(sample.threshold)))) if d else 0.02
    return _search(profile, "shape", least, 100 / spread)


def _lomax(sample: Sample) -> LikelihoodMaximum:
    d = sample.threshold

    def profile(scale: float) -> tuple[float, Keys]:
        excess = sample.average(np.log1p((sample.x - d) / (scale + d)))
        return -math.log(excess * (scale + d)) - excess, {"shape": 1 / excess, "scale": scale}

    return _search(profile, "scale", 1e-4 * float(sample.x[0]), 1e4 * sample.mean)


def _pareto(sample: Sample) -> LikelihoodMaximum:
    minimum = sample.threshold or float(sample.x[0])
    return LikelihoodMaximum({"shape": 1 / sample.average(np.log(sample.x / minimum)), "minimum": minimum})


def _uniform(sample: Sample) -> LikelihoodMaximum:
    return LikelihoodMaximum({"low": sample.threshold or float(sample.x[0]), "high": float(sample.x[-1])})


@dataclass(frozen=True)
class Family:
    """`twin` is the same law in scipy.stats, whose log density does not underflow."""

    kind: Callable[..., Law]
    maximum: Callable[[Sample], LikelihoodMaximum]
    twin: Callable[..., Any]

    def log_likelihood(self, keys: Keys, sample: Sample) -> float:
        law = self.twin(**keys)
        return sample.size * (sample.average(law.logpdf(sample.x)) - float(law.logsf(sample.threshold)))


FAMILIES = {
    "exponential": Family(Exponential, _exponential, lambda rate: stats.expon(scale=1 / rate)),
    "gamma": Family(Gamma, _gamma, lambda shape, rate: stats.gamma(shape, scale=1 / rate)),
    "lognormal": Family(Lognormal, _lognormal, lambda meanlog, sdlog: stats.lognorm(sdlog, scale=math.exp(meanlog))),
    "weibull": Family(Weibull, _weibull, lambda shape, scale: stats.weibull_min(shape, scale=scale)),
    "lomax": Family(Lomax, _lomax, lambda shape, scale: stats.lomax(shape, scale=scale)),
    "pareto": Family(Pareto, _pareto, lambda shape, minimum: stats.pareto(shape, scale=minimum)),
    "uniform": Family(Uniform, _uniform, lambda low, high: stats.uniform(low, high - low)),
}


def standard_errors(name: str, keys: Keys, sample: Sample) -> Keys:
    """From the observed information. An end of the support has an error of order 1 / n, and none if it is d."""
    n, free = sample.size, not sample.threshold
    if name == "pareto":
        return {"shape": keys["shape"] / math.sqrt(n), "minimum": free * keys["minimum"] / (n * keys["shape"])}
    if name == "uniform":
        gap = (keys["high"] - keys["low"]) / n
        return {"low": free * gap, "high": gap}
    # Differences are taken in the logs of the positive parameters, along which the ridges are nearly straight.
    units = np.array([keys["sdlog"] if key == "meanlog" else value for key, value in keys.items()])
    step = 1e-3 / (max(keys["shape"], 1) if name == "weibull" else 1)

    def at(move: Any) -> float:
        moved = {
            key: value + unit * by if key == "meanlog" else value * math.exp(by)
            for (key, value), unit, by in zip(keys.items(), units, move, strict=True)
        }
        return FAMILIES[name].log_likelihood(moved, sample)

    axes = step * np.eye(len(keys))
    curvature = np.array([[at(a - b) + at(b - a) - at(a + b) - at(-a - b) for a in axes] for b in axes]) / (4 * step**2)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
        return dict.fromkeys(keys, math.nan)
    return dict(zip(keys, (units * np.sqrt(np.diag(np.linalg.inv(curvature)))).tolist(), strict=True))
