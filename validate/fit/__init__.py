"""From observed claims to a scenario: the claim rate, fitted laws, and how far ψ depends on them."""

from ruinlab.validate.fit.fitting import fit
from ruinlab.validate.fit.result import Fit

__all__ = ["Fit", "fit"]
