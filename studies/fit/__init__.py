"""From observed claims to a scenario: the claim rate, fitted laws, and how far ψ depends on them."""

from ruinlab.studies.fit.fitting import fit
from ruinlab.studies.fit.result import Fit

__all__ = ["Fit", "fit"]
