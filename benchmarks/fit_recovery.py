"""Whether fits to claims drawn from a known model recover it, and how often their 95% intervals hold the truth.

Run: python benchmarks/fit_recovery.py [files]
"""

import math
import sys
from collections.abc import Callable
from functools import partial

import numpy as np

import ruinlab as rl
from ruinlab.model import Law
from ruinlab.studies.fit.likelihood import FAMILIES, standard_errors
from ruinlab.studies.fit.sample import Sample
from ruinlab.studies.fit.splice import Splice, by_rule, splices

# For each parameter: the truth, the estimate, and the ends of its interval.
Found = dict[str, tuple[float, float, float, float]]


def censored(law: Law, limits: list[float], threshold: float, rng: np.random.Generator) -> Found:
    losses, caps = rl.Truncated(of=law, low=threshold).sample(rng, 1000), rng.choice(limits, 1000)
    sample = Sample.of(np.minimum(losses, caps), threshold, losses >= caps, caps)
    with np.errstate(all="ignore"):
        keys = FAMILIES[law.law].maximum(sample).keys
        reach = {key: 1.96 * error for key, error in standard_errors(law.law, keys, sample).items()}
    return {key: (law.parameters()[key], value, value - reach[key], value + reach[key]) for key, value in keys.items()}


def spliced(threshold: float | None, rng: np.random.Generator) -> Found:
    """A fifth of the claims lie in the tail. Above a higher threshold its shape is the same, but not its scale."""
    tail = rl.GeneralizedPareto(shape=0.5, scale=15_000, minimum=20_000)
    sample = Sample.of(rl.Spliced(body=LOGNORMAL, tail=tail, threshold=20_000, tail_weight=0.2).sample(rng, 1000), 0.0)
    found = Splice.at(sample, threshold) if threshold else by_rule(splices(sample))
    truths = {"shape": tail.shape} | ({"scale": tail.scale} if threshold else {})
    values, reach = found.tail.parameters(), {key: 1.96 * error for key, error in found.errors.items()}
    return {key: (truths[key], values[key], values[key] - reach[key], values[key] + reach[key]) for key in truths}


LOGNORMAL, LOMAX = rl.Lognormal(meanlog=9, sdlog=1.2), rl.Lomax(shape=1.5, scale=10_000)
CASES: dict[str, Callable[[np.random.Generator], Found]] = {
    "lognormal, limit 25,000": partial(censored, LOGNORMAL, [25_000], 0),
    "lognormal, threshold 2,000, limit 25,000": partial(censored, LOGNORMAL, [25_000], 2000),
    "Lomax, limits 20,000, 100,000 or none": partial(censored, LOMAX, [20_000, 100_000, math.inf], 0),
    "splice, tail from 20,000 as given": partial(spliced, 20_000),
    "splice, threshold by the rule": partial(spliced, None),
}

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    print("| model | parameter | truth | median estimate | coverage |\n| --- | --- | ---: | ---: | ---: |")
    for name, case in CASES.items():
        files = [case(np.random.default_rng([seed, 1])) for seed in range(count)]
        for key in files[0]:
            truth, value, lower, upper = np.array([found[key] for found in files]).T
            held = np.mean((lower <= truth) & (truth <= upper))
            print(
                f"| {name} | {key} | {truth[0]:,g} | {float(f'{np.median(value):.4g}'):,g} | {held:.1%} |", flush=True
            )
