"""The point-by-point loop of the two positive series, which need no more than doubles."""

from collections.abc import Callable
from dataclasses import replace

from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.numerics.progress import each_point
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds
from ruinlab.model import Query, Refusal


def positive_series(
    series: Callable[[float, Allowance], tuple[float, float]], bounds: SeriesBounds, query: Query
) -> Values:
    """θ/(1+θ) times `series(u, allowance)`, which counts its work, and gives a sum and its error or refuses."""
    values, reason = Values.empty(query), ""
    allowance, factor = Allowance(SECONDS), bounds.theta / (1 + bounds.theta)
    for (k,) in each_point(query.u.shape):
        u = float(query.u[k])
        if allowance.spent:
            reason = reason or "it would take too long for so many values of u"
            break
        try:
            total, error = series(u, allowance)
        except Refusal as refusal:
            reason = reason or str(refusal)
            continue
        error += total * bounds.sensitivity(u)
        if error <= 1e-6 * total + TINY:
            values.value[k], values.error[k] = factor * total, factor * error + TINY
        else:
            reason = reason or "rounding leaves it fewer than 6 digits here"
    return replace(values, reason=reason or values.reason)
