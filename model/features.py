"""Sets of a model's `features`. Whatever computes with a model lists those that it knows, and refuses the rest."""

FORCES = frozenset({"interest", "inflation"})
"""The features of the textbook model with a real force of interest."""
FLUCTUATIONS = frozenset({"volatility", "claim_rate_cv"})
"""The sources of chance beside the claims themselves."""
CHECKS = frozenset({"check_every"})
"""Ruin counts only at set times."""
COSTS = frozenset({"reinsurance", "expense_ratio"})
"""What `model.net` has taken into the premium and the claims, so that no engine sees it."""
PLANS = frozenset({"plan", "floor"})
"""Terms that only the timeline gives: each period has its own, and the surplus can drop between two periods."""
UNCERTAIN_RETURNS = frozenset({"interest_sd"})
"""Each year draws its own force of interest."""
LINES = frozenset({"line"})
"""Lines whose terms differ from period to period. Each period's `book` takes them together."""
OWN_RATES = frozenset({"own_rate_cv"})
"""A line draws a factor on its claim rate each year, beside the one that all lines share."""
YEARLY_TERMS = frozenset({"yearly_terms"})
"""What a treaty pays for a claim depends on the year's earlier claims."""
ON_THE_TIMELINE = PLANS | LINES | OWN_RATES | YEARLY_TERMS
"""A net model with any of these is not described by its keys."""
IN_WORDS = {
    "line": "several lines",
    "own_rate_cv": "a line's own claim_rate_cv",
    "yearly_terms": "reinsurance with yearly terms",
}
"""For the features that are not plain from their names."""
