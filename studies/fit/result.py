"""The result of a fit."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from ruinlab.model.threads import one_blas_thread
from ruinlab.studies.fit.line_tables import lines_as_text
from ruinlab.studies.fit.outcome import FitOutcome
from ruinlab.studies.fit.tables import as_text


class Fit(FitOutcome):
    """What `fit` returns: a `Result` of ψ under each law, with the fitted model and a report.

    Attributes
    ----------
    scenario : Scenario
        The fitted `model`, with a grid and settings. It is ready to run.
    laws : dict of str to Law
        Each fitted law, by name.
    capital : tuple
        The one-year capital under the scenario's law, and then under the others. `info["capital"]` has it as plain
        data.
    lines : dict of str to Fit
        With `by`, each line's own fit, by name. The laws and the capital are then there, and are empty here.
    source : pathlib.Path or None
        The claims file.
    options : dict
        The keywords that repeat the fit.
    candidates, splice, sample, rate, observed, compared : object
        The workings. `info["fits"]`, `info["splice"]`, `info["claims"]` and `info["claim_rate"]` have them as plain
        data.

    Examples
    --------
    >>> import numpy as np, ruinlab as rl
    >>> claims = np.random.default_rng(1).lognormal(7, 1, 200)
    >>> result = rl.fit(claims, years=20, law="lognormal", resamples=0, paths=2000, seed=1)
    >>> print(result.info["law"], result.scenario.model.claim_rate)
    lognormal 10.0
    """

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        return lines_as_text(self, style) if self.lines else as_text(self, style)

    @one_blas_thread()
    def write(
        self,
        folder: str | PathLike[str],
        *,
        title: str | None = None,
        currency: str | None = None,
        author: str | None = None,
    ) -> Path:
        """Write the report, and the fitted scenario as scenario.toml.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier report there is replaced, and other files are left.
        title, currency, author : str, optional
            The heading, the unit of the amounts, and who answers for the work. They go into the scenario too.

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
        >>> import tempfile, numpy as np, ruinlab as rl
        >>> claims = np.random.default_rng(1).lognormal(7, 1, 200)
        >>> result = rl.fit(claims, years=20, law="lognormal", resamples=0, paths=2000, seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(result.write(folder).name)
        report.html
        """
        from ruinlab.studies.fit.pages import write_fit  # matplotlib is slow to load

        scenario = self.scenario._labelled(title=title, currency=currency, author=author)
        return write_fit(replace(self, scenario=scenario), folder)
