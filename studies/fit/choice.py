"""Which law the scenario gets, at what premium, and what a reader should be warned of in both."""

import math
from dataclasses import dataclass

from ruinlab.model import Empirical, InputError, Law
from ruinlab.model.printing import amount
from ruinlab.studies.fit.candidates import Candidate, rank
from ruinlab.studies.fit.capital import plausible_laws
from ruinlab.studies.fit.observed import ObservedClaims
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.splice import Splice, by_rule, splices
from ruinlab.studies.fit.tables import about_misfit, rounded

# A fitted mean is far from the observed one beyond this share: as much as the usual loading.
_FAR = 0.1


@dataclass(frozen=True)
class Choice:
    """`laws` are those of recorded claims, and `name` is the scenario's. `tried` are splices at other thresholds."""

    name: str
    laws: dict[str, Law]
    candidates: list[Candidate]
    failed: dict[str, str]
    best: Candidate | None
    splice: Splice | None
    tried: list[Splice]
    sample: Sample

    @classmethod
    def among_fits(cls, observed: ObservedClaims, sample: Sample, asked: str, tail_from: float | None) -> "Choice":
        tried, splice = splices(sample), None
        if tail_from is not None:
            splice = Splice.at(sample, tail_from)
        elif tried or asked == "spliced":
            splice = by_rule(tried)
        candidates, failed = rank(sample)
        if asked in failed:
            raise InputError(f"the {asked} law cannot be fitted to these claims: {failed[asked]}")
        best = next(candidate for candidate in candidates if not candidate.boundary)
        if asked != "auto":
            name = asked
        elif tail_from is not None:
            name = "spliced"
        elif not best.faults:
            # Beyond the largest claim a mixture's tail is exponential, whatever the true one, so a rival goes first.
            name = next((each for each in plausible_laws(candidates) if each != "mixed_exponential"), best.name)
        else:
            name = "spliced" if splice and not splice.faults else "empirical"
        laws = {each.name: each.recorded for each in candidates}
        laws |= {"spliced": splice.law} if splice else {}
        laws["empirical"] = Empirical(values=observed.amounts)
        return cls(name, laws, candidates, failed, best, splice, tried, sample)

    @classmethod
    def of_events(cls, sample: Sample, asked: str, tail_from: float | None) -> "Choice":
        """An event loss table is a model already, and no sample that a law could be fitted to."""
        if asked not in ("auto", "empirical") or tail_from is not None:
            raise InputError(
                "an event loss table (rate_column) is a law already, so none is fitted to it; leave out law (--law) "
                "and tail_from (--tail-from)"
            )
        return cls("empirical", {"empirical": sample.law()}, [], {}, None, None, [], sample)

    @property
    def law(self) -> Law:
        return self.laws[self.name]

    @property
    def faults(self) -> tuple[str, ...]:
        """Why the scenario's law fits badly, if it does."""
        if self.splice and self.name == "spliced":
            return self.splice.faults
        return next((each.faults for each in self.candidates if each.name == self.name), ())

    @property
    def plausible(self) -> list[str]:
        if self.sample.of_events:
            return [self.name]
        return plausible_laws(self.candidates) + (["spliced"] if self.splice and not self.splice.faults else [])

    @property
    def priced_mean(self) -> float:
        """The mean claim on which the premium rests: the law's own, so that the model has the loading asked for."""
        return self.law.mean if math.isfinite(self.law.mean) else self.sample.mean

    def warnings(self, loading: float, premium: float, capital: float) -> list[str]:
        """`premium` has the loading on the observed claims, and `capital` goes with it."""
        failed = [f"The {name} law could not be fitted: {reason}." for name, reason in self.failed.items()]
        misfit = [about_misfit(self.best)] if self.best and self.best.faults and self.name != "spliced" else []
        return [*failed, *misfit, *self._about_the_law(), *self._about_the_mean(loading, premium, capital)]

    def _about_the_law(self) -> list[str]:
        name, splice = self.name, self.splice
        if self.best is None:
            return [
                "Each event costs just its listed loss. Any spread about that is left out, and would add to the risk."
            ]
        if name == "empirical":
            text = "The empirical law has no claim above the largest seen, so it may understate ψ at large u."
            if math.isinf(self.best.mean):
                text += f" The {self.best.name} fit has an infinite mean."
            if splice is None:
                text += " The claims are too few, or too alike, to splice a tail to it."
            elif splice.faults:
                text += f" A spliced tail fits badly ({'; '.join(splice.faults)}); --law spliced takes it all the same."
            return [text]
        used = next((each for each in self.candidates if each.name == name), None)
        warnings = []
        if self.faults and used is not self.best:
            warnings.append(f"The scenario's law, {name}, fits badly: {'; '.join(self.faults)}.")
        if used and used.boundary:
            warnings.append(f"The likelihood of the scenario's law, {name}, has no maximum: {used.boundary}.")
        if splice and not used and math.isfinite(end := splice.tail.support[1]):
            warnings.append(f"The spliced tail has a negative shape, so it allows no claim above {amount(end)}.")
        return warnings

    def _about_the_mean(self, loading: float, premium: float, capital: float) -> list[str]:
        name, mean, seen = self.name, self.law.mean, self.sample.mean
        if math.isinf(mean):
            return [
                f"The fitted {name} law has an infinite mean: no premium covers it, and ultimate ruin is certain. "
                "The loading was put on the observed mean instead, and only finite horizons are informative."
            ]
        warnings = [f"The premium does not exceed the expected claims under the {name} law."] if loading <= 0 else []
        if abs(mean / seen - 1) > _FAR:
            warnings.append(
                f"The {name} law's mean, {amount(mean)}, is {mean / seen:.3g} times the observed {amount(seen)}. The "
                f"loading was put on the law's mean, so the premium is {(1 + loading) * mean / seen:.3g} times the "
                f"observed claims. Put on the observed mean, it would give a premium of {amount(premium)} and a "
                f"one-year capital of {rounded(capital)}."
            )
        return warnings
