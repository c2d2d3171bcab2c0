"""How often a line's share of the tail value lies within 1.96 standard errors of the true one.

Run: python benchmarks/share_coverage.py [SEEDS]

The true values share nothing with ruinlab. For one year they come from the law of the total S, since a line with the
rate λ and claims X has the mean loss λ E[X; S + X > x] on the years with S > x. For more, they come from plain NumPy.
"""

import sys
import warnings

import numpy as np
from scipy import fft, stats

import ruinlab as rl
from ruinlab.model import Array

TARGET, PATHS = 0.05, 10_000
RATES, PREMIUMS = np.array([6.0, 1.5]), np.array([7.0, 4.5])
MOTOR = rl.Gamma(shape=2, rate=2), stats.gamma(2, scale=0.5)
FIRE = {
    "gamma": (rl.Gamma(shape=1.5, rate=0.75), stats.gamma(1.5, scale=1 / 0.75)),
    "lognormal": (rl.Lognormal(meanlog=0, sdlog=1.2), stats.lognorm(1.2)),
    "Lomax of shape 1.8": (rl.Lomax(shape=1.8, scale=1.6), stats.lomax(1.8, scale=1.6)),
}


def in_one_year(laws: list) -> Array:
    """The years with a total below the quantile are summed, so that no tail is cut off."""
    step, size = 0.001, 2**18
    x, damping = step * np.arange(size), np.exp(-25 * np.arange(size) / size)
    claims = RATES[:, None] * [law.cdf(x + step / 2) - law.cdf(x - step / 2) for law in laws]
    total = np.exp(fft.rfft(claims.sum(axis=0) * damping) - RATES.sum())
    below = np.cumsum(fft.irfft(total) / damping)[: size // 4]
    parts = np.cumsum(fft.irfft(total * fft.rfft(x * claims * damping)) / damping, axis=1)[:, : size // 4]
    spared = [np.interp(1 - TARGET, below, part) for part in parts]
    return (RATES * [law.mean() for law in laws] - spared) / TARGET - PREMIUMS


def at_any_time(laws: list, t: float, batches: int = 40, paths: int = 100_000) -> Array:
    """Its own error is a twentieth of a run's."""
    rng, found = np.random.default_rng(1), []
    for _ in range(batches):
        time, paid, peak = np.zeros(paths), np.zeros((2, paths)), np.zeros((2, paths))
        while (time := time + rng.exponential(1 / RATES.sum(), paths)).min() <= t:
            first = rng.random(paths) < RATES[0] / RATES.sum()
            for line, chosen in enumerate((first, ~first)):
                paid[line, chosen] += laws[line].rvs(chosen.sum(), random_state=rng)
            losses = paid - np.outer(PREMIUMS, time)
            peak = np.where((losses.sum(axis=0) > peak.sum(axis=0)) & (time <= t), losses, peak)
        found.append(peak[:, np.argsort(peak.sum(axis=0))[-round(TARGET * paths) :]].mean(axis=1))
    return np.mean(found, axis=0)


def main(seeds: int = 400) -> None:
    warnings.simplefilter("ignore", rl.RuinlabWarning)
    print("| Fire's claims | ruin | line | true share | mean se | spread of the runs | covered |")
    print("| --- | --- | --- | ---: | ---: | ---: | ---: |")
    for name, check_every, t in [*((name, 1, 1) for name in FIRE), ("gamma", None, 2)]:
        ours, laws = zip(MOTOR, FIRE[name], strict=True)
        lines = [
            {"name": line, "premium": premium, "claim_rate": rate, "claims": law}
            for line, premium, rate, law in zip(("Motor", "Fire"), PREMIUMS, RATES, ours, strict=True)
        ]
        model = rl.RiskModel(line=lines, check_every=check_every)
        truth = in_one_year(laws) if check_every else at_any_time(laws, t)
        options = {"t": t, "target": TARGET, "paths": PATHS, "witness": "simulation", "jobs": 1}
        runs = [rl.capital(model, seed=seed, **options).info["lines"] for seed in range(seeds)]
        when = "at the year's end" if check_every else f"at any time by t = {t}"
        for k, line in enumerate(lines):
            share, se = np.array([(run[k]["share"], run[k]["share_se"]) for run in runs]).T
            covered = np.mean(np.abs(share - truth[k]) <= 1.96 * se)
            figures = f"{truth[k]:.3f} | {se.mean():.3f} | {share.std():.3f} | {covered:.1%}"
            print(f"| {name} | {when} | {line['name']} | {figures} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
