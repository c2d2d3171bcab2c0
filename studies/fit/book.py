"""The fit of one book or line: its laws, the choice among them, and ψ and the capital under each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ruinlab.model import Array, Grid, Result, RiskModel, Scenario, Settings
from ruinlab.model.printing import amount
from ruinlab.model.progress import begin_step
from ruinlab.sim import RunOptions
from ruinlab.sim.estimators.attritional import MOST_CLAIMS_A_PATH, NOTE
from ruinlab.studies.fit.bootstrap import Bootstrap
from ruinlab.studies.fit.capital import LawCapital, by_threshold
from ruinlab.studies.fit.caveats import law_caveats
from ruinlab.studies.fit.choice import Choice
from ruinlab.studies.fit.count_remarks import count_warnings
from ruinlab.studies.fit.observed import Observations, ObservedClaims
from ruinlab.studies.fit.result import Fit
from ruinlab.studies.fit.ruin import MOST_CLAIMS_A_YEAR, RuinSimulations, surpluses
from ruinlab.studies.fit.sample import Sample

_LEVEL = 0.95
_PATHS, _PATHS_OF_A_LARGE_BOOK = 40_000, 10_000
_CLAIMS_A_SCENARIO = 1.2e8


@dataclass(frozen=True)
class Request:
    """The options of `fit`, checked. Those in `reading` say how the file is read."""

    years: float | None
    threshold: float
    loading: float
    law: str
    tail_from: float | None
    resamples: int
    paths: int | None
    seed: int
    reading: dict[str, Any]

    def keywords(self) -> dict[str, Any]:
        """Those that repeat the fit."""
        asked = vars(self) | {"threshold": self.threshold or None, "reading": None} | self.reading
        return {name: value for name, value in asked.items() if value is not None}


def fit_book(observed: ObservedClaims, request: Request, run: RunOptions, line: str = "") -> Fit:
    begin_step(f"fitting the laws to {observed.amounts.size:,} claims" + (line and f" of {line}"), run.progress)
    sample = Sample.of(observed.amounts, request.threshold, observed.censored, observed.limits, observed.rates)
    rate = observed.rate.with_dates(observed.dates)
    if observed.rates is None:
        choice = Choice.among_fits(observed, sample, request.law, request.tail_from)
    else:
        choice, request = Choice.of_events(sample, request.law, request.tail_from), replace(request, resamples=0)
    chosen, splice, premium = choice.name, choice.splice, (1 + request.loading) * rate.value * choice.priced_mean
    model = RiskModel(premium=premium, claim_rate=rate.value, claim_rate_cv=rate.cv, claims=choice.law)
    paths = request.paths or (_PATHS_OF_A_LARGE_BOOK if rate.value > MOST_CLAIMS_A_YEAR else _PATHS)
    settings = Settings(paths=paths, seed=request.seed, level=_LEVEL, estimator="crude")

    # The scenario's premium rests on its own law's mean, and would flatter every law with a lower one.
    neutral = model.replace(premium=(1 + request.loading) * rate.value * sample.mean)
    same = math.isclose(neutral.premium, premium, rel_tol=1e-9)
    runs, u = RuinSimulations(neutral, settings, run), surpluses(model, sample.mean)
    if request.resamples:
        begin_step(f"fitting again to {request.resamples:,} resamples", run.progress)
    shifts, capitals = Bootstrap(chosen, sample, rate, splice).run(model, u, request.resamples, request.seed, run)
    begin_step("simulating ruin under each law", run.progress)
    compared = {name: runs.psi(each, u) for name, each in choice.laws.items()}
    own = compared[chosen] if same else replace(runs, model=model).psi(choice.law, u)
    columns = _columns(compared | {chosen: own}, chosen, shifts)
    columns["premium"] = np.where(columns["law"] == chosen, premium, neutral.premium)
    capital = _capital(choice, neutral, None if same else premium, capitals)

    info: dict[str, Any] = {
        "claims": observed.to_dict() | {"mean": sample.mean, "threshold": request.threshold or None},
        "claim_rate": rate.to_dict(_LEVEL),
        "capital": [each.to_dict() for each in capital],
        "fits": [candidate.to_dict() for candidate in choice.candidates],
        "splice": splice and splice.to_dict() | {"by_threshold": by_threshold([*choice.tried, splice], neutral)},
        "best": choice.best and choice.best.name,
        "law": chosen,
        "loading": request.loading,
        "premium": premium,
        "comparison_premium": neutral.premium,
        "resamples": request.resamples,
        **settings.to_dict(),
    }
    warnings = (
        *observed.warnings,
        *(_data_warnings(sample) if observed.rates is None else []),
        *count_warnings(rate),
        *choice.warnings(request.loading, neutral.premium, capital[0].compared),
    )
    caveats = (*law_caveats(model.claims, choice.faults, sample, capital), *count_warnings(rate))
    return Fit(
        columns=columns,
        info=info,
        notes=(*observed.notes, *([NOTE] if runs.large else [])),
        warnings=warnings,
        scenario=fitted_scenario(model, u, request.seed, observed.name, caveats),
        candidates=tuple(choice.candidates),
        laws=choice.laws,
        splice=splice,
        capital=tuple(capital),
        sample=sample,
        rate=rate,
        source=None,
        observed=Observations({"": observed}, request.threshold),
        compared=compared,
        options=replace(request, paths=paths).keywords(),
    )


def _limits(resampled: Array) -> Array:
    return np.quantile(np.nan_to_num(resampled), [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2], axis=0, method="weibull")


def _capital(choice: Choice, neutral: RiskModel, premium: float | None, resampled: Array) -> list[LawCapital]:
    """The scenario's law comes first, at its own `premium` if that differs from the one of the comparison.

    The best family, the splice and the empirical law are there in any case.
    """

    def under(name: str, premium: float) -> LawCapital:
        law, plausible = choice.laws[name], name in choice.plausible
        book = (neutral.claim_rate, neutral.claim_rate_cv, premium)
        return LawCapital.under(name, law, *book, plausible=plausible, mean_ratio=law.mean / choice.sample.mean)

    names = dict.fromkeys([choice.name, *choice.plausible, (choice.best or choice).name, "spliced", "empirical"])
    own, *others = (under(name, neutral.premium) for name in names if name in choice.laws)
    if premium is not None:
        own = replace(under(choice.name, premium), compared=own.compared)
    if resampled.size:
        lower, upper = _limits(resampled).tolist()
        own = replace(own, estimation_lower=min(lower, own.value), estimation_upper=max(upper, own.value))
    return [own, *others]


def _columns(estimates: dict[str, Result], chosen: str, shifts: Array) -> dict[str, Array]:
    names = ["quantity", "u", "t", "y", "value", "se", "bias", "lower", "upper", "method"]
    names = [name for name in names if name in estimates[chosen].columns]
    columns = {"law": np.repeat(np.array(list(estimates), object), len(estimates[chosen]))}
    columns |= {name: np.concatenate([each[name] for each in estimates.values()]) for name in names}
    spread = np.full((3, columns["law"].size), math.nan)
    if shifts.size:
        own = estimates[chosen]
        below, above = np.hypot(_limits(shifts), np.array([own["lower"], own["upper"]]) - own["value"])
        limits = np.clip([own["value"] - below, own["value"] + above], 0, 1)
        spread[:, columns["law"] == chosen] = [shifts.std(axis=0, ddof=1), *limits]
    return columns | dict(zip(("estimation_se", "estimation_lower", "estimation_upper"), spread, strict=True))


def fitted_scenario(model: RiskModel, u: Array, seed: int, name: str | None, caveats: Sequence[str]) -> Scenario:
    """With as many paths as let `stress` end in about a minute. The longest are attritional, and need no cut."""
    t, claims = [1.0, 5.0, 10.0], 10 * model.claim_rate
    paths = int(np.clip(round(_CLAIMS_A_SCENARIO / claims, -4), 20_000, 200_000))
    paths = 50_000 if claims > MOST_CLAIMS_A_PATH else paths
    title = f"Fitted to {name}" if name else "Fitted claims"
    return Scenario(model, Grid(u=u, t=t), Settings(paths=paths, seed=seed), title, caveats=tuple(caveats))


def _data_warnings(sample: Sample) -> list[str]:
    warnings = []
    if sample.size < 50:
        warnings.append(f"{sample.size} claims say little about the tail: the errors and intervals may be too narrow.")
    if not sample.threshold and sample.looks_truncated():
        warnings.append(
            f"The claims look truncated: they are dense down to {amount(sample.x[0], 10)}, with none below. If smaller "
            "losses went unrecorded, give the limit with --threshold, or the fitted laws are distorted."
        )
    return warnings
