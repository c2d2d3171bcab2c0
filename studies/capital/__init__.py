"""The capital, or the premium, that holds the probability of ruin to a target."""

from ruinlab.studies.capital.solve import Requirement, capital, required

__all__ = ["Requirement", "capital", "required"]
