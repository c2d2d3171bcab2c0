"""The points at which quantities are wanted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ruinlab.model import calendar, checks
from ruinlab.model.axes import MOST_POINTS, Axis, as_axis, points_in_ranges
from ruinlab.model.checks import Array
from ruinlab.model.errors import InputError, Refusal
from ruinlab.model.features import COSTS, FLUCTUATIONS, FORCES, ON_THE_TIMELINE, UNCERTAIN_RETURNS
from ruinlab.model.penalty import Penalty, as_penalty
from ruinlab.model.printing import amount
from ruinlab.model.risk_model import RiskModel, lasting_model

WITH_Y = ("deficit_density", "joint_density", "surplus_density", "deficit_distribution")
PENALTY = "discounted_penalty"
WITHOUT_PENALTY = ("ruin_probability", "ruin_time_density", *WITH_Y)
QUANTITIES = (*WITHOUT_PENALTY, PENALTY)
PROBABILITIES = ("ruin_probability", "deficit_distribution")
AT_AN_INSTANT = ("ruin_time_density", "joint_density")
MOST_CHECKS = MOST_PERIODS = 100_000
_DENSITY_FEATURES = FORCES | FLUCTUATIONS | COSTS | ON_THE_TIMELINE | UNCERTAIN_RETURNS | {"no_premium", "waits"}


@dataclass(frozen=True, eq=False)
class Query:
    """One quantity on ascending, distinct axes. Its values fill an array of `shape`, indexed [u, t, y].

    A quantity that takes no y has the single y = 0. `nominal` is set only where inflation changes the answer.
    `discount` and `penalty` belong to discounted_penalty. With `given_ruin`, the value is divided by its `divisor`.
    """

    quantity: str
    u: Array
    t: Array
    y: Array
    nominal: bool = False
    discount: float = 0.0
    penalty: Penalty = field(default_factory=Penalty)
    given_ruin: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.u.size, self.t.size, self.y.size

    def divisor(self) -> "Query":
        """The chance of the ruin that is given: by t or, for a density in the time, ever. It broadcasts to `shape`."""
        t = np.array([math.inf]) if self.quantity in AT_AN_INSTANT else self.t
        return Query("ruin_probability", self.u, t, np.zeros(1))


@dataclass(frozen=True, init=False, eq=False)
class Grid:
    """Every combination of `quantities`, initial surplus `u`, horizon `t` and amount `y`, in the order given.

    An axis is a number, a list or a range: see `Axis`. `discount` and `penalty` belong to discounted_penalty.
    `given_ruin` divides each value by ψ(u, t), and a density in the time of ruin by ψ(u, ∞).
    """

    u: Array
    t: Array
    y: Array | None
    quantities: tuple[str, ...]
    money: str
    discount: float
    penalty: Penalty
    given_ruin: bool = False

    def __init__(
        self,
        *,
        u: Axis | None = None,
        t: Axis | None = None,
        y: Axis | None = None,
        quantities: str | Sequence[str] = "ruin_probability",
        money: str = "real",
        discount: float = 0.0,
        penalty: Any = None,
        given_ruin: bool = False,
    ) -> None:
        for name, axis in (("u", u), ("t", t)):
            if axis is None:
                raise InputError(f"{name} is missing")
        least = {name: points_in_ranges(name, axis) or 1 for name, axis in (("u", u), ("t", t), ("y", y))}
        names = tuple(dict.fromkeys(checks.choice("quantity", name, QUANTITIES) for name in checks.listed(quantities)))
        if not names:
            raise InputError("quantities is empty: name at least one")
        if y is None and (needy := [name for name in names if name in WITH_Y]):
            raise InputError(f"{needy[0]} needs y, the amounts at which to give it")
        discount, penalty = checks.number("discount", discount) + 0.0, as_penalty(penalty)
        if not isinstance(given_ruin, bool | np.bool_):
            raise InputError(f"given_ruin must be true or false, not {checks.shown(given_ruin)}")
        if discount < 0:
            raise InputError(f"discount must not be negative, and is {discount:g}")
        if PENALTY not in names and (discount or penalty != Penalty()):
            raise InputError(f"discount and penalty belong to {PENALTY}; add it to quantities, or leave them out")
        if (size := sum(least["u"] * least["t"] * least["y"] ** (name in WITH_Y) for name in names)) > MOST_POINTS:
            raise InputError(f"the grid's ranges make {size:,} points; the limit is {MOST_POINTS:,}")
        self.__dict__.update(
            discount=discount,
            penalty=penalty,
            given_ruin=bool(given_ruin),
            u=as_axis("u", u),
            t=as_axis("t", t, infinite=True),
            y=None if y is None else as_axis("y", y),
            quantities=names,
            money=checks.choice("money", money, ("real", "nominal")),
        )
        if len(self) > MOST_POINTS:
            raise InputError(f"the grid has {len(self):,} points; the limit is {MOST_POINTS:,}")

    def replace(self, **changes: Any) -> "Grid":
        """A copy with some keys changed. The discount and the penalty go when their quantity does."""
        keys = {name: getattr(self, name) for name in self.__dataclass_fields__}
        if PENALTY not in checks.listed(changes.get("quantities", self.quantities)):
            del keys["discount"], keys["penalty"]
        return Grid(**keys | changes)

    def _axes(self, quantity: str) -> tuple[Array, Array, Array]:
        return self.u, self.t, self.y if quantity in WITH_Y and self.y is not None else np.zeros(1)

    def __len__(self) -> int:
        return sum(math.prod(axis.size for axis in self._axes(quantity)) for quantity in self.quantities)

    def queries(self, model: RiskModel) -> list[Query]:
        """What an engine has to compute for this model. Refuses a quantity that the model does not have."""
        queries = []
        _refuse_horizons(model, self.t)
        for quantity in self.quantities:
            if reason := why_none_exists(quantity, model, self.u, self.t.max()):
                raise Refusal(reason)
            u, t, y = (np.unique(axis) for axis in self._axes(quantity))
            nominal = self.money == "nominal" and quantity in WITH_Y and "inflation" in model.features
            query = Query(quantity, u, t, y, nominal, given_ruin=self.given_ruin)
            if self.given_ruin and quantity in AT_AN_INSTANT and model.interest_sd:
                raise Refusal(f"{quantity} given ruin is divided by ψ(u, ∞), and interest_sd needs a finite t")
            queries.append(self._with_penalty(query, model) if quantity == PENALTY else query)
        return queries

    def _with_penalty(self, query: Query, model: RiskModel) -> Query:
        nominal = self.money == "nominal" and "inflation" in model.features and self.penalty.of_amounts != Penalty()
        if reason := self.penalty.why_infinite(model.net, query.t[-1], self.discount, nominal):
            raise Refusal(reason)
        return replace(query, nominal=nominal, discount=self.discount, penalty=self.penalty)

    def rows(self, blocks: Mapping[str, Mapping[str, Array]]) -> dict[str, Array]:
        """Result columns, in the order given, from `blocks[quantity][column]`, arrays of each query's shape."""
        parts = []
        for quantity in self.quantities:
            axes = self._axes(quantity)
            places = np.ix_(*(np.unique(axis, return_inverse=True)[1] for axis in axes))
            u, t, y = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
            keys = {"quantity": np.array([quantity], dtype=object).repeat(u.size), "u": u, "t": t}
            keys["y"] = y if quantity in WITH_Y else np.full(u.size, math.nan)
            parts.append(keys | {name: block[places].ravel() for name, block in blocks[quantity].items()})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def to_dict(self) -> dict[str, Any]:
        """The grid as a scenario file's [grid] table, and as keywords for `simulate` and `exact`."""
        table = {"u": self.u.tolist(), "t": [t if math.isfinite(t) else "inf" for t in self.t.tolist()]}
        if self.y is not None:
            table["y"] = self.y.tolist()
        penalty = self.penalty if self.penalty.function else self.penalty.powers
        optional = {"discount": self.discount, "penalty": penalty, "given_ruin": self.given_ruin}
        asked = {name: value for name, value in optional.items() if value}
        return table | {"quantities": list(self.quantities), "money": self.money} | asked


