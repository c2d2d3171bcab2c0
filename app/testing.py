"""For users' own test suites."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

from ruinlab.model import RiskModel, RuinlabWarning
from ruinlab.model.axes import Axis
from ruinlab.validate import Comparison, compare
from ruinlab.validate.closeness import weak_pass
from ruinlab.validate.process_settings import keeping_warning_filters
from ruinlab.validate.verdicts import AGREE, ALPHA, RELATIVE_TOLERANCE

__all__ = ["assert_agrees"]


def assert_agrees(
    model: RiskModel,
    formula: Callable[..., Any] | str | None = None,
    *,
    u: Axis | None = None,
    t: Axis | None = None,
    y: Axis | None = None,
    quantities: str | Sequence[str] = "ruin_probability",
    money: str = "real",
    discount: float = 0.0,
    penalty: Any = None,
    given_ruin: bool = False,
    table: Any = None,
    column: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    table_paths: int | None = None,
    survival: bool = False,
    kind: str = "exact",
    tolerance: float = RELATIVE_TOLERANCE,
    witness: str = "both",
    method: str = "auto",
    paths: int | None = None,
    max_paths: int | None = None,
    rel_error: float | None = None,
    seed: int | None = 1,
    level: float = 0.95,
    estimator: str = "auto",
    jobs: int | None = None,
    progress: bool | None = None,
    scheduler: str | None = None,
    alpha: float = ALPHA,
    title: str = "",
    currency: str = "",
    author: str = "",
) -> Comparison:
    """Fail a test unless a formula or a table agrees at every point. A point that is undecided fails too.

    Parameters
    ----------
    model : RiskModel
        The surplus process.
    formula : callable or str, optional
        A function that takes any of u, t, y, model and quantity by name, or "FILE.py:NAME".
    u, t, y, quantities, money, discount, penalty, given_ruin : optional
        The points to test, as for `ruinlab.compare`.
    table, column, decimal, sheet, table_paths : optional
        A table to test in place of a formula, as for `ruinlab.compare`.
    survival, kind, tolerance, witness, method, alpha : optional
        What is claimed and how it is judged, as for `ruinlab.compare`.
    paths, max_paths, rel_error, level, estimator, jobs, progress, scheduler, title, currency, author : optional
        How it is run, as for `ruinlab.compare`.
    seed : int or None, default 1
        Fixed, so that a test gives the same outcome each time. None draws one.

    Returns
    -------
    Comparison
        The comparison that passed.

    Raises
    ------
    AssertionError
        If the verdict is not "agree". The message has the worst points, any diagnosis and the call that repeats it.
    InputError
        If an argument cannot be used.

    Warns
    -----
    RuinlabWarning
        If simulation alone decided any point. The warning names the least error that it would have found.

    Examples
    --------
    >>> import math, ruinlab as rl
    >>> from ruinlab.testing import assert_agrees
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> assert_agrees(model, lambda u: 0.8 * math.exp(-u / 10), u=[0, 5], t="inf").verdict
    'agree'
    """
    arguments = dict(locals())
    __tracebackhide__ = True
    with keeping_warning_filters(), warnings.catch_warnings():
        # The failure's message carries them.
        warnings.simplefilter("ignore", RuinlabWarning)
        result = compare(**arguments)
    if result.verdict != AGREE:
        lines = [f"{result.verdict}: {result.summary}", *result.details, *result.warnings]
        raise AssertionError("\n".join([*lines, f"Model: {model.describe()}", f"To rerun: {result.info['rerun']}"]))
    if weak := weak_pass(result.columns):
        warnings.warn(weak, RuinlabWarning, stacklevel=2)
    return result
