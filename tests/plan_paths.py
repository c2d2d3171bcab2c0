"""A plain simulation of the undiscounted surplus above the floor, period by period and claim by claim."""

import numpy as np
from scipy import special


def deficits(model, u, t, draw, paths=200_000, seed=1):
    """The deficit of each path at its ruin by t, or NaN. `draw(rng, size)` gives claims before any factor or treaty.

    Ruin at any time is looked for at claims and at the ends of periods, so only checks may go with volatility.
    """
    rng, timeline = np.random.default_rng(seed), model.timeline(t)
    surplus, found = np.full(paths, u - timeline.opening_drop, float), np.full(paths, np.nan)

    def look(who):
        ruined = who[(surplus[who] < 0) & np.isnan(found[who])]
        found[ruined] = -surplus[ruined]

    for period in timeline.through(t):
        (line,) = period.lines
        if period.redraws or not period.start:
            cv = line.claim_rate_cv
            factor = rng.gamma(cv**-2, cv**2, paths) if cv else np.ones(paths)
            term = period.force_sd * rng.standard_normal(paths)
        who, left = np.arange(paths), np.full(paths, period.length)
        while who.size:
            with np.errstate(divide="ignore"):
                wait = rng.exponential(size=who.size) / (line.claim_rate * factor[who])
            time, force = np.minimum(wait, left), period.force + term[who]
            surplus[who] += (
                (period.premium + force * (period.floor + surplus[who])) * time * special.exprel(force * time)
            )
            if period.volatility:
                noise = period.volatility * np.sqrt(time * special.exprel(2 * force * time))
                surplus[who] += noise * rng.standard_normal(who.size)
            who, left = who[wait < left], (left - wait)[wait < left]
            surplus[who] -= line.origin.factor * draw(rng, who.size)
            if not timeline.checks_only:
                look(who)
        surplus -= period.drop
        if period.checked or not timeline.checks_only:
            look(np.arange(paths))
    return found
