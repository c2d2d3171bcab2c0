"""Whether the `bias` that the estimator attritional states covers its true bias, over random large books.

In an ordinary run the bias is at most a third of the se, and noise hides it. So the thresholds are tuned for only 100
paths, with a tolerance up to five times the coarsest in real use, and then far more paths are set against `exact`.

Run: python benchmarks/large_book_bias.py [BOOKS] [plans]
"""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.model import Grid, Law, Refusal, Settings
from ruinlab.sim.estimators import attritional
from ruinlab.sim.estimators.estimator import Estimator
from ruinlab.sim.estimators.plan import plan
from ruinlab.sim.estimators.thresholds import Tolerance
from ruinlab.sim.random.streams import Streams
from ruinlab.sim.scores.tally import Evidence

TUNED_FOR, COARSEST = 100, Tolerance(smooth=1e-2, near=2e-2)
# A row fails if its error passes the stated bias by so many se. Noise alone does that once in 16,000 rows at most.
LIMIT = 4


def _treaty(retention: float, limit: float | None = None) -> dict[str, Any]:
    return {"kind": "excess_of_loss", "retention": retention, "limit": limit, "loading": 0.0}


LAWS: dict[str, Callable[[np.random.Generator], dict[str, Any]]] = {
    "gamma": lambda rng: {"claims": rl.Gamma(shape=rng.uniform(0.3, 3), rate=0.7)},
    "lognormal": lambda rng: {"claims": rl.Lognormal(meanlog=0.5, sdlog=rng.uniform(0.8, 1.7))},
    "Lomax": lambda rng: {"claims": rl.Lomax(shape=rng.uniform(2.2, 4), scale=3)},
    "Pareto, infinite variance": lambda rng: {"claims": rl.Pareto(shape=rng.uniform(1.5, 1.95), minimum=0.8)},
    "empirical": lambda rng: {"claims": rl.Empirical(values=rng.lognormal(0.5, 1.2, 300))},
    "excess of loss": lambda rng: {"claims": rl.Lomax(shape=1.8, scale=2), "reinsurance": _treaty(rng.uniform(8, 40))},
    "layer": lambda rng: {
        "claims": rl.Lognormal(meanlog=0.5, sdlog=1.4),
        "reinsurance": _treaty(12, rng.uniform(9, 60)),
    },
}
FEATURES = ("none", "t = inf", "interest", "volatility", "claim_rate_cv", "check_every")
PLANS = ("volume", "payment", "rising floor", "claim_size", "losing year")
# Beside ψ. These share its paths, and so its thresholds.
OTHERS = ("deficit_distribution", "ruin_time_density", "discounted_penalty", "deficit_density", "joint_density")


@dataclass(frozen=True)
class Row:
    """`error` is the estimate less the exact value. `se` includes the error of `exact`."""

    quantity: str
    method: str
    point: tuple[float, float, float]
    truth: float
    error: float
    se: float
    bias: float

    @property
    def excess(self) -> float:
        """By how many se the error passes the stated bias."""
        return (abs(self.error) - self.bias) / self.se

    @property
    def sharp(self) -> bool:
        """Whether noise is small enough for a bias of the stated size to show."""
        return self.bias > 2 * self.se


def _net_claims(rate: float, keys: dict[str, Any]) -> tuple[Law, float]:
    """Their law, and the spread of a year's total, with each limited to the size that comes once a year."""
    claims = rl.RiskModel(claim_rate=rate, loading=0.1, **keys).net.claims
    sizes = np.geomspace(1e-4, float(claims.upper_quantile(1 / rate)), 2000)
    return claims, math.sqrt(rate * np.trapezoid(2 * sizes * claims.tail(sizes), sizes))


