"""The limits of a fitted scenario, which go with it into the results of other commands."""

import math
from collections.abc import Iterator, Sequence

from ruinlab.model import Law
from ruinlab.model.printing import amount
from ruinlab.studies.fit.capital import FAR_ABOVE, LawCapital, mean_is_far
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.tables import about_limits, rounded

_FEW_CLAIMS = 50
INDEPENDENT = (
    "The dependence between the lines was not estimated: the scenario takes them as independent. If they have bad "
    "years together, the book needs more capital. A claim_rate_cv under [model] gives them a common factor."
)


def law_caveats(law: Law, faults: Sequence[str], sample: Sample, capital: Sequence[LawCapital]) -> Iterator[str]:
    """For the scenario's `law`, which comes first in `capital`."""
    own = capital[0]
    if sample.has_limits:
        yield f"Each claim is capped at {about_limits(sample)}: the law is of amounts paid, not of ground-up losses."
    if sample.of_events:
        yield (
            "The model is an event loss table as it stands: each event costs just its listed loss, and none exceeds "
            f"{amount(law.support[1])}. Any spread about those losses, and any error in the table, are left out."
        )
    elif (top := law.support[1]) < sample.limit_bands[0][-1]:
        yield (
            f"The {own.law} law has no tail: no claim exceeds {amount(top)}, so the capital and small probabilities "
            "of ruin may be far too low."
        )
    if faults:
        yield f"The {own.law} law fits the claims badly: {'; '.join(faults)}."
    if math.isinf(law.mean):
        yield f"The {own.law} law has an infinite mean: only ψ and the capital at finite horizons are informative."
    elif mean_is_far(ratio := law.mean / sample.mean):
        yield f"The {own.law} law's mean, on which the fitted premium rests, is {ratio:.3g} times the observed one."
    rival = max((each for each in capital if each.plausible), key=lambda each: each.compared, default=own)
    if rival.compared > FAR_ABOVE * own.compared:
        yield (
            f"The {rival.law} law also fits the claims. At one premium for both, it needs a one-year capital of "
            f"{rounded(rival.compared)}, against {rounded(own.compared)} under the {own.law} law."
        )
    if own.estimation_upper > FAR_ABOVE * own.value:
        yield (
            f"The model is estimated from {sample.size:,} claims. As fitted, its one-year capital of "
            f"{rounded(own.value)} has a 95% interval of {rounded(own.estimation_lower)} to "
            f"{rounded(own.estimation_upper)}, which the intervals of a simulation leave out."
        )
    elif sample.size < _FEW_CLAIMS and not sample.of_events:
        yield f"The model is estimated from only {sample.size} claims, which say little about the tail."
    if sample.threshold:
        yield f"The claim rate, the law and the premium leave out all losses below {amount(sample.threshold, 10)}."
