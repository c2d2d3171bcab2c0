"""The insurer's surplus process."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

from ruinlab.model import calendar, checks, description, display
from ruinlab.model.errors import InputError, Refusal
from ruinlab.model.features import (
    CHECKS,
    COSTS,
    FLUCTUATIONS,
    FORCES,
    IN_WORDS,
    LINES,
    ON_THE_TIMELINE,
    OWN_RATES,
    PLANS,
    UNCERTAIN_RETURNS,
    YEARLY_TERMS,
)
from ruinlab.model.laws.register import as_law
from ruinlab.model.lines import as_lines, check_beside_lines, totals
from ruinlab.model.model_checks import WIDEST, arrivals, force, in_range, money, not_negative, own_book, share
from ruinlab.model.model_terms import NEGLIGIBLE, ModelTerms
from ruinlab.model.periods import Periods
from ruinlab.model.plan import as_plan
from ruinlab.model.printing import amount
from ruinlab.model.programme import as_reinsurance
from ruinlab.model.timeline import Period, Timeline

_CERTAIN_RUIN_FEATURES = FORCES | FLUCTUATIONS | CHECKS | COSTS | PLANS | LINES | {"no_premium", "waits"}
_TIMELINE_FEATURES = _CERTAIN_RUIN_FEATURES | UNCERTAIN_RETURNS | ON_THE_TIMELINE
_NOT_ONE_BOOK = OWN_RATES | YEARLY_TERMS
_TOTALS = ("premium", "claim_rate", "claims")


class _Unchanged:
    """The default of `replace`, to which None means that a key is dropped."""

    def __repr__(self) -> str:
        return "unchanged"


_UNCHANGED: Any = _Unchanged()


@dataclass(frozen=True, init=False, repr=False)
class RiskModel(ModelTerms):
    """An insurer's surplus: premiums and interest come in, and claims go out.

        dZ = premium e^(inflation t) dt + interest Z dt + volatility e^(inflation t) dW - e^(inflation t) X dN

    Ruin is the first time that Z < `floor`. The initial surplus u is an argument of `simulate` and the other functions.
    Amounts are at time-0 prices, and rates are for one unit of time, usually a year. A model cannot be changed:
    `replace` makes another.

    Parameters
    ----------
    claims : Law, frozen scipy.stats law or dict
        The law of a claim X, such as `Gamma(shape=2, rate=2)`. Required, unless there are lines.
    premium : float, optional
        The premium income in a unit of time. Give this or `loading`.
    loading : float, optional
        Sets the premium to (1 + loading) × claim_rate × E[X].
    claim_rate : float, optional
        The expected number of claims in a unit of time, which come as a Poisson process N. Give this or `waits`.
    interest, inflation : float, default 0
        Forces, of either sign: log(1 + the yearly rate).
    waits : Law, frozen scipy.stats law or dict, optional
        The law of the time between claims, for a renewal process that starts afresh at time 0. `claim_rate` is then 1 /
        E[wait].
    reinsurance : Reinsurance, dict or list of them, optional
        At most one quota share, then layers, then at most one stop loss. `premium`, `loading` and `claims` are before
        it, and `net` is the model after it. With lines it can only be a stop loss, on what they all keep.
    volatility : float, default 0
        The size of the Brownian term W. Ruin may then come between claims, with a deficit of 0.
    claim_rate_cv : float, default 0
        On each of [0, 1), [1, 2), ... the claim rate is drawn afresh from a gamma law with mean `claim_rate` and this
        coefficient of variation, so yearly counts are negative binomial. The premium stays as it is.
    check_every : float, optional
        Ruin counts only if the surplus is below 0 at a multiple of this time. 1 means year-ends. By default it counts
        at any time. A simple fraction that was rounded up at six digits or more, as 0.166667, is that fraction.
    floor : float, default 0
        The solvency floor. u includes it, and the deficit and the surplus before ruin are measured from it.
    expense_ratio : float, default 0
        The share of the gross premium that goes on expenses.
    interest_sd : float, default 0
        Each year's force of interest is drawn afresh from a normal law with mean `interest` and this standard
        deviation. It needs a finite t.
    plan : dict or DataFrame, optional
        Terms that change with time, as columns with a row for each period; the last row holds for ever. `start` gives
        the periods, by default 0, 1, 2, ... `premium`, `claim_rate`, `expense_ratio`, `interest`, `inflation`,
        `volatility`, `floor` and the treaty's `retention` replace those keys. `volume` scales the book, `claim_size`
        and `claims_inflation` the claims, and `payment` is paid out at the period's start. After the time `repeat`,
        if given, the plan starts again.
    line : list of dict, optional
        Lines of business that share the surplus, in place of `premium`, `claim_rate` and `claims`, which are then their
        gross totals. Each has `name`, `premium` or `loading`, `claim_rate` and `claims`, and may have `claim_rate_cv`,
        `expense_ratio`, `reinsurance` and `plan`. The model's `claim_rate_cv` is one draw a year for all of them.

    Raises
    ------
    InputError
        If a key is missing, is out of range, or cannot go with another.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(loading=0.25, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> model
    RiskModel(premium=5.0, claim_rate=2.0, claims=Exponential(rate=0.5))
    """

    def __init__(
        self,
        *,
        claims: Any = None,
        premium: float | None = None,
        loading: float | None = None,
        claim_rate: float | None = None,
        interest: float = 0.0,
        inflation: float = 0.0,
        waits: Any = None,
        reinsurance: Any = None,
        volatility: float = 0.0,
        claim_rate_cv: float = 0.0,
        check_every: float | None = None,
        floor: float = 0.0,
        expense_ratio: float = 0.0,
        interest_sd: float = 0.0,
        plan: Any = None,
        line: Any = None,
    ) -> None:
        with checks.within("reinsurance"):
            self.__dict__["reinsurance"] = as_reinsurance(reinsurance)
        with checks.within("plan"):
            plan = as_plan(plan, self.treaties, renewal=waits is not None)
        given = {"premium": premium, "loading": loading, "claim_rate": claim_rate, "claims": claims, "waits": waits}
        if lines := as_lines(line, RiskModel):
            check_beside_lines(given | {"expense_ratio": expense_ratio or None}, plan, self.treaties)
        book = totals(lines) | {"waits": None} if lines else own_book(**given, plan=plan or {})
        variation = not_negative("claim_rate_cv", claim_rate_cv)
        if variation and waits is not None:
            raise InputError(
                "claim_rate_cv varies the rate of Poisson arrivals, so it cannot be used with waits; remove one of them"
            )
        if check_every is not None:
            check_every = calendar.as_meant(in_range("check_every", checks.positive("check_every", check_every)))
        self.__dict__.update(
            book,
            interest=force("interest", interest),
            inflation=force("inflation", inflation),
            volatility=not_negative("volatility", volatility, WIDEST**2),
            claim_rate_cv=variation,
            check_every=check_every,
            floor=money("floor", floor),
            expense_ratio=share("expense_ratio", expense_ratio),
            interest_sd=not_negative("interest_sd", interest_sd),
            plan=plan,
            line=lines,
        )

    @cached_property
    def net(self) -> RiskModel:
        """The same surplus process, with expenses and reinsurance taken into its premium and claims.

        Lines become one book with a mixture of claims. It raises InputError if the reinsurer would take the whole
        premium. Under a plan, yearly terms or a line's own `claim_rate_cv`, there is no single net premium and law of
        claims: read the terms off its `timeline`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.replace(reinsurance=rl.Reinsurance(kind="quota_share", retention=0.5, loading=0.5)).net
        RiskModel(premium=2.0, claim_rate=2.0, claims=Exponential(rate=1.0))
        """
        if not (self.plan or self.reinsurance or self.expense_ratio or self.line):
            return self
        self.require(_TIMELINE_FEATURES, "reinsurance" if self.reinsurance else "the net model")
        self._periods.check_cover()
        if self.features & {"plan", *_NOT_ONE_BOOK}:
            return NetOnTimeline(self)
        terms = self._periods.first_terms
        book: dict[str, Any] = {"premium": terms.premium, "claims": terms.book.claims}
        book |= {"claim_rate": terms.book.claim_rate, "line": None} if self.line else {}
        net = self.replace(**book, reinsurance=None, expense_ratio=0.0)
        # The net premium is a difference, and carries the rounding of the gross one.
        fair = 0 < abs(net.loading) * net.premium < NEGLIGIBLE * self.premium and abs(net.loading) < 1e-9
        return net.replace(loading=0) if fair else net

    def timeline(self, until: float = math.inf) -> Timeline:
        """The periods in which the terms are constant, net of reinsurance, as the engines see them.

        Parameters
        ----------
        until : float, optional
            The periods reach at least this time, or else repeat. Checks and year-ends may never fall together, and
            claims may never stop growing; with no finite time, such a timeline stops at its `end`.

        Returns
        -------
        Timeline
            Its `periods`, and the `cycle` of those that recur. A constant model has one period.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2), check_every=0.5)
        >>> [(period.end, period.checked) for period in model.timeline(1.2).through(1.2)]
        [(0.5, True), (1.0, True), (1.2, False)]
        """
        self.require(_TIMELINE_FEATURES, "the timeline")
        return self.net._periods.timeline(until)

    @cached_property
    def _periods(self) -> Periods:
        return Periods(self)

    def certain_ruin(self) -> str | None:
        """Why ultimate ruin has probability 1 from every surplus, if it has.

        Returns
        -------
        str or None
            The reason. None if ruin is not certain, or if the model has a feature that these rules do not cover.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.replace(premium=4).certain_ruin()
        'the premium does not exceed the expected claims, and there is no real interest'
        """
        if self.unsupported(_CERTAIN_RUIN_FEATURES):
            return None
        if self.net.features & ON_THE_TIMELINE:
            lasting = lasting_model(self)
            reason = lasting.certain_ruin() if lasting else None
            return reason and "from the plan's last row on, " * ("plan" in self.features) + reason
        if self.features & (COSTS | LINES):
            return self.net.certain_ruin()
        shortest, i = self.wait_law.support[0], min(self.real_force, 0)
        earned = self.premium * (math.expm1(i * shortest) / i if i else shortest)
        if not self.volatility and self.claims.support[1] <= earned * (1 + calendar.ROUNDING):
            return None  # every wait earns the largest claim
        if self.real_force < 0:
            return "inflation exceeds interest, so the real surplus is held back while claims keep coming"
        if self.real_force == 0 and self.loading <= 0:
            return "the premium does not exceed the expected claims, and there is no real interest"
        return None

    def replace(
        self,
        *,
        claims: Any = _UNCHANGED,
        premium: Any = _UNCHANGED,
        loading: Any = _UNCHANGED,
        claim_rate: Any = _UNCHANGED,
        interest: Any = _UNCHANGED,
        inflation: Any = _UNCHANGED,
        waits: Any = _UNCHANGED,
        reinsurance: Any = _UNCHANGED,
        volatility: Any = _UNCHANGED,
        claim_rate_cv: Any = _UNCHANGED,
        check_every: Any = _UNCHANGED,
        floor: Any = _UNCHANGED,
        expense_ratio: Any = _UNCHANGED,
        interest_sd: Any = _UNCHANGED,
        plan: Any = _UNCHANGED,
        line: Any = _UNCHANGED,
    ) -> RiskModel:
        """A copy with some keys changed.

        Parameters
        ----------
        premium, loading : float, optional
            The premium stays as it is unless one of these is given, whatever else changes.
        claim_rate : float, optional
            Under renewal arrivals, a new one rescales the waits, be they the old ones or given with it.
        claims, interest, inflation, volatility, claim_rate_cv, floor, expense_ratio, interest_sd : optional
            As for `RiskModel`.
        waits, reinsurance, check_every, plan : optional
            As for `RiskModel`. None removes them.
        line : list, optional
            All the lines anew, as dicts or as items of `line`. They take the place of the premium and the claims.

        Returns
        -------
        RiskModel
            The new model.

        Raises
        ------
        InputError
            If it would not be valid, or if a column of the plan would override the change.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.replace(claim_rate=4).premium, model.replace(claim_rate=4, loading=0.25).premium
        (5.0, 10.0)
        """
        changes = {name: value for name, value in locals().items() if name != "self" and value is not _UNCHANGED}
        keys = {name: getattr(self, name) for name in self.__dataclass_fields__}
        for name in changes if self.plan and "plan" not in changes else ():
            if (column := "premium" if name == "loading" else name) in keys["plan"]:
                raise InputError(
                    f"a new {name} would change nothing, since the plan has a column {column}; change that"
                )
        if self.line or changes.get("line"):
            keys |= dict.fromkeys(_TOTALS)
        if "loading" in changes:
            del keys["premium"]
        if (waits := changes.get("waits", self.waits)) is not None:
            if changes.get("claim_rate") is not None:
                rate, law = arrivals(None, waits)
                factor = rate / checks.positive("claim_rate", claim_rate)
                changes["waits"] = (law or as_law(waits)).scaled(factor)
            changes["claim_rate"] = None
        return type(self)(**keys | changes)

    def to_dict(self) -> dict[str, Any]:
        """The model as a scenario file's [model] table.

        Returns
        -------
        dict
            Plain data, from which `RiskModel` rebuilds it.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> rl.RiskModel(**model.to_dict()) == model
        True
        """
        arrivals = {"waits": self.waits.to_dict()} if self.waits else {"claim_rate": self.claim_rate}
        forces = {"interest": self.interest, "inflation": self.inflation}
        optional = ["check_every", "claim_rate_cv", "volatility", "floor", "expense_ratio", "interest_sd"]
        numbers = {name: getattr(self, name) for name in optional if getattr(self, name)}
        tables = {
            name: [item.to_dict() for item in table] if isinstance(table, tuple) else table.to_dict()
            for name in ("claims", "reinsurance", "plan", "line")
            if (table := getattr(self, name))
        }
        keys = {"premium": self.premium, **arrivals, **forces, **numbers, **tables}
        return {key: value for key, value in keys.items() if not (self.line and key in _TOTALS)}

    def describe(self) -> str:
        """The model in words.

        Returns
        -------
        str
            A paragraph, as in the reports.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.describe().split(". ")[2]
        'The premium rate is 5, a loading of 25%'
        """
        return description.paragraph(self, None if self.plan or self.line else self.timeline(0.0).periods[0].premium)

    def __repr__(self) -> str:
        arrivals = () if self.waits else ("claim_rate",)
        in_use = (name for name in self.__dataclass_fields__ if name in self.features and getattr(self, name))
        names = list(in_use) if self.line else ["premium", *arrivals, "claims", *in_use]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    def _repr_html_(self) -> str:
        return display.card("Risk model", facts(self))


class NetOnTimeline(RiskModel):
    """A `net` model that only its timeline describes. It refuses to give one premium, rate, force or claim law.

    So a calculation that does not read the timeline cannot take a key for the whole plan, or all lines, by mistake.
    """

    gross: RiskModel
    _ON_THE_TIMELINE = frozenset({"premium", "claim_rate", "claims", "interest", "inflation", "volatility", "floor"})

    def __init__(self, gross: RiskModel) -> None:
        shared = ("waits", "claim_rate_cv", "check_every", "interest_sd", "plan", "line")
        kept = {name: getattr(gross, name) for name in shared}
        self.__dict__.update(kept, gross=gross, net=self, reinsurance=None, _periods=gross._periods)

    def __getattribute__(self, name: str) -> Any:
        if name in NetOnTimeline._ON_THE_TIMELINE:
            what = " or ".join(IN_WORDS[key] for key in IN_WORDS if key in self.features)
            what = "a plan" if "plan" in self.features else what
            raise Refusal(f"this calculation needs one value of {name}, and does not allow for {what}")
        return super().__getattribute__(name)

    @property
    def features(self) -> frozenset[str]:
        return self.gross.features - COSTS

    @property
    def remarks(self) -> tuple[str, ...]:
        return self.gross.remarks

    def replace(self, **changes: Any) -> RiskModel:  # type: ignore[override]
        gross = self.gross.replace(**changes)
        # Checks do not change who can pay for their cover, which a search for the premium need not ask.
        return NetOnTimeline(gross) if gross.line and changes.keys() <= {"check_every"} else lines_apart(gross)

    def to_dict(self) -> dict[str, Any]:
        return self.gross.to_dict()

    def describe(self) -> str:
        return self.gross.describe()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NetOnTimeline) and self.gross == other.gross

    def __hash__(self) -> int:
        return hash(self.gross)

    def __reduce__(self) -> tuple[Any, ...]:
        return NetOnTimeline, (self.gross.replace(),)

    def __repr__(self) -> str:
        return f"{self.gross!r}.net"

    def _repr_html_(self) -> str:
        return self.gross._repr_html_()


def lines_apart(model: RiskModel) -> RiskModel:
    """As `model.net`, but any lines stay apart on its timeline, even where one book has the same surplus."""
    return model.net if model.net.line or not model.line else NetOnTimeline(model)


def gross_timeline(model: RiskModel, until: float) -> Timeline:
    """A timeline with the lines apart, whose `accounts` show each one's gross premium, expenses and cover."""
    model.require(_TIMELINE_FEATURES, "the timeline")
    return model._periods.timeline(until)