def random_book(number: int) -> tuple[rl.RiskModel, dict[str, Any], str, str]:
    """A model, its grid, and the names of its law and its feature. Every 42 books hold each pair of those once."""
    rng = np.random.default_rng([2024, number])
    law, feature = list(LAWS)[number % len(LAWS)], FEATURES[number % len(FEATURES)]
    rate, keys = 10 ** rng.uniform(3.5, 5), LAWS[law](rng)
    claims, spread = _net_claims(rate, keys)
    drift, t = rng.uniform(-1, 2), [0.3, 1.0]
    if feature == "t = inf":
        drift, t = rng.uniform(0.7, 2), [1.0, math.inf]
    elif feature == "interest":
        keys |= {"interest": 0.05 + rng.uniform(0.02, 0.3) * (-1) ** (number // len(FEATURES)), "inflation": 0.05}
    elif feature == "volatility":
        keys["volatility"] = spread * rng.uniform(0.1, 1)
    elif feature == "claim_rate_cv":
        keys["claim_rate_cv"], t = rng.uniform(0.3, 1.5) * spread / (rate * claims.mean), [0.3, 1.5]
    elif feature == "check_every":
        keys["check_every"], t = 0.25, [0.25, 1.0]
    model = rl.RiskModel(claim_rate=rate, premium=rate * keys["claims"].mean + drift * spread, **keys)
    grid = {"u": spread * np.array([0, 0.1, 0.5, 1.2, 2.5]), "t": t, "quantities": ["ruin_probability"]}
    other = OTHERS[number % len(OTHERS)]
    if feature == "check_every" or (other in ("deficit_density", "joint_density") and not claims.has_density):
        other = "deficit_distribution"
    grid["quantities"].append(other)
    if other == "discounted_penalty":
        grid |= {"discount": 0.5, "penalty": {"deficit": 0.25 if math.isinf(claims.moment(2)) else 1}}
    elif other != "ruin_time_density":
        grid["y"] = [spread / 5 if feature == "check_every" else 1.7 * claims.mean]
        grid["money"] = "nominal" if feature == "interest" else "real"
    return model, grid, law, feature


def random_plan(number: int) -> tuple[rl.RiskModel, dict[str, Any], str, str]:
    """As `random_book`, with terms that change at t = 0.5."""
    rng = np.random.default_rng([2025, number])
    law, feature = list(LAWS)[number % len(LAWS)], PLANS[number % len(PLANS)]
    rate, keys = 10 ** rng.uniform(3, 4), LAWS[law](rng)
    claims, spread = _net_claims(rate, keys)
    premium, step = rate * keys["claims"].mean + rng.uniform(0, 2) * spread, spread * rng.uniform(0.5, 3)
    factor, u = rng.choice([0.2, 3]), spread * np.array([0.1, 0.5, 1.2, 2.5])
    changes = {
        "volume": {"volume": [1, factor]},
        "payment": {"payment": [0, step]},
        "rising floor": {"floor": [spread, spread + step], "interest": [0.1, 0.3]},
        "claim_size": {"claim_size": [1, factor], "premium": [premium, premium * factor]},
        "losing year": {"premium": [premium, premium - 2 * step]},
    }
    keys["plan"] = {"start": [0, 0.5], **changes[feature]}
    u += {"payment": step, "rising floor": spread + step, "losing year": step}.get(feature, 0)
    grid = {"u": u, "t": [0.5, 1], "y": [1.7 * claims.mean], "quantities": ["ruin_probability", "deficit_distribution"]}
    return rl.RiskModel(claim_rate=rate, premium=premium, **keys), grid, law, feature


def exact_values(model: rl.RiskModel, grid: dict[str, Any], quantity: str) -> tuple[Any, Any]:
    """The values and their errors, in the order of the grid."""
    penalty = {} if quantity == "discounted_penalty" else {"discount": 0.0, "penalty": None}
    with warnings.catch_warnings(category=rl.RuinlabWarning, action="ignore"), Budget(2.0, 2e-4).applied():
        result = rl.exact(model, **grid | penalty | {"quantities": quantity})
    return result["value"], result["error"]


def long_run(estimator: Estimator, seconds: float, seed: int) -> Evidence:
    tally = estimator.run(Streams(seed, (0, 0)), estimator.chunk)
    for chunk in range(1, math.ceil(seconds / (estimator.cost * estimator.chunk))):
        tally += estimator.run(Streams(seed, (0, chunk)), estimator.chunk)
    return Evidence.of(tally, **{name: scale for name, scale in estimator.scales.items() if name != "method"})


def rows_of(model: rl.RiskModel, grid: dict[str, Any], seconds: float, seed: int = 0) -> Iterator[Row]:
    """The approximate rows. Counting gets these nominal `seconds`, and each rare-event estimator a fifth of them."""
    queries, truths = Grid(**grid).queries(model), {}
    for query in queries:
        try:
            truths[query.quantity] = np.reshape(exact_values(model, grid, query.quantity), (2, *query.shape))
        except Refusal:
            truths[query.quantity] = np.full((2, *query.shape), math.nan)
    with patch.multiple(attritional, ROUGH=COARSEST, _LEAST_GAIN=0):
        parts = plan(model.net, queries, Settings(paths=TUNED_FOR, estimator="attritional"), seed).parts
    for part in parts:
        estimator = part.estimator
        if not estimator.approximate:
            continue
        found = long_run(estimator, seconds if estimator.name == "attritional" else seconds / 5, seed)
        names = [query.quantity for query in estimator.queries for _ in query.y]
        truth, blur = np.concatenate(
            [truths[q.quantity][:, part.rows][:, :, part.columns] for q in estimator.queries], 3
        )
        # A few paths give no trustworthy se.
        for at in map(tuple, np.argwhere(part.wanted & (found.se < 0.1 * found.value) & np.isfinite(truth + blur))):
            point = (estimator.query.u[at[0]], estimator.query.t[at[1]], estimator.query.y[at[2]])
            se = math.hypot(max(found.se[at], 1e-3 * found.bias[at]), blur[at])
            error = found.value[at] - truth[at]
            yield Row(names[at[2]], str(estimator.name), point, truth[at], error, se, found.bias[at])


def summary(label: str, rows: list[Row]) -> str:
    sharp = [abs(row.error) / row.bias for row in rows if row.sharp]
    shares = f"{np.median(sharp):.2f} | {max(sharp):.2f}" if sharp else "– | –"
    return f"| {label} | {len(rows)} | {sum(row.excess > LIMIT for row in rows)} | {len(sharp)} | {shares} |"


if __name__ == "__main__":
    groups: dict[tuple[int, str], list[Row]] = {}
    for number in range(int(sys.argv[1]) if len(sys.argv) > 1 else 42):
        book, points, law, feature = (random_plan if "plans" in sys.argv else random_book)(number)
        for row in rows_of(book, points, 1.5, number):
            for key in enumerate([law, feature, row.quantity, row.method, "all"]):
                groups.setdefault(key, []).append(row)
            if row.excess > LIMIT:
                print(f"book {number} is not covered: {row}", flush=True)
    print("| rows by | rows | not covered | sharp | median share | largest share |\n| --- |" + " ---: |" * 5)
    for key in sorted(groups, key=lambda key: key[0]):
        print(summary(key[1], groups[key]))
