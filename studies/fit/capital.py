"""The one-year capital under each law, which is what the choice of law decides."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ruinlab.analytic.solvers.inversion import OneYear
from ruinlab.model import Law, RiskModel
from ruinlab.studies.fit.candidates import Candidate
from ruinlab.studies.fit.splice import Splice

TARGET = 0.005
# Burnham and Anderson: a law this far above the least AIC has essentially no support.
_WIDEST_AIC_GAP = 10
# A capital this many times another, or a mean this many times the observed one, puts a law in doubt.
FAR_ABOVE = 1.25


def mean_is_far(ratio: float) -> bool:
    return not 1 / FAR_ABOVE < ratio < FAR_ABOVE


@dataclass(frozen=True)
class LawCapital:
    """The least u with ψ(u, 1) ≤ `target` under one law, at this `premium` and the scenario's claim rate.

    The scenario's law has the scenario's premium. `compared` is the capital at the premium that all other laws have,
    which rests on the observed claims. `mean_ratio` is the law's mean over theirs.

    `error` is numerical. The 95% interval with estimation error is there for the scenario's law, and NaN otherwise.
    A law that is not `plausible` is listed for comparison only.
    """

    law: str
    value: float
    error: float
    plausible: bool
    premium: float
    compared: float
    mean_ratio: float
    estimation_lower: float = math.nan
    estimation_upper: float = math.nan
    target: float = TARGET

    @classmethod
    def under(
        cls, name: str, law: Law, rate: float, cv: float, premium: float, *, plausible: bool, mean_ratio: float
    ) -> "LawCapital":
        rough = OneYear(law, rate, cv, premium).capital(TARGET)
        value = OneYear(law, rate, cv, premium, fineness=2).capital(TARGET, near=rough)
        error = 0.0 if math.isinf(value) else 2 * abs(value - rough) + 2e-4 * value
        return cls(name, value, error, plausible, premium, value, mean_ratio)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def by_threshold(tried: Sequence[Splice], model: RiskModel) -> list[dict[str, float]]:
    """The shape and the capital of each splice, at the model's premium and rate."""
    rows, capital = [], 0.0
    for each in sorted({each.threshold: each for each in tried}.values(), key=lambda each: each.threshold):
        capital = OneYear(each.law, model.claim_rate, model.claim_rate_cv, model.premium).capital(TARGET, capital)
        shape = {"shape": each.tail.shape, "shape_se": each.errors["shape"]}
        rows.append({"threshold": each.threshold, "claims_above": each.claims_above, **shape, "capital": capital})
    return rows


def plausible_laws(candidates: Sequence[Candidate]) -> list[str]:
    """Those that are not rejected, and whose AIC is near the least."""
    inside = [each for each in candidates if not each.boundary]
    return [each.name for each in inside if not each.faults and each.aic <= inside[0].aic + _WIDEST_AIC_GAP]