def lasting_model(model: RiskModel) -> RiskModel | None:
    """The constant model that the surplus above the floor follows once the terms have stopped changing.

    None if they never do, or if the claims stop or the income is negative, which no constant model allows. Nor does
    any allow for yearly terms, or for a line's own uncertain rate.
    """
    if not model.net.features & ON_THE_TIMELINE:
        return model.net
    if model.features & _NOT_ONE_BOOK:
        return None
    period = model.timeline().lasting
    if period is None or period.income < 0 or not period.book.claim_rate:
        return None
    return _held_constant(period, model.check_every)


def typical_model(model: RiskModel) -> RiskModel:
    """A constant model with the claims of the busiest period. It gives scales of time and money, and no answers."""
    if not model.net.features & ON_THE_TIMELINE:
        return model.net
    period = max(model.timeline().periods, key=lambda period: period.pooled.claim_rate)
    line = dataclasses.replace(period.pooled, claim_rate=period.pooled.claim_rate or 1.0)
    period = dataclasses.replace(period, premium=max(period.income, 0), floor=0.0, lines=(line,))
    return _held_constant(period, model.check_every)


def _held_constant(period: Period, check_every: float | None) -> RiskModel:
    line = period.pooled
    return RiskModel(
        premium=period.income,
        claim_rate=None if line.waits else line.claim_rate,
        waits=line.waits,
        claims=line.claims,
        interest=period.force + period.inflation,
        inflation=period.inflation,
        volatility=period.volatility,
        claim_rate_cv=line.claim_rate_cv,
        check_every=check_every,
        interest_sd=period.force_sd,
    )


def facts(model: RiskModel) -> dict[str, str]:
    """A line for each key in use. A treaty that cannot be paid for says so, since showing a model must not fail."""
    lines = description.key_facts(model)
    if model.features & COSTS and "plan" not in model.features:
        try:
            lines["net premium"] = amount(model.timeline(0.0).periods[0].premium)
        except InputError as error:
            lines["net premium"] = str(error)
    return lines


def as_model(value: Any) -> RiskModel:
    """The check that public functions make on their `model` argument."""
    if not isinstance(value, RiskModel):
        hint = "; pass its .model" if isinstance(getattr(value, "model", None), RiskModel) else ""
        hint += "; read a scenario file with load_scenario(path).model" if isinstance(value, str | PathLike) else ""
        raise InputError(f"model must be a RiskModel, not {checks.shown(value)}{hint}")
    return value
