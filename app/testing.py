"""For users' own test suites."""

import warnings
from collections.abc import Callable
from typing import Any

from ruinlab.model import RiskModel, RuinlabWarning
from ruinlab.validate import Comparison, compare
from ruinlab.validate.process_settings import keeping_warning_filters
from ruinlab.validate.verdicts import AGREE

__all__ = ["assert_agrees"]


def assert_agrees(
    model: RiskModel, formula: Callable[..., Any] | str | None = None, *, seed: int | None = 1, **options: Any
) -> Comparison:
    """Raise AssertionError unless every point agrees. A point that could not be decided fails too.

    Parameters
    ----------
    model, formula, **options
        As for `ruinlab.compare`.
    seed : int, optional
        Fixed by default, so that a test gives the same outcome each time.

    Returns
    -------
    Comparison
        The comparison that passed.
    """
    __tracebackhide__ = True
    with keeping_warning_filters(), warnings.catch_warnings():
        # The failure's message carries them.
        warnings.simplefilter("ignore", RuinlabWarning)
        result = compare(model, formula=formula, seed=seed, **options)
    if result.verdict != AGREE:
        lines = [f"{result.verdict}: {result.summary}", *result.details, *result.warnings]
        raise AssertionError("\n".join([*lines, f"Model: {model.describe()}", f"To rerun: {result.info['rerun']}"]))
    return result
