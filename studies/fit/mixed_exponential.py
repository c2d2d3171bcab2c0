"""Mixtures of exponential laws by maximum likelihood.

Components are added one at a time, each where it raises the likelihood most (Lindsay, 1983), for as long as the AIC
falls. The keys are mean1 < mean2 < ..., and weight2, weight3, ...; the first component has the weight that is left.
"""

import math

import numpy as np

from ruinlab.model import Array, Exponential, Law, Mixture
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.search import Keys, LikelihoodMaximum

MOST_COMPONENTS = 6


def _columns(keys: Keys) -> tuple[Array, Array]:
    weights = [value for key, value in keys.items() if key.startswith("weight")]
    means = [value for key, value in keys.items() if key.startswith("mean")]
    return np.array([1 - sum(weights), *weights]), np.array(means)


def law(**keys: float) -> Law:
    return Mixture(components=[(weight, Exponential(mean=mean)) for weight, mean in zip(*_columns(keys), strict=True)])


def _log_sum(terms: Array) -> Array:
    """Over the first axis. SciPy's logsumexp takes several times as long."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


class Logs:
    """The logarithms of the tail and the density."""

    def __init__(self, **keys: float) -> None:
        self.weights, self.means = _columns(keys)

    def _of(self, factors: Array, x: Array) -> Array:
        return _log_sum(np.log(factors)[:, None] - np.ravel(x) / self.means[:, None]).reshape(np.shape(x))

    def logsf(self, x: Array) -> Array:
        return self._of(self.weights, x)

    def logpdf(self, x: Array) -> Array:
        return self._of(self.weights / self.means, x)


class _Excesses:
    """The amounts above the threshold, whose law is a mixture with the same rates and other weights.

    A point has two rows: log weights and log rates. The weights are free, and their sum is taken off the mean log
    likelihood, which makes them sum to 1 at the maximum.
    """

    def __init__(self, sample: Sample, log_rates: tuple[float, float]) -> None:
        exact, stopped = sample.exact, sample.stopped
        self.y, self.log_rates = np.r_[exact.x, stopped.x] - sample.threshold, log_rates
        self.shares = np.r_[exact.counts, stopped.counts] / sample.size
        self.exact = np.r_[np.ones(exact.x.size), np.zeros(stopped.x.size)]

    def _terms(self, point: Array) -> Array:
        return point[0, :, None] + point[1, :, None] * self.exact - np.exp(point[1, :, None]) * self.y

    def height(self, point: Array) -> float:
        return float(_log_sum(self._terms(point)) @ self.shares - np.exp(point[0]).sum())

    def with_another(self, point: Array, size: int, fastest: float) -> Array:
        rates, weights = np.linspace(self.log_rates[0], fastest, 30), np.geomspace(1 / size, 0.3, 4)[:, None, None]
        ratios = np.exp(np.minimum(self._terms(np.array([0 * rates, rates])) - _log_sum(self._terms(point)), 600))
        gains = np.log1p(weights * (ratios - 1)) @ self.shares
        j, k = np.unravel_index(gains.argmax(), gains.shape)
        return np.c_[point, [math.log(weights[j, 0, 0]), rates[k]]]

    def _step(self, point: Array) -> tuple[Array, float]:
        """Newton's step, turned uphill where the likelihood is not concave, and twice the gain that it promises."""
        terms, scaled, k = self._terms(point), np.exp(point[1, :, None]) * self.y, point.shape[1]
        chances, slopes = np.exp(terms - _log_sum(terms)), self.exact - scaled
        scores = np.concatenate([chances, chances * slopes])
        gradient = scores @ self.shares - np.r_[np.exp(point[0]), np.zeros(k)]
        own = np.diag(np.r_[gradient[:k], (chances * (slopes**2 - scaled)) @ self.shares])
        curvature = (scores * self.shares) @ scores.T - own - np.diag(gradient[k:], k) - np.diag(gradient[k:], -k)
        held = point[1] == np.where(gradient[k:] > 0, self.log_rates[1], self.log_rates[0])
        free, step = np.r_[np.ones(k, bool), ~held], np.zeros(2 * k)
        sizes, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
        step[free] = axes @ (gradient[free] @ axes / np.maximum(abs(sizes), 1e-12))
        return step.reshape(2, k) / max(abs(step).max(), 1), float(step @ gradient)

    def climb(self, point: Array) -> tuple[Array, float]:
        height = self.height(point)
        for _ in range(200):
            step, gain = self._step(point)
            if gain < 1e-12:
                break
            for halvings in range(20):
                moved = point + step / 2**halvings
                moved[1] = np.clip(moved[1], *self.log_rates)
                if (new := self.height(moved)) > height:
                    break
            else:
                break
            point, height = moved, new
        return point, height


def maximum(sample: Sample) -> LikelihoodMaximum:
    d, n = sample.threshold, sample.size
    mean = (sample.mean - d) * n / sample.exact.size
    # Claims at the threshold itself would draw a mean to 0, and censored ones may draw one to infinity.
    log_rates = -math.log(30 * max(sample.x[-1], mean)), -math.log(min(d / 100 or sample.x[0] / 3, mean / 3))
    coarse = _Excesses(sample.grouped(300, 100), log_rates)
    point, height = coarse.climb(np.array([[0], [-math.log(mean)]]))
    while point.shape[1] < MOST_COMPONENTS:
        # A spike at the threshold is no component, so one that ends there gives way to the best of the slower ones.
        for fastest in (log_rates[1], -math.log(mean)):
            wider, higher = coarse.climb(coarse.with_another(point, n, fastest))
            if wider[1].max() < log_rates[1]:
                break
        if point.shape[1] > 1 and wider[1].max() == log_rates[1] > point[1].max():
            break
        # A second component is kept if it helps at all, so that the ranking can show what it is worth.
        if n * (higher - height) < (2 if point.shape[1] > 1 else 1e-3):
            break
        point, height = wider, higher
    point, _ = _Excesses(sample, log_rates).climb(point)
    logs, rates = point[:, np.argsort(-point[1])]
    logs = logs + np.exp(rates) * d
    keys = {f"mean{j}": math.exp(-rate) for j, rate in enumerate(rates, 1)}
    keys |= {f"weight{j}": math.exp(log) for j, log in enumerate(logs[1:] - _log_sum(logs), 2)}
    if rates.size == 1:
        return LikelihoodMaximum(keys, "its components merge into one exponential law")
    if rates[0] == log_rates[1] or rates[-1] == log_rates[0]:
        return LikelihoodMaximum(keys, f"a mean runs towards {'0' if rates[0] == log_rates[1] else 'infinity'}")
    return LikelihoodMaximum(keys)