def _refuse_horizons(model: RiskModel, t: Array) -> None:
    longest = t[np.isfinite(t)].max(initial=0)
    if model.interest_sd and np.isinf(t).any():
        raise Refusal("interest_sd needs a finite t: give a horizon in place of t = inf, or leave interest_sd out")
    if model.check_every and model.checks_by(longest) > MOST_CHECKS:
        raise Refusal(
            f"check_every = {model.check_every:g} makes {model.checks_by(longest):,.0f} checks by t = {longest:g}, "
            f"and the limit is {MOST_CHECKS:,}; check less often, or leave check_every out for ruin at any time"
        )
    for plan in (model.plan, *(line.model.plan for line in model.line)):
        if not (plan and plan.cycle_length):
            continue
        if (periods := longest / plan.cycle_length * (plan.rows - plan.first_lasting)) > MOST_PERIODS:
            raise Refusal(
                f"with repeat = {plan['repeat']:g} the plan has {periods:,.0f} periods by t = {longest:g}, and the "
                f"limit is {MOST_PERIODS:,}; use longer periods or a shorter horizon"
            )


def rounding_warnings(model: RiskModel, t: Array) -> tuple[str, ...]:
    """Where the answer at these horizons turns on digits of the input that may have been rounded."""
    warnings, finite = [], t[np.isfinite(t)]
    if (interval := model.check_every) and (missed := finite[calendar.just_missed(finite, interval)]).size:
        time = float(missed.min())
        count = int(model.checks_by(time))
        last = f"the last check that counts is at {count * interval:.10g}" if count else "no check counts"
        others = f" The same holds for {missed.size - 1:,} more of the horizons." if missed.size > 1 else ""
        warnings.append(
            f"By t = {time:.10g} {last}: the next, at {(count + 1) * interval:.10g}, comes just too late. If it "
            f"should count, give check_every and t more digits, as in check_every = {time / (count + 1)!r}.{others}"
        )
    lasting = lasting_model(model) if np.isinf(t).any() else None
    if lasting and 0 < -lasting.real_force < 1e-4 * abs(lasting.inflation) and model.certain_ruin():
        warnings.append(
            f"Inflation exceeds interest by only {-lasting.real_force:.2g}, which is enough to make ultimate ruin "
            "certain. If they are meant to be equal, give both the same digits."
        )
    return tuple(warnings)


