"""The point-by-point loop of the two positive series, which need no more than doubles."""

from collections.abc import Callable

from ruinlab.analytic.method import Values
from ruinlab.analytic.numerics.allowance import Allowance
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.papers.series_bounds import SECONDS, SeriesBounds
from ruinlab.analytic.precision import point_by_point
from ruinlab.model import Query, Refusal


def positive_series(
    series: Callable[[float, Allowance], tuple[float, float]], bounds: SeriesBounds, query: Query
) -> Values:
    """θ/(1+θ) times `series(u, allowance)`, which counts its work, and gives a sum and its error or refuses."""
    allowance, factor = Allowance(SECONDS), bounds.theta / (1 + bounds.theta)

    def at_point(u: float, t: float, y: float) -> tuple[float, float]:
        if allowance.spent:
            raise Refusal("it would take too long for so many values of u")
        total, error = series(u, allowance)
        error += total * bounds.sensitivity(u)
        if not error <= 1e-6 * total + TINY:
            raise Refusal("rounding leaves it fewer than 6 digits here")
        return factor * total, factor * error + TINY

    return point_by_point(at_point, query)
