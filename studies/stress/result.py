"""A stress test's result."""

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ruinlab.model import Result, checks
from ruinlab.model.shocks import BASE
from ruinlab.model.threads import one_blas_thread
from ruinlab.render.frame import write_framed
from ruinlab.render.sharing import showing_progress
from ruinlab.sim import RunOptions
from ruinlab.studies.sampling import EarlyStop
from ruinlab.studies.stress.answers import PSI
from ruinlab.studies.stress.curves import MOST_SHOCKS, curves_of
from ruinlab.studies.stress.finding import finding_text, trade_off_text
from ruinlab.studies.stress.tables import Measure, StressTables, ranked

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Stress(StressTables):
    """What `stress` returns: a `Result` for the base, each shock and each cell of the sweep, with a report.

    Attributes
    ----------
    capital : Result
        For each `scenario` and `t`, the capital as `value`, with `se`, `lower` and `upper`; and `exact`,
        `exact_error` and `second_route` where an analytic method is quick.
    scenario : Scenario
        What was run, with the seed and the paths that were used.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> storms = {"name": "Storms", "scale": {"claim_rate": 1.1}}
    >>> result = rl.stress(model, u=10, t="inf", shocks=[storms], paths=5000, seed=1)
    >>> print(result.capital["scenario"], result.capital["value"].argmax())
    ['base' 'Storms'] 1
    """

    jobs: int | None = field(kw_only=True, default=None)

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        parts = finding_text(self, style), super().to_text(most, style), trade_off_text(self, style)
        return "\n\n".join(filter(None, parts))

    def plot(self, ax: "Axes | None" = None, *, quantity: str | None = None, x: str | None = None) -> "Axes":
        """Draw the shocks, ranked by their effect at the point `at`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        quantity : {"ruin_probability", "capital"}, optional
            What to rank by; by default the first. With `x`, any quantity of the result.
        x : {"u", "t", "y"}, optional
            In place of the ranking, draw the base against this axis.

        Returns
        -------
        matplotlib.axes.Axes
            For further drawing.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> storms = {"name": "Storms", "scale": {"claim_rate": 1.1}}
        >>> result = rl.stress(model, u=10, t="inf", shocks=[storms], paths=5000, seed=1)
        >>> [label.get_text() for label in result.plot().get_yticklabels()].count("Storms")
        1
        """
        from ruinlab.model.plot import axes_or_new
        from ruinlab.studies.stress.charts import draw_ranking

        if x is not None:
            base = self["scenario"] == BASE
            return Result({name: cells[base] for name, cells in self.columns.items()}).plot(ax, quantity=quantity, x=x)
        measure = checks.choice("quantity", quantity or "ruin_probability", ("ruin_probability", "capital"))
        return draw_ranking(axes_or_new(ax), self, Measure.of(self, measure))

    @one_blas_thread()
    def write(
        self,
        folder: str | PathLike[str],
        *,
        title: str | None = None,
        currency: str | None = None,
        author: str | None = None,
    ) -> Path:
        """Write the report. Its curves take further paths.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier report there is replaced, and other files are left.
        title, currency, author : str, optional
            For the report, in place of those that `stress` was given. A currency may have a scale, as in "EUR m".

        Returns
        -------
        pathlib.Path
            That of report.html. Beside it are report.md, the figures, and the rows as CSV and JSON.

        Raises
        ------
        InputError
            If the folder cannot be written to.

        Examples
        --------
        >>> import tempfile, ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> storms = {"name": "Storms", "scale": {"claim_rate": 1.1}}
        >>> result = rl.stress(model, u=10, t="inf", shocks=[storms], paths=5000, seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(result.write(folder).name)
        report.html
        """
        labelled = replace(self, scenario=self.scenario._labelled(title=title, currency=currency, author=author))
        return write_stress(labelled, folder, RunOptions(jobs=self.jobs), EarlyStop())


@showing_progress()
def write_stress(result: Stress, folder: str | PathLike[str], run: RunOptions, stop: EarlyStop) -> Path:
    """`Stress.write`, leaving out the curves that are not ready by an early stop."""
    from ruinlab.studies.stress.pages import report

    names = [row["scenario"] for row in ranked(result, Measure.of(result, PSI)) if row["scenario"] != BASE]
    curves = curves_of(result, names[:MOST_SHOCKS], run, stop) if names and not result.partial else None
    return write_framed(folder, report(result, curves), result)
