"""The answer to one query, built up point by point from trivial cases and from methods."""

import math
from dataclasses import replace

import numpy as np

from ruinlab.analytic.method import Method, Values
from ruinlab.analytic.numerics.allowance import harmless
from ruinlab.analytic.numerics.doubles import TINY
from ruinlab.analytic.numerics.precision import context
from ruinlab.analytic.trivial import simplest, trivial_cases
from ruinlab.model import Array, Query, Refusal, RiskModel
from ruinlab.model.grid import PROBABILITIES


def _in_range(values: Values, most: float) -> Values:
    """A value that its error has carried out of [0, most] moves back. One that is further out is wrong, and refused."""
    value = np.clip(values.value, 0, most)
    with np.errstate(invalid="ignore"):
        sound = np.abs(value - values.value) <= values.error
    return replace(values, value=np.where(sound, value, math.nan))


def _from_the_laws(model: RiskModel, query: Query, value: Array) -> Array | float:
    """An estimate of the error that the laws' own errors cause in `value`.

    Each claim that takes part in a ruin brings in the error once. Their number grows with -log(value), and is limited
    by the horizon, by the loading, and by the time that interest takes to carry the surplus away.
    """
    has_plan = "plan" in model.features
    timeline = model.timeline(float(query.t[-1]) if has_plan else 0.0)
    own_error = max(law.own_error for law in timeline.laws) + (model.waits.own_error if model.waits else 0.0)
    if not own_error:
        return 0.0
    size = np.abs(value.astype(float))
    rarity = 1 + np.abs(np.log(np.maximum(size, TINY)))
    rate = max(period.pooled.claim_rate for period in timeline.periods)
    lasting = timeline.lasting if has_plan else timeline.periods[0]
    last = lasting or timeline.periods[-1]
    mean, limit = last.pooled.claims.mean, math.inf
    if lasting and last.force >= 0 and abs(margin := last.income - (cost := last.pooled.claim_rate * mean)):
        limit = cost / abs(margin) if math.isfinite(cost) else 1.0
    if lasting and last.force > 0:
        limit = min(limit, 2 * rate / last.force)
    claims = np.minimum(2 * rate * query.t, 2 * rate * last.start + limit)
    # Where nothing limits them, ruin is certain, and comes within the claims that a fair walk needs to cover u.
    claims = np.where(np.isinf(claims), 2 * rate * last.start + (1 + query.u[:, None] / mean) ** 2, claims)
    return own_error * size * rarity * (1 + claims[..., None])


class Answer:
    """The best values so far. `author` indexes `authors`, pairs of name and kind, and is 0 where there is no value.

    `reasons` say why methods gave none, and `obstacles` why none could be made from theirs. `undefined` marks the
    points that had a value, but none given ruin.
    """

    def __init__(self, model: RiskModel, query: Query, digits: int | None) -> None:
        (self.model, self.query), self.digits = simplest(model, query), digits
        self.value = Values.empty(query, digits).value
        self.error = np.full(query.shape, math.nan)
        self.author = np.zeros(query.shape, dtype=np.intp)
        self.authors: list[tuple[str | None, str | None]] = [(None, None)]
        self.extra: dict[str, Array] = {}
        self.notes: list[str] = []
        self.reasons: dict[str, str] = {}
        self.obstacles: list[str] = []
        self.undefined = np.full(query.shape, False)
        self._cases = list(trivial_cases(model, query))
        self.trivial = np.full(query.shape, False)
        for case in self._cases:
            self.trivial |= case.points

    def fill_trivial(self) -> None:
        self.authors.append(("trivial", "exact"))
        for case in self._cases:
            if (new := case.points & (self.author == 0)).any():
                value, error = (np.broadcast_to(part, new.shape)[new] for part in (case.value, case.error))
                self.value[new] = value if self.digits is None else list(map(context(self.digits).mpf, value.tolist()))
                self.error[new], self.author[new] = error, len(self.authors) - 1
                self.notes.append(case.note)

    def short_of(self, relative_error: Array | float) -> Array:
        """The points, trivial ones apart, that have no value or a larger error than this, which is not harmless."""
        value = self.value.astype(float, copy=False)
        good = self.error <= relative_error * np.abs(value) + harmless(value) + 1e10 * TINY
        return ~good & ~self.trivial

    def consult(self, method: Method, wanted: Array) -> None:
        """Run the method on the smallest grid that holds the wanted points, and keep what it improves."""
        query = self.query
        assert not query.given_ruin and (method.supports_time or not query.penalty.time), "see derived.py"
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
        better &= ~self.trivial[inside].reshape(part.shape)
        if better.any():
            inside[inside.copy()] = better.ravel()
            self.keep(method.name, method.kind, values, better, inside)

    def keep(self, author: str, kind: str, values: Values, source: Array, target: Array) -> None:
        """Put the `source` points of the values at the `target` points of the answer."""
        self.authors.append((author, kind))
        self.value[target], self.error[target] = values.value[source], values.error[source]
        self.author[target] = len(self.authors) - 1
        for name in dict.fromkeys([*self.extra, *values.extra]):
            column = self.extra.setdefault(name, np.full(self.query.shape, math.nan))
            column[target] = values.extra[name][source] if name in values.extra else math.nan
        self.notes += values.notes

    @property
    def whole_error(self) -> Array:
        """With that of the laws. No method can lessen that part, so it has no say in the choice among them."""
        if not self.author.any():
            return self.error
        return self.error + np.where(self.trivial, 0.0, _from_the_laws(self.model, self.query, self.value))

    def block(self, extra: list[str]) -> dict[str, Array]:
        """The result's columns, with these extra ones, each of the query's shape."""
        names, kinds = np.array(self.authors, dtype=object)[self.author].transpose(3, 0, 1, 2)
        block = {"value": self.value, "error": self.whole_error, "method": names, "kind": kinds}
        return block | {name: self.extra.get(name, np.full(self.query.shape, math.nan)) for name in extra}
