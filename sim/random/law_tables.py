"""Any law as compiled code sees it: tables of its tail, its density and its quantiles.

Tails and densities are good to 1e-9 of their value, down to 1e-296. A quantile is the exact one for a probability
that is off by about 1e-8 of itself. Errors can be 100 times as large at a kink that the law does not declare, and
no table is better than the law's own functions.
"""

from collections.abc import Callable
from functools import lru_cache, wraps

import numpy as np

from ruinlab.model import Array, Discrete, Law, checks
from ruinlab.sim.random.piecewise import Table, inverse, lines, steps, tabulate
from ruinlab.sim.random.streams import aligned

# The least probability that an untilted draw, and a tilted one, asks for.
NEAR, FAR = 2.0**-54, 2.0**-990
_MOST_SHARED = 16


def _kept(build: Callable[..., Table]) -> Callable[..., Table]:
    """Keeps the table with its law, as `cached_property` would: to hash an empirical law takes longer than a chunk.

    Equal laws of a few numbers share it too, since a study makes them afresh for each scenario.
    """
    shared = lru_cache(_MOST_SHARED)(build)

    @wraps(build)
    def table_of(law: Law, *options: float) -> Table:
        tables = vars(law).setdefault("_compiled_tables", {})
        if (key := (build.__name__, *options)) not in tables:
            with np.errstate(all="ignore"), checks.within(f"the law {law.describe()} cannot be simulated"):
                tables[key] = (shared if _is_a_few_numbers(law) else build)(law, *options)
        return tables[key]

    return table_of


def _is_a_few_numbers(law: Law) -> bool:
    """A user's own class may depend on more than its parameters."""
    own = type(law).__module__.startswith("ruinlab.") and not isinstance(law, Discrete)
    return own and all(isinstance(value, int | float) for value in law.parameters().values())


def _over_amounts(law: Law, function: Callable[[Array], Array], least: float = 0.0) -> Table:
    """A falling function need not be followed once it is below `least`."""
    top = law.support[1] if law.support[1] < 1e290 else 4 * law.mesh[-1]
    if least:
        top = law.mesh[function(law.mesh) < least / 2].min(initial=top)
    # A ladder height can be tiny where no claim is. Cells narrow towards the top, lest a vanishing tail be rounded off.
    ends = [min(law.mesh[1], 1e-16 * law.mean, 1e-16 * top), *top * (1 - 16.0 ** -np.arange(1, 15))]
    breaks = np.union1d(law.kinks[law.kinks < top], ends)
    return tabulate(function, breaks, error=1e-9, blur=4e-16, beyond=float(function(np.array([1e300]))[0]))


def _quantiles(tail: Table, breaks: Array, least: float) -> Table:
    least_x = inverse(tail)
    breaks = np.union1d(breaks[(breaks > least) & (breaks < 1)], [least, 1.0])
    return tabulate(least_x, breaks, error=1e-14, blur=2e-9, beyond=float(least_x(np.array([1 - 1e-12]))[0]))


@_kept
def tail_table(law: Law) -> Table:
    if isinstance(law, Discrete):
        amounts = law.values[law.values > 0]
        return steps(amounts, law.tail(np.append(0.0, amounts)))
    return _over_amounts(law, law.tail)


@_kept
def density_table(law: Law) -> Table:
    return _over_amounts(law, law.density)


@_kept
def quantile_table(law: Law, least: float) -> Table:
    """The amount that is exceeded with probability p, for p from `least` to 1. At a uniform p it is a draw."""
    amounts, chances = law.atoms
    if isinstance(law, Discrete):
        edges, place = np.unique(np.maximum(law.tail(amounts[:-1]), FAR), return_index=True)
        return steps(np.append(edges, 2.0), np.concatenate([amounts[-1:], amounts[place], amounts[:1]]))
    return _quantiles(tail_table(law), np.append(law.tail(law.kinks), law.tail(amounts) + chances), least)


@_kept
def height_tail_table(law: Law) -> Table:
    """The tail of a ladder height, which has the density tail(x) / mean."""
    return _over_amounts(law, lambda x: law.stop_loss(x) / law.mean)


@_kept
def height_quantile_table(law: Law, least: float) -> Table:
    if isinstance(law, Discrete):
        amounts = np.append(0.0, law.values)
        edges, place = np.unique(np.maximum(law.stop_loss(amounts) / law.mean, FAR), return_index=True)
        return lines(edges, amounts[place])
    tail = _over_amounts(law, lambda x: law.stop_loss(x) / law.mean, least)
    return _quantiles(tail, law.stop_loss(law.kinks) / law.mean, least)


def joined(tables: list[Table]) -> tuple[Table, Array]:
    """The tables one after another, and where each starts."""
    starts = np.cumsum([0, *(table.size for table in tables)]).astype(np.uint64)
    return tables[0] if len(tables) == 1 else np.concatenate(tables, out=aligned(int(starts[-1]))), starts
