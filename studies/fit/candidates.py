"""The fitted laws, ranked, with how well each fits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruinlab.model import Array, InputError, Law, Refusal
from ruinlab.studies.fit.likelihood import FAMILIES, standard_errors
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.search import Keys

_FEWEST_UNCENSORED = 5


@dataclass(frozen=True)
class Candidate:
    """`law` is that of all losses, seen or not and before any limit; `recorded` is that of the amounts on record.

    `distance` is Kolmogorov's, between those amounts and `recorded`. `faults` say why it fits badly.
    """

    name: str
    keys: Keys
    law: Law
    recorded: Law
    threshold: float
    errors: Keys
    log_likelihood: float
    aic: float
    distance: float
    boundary: str
    faults: tuple[str, ...]

    @property
    def mean(self) -> float:
        """The mean of a recorded claim."""
        return self.recorded.mean

    def tail(self, x: Array) -> Array:
        return self.recorded.tail(x)

    def upper_quantile(self, p: Array) -> Array:
        return self.recorded.upper_quantile(p)

    def to_dict(self) -> dict[str, Any]:
        return {
            "law": self.name,
            "parameters": self.keys,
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
    if (distinct := sample.exact.x.size) < _FEWEST_UNCENSORED and sample.censored.any():
        raise InputError(f"a fit needs {_FEWEST_UNCENSORED} different amounts below the limit, not {distinct}")
    fitted, failed = [], {}
    for name in FAMILIES:
        try:
            with np.errstate(all="ignore"):
                fitted.append(_candidate(name, sample))
        except InputError as error:
            failed[name] = str(error)
        except ArithmeticError:
            failed[name] = "its parameters are too large or too small to compute with"
    return sorted(fitted, key=lambda candidate: candidate.aic), failed


def _candidate(name: str, sample: Sample) -> Candidate:
    family, n = FAMILIES[name], sample.size
    found = family.maximum(sample)
    law = family.kind(**found.keys)
    seen, height = float(law.tail(sample.threshold)), family.log_likelihood(found.keys, sample)
    if not (seen > 1e-280 and math.isfinite(height)):
        raise Refusal("it gives the recorded claims a probability too small to compute")
    errors = dict.fromkeys(found.keys, math.nan) if found.boundary else standard_errors(name, found.keys, sample)
    estimated = sum(error != 0 for error in errors.values())

    tail, above = law.tail(sample.x) / seen, 1 - sample.counts.cumsum() / n
    # The chances that a payment is above each amount, and that it is at least that. They differ at a limit.
    tail, reached = tail * sample.share_of_limits(sample.x), tail * sample.share_of_limits(sample.x, reached=True)
    distance = float(np.maximum(tail - above, above + sample.counts / n - reached).max())
    faults = []
    # 1.36 / √n is the 5% point for a law given in advance, so a fitted law that exceeds it is clearly rejected.
    # The floor spares a law whose only fault is that a great many claims show a slight one.
    if distance > (limit := max(1.36 / math.sqrt(n), 0.01)):
        faults.append(f"KS distance above {limit:.2g}")
    # That distance is blind to the far tail, which decides ruin.
    if (1 - float(reached[-1])) ** n > 0.999 and math.isinf(law.support[1]):
        faults.append("tail too light for the largest claim")
    elif (1 - float(tail[-1])) ** n < 0.001:
        faults.append("tail too heavy for the largest claim")
    aic = 2 * estimated - 2 * height
    fit = errors, height, aic, distance, found.boundary, tuple(faults)
    return Candidate(name, found.keys, law, sample.recorded(law), sample.threshold, *fit)
