"""How well `fit` recovers the current rate and the cv of negative binomial yearly counts. See docs/error-rates.md."""

import sys

import numpy as np

from ruinlab.studies.fit import arrivals

RATE = 200
# Years, yearly growth and cv.
BOOKS = [(10, 0, 0), (5, 0, 0.2), (10, 0, 0.2), (20, 0, 0.2), (10, 0.1, 0)]
BOOKS += [(10, 0.03, 0.2), (5, 0.1, 0.2), (10, 0.1, 0.2), (20, 0.1, 0.2)]


def trial(rng: np.random.Generator, years: int, growth: float, cv: float) -> list[float]:
    means = RATE * (1 + growth) ** np.arange(1.0 - years, 1)
    counts = rng.negative_binomial(cv**-2, 1 / (1 + cv**2 * means)) if cv else rng.poisson(means)
    starts = np.repeat(np.datetime64("2000") + np.arange(years).astype("timedelta64[Y]"), counts).astype(
        "datetime64[D]"
    )
    dates = starts + rng.integers(365, size=starts.size).astype("timedelta64[D]")
    found = arrivals.claim_rate(dates.size, dates, None).with_dates(dates).to_dict(0.95)
    rate_held, cv_held = found["lower"] <= RATE <= found["upper"], found["cv_lower"] <= cv <= found["cv_upper"]
    return [found["trend"], found["cv"] > 0, found["value"], rate_held, found["cv"], cv_held]


def main(files: int = 400) -> None:
    print("| years | growth | cv | trend found | cv found | mean rate | rate covered | mean cv | cv covered |")
    for years, growth, cv in BOOKS:
        rng = np.random.default_rng(1)
        means = np.mean([trial(rng, years, growth, cv) for _ in range(files)], axis=0)
        cells = map(format, means, [".1%", ".1%", ".1f", ".1%", ".3f", ".1%"])
        print(f"| {years} | {growth:.0%} | {cv} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
