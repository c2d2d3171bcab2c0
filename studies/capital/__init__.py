"""The capital, or the premium, that holds the probability of ruin to a target."""

from ruinlab.studies.capital.requirement import Requirement
from ruinlab.studies.capital.solve import capital, required, required_exactly

__all__ = ["Requirement", "capital", "required", "required_exactly"]
