"""A result that can write its own report."""

from __future__ import annotations

import copy
import pickle
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

from ruinlab.model import InputError, Law, Result, RiskModel, Scenario
from ruinlab.model.threads import one_blas_thread


@dataclass(frozen=True, eq=False, repr=False)
class Reportable(Result):
    """A `Result` that knows the `scenario` that it answers, and so can `write` a report with pictures."""

    scenario: Scenario | None = field(default=None, kw_only=True)

    @classmethod
    def _of(cls, result: Result, scenario: Scenario) -> Self:
        return scenario.with_caveats(cls(**vars(result), scenario=replace(scenario, model=_lean(scenario.model, {}))))

    @one_blas_thread()
    def write(
        self,
        folder: str | PathLike[str],
        *,
        title: str | None = None,
        currency: str | None = None,
        author: str | None = None,
    ) -> Path:
        """Write a report with pictures, the numbers as JSON and CSV, and a scenario file that gives them again.

        Curves between the points that were asked for are computed now, which takes a few seconds. They are labelled
        as such, and change none of the result's numbers.

        Parameters
        ----------
        folder : str or path
            It is made if need be. An earlier report in it is replaced, and no other file is touched.
        title : str, optional
            The report's heading.
        currency : str, optional
            The unit of the amounts, such as "EUR m". Nothing is converted.
        author : str, optional
            Who answers for the report.

        Returns
        -------
        pathlib.Path
            The path of report.html.

        Raises
        ------
        InputError
            If the folder cannot be written, or a file of your own is in the way.

        Examples
        --------
        >>> import tempfile
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(rl.exact(model, u=[0, 10], t=1).write(folder, title="Motor book").name)
        report.html
        """
        from ruinlab.studies.overview.pages import write_overview  # matplotlib is slow to load

        if self.scenario is None:
            raise InputError(
                "this result was pickled without its model, whose claim law cannot be pickled; "
                "write the report before pickling, or define the law at the top level of a module"
            )
        scenario = self.scenario._labelled(title=title, currency=currency, author=author)
        return write_overview(folder, self, replace(scenario, model=_lean(scenario.model, {})))

    def __getstate__(self) -> dict[str, Any]:
        """A user's own law may not pickle, and must not take the numbers with it."""
        try:
            pickle.dumps(self.scenario)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"scenario": None}
        return vars(self)


def _lean(item: Any, seen: dict[int, Any]) -> Any:
    """A copy of a model without the tables that the simulator keeps on its laws.

    They take megabytes, and a study may keep thousands of results.
    """
    if type(item) is tuple:
        return tuple(_lean(each, seen) for each in item)
    if not isinstance(item, Law | RiskModel):
        return item
    if id(item) not in seen:
        twin = seen[id(item)] = copy.copy(item)
        for cached in ("_compiled_tables", "net", "_periods"):
            vars(twin).pop(cached, None)
        vars(twin).update({name: _lean(value, seen) for name, value in vars(twin).items()})
    return seen[id(item)]
