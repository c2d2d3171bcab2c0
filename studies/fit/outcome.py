"""What a fit found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruinlab.model import Law, Result, Scenario
from ruinlab.studies.fit.arrivals import ClaimRate
from ruinlab.studies.fit.candidates import Candidate
from ruinlab.studies.fit.capital import LawCapital
from ruinlab.studies.fit.observed import Observations
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.splice import Splice


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitOutcome(Result):
    """ψ under each `law`. `se`, `lower` and `upper` are Monte Carlo error; `estimation_*` come from the bootstrap.

    `info["fits"]` holds the ranked laws with their parameters, and `scenario` is ready to run. `source` is the
    claims file, if there was one, and `options` are the keywords that repeat the fit. `capital`, also in `info`, is the
    one-year capital under the scenario's law, and then under each other plausible one. `compared` is ψ under
    each law at the premium of the comparison, which rests on the observed claims.
    """

    scenario: Scenario
    candidates: tuple[Candidate, ...]
    laws: dict[str, Law]
    capital: tuple[LawCapital, ...]
    splice: Splice | None
    sample: Sample
    rate: ClaimRate
    source: Path | None
    options: dict[str, Any]
    observed: Observations
    compared: Mapping[str, Result] = field(default_factory=dict)
    lines: Mapping[str, "FitOutcome"] = field(default_factory=dict)
