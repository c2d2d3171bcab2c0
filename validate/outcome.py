"""What a comparison found, and how that is put in words."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from ruinlab.model import Result, Scenario, display
from ruinlab.model.grid import PROBABILITIES
from ruinlab.model.printing import amount, as_table, bound_if_unknown, with_error
from ruinlab.model.result import plain
from ruinlab.model.text import one_line
from ruinlab.render.numerals import p_value
from ruinlab.validate.closeness import closeness
from ruinlab.validate.formula import Formula
from ruinlab.validate.shape import ShapeTest
from ruinlab.validate.subject import place
from ruinlab.validate.verdicts import AGREE, DISCREPANCY, INCONCLUSIVE

_FOR_READING = ("scenario", "quantity", "u", "t", "y", "value", "se", "exact", "reference", "verdict", "witness")
_MOST_LISTED = 10
# Numerical methods often leave errors of this relative or absolute size, and mistakes in a formula seldom do.
_SLIGHT_SHARE, _SLIGHT_PROBABILITY = 1e-4, 1e-6
# A small absolute error is not slight if it is over this share of a rare probability.
_NOT_SLIGHT = 0.01
_ROLES = {
    "exact": "",
    "upper_bound": " (as an upper bound)",
    "lower_bound": " (as a lower bound)",
    "approximation": " (as an approximation)",
}


@dataclass(frozen=True, eq=False, repr=False)
class Outcome(Result):
    """Simulation set against reference values, with a `verdict` in each row.

    `band_lower` and `band_upper` hold at all points at once, and a `residual` beyond ±1 is a discrepancy.
    `scenarios` carry the seeds that were used.
    """

    scenarios: tuple[Scenario, ...] = ()
    diagnoses: tuple[str, ...] = ()
    shape_tests: tuple[ShapeTest, ...] = ()
    given: tuple[Scenario, ...] = ()  # The scenarios before a table split them, which a rerun starts from.
    formula: Formula | None = None  # Kept for the report's curves.

    def __getstate__(self) -> dict[str, object]:
        """A lambda or a function from a file would not pickle. Without it the report draws points."""
        return vars(self) | {"formula": None}

    def count(self, verdict: str) -> int:
        """How many points got a verdict.

        Parameters
        ----------
        verdict : {"agree", "discrepancy", "inconclusive"}
            The one to count.

        Returns
        -------
        int
            The number of rows.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.compare(model, u=[0, 5], t="inf", formula=lambda u: 0.8, seed=1)
        >>> result.count("discrepancy")
        1
        """
        return int(np.count_nonzero(self["verdict"] == verdict))

    @property
    def verdict(self) -> str:
        """The verdict on the whole: "discrepancy" if there is any, "agree" if every point does, or else "inconclusive".

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.compare(model, u=[0, 5], t="inf", formula=lambda u: 0.8, seed=1)
        >>> result.verdict
        'discrepancy'
        """
        if self.count(DISCREPANCY) or any(test.rejected for test in self.shape_tests):
            return DISCREPANCY
        return INCONCLUSIVE if self.count(INCONCLUSIVE) or not self.complete else AGREE

    @property
    def status(self) -> int:
        """The exit status that the command line gives: 0 for "agree", 1 for "discrepancy" and 3 for "inconclusive".

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.compare(model, u=[0, 5], t="inf", formula=lambda u: 0.8, seed=1)
        >>> result.status
        1
        """
        return {AGREE: 0, DISCREPANCY: 1, INCONCLUSIVE: 3}[self.verdict]

    @property
    def summary(self) -> str:
        """The verdict in a few sentences.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.compare(model, u=[0, 5], t="inf", formula=lambda u: 0.8, seed=1)
        >>> "at 1 of 2 points" in result.summary
        True
        """
        wrong, undecided = self.count(DISCREPANCY), self.count(INCONCLUSIVE)
        points = f"{len(self):,} points" if len(self) > 1 else "1 point"
        subject, tolerance = one_line(self.info["subject"]), f"{100 * self.info['tolerance']:g}%"
        role = _ROLES[self.info["kind"]]
        if self.verdict == DISCREPANCY:
            rejected = sum(test.rejected for test in self.shape_tests)
            places = [f"at {wrong:,} of {points}"] * bool(wrong)
            places += [f"in {rejected} of {len(self.shape_tests)} tests of a whole distribution"] * bool(rejected)
            rest = f"; {undecided:,} of the points could not be decided" if undecided else ""
            return (
                f"A discrepancy was found in {subject}{role}, {' and '.join(places)}{rest}.{self._extent()} "
                f"The chance of any false alarm in the whole comparison is held to {self.info['alpha']:g}."
            )
        agreeing = {name: column[self["verdict"] == AGREE] for name, column in self.columns.items()}
        shown = closeness(agreeing, self.info["kind"]) if undecided < len(self) else ""
        if undecided:
            others = f" At the other {len(self) - undecided:,} the checks agree{shown}." if shown else ""
            return (
                f"No discrepancy was found in {subject}{role}, but {undecided:,} of {points} could not be decided "
                f"to within {tolerance}.{others}"
            )
        everywhere = f"all {points}" if len(self) > 1 else "the one point"
        agreed = f"For {subject}{role}, the checks agree at {everywhere}{shown}"
        if not self.complete:
            return f"{agreed}, but the accuracy asked for was not reached."
        return f"{agreed}. The overall false-alarm rate is {self.info['alpha']:g}."

    def _extent(self) -> str:
        """How large the discrepancies are, so that a rough quadrature is not taken for a wrong formula."""
        failed = self["witness"] == "formula_error"
        text = f" The formula gave no number at {failed.sum():,} of them." if failed.any() else ""
        exact = ~np.isnan(self["exact"])
        truth = np.where(exact, self["exact"], self["value"])
        at = (self["verdict"] == DISCREPANCY) & ~failed & np.isfinite(self["reference"] - truth)
        if not at.any():
            return text
        error, probability = np.abs(self["reference"] - truth)[at], np.isin(self["quantity"][at], PROBABILITIES)
        with np.errstate(over="ignore"):
            share = error / np.where(truth[at] > 0, truth[at], np.nan)
        text += f" The largest absolute error is {'' if exact[at].all() else 'about '}{amount(error.max(), 2)}"
        if not np.isnan(worst := np.fmax.reduce(share)):
            text += f", and the largest relative error {worst:.2g}" + " times the true value" * bool(worst >= 1)
        slight = (share <= _SLIGHT_SHARE) | (probability & (error <= _SLIGHT_PROBABILITY) & (share <= _NOT_SLIGHT))
        slight &= np.isnan(self["reference_se"][at]) & ("table" not in self.info["options"] or not self.diagnoses)
        if self.info["kind"] != "exact" or not slight.all() or any(test.rejected for test in self.shape_tests):
            return text + "."
        return (
            f"{text}. Numerical integration or inversion can leave errors so small: if that accuracy is intended, "
            "test the values as an approximation, with a tolerance to match."
        )

    @property
    def details(self) -> list[str]:
        """What follows the summary: the worst points, the shapes rejected, the diagnoses and the sensitivity."""
        wrong, undecided = (self["verdict"] == verdict for verdict in (DISCREPANCY, INCONCLUSIVE))
        order = np.lexsort((-np.nan_to_num(np.abs(self["residual"]), nan=0.0), ~undecided, ~wrong))
        doubtful = order[: np.count_nonzero(wrong | undecided)]
        lines = [self._finding(row) for row in doubtful[:_MOST_LISTED]]
        if doubtful.size > _MOST_LISTED:
            lines.append(f"  ... and {doubtful.size - _MOST_LISTED:,} more points")
        lines += [
            f"  wrong shape in {test.variable} for {test.quantity} at u = {amount(test.u)}, t = {amount(test.t)}: "
            f"p {p_value(test.p_value)} from {test.sample:,} ruined paths"
            for test in self.shape_tests
            if test.rejected
        ]
        lines += [f"Diagnosis: {text}" for text in self.diagnoses]
        if (sizes := self["detectable"][np.isfinite(self["detectable"])]).size:
            span = " to ".join(dict.fromkeys(f"{amount(size, 2)}" for size in (sizes.min(), sizes.max())))
            lines.append(f"Smallest absolute error that would have been found, by point: {span}.")
        return lines

    def _finding(self, row: int) -> str:
        at = {name: column[row] for name, column in self.columns.items()}
        scenario = f"{one_line(at['scenario'])}, " if len(self.scenarios) > 1 else ""
        facts = [] if np.isnan(at["reference"]) else [f"under test {amount(at['reference'], 10)}"]
        if not np.isnan(at["reference_se"]) and facts:
            facts[0] += f" (se {amount(at['reference_se'], 2)})"
        if not np.isnan(at["exact"]):
            known = with_error(at["exact"], max(at["exact_error"], 1e-9 * at["exact"]))
            facts.append(f"exact {bound_if_unknown(at['exact'], at['exact_error']) or known}")
        facts.append(f"simulated {with_error(at['value'], at['se'])} (se {amount(at['se'], 2)})")
        return (
            f"  {at['verdict']} ({at['witness']}): {scenario}{at['quantity']} at {place(self.columns, row)}: "
            f"{', '.join(facts)}. {one_line(at['remark'])}"
        ).rstrip()

    def parts(self) -> Iterator[tuple[Scenario, Result]]:
        """Each scenario with its own rows. There are several if a table varies the model or has several columns.

        Returns
        -------
        iterator of (Scenario, Result)
            In the order of `scenarios`.

        Examples
        --------
        >>> import ruinlab as rl
        >>> model = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
        >>> result = rl.compare(model, u=[0, 5], t="inf", formula=lambda u: 0.8, seed=1)
        >>> [len(rows) for scenario, rows in result.parts()]
        [2]
        """
        for scenario in self.scenarios:
            own = self["scenario"] == scenario.title
            yield scenario, Result({name: column[own] for name, column in self.columns.items()})

    def to_dict(self) -> dict[str, object]:
        found = {"diagnoses": list(self.diagnoses), "shape_tests": plain([asdict(test) for test in self.shape_tests])}
        return {"verdict": self.verdict, "summary": self.summary} | found | super().to_dict()

    def to_text(self, most: int | None = None, style: str = "simple") -> str:
        shown = _FOR_READING if len(self.scenarios) > 1 else _FOR_READING[1:]
        return as_table(self.columns, most, style, shown)

    def __repr__(self) -> str:
        return "\n".join([f"Verdict: {self.verdict}. {self.summary}", *self.details, super().__repr__()])

    def _opening_html(self) -> str:
        tone = {AGREE: "good", DISCREPANCY: "bad", INCONCLUSIVE: "doubt"}[self.verdict]
        return display.callout(f"Verdict: {self.verdict}.", self.summary, tone) + display.bullets(self.details)
