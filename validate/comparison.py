"""The result of a comparison."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from ruinlab.model import Result, Scenario
from ruinlab.validate.report import write_report
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE

_FOR_READING = ("scenario", "quantity", "u", "t", "y", "value", "se", "reference", "reference_error", "verdict")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Simulation set against reference values, with a `verdict` in each row.

    `band_lower` and `band_upper` hold at all points at once, and a `residual` beyond ±1 is a discrepancy.
    `scenarios` carry the seeds that were used.
    """

    scenarios: tuple[Scenario, ...] = ()

    def count(self, verdict: str) -> int:
        return int(np.count_nonzero(self["verdict"] == verdict))

    @property
    def verdict(self) -> str:
        """The verdict on the whole."""
        if self.count(DISCREPANCY):
            return DISCREPANCY
        return INCONCLUSIVE if self.count(INCONCLUSIVE) or not self.complete else AGREE

    @property
    def status(self) -> int:
        return {AGREE: 0, DISCREPANCY: 1, INCONCLUSIVE: 3}[self.verdict]

    @property
    def summary(self) -> str:
        """The verdict in a sentence or two."""
        wrong, undecided = self.count(DISCREPANCY), self.count(INCONCLUSIVE)
        points = f"{len(self):,} points" if len(self) > 1 else "1 point"
        if wrong:
            rest = f", and {undecided:,} more could not be decided" if undecided else ""
            return (
                f"Simulation and formula disagree at {wrong:,} of {points}{rest}. "
                f"The chance of any false alarm in the whole comparison is held to {self.info['alpha']:g}."
            )
        if undecided:
            return f"No discrepancy was found, but {undecided:,} of {points} could not be decided."
        everywhere = f"all {points}" if len(self) > 1 else "the one point"
        if not self.complete:
            return f"Simulation and formula agree at {everywhere}, but the accuracy asked for was not reached."
        return (
            f"Simulation and formula agree at {everywhere}, "
            f"tested at an overall false-alarm rate of {self.info['alpha']:g}."
        )

    def parts(self) -> Iterator[tuple[Scenario, Result]]:
        """Each scenario with its own rows."""
        for scenario in self.scenarios:
            own = self["scenario"] == scenario.title
            yield scenario, Result({name: column[own] for name, column in self.columns.items()})

    def write(self, folder: str | PathLike[str]) -> Path:
        """Write the report folder, and return the path of its report.html."""
        from ruinlab.validate.comparison_report import document, rerun_files

        return write_report(folder, document(self), self, rerun_files(self))

    def to_dict(self) -> dict[str, object]:
        return {"verdict": self.verdict, "summary": self.summary} | super().to_dict()

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        shown = _FOR_READING if len(self.scenarios) > 1 else _FOR_READING[1:]
        return Result({name: self[name] for name in shown}).to_text(most, style)

    def __repr__(self) -> str:
        return f"{self.summary}\n{super().__repr__()}"

    def _repr_html_(self) -> str:
        return Result._repr_html_(replace(self, notes=(self.summary, *self.notes)))
