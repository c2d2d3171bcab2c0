"""Runs the literature suite."""

from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path

from ruinlab.analytic import remembering
from ruinlab.model import InputError, Scenario, Settings, checks
from ruinlab.render.frame import write_framed
from ruinlab.sim import RunOptions
from ruinlab.validate.comparing import compare_scenarios
from ruinlab.validate.comparison import Comparison
from ruinlab.validate.criteria import Criteria
from ruinlab.validate.papers.cases import CASES
from ruinlab.validate.papers.errata import find_errata
from ruinlab.validate.papers.method_checks import check_methods
from ruinlab.validate.papers.outcome import SuiteOutcome
from ruinlab.validate.papers.points import by_case
from ruinlab.validate.papers.tables import entries

SEED = 1
# The papers' grids reach probabilities too rare to pin down closely, and each case already has the paths that it needs.
_CRITERIA = Criteria(tolerance=0.5, follow_up=False)


@dataclass(frozen=True, eq=False, repr=False)
class Literature(SuiteOutcome, Comparison):
    """What `literature` returns: a `Comparison` of simulation with the best method at each point, with its report.

    Attributes
    ----------
    checks : tuple
        For each `method`, its `failures` and the quantities left `unchecked`.
    findings : tuple
        For each erratum, `where` it is, what was `printed`, what is `right`, and the `evidence`.

    Examples
    --------
    >>> import ruinlab as rl
    >>> result = rl.literature(paths=50_000, jobs=1)
    >>> all(finding.printed != finding.right for finding in result.findings)
    True
    """

    def write(
        self,
        folder: str | PathLike[str],
        *,
        title: str | None = None,
        currency: str | None = None,
        author: str | None = None,
    ) -> Path:
        from ruinlab.validate.papers.pages import report  # matplotlib is slow to load

        if currency is not None:
            raise InputError("the papers' amounts have no currency; leave it out")
        labels = {"title": self.info["title"] if title is None else title, "author": author or ""}
        title, author = (checks.text(name, text) for name, text in labels.items())
        return write_framed(folder, replace(report(self), title=title, author=author), self)


def literature(
    *, paths: int | None = None, seed: int | None = None, run: RunOptions, command: str | None = None
) -> Literature:
    """Check every method, recompute the papers' tables, and search them for errors.

    Without `paths`, each scenario gets enough of them to decide its rarest point. Without `seed`, a fixed one is
    used, so that the report can be reproduced.
    """
    seed = SEED if seed is None else seed
    scenarios = [
        Scenario(case.model, case.grid, Settings(paths=case.paths if paths is None else paths, seed=seed), case.title)
        for case in CASES
    ]
    with remembering():
        comparison = compare_scenarios(scenarios, criteria=_CRITERIA, run=run, command=command)
        simulated = by_case(comparison.rows)
        checks = tuple(check_methods(CASES, simulated))
    parts = {field.name: getattr(comparison, field.name) for field in fields(comparison)}
    parts["info"] = comparison.info | {"title": "The literature suite", "seed": seed}
    findings = find_errata(entries(simulated), simulated)
    return Literature(**parts, checks=checks, findings=tuple(findings))
