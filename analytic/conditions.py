"""Conditions that many methods share. Each gives the reason why it fails, or None."""

import numpy as np

from ruinlab.analytic.method import Condition
from ruinlab.model import Gamma, Law, Mixture, Query, RiskModel
from ruinlab.model.risk_model import as_model


def net_model(model: RiskModel, features: frozenset[str], who: str) -> RiskModel:
    """The model net of reinsurance, for the public function `who`, which allows for these features and no other."""
    net = as_model(model).net
    net.require(features, who)
    return net


def all_of(*conditions: Condition) -> Condition:
    """The condition that gives the first reason of these."""
    return lambda model, query: next(filter(None, (condition(model, query) for condition in conditions)), None)


def gamma_form(law: Law) -> tuple[float, float] | None:
    """Shape and rate of a gamma law, also where it is spelt as a mixture, a Weibull or a phase-type law."""
    if isinstance(law, Gamma):
        return law.shape, law.rate
    if isinstance(law, Mixture):
        forms = {gamma_form(part) for _, part in law.components}
        return forms.pop() if len(forms) == 1 else None
    if (form := law.phase_type()) is None:
        return None
    start, generator = form
    n, exits = start.size, -generator.sum(axis=1)
    if (exits == exits[0]).all():
        return 1.0, float(exits[0])
    rate = -float(generator[0, 0])
    in_series = start[0] == 1 and np.array_equal(generator, rate * (np.eye(n, k=1) - np.eye(n)))
    return (float(n), rate) if in_series else None


def gamma_parameters(model: RiskModel) -> tuple[float, float]:
    """Shape and rate, for a method whose conditions have found the claims to be gamma or exponential."""
    form = gamma_form(model.claims)
    assert form is not None
    return form


def exponential_claims(model: RiskModel, query: Query) -> str | None:
    form = gamma_form(model.claims)
    return None if form and form[0] == 1 else "it needs exponential claims"


def erlang_two_claims(model: RiskModel, query: Query) -> str | None:
    form = gamma_form(model.claims)
    return None if form and form[0] == 2 else "it needs Erlang claims of shape 2"


def gamma_claims(model: RiskModel, query: Query) -> str | None:
    return None if gamma_form(model.claims) else "it needs gamma claims"


def phase_type_claims(model: RiskModel, query: Query) -> str | None:
    return None if model.claims.phase_type() else "it needs phase-type claims"


def phase_type_waits(model: RiskModel, query: Query) -> str | None:
    return None if model.wait_law.phase_type() else "it needs phase-type waits"


def renewal_arrivals(model: RiskModel, query: Query) -> str | None:
    return None if model.waits else "it is for renewal arrivals (waits)"


def no_real_interest(model: RiskModel, query: Query) -> str | None:
    return None if model.real_force == 0 else "it needs interest equal to inflation, or neither"


def positive_real_interest(model: RiskModel, query: Query) -> str | None:
    return None if model.real_force > 0 else "it needs interest above inflation"


def positive_loading(model: RiskModel, query: Query) -> str | None:
    return None if model.loading > 0 else "it needs a premium above the expected claims"
