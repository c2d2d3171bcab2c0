"""The papers' tables of survival probabilities. The two CSV files hold them as printed, misprints included."""

import csv
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import resources

from ruinlab.validate.papers.cases import BY_PREMIUM, BY_SHAPE, GARCIA
from ruinlab.validate.papers.points import Points, Row, ruin

# Garcia puts the differences in his Seal columns down to quadrature, so only a gross one is a finding.
SEAL_ALLOWANCE = 1e-3


@dataclass(frozen=True)
class Entry:
    """A printed survival probability, and the row of the comparison that recomputes it."""

    paper: str
    table: int
    column: str
    printed: str
    row: Row

    @property
    def digits(self) -> int:
        return len(self.printed.partition(".")[2])

    @property
    def right(self) -> float:
        return float(1 - self.row["reference"])

    @property
    def gap(self) -> float:
        return abs(float(self.printed) - self.right)

    @property
    def step(self) -> float | None:
        """The step size, in the columns that are there to show its effect, and so are not meant to be exact."""
        return float(self.column.removeprefix("h = ")) if self.column.startswith("h = ") else None

    @property
    def allowance(self) -> float:
        return float((SEAL_ALLOWANCE if self.column == "Seal" else 10.0**-self.digits) + self.row["reference_error"])

    @property
    def wrong(self) -> bool:
        return self.step is None and self.gap > self.allowance


def entries(simulated: Mapping[str, Points]) -> Iterator[Entry]:
    """Every printed value, but for those at which no method gave a value: the comparison reports these."""
    return (entry for entry in _printed(simulated) if entry.row["reference"] is not None)


def _printed(simulated: Mapping[str, Points]) -> Iterator[Entry]:
    for line in _read("garcia_tables.csv"):
        table = int(line["table"])
        row = ruin(simulated[GARCIA[table].title], float(line["u"]), float(line["t"]))
        yield Entry("Garcia", table, "series", line["printed_series"], row)
        yield Entry("Garcia", table, "Seal", line["printed_seal"], row)
    for line in _read("constantinescu_tables.csv"):
        table = int(line["table"])
        case = (BY_SHAPE | BY_PREMIUM)["r = 2" if table == 1 else line["column"]]
        row = ruin(simulated[case.title], float(line["u"]), math.inf)
        yield Entry("Constantinescu", table, line["column"], line["printed"], row)


def _read(name: str) -> Iterator[dict[str, str]]:
    text = resources.files("ruinlab.validate.papers").joinpath(name).read_text(encoding="utf-8")
    return csv.DictReader(text.splitlines())
