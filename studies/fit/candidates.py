"""The fitted laws, ranked, with how well each fits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinlab.model import Array, Discrete, InputError, Law, Refusal
from ruinlab.model.laws.base import gauss_cells
from ruinlab.studies.fit.likelihood import FAMILIES, Keys, standard_errors
from ruinlab.studies.fit.sample import Sample

# Tail probabilities that cut a truncated law into cells: even in the body, and geometric in the tail.
_CELLS = np.concatenate([[0], np.geomspace(1e-12, 0.04, 160), np.linspace(0.04, 1, 161)[1:]])


def recorded_law(law: Law, threshold: float) -> Law:
    """The law given that the threshold is reached. No built-in law is that, so it is a table of cell means."""
    if threshold <= law.support[0]:
        return law
    p, weights = gauss_cells(_CELLS, 4)
    chances = np.diff(_CELLS)
    amounts = law.upper_quantile(p * law.tail(threshold))
    return Discrete(values=(amounts * weights).sum(axis=1) / chances, probabilities=chances)


@dataclass(frozen=True)
class Candidate:
    """`law` is that of all losses, seen or not. `distance` is Kolmogorov's, and `faults` say why it fits badly."""

    law: Law
    threshold: float
    errors: Keys
    log_likelihood: float
    aic: float
    distance: float
    boundary: str
    faults: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.law.law

    @property
    def mean(self) -> float:
        """The mean of a recorded claim."""
        return self.threshold + float(self.law.stop_loss(self.threshold) / self.law.tail(self.threshold))

    def tail(self, x: Array) -> Array:
        return self.law.tail(x) / self.law.tail(self.threshold)

    def upper_quantile(self, p: Array) -> Array:
        return self.law.upper_quantile(p * self.law.tail(self.threshold))

    def to_dict(self) -> dict[str, Any]:
        return {
            "law": self.name,
            "parameters": self.law.parameters(),
            "standard_errors": self.errors,
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
            "ks_distance": self.distance,
            "mean": self.mean,
            "boundary": self.boundary or None,
            "faults": list(self.faults),
        }


def rank(sample: Sample) -> tuple[list[Candidate], dict[str, str]]:
    """The laws by ascending AIC, and the reason for each that could not be fitted."""
    fitted, failed = [], {}
    for name in FAMILIES:
        try:
            with np.errstate(all="ignore"):
                fitted.append(_candidate(name, sample))
        except InputError as error:
            failed[name] = str(error)
        except ArithmeticError:
            failed[name] = "its parameters are beyond the range of a double"
    return sorted(fitted, key=lambda candidate: candidate.aic), failed


def _candidate(name: str, sample: Sample) -> Candidate:
    family, n = FAMILIES[name], sample.size
    found = family.maximum(sample)
    law = family.kind(**found.keys)
    seen, height = float(law.tail(sample.threshold)), family.log_likelihood(found.keys, sample)
    if not (seen > 1e-280 and math.isfinite(height)):
        raise Refusal("it gives the recorded claims a probability too small for a double")
    errors = dict.fromkeys(found.keys, math.nan) if found.boundary else standard_errors(name, found.keys, sample)
    estimated = sum(error != 0 for error in errors.values())

    tail, above = law.tail(sample.x) / seen, 1 - sample.counts.cumsum() / n
    distance = float(np.maximum(tail - above, above + sample.counts / n - tail).max())
    faults = []
    # 1.36 / √n is the 5% point for a law given in advance, so a fitted law that exceeds it is clearly rejected.
    # The floor spares a law whose only fault is that a great many claims show a slight one.
    if distance > (limit := max(1.36 / math.sqrt(n), 0.01)):
        faults.append(f"KS distance above {limit:.2g}")
    # That distance is blind to the far tail, which decides ruin.
    none_larger = (1 - float(tail[-1])) ** n
    if none_larger > 0.999 and math.isinf(law.support[1]):
        faults.append("tail too light for the largest claim")
    elif none_larger < 0.001:
        faults.append("tail too heavy for the largest claim")
    aic = 2 * estimated - 2 * height
    return Candidate(law, sample.threshold, errors, height, aic, distance, found.boundary, tuple(faults))
