"""The answer to one query, built up point by point from trivial cases and from methods."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.doubles import EPS, TINY
from ruinlab.analytic.numerics.precision import context
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.features import FORCES
from ruinlab.model.grid import AT_AN_INSTANT, PENALTY, PROBABILITIES
from ruinlab.model.penalty import Penalty

TRIVIAL_FEATURES = FORCES | {"no_premium", "waits", "volatility", "claim_rate_cv", "check_every"}
"""What the trivial cases allow for. Under any other feature no point is trivial."""


def trivial_points(model: RiskModel, query: Query) -> Array:
    """Which of the query's points need no method, by [t, y]. Those of `ruined_at_once` come on top."""
    if model.unsupported(TRIVIAL_FEATURES):
        return np.full(query.shape[1:], False)
    plain = query.quantity == PENALTY and not query.discount and query.penalty == Penalty()
    certain = (plain or query.quantity == "ruin_probability") and model.certain_ruin()
    at_infinity = np.isinf(query.t) & bool(certain or query.quantity in AT_AN_INSTANT)
    too_soon = model.checks_by(query.t) == 0 if model.check_every else (query.t == 0) & _waits_first(model)
    no_deficit = (query.y == 0) & (query.quantity == "deficit_distribution" and not _creeps(model))
    return (too_soon | at_infinity)[:, None] | no_deficit


def ruined_at_once(model: RiskModel, query: Query) -> Array:
    """The points, by [u, t, y], at which the Brownian term takes a surplus of 0 below 0 before anything else can."""
    if model.unsupported(TRIVIAL_FEATURES) or not _creeps(model):
        return np.full(query.shape, False)
    known = _waits_first(model) or query.quantity == "ruin_probability"
    # A density in time is taken from the right.
    later = (query.t > 0) | (query.quantity in AT_AN_INSTANT)
    return np.broadcast_to((query.u == 0)[:, None, None] & later[:, None] & known, query.shape)


def _creeps(model: RiskModel) -> bool:
    return bool(model.volatility and not model.check_every)


def _waits_first(model: RiskModel) -> bool:
    """Only a wait of 0 can bring a claim at t = 0."""
    return model.waits is None or bool(model.waits.tail(0) == 1)


def _in_range(values: Values, most: float) -> Values:
    """A value that its error has carried out of [0, most] moves back. One that is further out is wrong, and refused."""
    value = np.clip(values.value, 0, most)
    with np.errstate(invalid="ignore"):
        sound = np.abs(value - values.value) <= values.error
    return replace(values, value=np.where(sound, value, math.nan))


def _from_the_laws(model: RiskModel, query: Query, value: Array) -> Array:
    """An estimate of the error that the laws' own errors cause in `value`.

    Each claim that takes part in a ruin brings in the error once. Their number grows with -log(value), and is limited
    by the horizon, by the loading, and by the time that interest takes to carry the surplus away.
    """
    size = np.abs(value.astype(float))
    rarity = 1 + np.abs(np.log(np.maximum(size, TINY)))
    claims = 2 * model.claim_rate * query.t
    if model.real_force >= 0 and model.loading != 0:
        claims = np.minimum(claims, 1 / abs(model.loading))
    if model.real_force > 0:
        claims = np.minimum(claims, 2 * model.claim_rate / model.real_force)
    # Where nothing limits them, ruin is certain, and comes within the claims that a fair walk needs to cover u.
    claims = np.where(np.isinf(claims), (1 + query.u[:, None] / model.claims.mean) ** 2, claims)
    return (model.claims.own_error + model.wait_law.own_error) * size * rarity * (1 + claims[..., None])


