"""The figures of a fit. Each law keeps its colour throughout."""

import math
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import stats

from ruinlab.analytic.solvers.inversion import OneYear
from ruinlab.model import Array, Law, Refusal
from ruinlab.render.figures import STYLES, draw_estimates, legend_above, panel
from ruinlab.studies.fit.arrivals import ClaimRate, by_period, days_apart
from ruinlab.studies.fit.likelihood import FAMILIES
from ruinlab.studies.fit.outcome import FitOutcome
from ruinlab.studies.fit.sample import Sample

_POINTS_OF_A_CURVE = 50
# A curve ends at this ψ, below which the error of the inversion could show.
_LEAST_RELIABLE = 1e-5
# A capital this many times the median over the thresholds is off the scale.
_OFF_SCALE = 8
_COLOURS = {name: f"C{k}" for k, name in enumerate(FAMILIES)} | {"spliced": "#c2185b", "empirical": "black"}


def _thinned(size: int) -> Array:
    """Places among ascending values: an even spread, and every one of the largest."""
    from_top = np.concatenate([np.geomspace(1, size, 300), np.linspace(1, size, 200)])
    return np.unique(size - np.round(from_top).astype(int))


def _amounts(sample: Sample) -> Array:
    return np.geomspace(sample.x[0], sample.x[-1], 300)


def _contenders(fit: FitOutcome) -> dict[str, Law]:
    """The scenario's law and the plausible ones; if there are none, the best of the rest."""
    hopeful = any(each.plausible for each in fit.capital)
    names = [each.law for each in fit.capital if each.plausible or not hopeful or each.law == fit.info["law"]]
    return {name: fit.laws[name] for name in names if name != "empirical"}


def counts(rate: ClaimRate, dates: Array) -> Axes:
    """By year, or by month where there are too few years to fit."""
    by_month = rate.yearly is None and days_apart(dates) < 32 and np.ptp(dates).astype(int) < 1100
    periods = by_period(dates, "M" if by_month else "Y")
    means = periods.exposure * (
        rate.yearly.rates() if rate.varying and rate.yearly else dates.size / periods.exposure.sum()
    )
    law = stats.nbinom(rate.cv**-2, 1 / (1 + rate.cv**2 * means)) if rate.cv else stats.poisson(means)
    places = np.arange(means.size)
    edges = np.arange(means.size + 1) - 0.5
    ax = panel(2.2, grid=False)
    ax.bar(places, periods.counts, 0.6, color="#0b5c9e", label="observed", zorder=2)
    ax.stairs(law.ppf(0.975), edges, baseline=law.ppf(0.025), fill=True, color="#c25700", alpha=0.18, label="95% band")
    ax.stairs(means, edges, baseline=None, color="#c25700", lw=1.6, label="fitted", zorder=3)
    shown = places[:: math.ceil(places.size / (4 if by_month else 7))]
    ax.set_xticks(shown, [str(name) for name in periods.names[shown]])
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(ylabel=f"claims in the {'month' if by_month else 'year'}")
    legend_above(ax)
    return ax


def quantiles(fit: FitOutcome) -> list[Axes]:
    shown, sample = list(_contenders(fit).items())[:6], fit.sample
    p = (_thinned(sample.size) + 0.5) / sample.size
    observed = sample.quantile(p)
    panels = []
    for name, law in shown:
        panels.append(ax := panel(2.0, grid=False, xscale="log", yscale="log", title=name))
        ax.plot(observed[[0, -1]], observed[[0, -1]], color="grey", lw=1)
        ax.plot(law.upper_quantile(1 - p), observed, ".", ms=4, color=_COLOURS[name])
        ax.set(xlabel="claim that the law expects at the same rank", ylabel="observed claim")
    return panels


