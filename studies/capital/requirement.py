"""The result of `capital`."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np

from ruinlab.model import Result, Scenario
from ruinlab.model.printing import plus_minus
from ruinlab.model.threads import one_blas_thread
from ruinlab.studies.capital import remarks
from ruinlab.studies.capital.line_tables import as_text
from ruinlab.studies.capital.remarks import DISAGREES, MEANS


@dataclass(frozen=True, eq=False, repr=False)
class Requirement(Result):
    """What `capital` returns: the least capital or premium for each horizon, and the means given ruin.

    It is a `Result`, whose columns `help(capital)` lists.

    Attributes
    ----------
    scenario : Scenario
        The model, horizons and settings that it answers.

    Examples
    --------
    >>> import ruinlab as rl
    >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
    >>> result = rl.capital(model, t="inf", target=0.05, paths=20_000, seed=1)
    >>> result.rows[0]["quantity"], result.rows[0]["second_route"]
    ('capital', 'confirmed')
    """

    scenario: Scenario = field(kw_only=True)

    @property
    def partial(self) -> bool:
        """Whether the run was cut short, by `max_time`, Ctrl-C or the loss of its cluster.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.capital(model, t="inf", target=0.05, paths=20_000, seed=1)
        >>> result.partial
        False
        """
        return bool(self.info["partial"])

    @one_blas_thread()
    def write(
        self,
        folder: str | PathLike[str],
        *,
        title: str | None = None,
        currency: str | None = None,
        author: str | None = None,
    ) -> Path:
        """Write the report. Its capital for the end of each period alone takes further paths.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier report there is replaced, and other files are left.
        title, currency, author : str, optional
            Shown in the report. A currency may have its scale, as in "EUR m".

        Returns
        -------
        pathlib.Path
            That of report.html.

        Raises
        ------
        InputError
            If the folder cannot be written to.

        Examples
        --------
        >>> import tempfile, ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(rl.capital(model, t="inf", target=0.05, paths=20_000, seed=1).write(folder).name)
        report.html
        """
        from ruinlab.studies.capital.report import write_capital_report

        return write_capital_report(
            folder, self, self.scenario._labelled(title=title, currency=currency, author=author)
        )

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        # Each mean stands with its standard error, to the digits that this leaves.
        columns = {name: column for name, column in self.columns.items() if name not in ("method", "paths")}
        for name in {*MEANS, "exact"} & columns.keys():
            errors = columns.pop(f"{name}_se" if f"{name}_se" in columns else f"{name}_error")
            columns[name] = np.array(list(map(plus_minus, self[name], errors)), object)
        if "second_route" in columns:
            columns["second_route"] = np.where(self["second_route"] == DISAGREES, DISAGREES, "").astype(object)
        if "premium_factor" in columns:
            del columns["premium_factor"]
            if "factor" in columns.pop("value_is"):
                columns["quantity"] = np.full(len(self), "premium factor", object)
            else:
                columns["premium_factor"] = np.array(remarks.factors(self, self.scenario.model), object)
        first = ["quantity", "u", "t", "y", "value", "error", "se", "bias", "lower", "upper"]
        first += ["premium_factor", "exact", "second_route"]
        text = Result({name: columns.pop(name) for name in first if name in columns} | columns).to_text(most, style)
        return "\n\n".join([text, *as_text(self.info, most, style)])
