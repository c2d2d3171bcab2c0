"""The result of a comparison."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from ruinlab.model import checks
from ruinlab.model.threads import one_blas_thread
from ruinlab.render.frame import write_framed
from ruinlab.render.sharing import showing_progress
from ruinlab.validate.findings.lines import Lines
from ruinlab.validate.outcome import Outcome
from ruinlab.validate.ranking import ranking_lines


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Outcome):
    """What `compare` returns: a `Result` with a row for each point, the `verdict` on the whole, and a report.

    Test `verdict == "agree"`: like any result with rows, a comparison itself is always true.

    Attributes
    ----------
    diagnoses : tuple of str
        Likely causes of a discrepancy.
    shape_tests : tuple
        Tests of the whole distribution of the time of ruin or the deficit, each with `p_value` and `rejected`.
    scenarios : tuple of Scenario
        What was run, with the seeds that were used.
    reading : tuple of str
        How a table was read.

    Notes
    -----
    Beyond the columns that `help(compare)` lists: `band_lower` and `band_upper` hold at all points at once; a
    `residual` beyond ±1 is a discrepancy; `reference_error` is the rounding or error allowed to the value under test;
    `error_bound` is the most by which it can miss the truth; `detectable` is the least error that would have been
    found; and `paths_needed` would settle an inconclusive point. docs/verdicts.md has them all.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> result = rl.compare(model, u=[0, 5], t="inf", formula=lambda u: 0.8, seed=1)
    >>> print(result.verdict, result["verdict"])
    discrepancy ['agree' 'discrepancy']
    """

    reading: tuple[str, ...] = ()
    judged: Mapping[str, str | bytes] = field(default_factory=dict)  # The formula or table, for the report's folder.

    @property
    def details(self) -> list[str]:
        """Lines that follow the summary: any ranking of columns, the worst points, diagnoses, and how a table was read.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.compare(model, u=[0, 5], t="inf", formula=lambda u: 0.8, seed=1)
        >>> "u = 5" in result.details[0]
        True
        """
        return [*ranking_lines(self.info.get("ranking", [])), *super().details, *self.reading]

    @one_blas_thread()
    def write(
        self,
        folder: str | PathLike[str],
        *,
        title: str | None = None,
        currency: str | None = None,
        author: str | None = None,
    ) -> Path:
        """Write the report.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier report there is replaced, and other files are left.
        title, currency, author : str, optional
            In place of those that the check was given.

        Returns
        -------
        pathlib.Path
            That of report.html. Beside it are report.md, the figures, the rows as CSV, JSON and xlsx, and a
            copy of the formula or the table.

        Raises
        ------
        InputError
            If the folder cannot be written to.

        Examples
        --------
        >>> import tempfile, ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.compare(model, u=[0, 5], t="inf", formula=lambda u: 0.8, seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(result.write(folder).name)
        report.html
        """
        given = tuple(
            each._labelled(title=None, currency=currency, author=author) for each in self.given or self.scenarios
        )
        heading = {} if title is None else {"title": checks.text("title", title)}
        return write_comparison(replace(self, given=given, info=self.info | heading), folder)


@showing_progress()
def write_comparison(comparison: Comparison, folder: str | PathLike[str], lines: Lines | None = None) -> Path:
    """`Comparison.write`, with any lines that were computed in advance."""
    from ruinlab.validate.findings.pages import report  # matplotlib is slow to load

    return write_framed(folder, report(comparison, comparison.judged, lines), comparison)