def tails(fit: FitOutcome) -> list[Axes]:
    sample, x = fit.sample, _amounts(fit.sample)
    at_least, total = (np.cumsum(terms[::-1])[::-1] for terms in (sample.counts, sample.counts * sample.x))
    tail, excess = panel(), panel()
    k = _thinned(sample.x.size)
    tail.loglog(sample.x[k], at_least[k] / sample.size, "k.", ms=4, label="observed")
    # A mean of fewer than three claims is mostly noise.
    k = k[k < sample.x.size - 3]
    means = total[k + 1] / at_least[k + 1] - sample.x[k]
    excess.plot(sample.x[k], means, "k.", ms=4)
    levels = np.linspace(sample.x[0], sample.x[k[-1]], 200)
    for name, law in _contenders(fit).items():
        colour = _COLOURS[name]
        tail.plot(x, np.maximum(law.tail(x), 1e-30), color=colour, lw=1.2, label=name)
        if math.isfinite(law.mean):
            reached = levels[law.tail(levels) > 1e-12]
            excess.plot(reached, law.stop_loss(reached) / law.tail(reached), color=colour, lw=1.2)
    tail.set(xlabel="amount x", ylabel="share of claims from x upwards", ylim=(0.1 / sample.size, 2))
    excess.set(xlabel="amount x", ylabel="mean excess over x", ylim=(0, 1.6 * means.max()))
    legend_above(tail)
    return [tail, excess]


def thresholds(fit: FitOutcome) -> list[Axes]:
    """How a splice's shape and capital move with its threshold."""
    rows, style = fit.info["splice"]["by_threshold"], STYLES[0]
    x, shape, capital = (np.array([row[key] for row in rows]) for key in ("threshold", "shape", "capital"))
    margin = 1.96 * np.array([row["shape_se"] for row in rows])
    left, right = panel(2.2), panel(2.2)
    draw_estimates(left, x, shape, (shape - margin, shape + margin), style, "", 5)
    # A threshold among piled-up claims can give a capital that would flatten all the others.
    finite = capital[np.isfinite(capital)]
    top = 1.1 * min(finite.max(), _OFF_SCALE * np.median(finite)) if finite.any() else 0.0
    top = max(top, 1.1 * capital[(x == fit.info["splice"]["threshold"]) & np.isfinite(capital)].max(initial=0)) or 1.0
    beyond = capital > top
    right.plot(x, np.where(beyond, np.nan, capital), "o-", color=style[0], mfc="white", ms=5)
    right.plot(x[beyond], np.full(beyond.sum(), 0.98 * top), "^", color=style[0])
    right.set_ylim(0, top)
    for ax, name in ((left, "shape ξ"), (right, "one-year capital")):
        ax.set(xscale="log", xlabel="threshold", ylabel=name)
        ax.axvline(fit.info["splice"]["threshold"], color="grey", ls="--", lw=1)
    right.set_xlim(left.get_xlim())
    return [left, right]


def ruin(fit: FitOutcome) -> Axes:
    ax = panel(2.6)
    model, floor = fit.scenario.model, 0.5 / fit.info["paths"]
    for name in [*_contenders(fit), "empirical"]:
        found, chosen = fit.compared[name], name == fit.info["law"]
        rows = found["value"] > 0
        u, value, colour = found["u"][rows], found["value"][rows], _COLOURS[name]
        with suppress(Refusal):
            year = OneYear(fit.laws[name], model.claim_rate, model.claim_rate_cv, fit.info["comparison_premium"])
            end = fit["u"].max()
            if year.psi(end) < (least := max(floor, _LEAST_RELIABLE)):
                end = year.capital(least, near=end)
            along = end * np.linspace(0, 1, _POINTS_OF_A_CURVE) ** 2
            ax.plot(along, list(map(year.psi, along)), lw=2.2 if chosen else 1, color=colour)
        ax.plot(u, value, "o", ms=4, color=colour, label=name, zorder=3)
        ax.vlines(u, np.maximum(found["lower"][rows], floor), found["upper"][rows], color=colour, lw=0.9)
    ax.set(xlabel="initial surplus u", ylabel=f"ψ(u, t = {fit['t'][0]:g})", yscale="log")
    ax.set_ylim(floor, 1.3)
    legend_above(ax)
    return ax
