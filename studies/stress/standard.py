"""The standard shocks: round figures to start from, and no regulator's calibration. The unit of time is a year."""

from collections.abc import Sequence
from dataclasses import replace

from ruinlab.model import RiskModel, Scenario
from ruinlab.model.change import held
from ruinlab.model.plan import UNCHANGING
from ruinlab.model.shock_keys import TREATY_TERMS, holders, plain
from ruinlab.model.shocks import Shock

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
    "reinsurance_premium": Shock("Reinsurance 20% dearer", {}, {}, {"reinsurance_premium": 1.2}),
    "aggregate_deductible": Shock("Aggregate deductible 25% higher", {}, {}, {"aggregate_deductible": 1.25}),
    "aggregate_limit": Shock("Aggregate limit 20% lower", {}, {}, {"aggregate_limit": 0.8}),
    "reinstatement_premium": Shock("Reinstatements 25% dearer", {}, {}, {"reinstatement_premium": 1.25}),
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

_MOST_LINES_APART = 4


def shocks_of(scenario: Scenario) -> Sequence[Shock]:
    """The scenario's shocks, or the standard ones if it names none."""
    return _standard_shocks(scenario.model) if scenario.shocks is None else scenario.shocks


def for_key(key: str) -> Shock:
    """The standard shock of a key, which may have an address."""
    prefix, _, bare = key.rpartition(".")
    shock = BY_KEY[bare]
    if not prefix:
        return shock
    add, scale = ({key: verb[bare]} if verb else {} for verb in (shock.add, shock.scale))
    return replace(shock, name=f"{prefix}: {shock.name}", add=add, scale=scale)


def values_in_any_row(model: RiskModel, key: str) -> list[float]:
    """Wherever a key's standard shock acts: a plan's column, or else the key's one value."""
    books = holders(model)
    values: list[float] = []
    for move in for_key(key).moves(model, key):
        book = books[move.line]
        values += (book.plan or UNCHANGING).columns.get(plain(key)) or [held(book, move.key) or 0.0]
    return values


def _standard_shocks(model: RiskModel) -> tuple[Shock, ...]:
    keys = ["claim_rate", "claim_size", "premium", "inflation", "interest"]
    treaties = [treaty for holder in holders(model).values() for treaty in holder.treaties]
    of_treaties = ("reinsurance_loading", "reinsurance_premium", "reinsurance_limit")
    keys += [key for key in of_treaties if any(getattr(each, TREATY_TERMS[key]) is not None for each in treaties)]
    used = model.features | ({"claim_rate_cv"} if "own_rate_cv" in model.features else set())
    keys += [
        key for key in ("volatility", "claim_rate_cv", "check_every", "expense_ratio", "interest_sd") if key in used
    ]
    # To scale a floor below 0, or a sum paid in, would be a relief.
    keys += [key for key in ("floor", "payment") if any(rows := values_in_any_row(model, key)) and min(rows) >= 0]
    largest = sorted(model.line, key=lambda line: -line.model.premium)[:_MOST_LINES_APART] if model.line[1:] else []
    apart = [replace(BY_KEY["claim_rate"], name=f"10% more claims in {line.name}", line=line.name) for line in largest]
    return (*(BY_KEY[key] for key in keys), *apart, _TOGETHER, BY_KEY["assets"], OPTIONAL)
