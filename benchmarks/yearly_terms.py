"""Whether the stated errors under yearly treaty terms hold, against sums that share nothing with the solvers.

Run: python benchmarks/yearly_terms.py [MODELS]

Each random model has one layer with yearly terms, and may have a stop loss and an uncertain claim rate. Claims with a
few values are summed over their numbers. Claims with a density go on lattices in two dimensions, the year's total in
the layer and outside it, with Richardson's step.
"""

import math
import sys
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize, special, stats

import ruinlab as rl
from ruinlab.analytic import Budget
from ruinlab.model import Array

STEP, TARGET, SECONDS = 0.25, 0.03, 4.0
YEARS = (1, 2)


@dataclass(frozen=True)
class Book:
    """`gain` is the premium that the treaties leave, and `rate` the reinstatement premium for a unit recovered."""

    gain: float
    count: float
    cv: float
    retention: float
    limit: float
    deductible: float
    reinstatements: int
    rate: float
    stop_from: float
    stop_limit: float

    def model(self, claims: rl.Law) -> rl.RiskModel:
        layer = {"kind": "excess_of_loss", "retention": self.retention, "limit": self.limit, "premium": 1}
        layer |= {"aggregate_deductible": self.deductible, "reinstatements": self.reinstatements}
        treaties = [layer | {"reinstatement_premium": self.rate * self.limit}]
        if self.stop_limit:
            treaties.append({"kind": "stop_loss", "retention": self.stop_from, "limit": self.stop_limit, "premium": 1})
        keys = {"claim_rate": self.count, "claim_rate_cv": self.cv, "claims": claims, "reinsurance": treaties}
        # The slight excess keeps the solver from laying its own lattice on the round terms.
        return rl.RiskModel(premium=self.gain + len(treaties) + 1e-10, check_every=1, **keys)

    def in_layer(self, claim: Array) -> Array:
        return np.clip(claim - self.retention, 0, self.limit)

    def net(self, outside: Array, inside: Array) -> Array:
        """The year's loss, from its claims outside the layer and inside it."""
        recovered = np.clip(inside - self.deductible, 0, (1 + self.reinstatements) * self.limit)
        kept = outside + inside - recovered
        paid = self.rate * np.minimum(recovered, self.reinstatements * self.limit)
        return kept - np.clip(kept - self.stop_from, 0, self.stop_limit) + paid

    def generating(self, z: Array) -> Array:
        """E[z^N] for the year's number of claims N."""
        return (1 + self.cv**2 * self.count * (1 - z)) ** -(self.cv**-2) if self.cv else np.exp(self.count * (z - 1))


def random_book(rng: np.random.Generator, *, on_lattice: bool) -> Book:
    def amount(low: float, high: float) -> float:
        x = rng.uniform(low, high)
        return 2 * STEP * round(x / 2 / STEP) if on_lattice else x

    count = rng.uniform(0.7, 5)
    return Book(
        gain=amount(1.1 * count, 1.6 * count),
        count=count,
        cv=rng.choice([0, 0.3]),
        retention=amount(0.5, 2),
        limit=amount(0.5, 3),
        deductible=amount(0, 2) * rng.integers(2),
        reinstatements=int(rng.integers(3)),
        rate=rng.choice([0, 0.5, 1]) if on_lattice else rng.uniform(0, 1) * rng.integers(2),
        stop_from=amount(count, 2 * count),
        stop_limit=amount(1, 4) * (rng.random() < 0.4),
    )


def ruin(losses: Array, chances: Array, gain: float, u: float, years: int) -> float:
    """By the first or second year-end, from the ascending losses of a year. The chance that they lack is ruin."""
    below = np.append(0, np.cumsum(chances))
    first = np.searchsorted(losses, u + gain, side="right")
    if years == 1:
        return 1 - below[first]
    return 1 - chances[:first] @ below[np.searchsorted(losses, u + 2 * gain - losses[:first], side="right")]


def by_counts(book: Book, values: Array, chances: Array) -> tuple[Array, Array]:
    counts = np.indices([45] * values.size).reshape(values.size, -1).T
    total, shape = counts.sum(axis=1), (book.cv or 1) ** -2
    number = stats.nbinom(shape, shape / (shape + book.count)) if book.cv else stats.poisson(book.count)
    splits = special.gammaln(total + 1) + (counts * np.log(chances) - special.gammaln(counts + 1)).sum(axis=1)
    losses = book.net(counts @ (values - book.in_layer(values)), counts @ book.in_layer(values))
    order = np.argsort(losses)
    return losses[order], np.exp(number.logpmf(total) + splits)[order]


