"""The standard shocks: round figures to start from, and no regulator's calibration. The unit of time is a year."""

from collections.abc import Sequence

from ruinlab.model import RiskModel, Scenario
from ruinlab.model.plan import UNCHANGING
from ruinlab.model.shocks import Shock, value_of

BY_KEY = {
    "claim_rate": Shock("10% more claims", {}, {}, {"claim_rate": 1.1}),
    "claim_size": Shock("Claims 10% larger", {}, {}, {"claim_size": 1.1}),
    "premium": Shock("Premium 5% lower", {}, {}, {"premium": 0.95}),
    "inflation": Shock("Inflation up 3 points", {}, {"inflation": 0.03}, {}),
    "interest": Shock("Interest down 1 point", {}, {"interest": -0.01}, {}),
    "reinsurance_loading": Shock("Reinsurer's loading up 20 points", {}, {"reinsurance_loading": 0.2}, {}),
    "loading": Shock("Loading down 5 points", {}, {"loading": -0.05}, {}),
    "retention": Shock("Retention 10% higher", {}, {}, {"retention": 1.1}),
    "reinsurance_limit": Shock("Reinsurance limit 20% lower", {}, {}, {"reinsurance_limit": 0.8}),
    "volatility": Shock("Volatility 25% higher", {}, {}, {"volatility": 1.25}),
    "claim_rate_cv": Shock("Claim rate 25% more variable", {}, {}, {"claim_rate_cv": 1.25}),
    "check_every": Shock("Checks twice as often", {}, {}, {"check_every": 0.5}),
    "floor": Shock("Floor 10% higher", {}, {}, {"floor": 1.1}),
    "expense_ratio": Shock("Expenses up 2 points", {}, {"expense_ratio": 0.02}, {}),
    "interest_sd": Shock("Returns 25% more variable", {}, {}, {"interest_sd": 1.25}),
    "volume": Shock("Volume 10% higher", {}, {}, {"volume": 1.1}),
    "payment": Shock("Payments 25% higher", {}, {}, {"payment": 1.25}),
    # It ends, since claims that outgrew premiums for ever would ruin any book in the end.
    "claims_inflation": Shock("Claims inflation up 5 points", {}, {"claims_inflation": 0.05}, {}, (0.0, 2.0)),
    "assets": Shock("Assets fall 20% at the start", {}, {}, {"assets": 0.8}),
}
"""An adverse move of each key."""
OPTIONAL = BY_KEY["claims_inflation"]
"""It gives a constant model a plan. Where that is refused or slow, the standard set does without it, and says so."""
_TOGETHER = Shock(
    "More and larger claims, with inflation", {}, {"inflation": 0.03}, {"claim_rate": 1.1, "claim_size": 1.1}
)


def shocks_of(scenario: Scenario) -> Sequence[Shock]:
    """The scenario's shocks, or the standard ones if it names none."""
    return _standard_shocks(scenario.model) if scenario.shocks is None else scenario.shocks


def values_in_any_row(model: RiskModel, key: str) -> tuple[float, ...]:
    """The plan's column, or else the key's one value."""
    return (model.plan or UNCHANGING).columns.get(key) or (value_of(model, key),)


def _standard_shocks(model: RiskModel) -> tuple[Shock, ...]:
    keys = ["claim_rate", "claim_size", "premium", "inflation", "interest"]
    if model.reinsurance is not None:
        keys.append("reinsurance_loading")
        if model.reinsurance.limit is not None:
            keys.append("reinsurance_limit")
    if_used = ("volatility", "claim_rate_cv", "check_every", "expense_ratio", "interest_sd")
    keys += [key for key in if_used if key in model.features]
    # To scale a floor below 0, or a sum paid in, would be a relief.
    keys += [key for key in ("floor", "payment") if any(rows := values_in_any_row(model, key)) and min(rows) >= 0]
    return (*(BY_KEY[key] for key in keys), _TOGETHER, BY_KEY["assets"], OPTIONAL)
