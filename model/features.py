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
