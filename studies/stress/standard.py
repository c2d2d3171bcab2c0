"""The shocks used where a scenario names none. They are round figures to start from, and no regulator's calibration."""

from ruinlab.model import RiskModel
from ruinlab.model.shocks import Shock

# An adverse move of each key. The forces take the unit of time to be a year.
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
}
_TOGETHER = Shock(
    "More and larger claims, with inflation", {}, {"inflation": 0.03}, {"claim_rate": 1.1, "claim_size": 1.1}
)


def standard_shocks(model: RiskModel) -> tuple[Shock, ...]:
    keys = ["claim_rate", "claim_size", "premium", "inflation", "interest"]
    if model.reinsurance is not None:
        keys.append("reinsurance_loading")
        if model.reinsurance.limit is not None:
            keys.append("reinsurance_limit")
    keys += [key for key in ("volatility", "claim_rate_cv", "check_every") if key in model.features]
    return (*(BY_KEY[key] for key in keys), _TOGETHER)