class Answer:
    """The best values so far. `author` indexes `authors`, pairs of name and kind, and is 0 where there is no value."""

    def __init__(self, model: RiskModel, query: Query, digits: int | None) -> None:
        self.model, self.query, self.digits = model, query, digits
        self.value = Values.empty(query, digits).value
        self.error = np.full(query.shape, math.nan)
        self.author = np.zeros(query.shape, dtype=np.intp)
        self.authors: list[tuple[str | None, str | None]] = [(None, None)]
        self.extra: dict[str, Array] = {}
        self.notes: list[str] = []
        self.reasons: dict[str, str] = {}
        self.trivial = trivial_points(model, query) | ruined_at_once(model, query)

    def fill_trivial(self) -> None:
        self.authors.append(("trivial", "exact"))
        model, query = self.model, self.query
        trivial, at_once = trivial_points(model, query), ruined_at_once(model, query)
        for j in np.flatnonzero(trivial.any(axis=1)):
            self._fill(np.s_[:, j, trivial[j]], *self._trivial(query.t[j]))
        if at_once.any():
            value = float(query.penalty(np.zeros(1), np.zeros(1))[0]) if query.quantity == PENALTY else 0.0
            note = "From u = 0 the Brownian term brings ruin at once, with a deficit of 0 and before any claim."
            self._fill(at_once, 1.0 if query.quantity in PROBABILITIES else value, 0.0, note)

    def _fill(self, at: Any, value: Array | float, error: Array | float, note: str) -> None:
        self.value[at] = value if self.digits is None else np.frompyfunc(context(self.digits).mpf, 1, 1)(value)
        self.error[at], self.author[at] = error, len(self.authors) - 1
        self.notes.append(note)

    def _trivial(self, t: float) -> tuple[Array | float, Array | float, str]:
        model, query = self.model, self.query
        if query.quantity not in AT_AN_INSTANT:
            if model.check_every and model.checks_by(t) == 0:
                return 0.0, 0.0, f"Before the first check, at t = {model.check_every:g}, there is no ruin."
            if t == 0:
                return 0.0, 0.0, "At t = 0 no claim has come, so there is no ruin."
            if query.quantity == "deficit_distribution":
                return 0.0, 0.0, "Ruin is a surplus below 0, so the deficit is never 0."
            return 1.0, 0.0, f"Ultimate ruin is certain: {model.certain_ruin()}."
        if t > 0:
            return 0.0, 0.0, "A density in time is 0 at t = inf."
        law = model.claims.tail if query.quantity == "ruin_time_density" else model.claims.density
        x = query.u[:, None] + query.y
        hazard = model.hazard(0)
        with np.errstate(invalid="ignore"):
            value = hazard * law(x)
            # The law's sensitivity to the rounding of its argument; atoms have none.
            shift = np.nan_to_num(np.abs(hazard * law(x * (1 + 8 * EPS)) - value)) * model.claims.has_density
        # An infinite hazard times 0 is infinite where that 0 is only an underflow.
        underflow = (x > model.claims.kinks.max(initial=0)) & (x < model.claims.support[1])
        value = np.where(np.isnan(value), np.where(underflow, math.inf, 0.0), value)
        error = np.where(
            np.isfinite(value), (1e-12 + model.claims.own_error + model.wait_law.own_error) * value + shift, 0.0
        )
        return value, error, "At t = 0 a density in time is that of ruin by the first claim."

    def short_of(self, relative_error: Array | float) -> Array:
        """The points, trivial ones apart, that have no value or a larger error than this."""
        good = self.error <= relative_error * np.abs(self.value.astype(float, copy=False)) + 1e10 * TINY
        return ~good & ~self.trivial

    def consult(self, method: Method, wanted: Array) -> None:
        """Run the method on the smallest grid that holds the wanted points, and keep what it improves."""
        query = self.query
        horizons = np.asarray(wanted.any(axis=(0, 2)))
        if reason := method.objection(self.model, replace(query, t=query.t[horizons]), self.digits):
            self.reasons[method.name] = reason
            return
        covered = method.covers(query.t)
        if not covered[horizons].all():
            self.reasons[method.name] = method.horizon_reason
            wanted = wanted & covered[:, None]
        u, t, y = (np.asarray(wanted.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
        part = replace(query, u=query.u[u], t=query.t[t], y=query.y[y])
        try:
            # Overflow and the like show as values that are not finite, which count as refused.
            with np.errstate(all="ignore"):
                values = method.evaluate(self.model, part, self.digits)
        except Refusal as refusal:
            self.reasons[method.name] = str(refusal)
            return
        if self.digits is None:
            values = _in_range(values, 1 if query.quantity in PROBABILITIES else math.inf)
        given = np.isfinite(values.value.astype(float, copy=False)) & np.isfinite(values.error)
        if not given.all():
            self.reasons[method.name] = values.reason
        inside = u[:, None, None] & t[:, None] & y
        better = given & ~(self.error[inside].reshape(part.shape) <= values.error)
        if better.any():
            inside[inside.copy()] = better.ravel()
            self._keep(method, values, better, inside)

    def _keep(self, method: Method, values: Values, source: Array, target: Array) -> None:
        self.authors.append((method.name, method.kind))
        self.value[target], self.error[target] = values.value[source], values.error[source]
        self.author[target] = len(self.authors) - 1
        for name in dict.fromkeys([*self.extra, *values.extra]):
            column = self.extra.setdefault(name, np.full(self.query.shape, math.nan))
            column[target] = values.extra[name][source] if name in values.extra else math.nan
        self.notes += values.notes

    def block(self, extra: list[str]) -> dict[str, Array]:
        """The result's columns, with these extra ones, each of the query's shape."""
        names, kinds = np.array(self.authors, dtype=object).T
        error = self.error
        # No method can lessen this part, so it has no say in the choice among them.
        if self.model.claims.own_error or self.model.wait_law.own_error:
            error = error + np.where(self.trivial, 0.0, _from_the_laws(self.model, self.query, self.value))
        block = {"value": self.value, "error": error, "method": names[self.author], "kind": kinds[self.author]}
        return block | {name: self.extra.get(name, np.full(self.query.shape, math.nan)) for name in extra}
