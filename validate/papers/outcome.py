"""What the literature suite found."""

from dataclasses import asdict, dataclass

from ruinlab.validate.outcome import Outcome
from ruinlab.validate.papers.errata import EXPECTED, Finding
from ruinlab.validate.papers.method_checks import MethodCheck


@dataclass(frozen=True, eq=False, repr=False)
class SuiteOutcome(Outcome):
    """The rows set simulation against the best method at each point. `checks` has every method by name."""

    checks: tuple[MethodCheck, ...] = ()
    findings: tuple[Finding, ...] = ()

    @property
    def faults(self) -> list[str]:
        """Why the suite fails, if it does: a sentence for each reason.

        Examples
        --------
        >>> import ruinlab as rl
        >>> result = rl.literature(paths=50_000, jobs=1)
        >>> result.faults
        []
        """
        found, wrong = [finding.where for finding in self.findings], self.count("discrepancy")
        return [
            *([f"Simulation and formula disagree at {wrong:,} of {len(self):,} points."] if wrong else []),
            *(
                f"{check.method} fails {len(check.failures):,} of its checks."
                for check in self.checks
                if check.failures
            ),
            *(f"Unexpected finding: {where}." for where in found if where not in EXPECTED),
            *(f"A known erratum was not found: {where}." for where in EXPECTED if where not in found),
        ]

    @property
    def doubts(self) -> list[str]:
        """What the suite could not decide, as with too few paths for its rarest points.

        Examples
        --------
        >>> import ruinlab as rl
        >>> result = rl.literature(paths=50_000, jobs=1)
        >>> "could not be decided" in result.doubts[0]
        True
        """
        undecided = self.count("inconclusive")
        unchecked = [f"{check.method} ({', '.join(check.unchecked)})" for check in self.checks if check.unchecked]
        return [
            *([f"{undecided:,} of {len(self):,} points could not be decided."] if undecided else []),
            *([f"No case decides {'; '.join(unchecked)}."] if unchecked else []),
        ]

    @property
    def verdict(self) -> str:
        return "discrepancy" if self.faults else "inconclusive" if self.doubts else "agree"

    @property
    def summary(self) -> str:
        if self.faults or self.doubts:
            return " ".join([*(self.faults or ["No discrepancy was found."]), *self.doubts])
        return (
            f"All {len(self.checks)} methods pass their checks, and simulation agrees at all {len(self):,} points, at "
            f"an overall false-alarm rate of {self.info['alpha']:g}. The {len(self.findings)} known errata of the "
            "papers were found, and no others."
        )

    def to_dict(self) -> dict[str, object]:
        findings = [asdict(finding) | {"expected": finding.where in EXPECTED} for finding in self.findings]
        return super().to_dict() | {"findings": findings, "method_checks": [asdict(check) for check in self.checks]}