def by_lattice(book: Book, law: stats.rv_continuous, top: float, step: float) -> tuple[Array, Array]:
    """The losses up to `top`. A claim is shared by its two neighbours, and damping keeps totals from wrapping round."""
    outside = math.ceil((top + book.stop_limit) / step) + 1
    inside = outside + math.ceil((1 + book.reinstatements) * book.limit / step)
    shape = [fft.next_fast_len(2 * size, real=True) for size in (outside, inside)]
    damping = np.outer(*(np.exp(-20 * np.arange(size) / size) for size in shape))
    x, claim = step * np.arange(outside + round(book.limit / step)), np.zeros(shape)
    places = (np.rint(part / step).astype(int) for part in (x - book.in_layer(x), book.in_layer(x)))
    nodes, weights = special.roots_sh_legendre(40)
    claim[*places] = np.diff(law.cdf(x[:, None] + step * nodes) @ weights, prepend=0)
    joint = (fft.irfft2(book.generating(fft.rfft2(claim * damping)), shape) / damping)[:outside, :inside].ravel()
    place = np.round(book.net(step * np.arange(outside)[:, None], step * np.arange(inside)).ravel() / step, 6)
    whole, part = np.divmod(place, 1)
    whole, size = whole.astype(int), int(place.max()) + 2
    chances = np.bincount(whole, joint * (1 - part), size) + np.bincount(whole + 1, joint * part, size)
    return step * np.arange(size), chances


def with_few_values(rng: np.random.Generator, enough: float) -> dict[str, Array]:
    """Each value's distance from the truth, as a multiple of its stated error."""
    book, size = random_book(rng, on_lattice=False), rng.integers(2, 4)
    values, chances = np.sort(rng.lognormal(0.2, 0.8, size)), np.sort(rng.dirichlet([3] * size))[::-1]
    model, year = book.model(rl.Discrete(values=values, probabilities=chances)), by_counts(book, values, chances)
    u = np.sort(rng.uniform(0, 8, 8))
    with Budget(SECONDS, enough).applied():
        found = rl.exact(model, u=u, t=YEARS)
    truth = [ruin(*year, book.gain + 1e-10, each, years) for each in u for years in YEARS]
    with Budget(SECONDS, enough).applied():
        capital = rl.capital(model, t=YEARS, target=TARGET, witness="exact")

    def least(years: int) -> float:
        def excess(u: float) -> float:
            return ruin(*year, book.gain + 1e-10, u, years) - TARGET

        return optimize.bisect(excess, 0, 200, xtol=1e-11) if excess(0) > 0 else 0.0

    return {
        "ψ, claims with a few values": abs(found["value"] - truth) / (found["error"] + 1e-12),
        "capital, claims with a few values": abs(capital["value"] - list(map(least, YEARS)))
        / (capital["error"] + 1e-9),
    }


def with_a_density(rng: np.random.Generator, enough: float) -> dict[str, Array]:
    """As `with_few_values`, less the doubt in the truth. Each u lies midway between two points of every lattice."""
    book, spread = random_book(rng, on_lattice=True), rng.uniform(0.6, 1.2)
    claims, law = rl.Lognormal(meanlog=0, sdlog=spread), stats.lognorm(spread)
    if rng.integers(2):
        claims, law = rl.Exponential(mean=1 + spread), stats.expon(scale=1 + spread)
    u = STEP * (np.sort(rng.choice(32, 8, replace=False)) + 0.5)
    lattices = [by_lattice(book, law, u[-1] + 2 * book.gain + 1, STEP / parts) for parts in (1, 3, 9)]
    rough = np.array([[ruin(*year, book.gain, each, years) for each in u for years in YEARS] for year in lattices])
    before, truth = rough[1:] + np.diff(rough, axis=0) / 8
    with Budget(SECONDS, enough).applied():
        found = rl.exact(book.model(claims), u=u, t=YEARS)
    doubt = np.abs(truth - before) / 8 + 1e-8
    return {"ψ, claims with a density": np.maximum(abs(found["value"] - truth) - doubt, 0) / found["error"]}


def main(models: int = 60) -> None:
    ratios: dict[str, list[float]] = {}
    warnings.simplefilter("ignore", rl.RuinlabWarning)
    for seed in range(models):
        try:
            # A study that wants few digits stops on a coarse lattice, where the errors must hold too.
            found = (with_few_values, with_a_density)[seed % 2](np.random.default_rng(seed), (0, 1e-4, 1e-2)[seed % 3])
        except rl.Refusal:
            print(f"Model {seed} is refused within {SECONDS:g} nominal seconds.")
            continue
        for name, each in found.items():
            ratios.setdefault(name, []).extend(each[np.isfinite(each)])
            if (each > 1).any():
                print(f"Model {seed}, {name}: off by {np.nanmax(each):.3g} times the stated error.")
    print("| value | number | outside the stated error | worst, as a share of it |\n| --- | ---: | ---: | ---: |")
    for name, each in ratios.items():
        print(f"| {name} | {len(each)} | {np.count_nonzero(np.array(each) > 1)} | {max(each):.2f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
