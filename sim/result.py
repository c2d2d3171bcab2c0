"""A simulation's result."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ruinlab.model import Array, Result, checks
from ruinlab.model.grid import PROBABILITIES
from ruinlab.sim.run.history import History
from ruinlab.sim.scores.tally import Evidence


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """A result that keeps its evidence, row by row, and so can give intervals at any level.

    `history` holds the running estimates of some rows.
    """

    evidence: Evidence = field(kw_only=True)
    history: History | None = field(default=None, kw_only=True)

    @property
    def partial(self) -> bool:
        """Whether the run ended early. The column `partial` then marks the rows that were due more paths.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> rl.simulate(model, u=5, t=1, paths=1000, seed=1).partial
        False
        """
        return "partial" in self.columns

    @property
    def withheld(self) -> Array:
        """By row, whether the value is left empty because its paths cannot support one. The status is then 3.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> print(rl.simulate(model, u=5, t=1, paths=1000, seed=1).withheld)
        [False]
        """
        return np.isnan(self["value"]) & (self.evidence.paths > 0)

    def to_dict(self) -> dict[str, Any]:
        whole = super().to_dict()
        return {"schema": whole["schema"], "partial": self.partial} | whole


def interval(result: Estimate, level: float) -> tuple[Array, Array]:
    """The lower and upper limit of each row."""
    return limits(result.evidence, result["quantity"], checks.probability("level", level))


def limits(evidence: Evidence, quantity: Array, level: float) -> tuple[Array, Array]:
    lower, upper = evidence.interval(level)
    most = np.where(np.isin(quantity, PROBABILITIES), 1.0, np.inf)
    return np.minimum(lower, most), np.minimum(upper, most)