def why_none_exists(quantity: str, model: RiskModel, u: Array, t: float = math.inf) -> str | None:
    """A density up to the horizon t exists only where the waits or the claims spread the probability out."""
    if quantity in (*PROBABILITIES, PENALTY):
        return None
    if model.check_every and quantity in AT_AN_INSTANT:
        instead = "ruin_probability" if quantity == "ruin_time_density" else "deficit_distribution"
        return f"{quantity} does not exist under check_every, since ruin comes only at the checks. Ask for {instead}"
    if model.check_every:
        instead = "deficit_distribution" if quantity == "deficit_density" else "discounted_penalty"
        return f"ruinlab gives no {quantity} under check_every. Ask for {instead}"
    if reason := model.unsupported(_DENSITY_FEATURES):
        return f"ruinlab cannot tell whether this model has a {quantity}: {reason}"
    if "yearly_terms" in model.features and quantity in ("deficit_density", "joint_density"):
        return (
            "under yearly terms the insurer can keep exactly a retention, or nothing, depending on the year's earlier "
            f"claims, and ruinlab gives no {quantity} here. Ask for deficit_distribution"
        )
    timeline = model.timeline(t)
    periods = [period for period in timeline.periods if period.start < t or not period.start]
    drops = [period.drop for period in periods if calendar.reached(period.end, t)]
    instead = "Ask for deficit_distribution" if quantity == "deficit_density" else "Ask for ruin_probability"
    if quantity not in AT_AN_INSTANT and (max(drops, default=0) > 0 or u.min() < timeline.opening_drop):
        return (
            "a payment or the floor can ruin at a fixed time, and with no claim before it the deficit is then one "
            f"amount, so ruinlab gives no {quantity} here. {instead}"
        )
    if quantity == "ruin_time_density" and any(period.income < 0 and not period.volatility for period in periods):
        return (
            "the net premium and the interest on the floor are together below 0, so the surplus can sink to the floor "
            f"with no claim, and ruinlab gives no ruin_time_density here. {instead}"
        )
    smooth_claims = all(law.has_density for law in timeline.laws)
    if quantity == "deficit_density" and smooth_claims:
        return None
    if model.waits and not model.waits.has_density:
        return f"{quantity} needs waits with a density, and these have atoms. {instead}"
    if quantity == "joint_density" and not smooth_claims:
        return (
            "joint_density does not exist where single amounts of a claim have a positive probability (atoms), as "
            "for empirical, discrete or reinsured claims. Ask for ruin_time_density and deficit_density"
        )
    with_claims = [period for period in periods if period.pooled.claim_rate]
    if quantity in ("surplus_density", "deficit_density") and any(period.income <= 0 for period in with_claims):
        return f"with a premium of 0 the surplus can stand still, so ruinlab gives no {quantity} here. {instead}"
    first, above = periods[0], u - timeline.opening_drop
    resting = abs(first.income + first.force * above) <= 1e-12 * first.income
    if quantity == "deficit_density" and (resting & (above < first.pooled.claims.atoms[0].max(initial=0))).any():
        return (
            f"deficit_density does not exist from u = {amount(u[resting][0])}: the premium just makes up for inflation "
            f"there, so the real surplus stands still and the claims' atoms pass to the deficit. {instead}"
        )
    return None
