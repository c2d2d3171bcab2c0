"""Fills a tile of draws, one block to a row. A law with no sampler of its own is drawn from its quantile table."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ruinlab.model import Array, Discrete, Empirical, Gamma, Law, Lognormal, Lomax, Mixture, Pareto, Uniform, Weibull
from ruinlab.model.laws.capped import Capped
from ruinlab.model.laws.generalized_pareto import GeneralizedPareto
from ruinlab.model.laws.layered import Layered, outside_layer
from ruinlab.model.laws.truncated import Truncated
from ruinlab.sim.random import picks, variates
from ruinlab.sim.random.law_tables import NEAR, quantile_table
from ruinlab.sim.random.streams import BLOCK, Streams, aligned

Sampler = Callable[[Streams, Array], None]


def sampler(law: Law, otherwise: Callable[[Law], Sampler] | None = None) -> Sampler:
    """Any table is built here, once. The sampler holds no state, so threads may share it."""
    match law:
        case Gamma(shape=1):
            return _on_lanes(variates.exponential, 1 / law.rate)
        case Gamma():
            return _on_lanes(variates.gamma, float(law.shape), 1 / law.rate)
        case Lognormal():
            return _on_lanes(variates.lognormal, law.meanlog, law.sdlog)
        case Lomax():
            return _on_lanes(variates.pareto, law.shape, law.scale, 0.0)
        case Pareto():
            return _on_lanes(variates.pareto, law.shape, law.minimum, law.minimum)
        case GeneralizedPareto() if law.shape > 0:
            return _on_lanes(variates.pareto, 1 / law.shape, law.scale / law.shape, law.minimum)
        case GeneralizedPareto():
            return partial(_at_hazard, _on_lanes(variates.exponential, 1.0), law)
        case Truncated() if len(law.parts) == 1:
            return sampler(law.parts[0][1], otherwise)
        case Weibull():
            return _on_lanes(variates.weibull, law.shape, law.scale)
        case Uniform():
            return _on_lanes(variates.uniform, law.low, law.high - law.low)
        case Empirical(equally_likely=True):
            # Sorted, so that the draws for a seed do not depend on the order of a file's rows.
            return _on_lanes(picks.equally_likely, np.sort(law.observed))
        case Discrete():
            return _by_alias(law.values, law.probabilities)
        case Capped():
            return partial(_capped, sampler(law.whole, otherwise), law.limit)
        case Layered():
            return partial(_layered, sampler(law.whole, otherwise), law.retention, law.limit)
        case Mixture(combination=None):
            weights, parts = zip(*law.components, strict=True)
            return partial(_mixed, _by_alias(range(len(parts)), weights), [sampler(part, otherwise) for part in parts])
    return otherwise(law) if otherwise else _on_lanes(variates.by_inversion, quantile_table(law, NEAR))


def draw_cost(law: Law) -> float:
    """Nominal seconds a draw."""
    if isinstance(law, Capped | Layered):
        return 0.5e-9 + draw_cost(law.whole)
    if isinstance(law, Truncated) and len(law.parts) == 1:
        return draw_cost(law.parts[0][1])
    if isinstance(law, Mixture) and not law.combination:
        return 4e-9 + sum(weight * draw_cost(part) for weight, part in law.components)
    if isinstance(law, Gamma):
        return 0.6e-9 if law.shape == 1 else 2.5e-9
    return 1.5e-9 if isinstance(law, Lognormal | Lomax | Pareto | Weibull | Uniform | Discrete) else 2.5e-9


def _on_lanes(fill: Any, *terms: Any) -> Sampler:
    """Holds the kernel by name: a pickled one would be compiled afresh in every process that received it."""
    return partial(_fill, fill.__module__, fill.__name__, terms)


def _fill(module: str, name: str, terms: tuple[Any, ...], streams: Streams, out: Array) -> None:
    getattr(sys.modules[module], name)(streams.lanes, out, *terms)


def _by_alias(values: Any, probabilities: Any) -> Sampler:
    return _on_lanes(picks.by_alias, picks.alias_table(np.array(values, float), np.array(probabilities, float)))


def _mixed(pick: Sampler, parts: list[Sampler], streams: Streams, out: Array) -> None:
    pick(streams, out)
    rows = -(-picks.count_picks(out, len(parts)) // BLOCK)
    starts = rows.cumsum() - rows
    pool = aligned(int(rows.sum()), BLOCK)
    for part in np.flatnonzero(rows):
        parts[part](streams, pool[starts[part] : starts[part] + rows[part]])
    picks.deal(out, pool.ravel(), starts * BLOCK)


def _at_hazard(exponential: Sampler, law: GeneralizedPareto, streams: Streams, out: Array) -> None:
    exponential(streams, out)
    out[...] = law.at_hazard(out)


def _capped(whole: Sampler, limit: float, streams: Streams, out: Array) -> None:
    whole(streams, out)
    np.minimum(out, limit, out=out)


def _layered(whole: Sampler, retention: float, limit: float, streams: Streams, out: Array) -> None:
    whole(streams, out)
    out[...] = outside_layer(out, retention, limit)
