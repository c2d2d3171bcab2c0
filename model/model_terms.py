"""The keys of a risk model, and what can be read off them."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinlab.model.calendar import ROUNDING, dates_by
from ruinlab.model.checks import Array
from ruinlab.model.errors import Refusal
from ruinlab.model.features import IN_WORDS, OWN_RATES, YEARLY_TERMS
from ruinlab.model.laws.base import Law
from ruinlab.model.laws.gamma import Exponential
from ruinlab.model.plan import NEUTRAL, Plan
from ruinlab.model.reinsurance import Reinsurance

_BASICS = ("premium", "claim_rate", "claims")
NEGLIGIBLE = 1e-14
"""A margin of premium over claims is 0 but for rounding if it is below this share of the premium."""


@dataclass(frozen=True, repr=False)
class LineOfBusiness:
    """One line of a model. `model` is a `RiskModel` with just the line's own keys."""

    name: str
    model: Any

    def to_dict(self) -> dict[str, Any]:
        """The line as a scenario file's [[model.line]] table."""
        keys = self.model.to_dict()
        return {"name": self.name} | {key: value for key, value in keys.items() if value or key in _BASICS}

    def __repr__(self) -> str:
        return repr(self.to_dict() | {"claims": self.model.claims})


@dataclass(frozen=True, init=False, repr=False)
class ModelTerms:
    """The fields of `RiskModel`, which checks and sets them."""

    premium: float
    claim_rate: float
    claims: Law
    interest: float
    inflation: float
    waits: Law | None
    reinsurance: Reinsurance | tuple[Reinsurance, ...] | None
    volatility: float
    claim_rate_cv: float
    check_every: float | None
    # These have defaults for the sake of models that were pickled without them.
    floor: float = 0.0
    expense_ratio: float = 0.0
    interest_sd: float = 0.0
    plan: Plan | None = None
    line: tuple[LineOfBusiness, ...] = ()

    @property
    def treaties(self) -> tuple[Reinsurance, ...]:
        """The model's own `reinsurance`, as a tuple however many treaties it has. Each line has its own.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.replace(reinsurance={"kind": "quota_share", "retention": 0.5, "premium": 3}).treaties
        (Reinsurance(kind='quota_share', retention=0.5, premium=3.0),)
        """
        return (self.reinsurance,) if isinstance(self.reinsurance, Reinsurance) else self.reinsurance or ()

    @property
    def real_force(self) -> float:
        """Interest less inflation, which alone decides ruin. Forces that differ only by rounding are equal.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> round(model.replace(interest=0.05, inflation=0.02).real_force, 6)
        0.03
        """
        return real_force(self.interest, self.inflation, self.claim_rate)

    @property
    def loading(self) -> float:
        """premium / (claim_rate × E[X]) - 1, before costs and any plan. A few roundings' worth counts as 0.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.loading
        0.25
        """
        loading = self.premium / (self.claim_rate * self.claims.mean) - 1 if self.claim_rate else math.inf
        return 0.0 if abs(loading) < NEGLIGIBLE else loading

    @property
    def wait_law(self) -> Law:
        """The law of the time between claims: `waits`, or the exponential law of Poisson arrivals.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.wait_law
        Exponential(rate=2.0)
        """
        return self.waits or Exponential(rate=self.claim_rate)

    def hazard(self, age: ArrayLike) -> Array:
        """The rate at which claims come, at some time since the last one.

        Parameters
        ----------
        age : float or array_like
            Times since the last claim.

        Returns
        -------
        ndarray
            The rates. Under Poisson arrivals all are `claim_rate`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> print(model.hazard([0, 5]))
        [2. 2.]
        """
        if self.waits is None:
            return np.full(np.shape(age), self.claim_rate)
        return self.waits.density(age) / self.waits.tail(age)

    def checks_by(self, t: ArrayLike) -> Array:
        """How many checks of the surplus have come by a time, in a model with `check_every`.

        Parameters
        ----------
        t : float or array_like
            Times. A check that misses one only by rounding counts.

        Returns
        -------
        ndarray
            The counts.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> print(model.replace(check_every=0.25).checks_by([0.1, 1]))
        [0. 4.]
        """
        assert self.check_every
        return dates_by(t, self.check_every)

    @property
    def remarks(self) -> tuple[str, ...]:
        """What the reader of a claims file recognised or left out. Results repeat it as warnings.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.remarks
        ()
        """
        if self.line:
            return tuple(dict.fromkeys(remark for line in self.line for remark in line.model.remarks))
        return self.claims.remarks + (self.waits.remarks if self.waits else ())

    @property
    def features(self) -> frozenset[str]:
        """The keys in use beyond premium, claim rate and claims. Any field that is added counts as one when set.

        A premium of 0 is the feature `no_premium`, since most formulas divide by the premium. A key that a plan
        replaces counts if it is set in any row, and a line's keys count as the model's. A line's `claim_rate_cv` is the
        feature `own_rate_cv`, and aggregate terms, reinstatements and a stop loss are `yearly_terms`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.replace(interest=0.05).features
        frozenset({'interest'})
        """
        return self._features

    @cached_property
    def _features(self) -> frozenset[str]:
        planned = {name: any(values) for name, values in self.plan.columns.items()} if self.plan else {}
        keys = {name for name in self.__dataclass_fields__ if planned.get(name, getattr(self, name))}
        if any(treaty.has_yearly_terms for treaty in self.treaties):
            keys |= YEARLY_TERMS
        for line in self.line:
            keys |= line.model.features - {"claim_rate_cv", "no_premium"}
            if line.model.claim_rate_cv:
                keys |= OWN_RATES
        return frozenset(keys if self.premium or "plan" in keys else {*keys, "no_premium"}).difference(_BASICS)

    def unsupported(self, supported: Collection[str]) -> str | None:
        """Why a calculation that knows only some features cannot take this model.

        Parameters
        ----------
        supported : collection of str
            The features that it knows.

        Returns
        -------
        str or None
            The reason, or None if it can.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> model.replace(volatility=1).unsupported({"interest"})
        'it does not allow for volatility'
        """
        unknown = sorted(self.features.difference(supported))
        if unknown == ["waits"]:
            return "it needs Poisson arrivals"
        if unknown == ["no_premium"]:
            return "it needs a premium above 0"
        if "plan" in unknown:
            return "it needs constant terms, and does not allow for a plan"
        names = " or ".join(IN_WORDS.get(name, name) for name in unknown)
        return f"it does not allow for {names}" if unknown else None

    def require(self, supported: Collection[str], who: str) -> None:
        """Refuse this model unless a calculation knows all its features. A formula of your own can call it.

        Parameters
        ----------
        supported : collection of str
            The features that it knows.
        who : str
            Its name, for the message.

        Raises
        ------
        Refusal
            If the model has any other feature.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> try:
        ...     model.replace(interest=0.05).require([], "my formula")
        ... except rl.Refusal as error:
        ...     print(error)
        my formula does not apply to this model: it does not allow for interest
        """
        if reason := self.unsupported(supported):
            raise Refusal(f"{who} does not apply to this model: {reason}")


def real_force(interest: float, inflation: float, claim_rate: float) -> float:
    force = interest - inflation
    # Any force below 0 makes ruin certain, so what is left of a sum such as 0.3 - 0.1 - 0.2 must not count as one.
    left_over = -1e-15 * min(1, claim_rate) < force < 0
    return 0.0 if left_over or abs(force) <= ROUNDING * abs(interest) else force


def term(model: ModelTerms, name: str, row: int) -> float:
    """A column's value in a row of the plan. Where there is no such column, the key stands for it."""
    if model.plan and name in model.plan:
        return model.plan[name][row]
    if name in NEUTRAL:
        return NEUTRAL[name]
    return getattr(model.treaties[0] if name == "retention" else model, name)
