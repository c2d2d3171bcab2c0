"""Hypothesis strategies for risk models, and settings under which a run is the same every time."""

import math

import numpy as np
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

import ruinlab as rl


def examples(count):
    """Shrinking is off, since it would take minutes over solvers; the failing example is printed as drawn."""
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=[HealthCheck.too_slow],
    )


def between(low, high):
    """Numbers that are even in their logarithm. Hypothesis's floats would take constants from the imported code."""
    return st.sampled_from(np.geomspace(low, high, 41).tolist())


_exponential = st.builds(rl.Exponential, rate=between(0.3, 3))
PHASE_TYPE = st.one_of(
    _exponential,
    st.builds(rl.Erlang, shape=st.sampled_from([2, 3]), rate=between(0.5, 4)),
    st.builds(lambda a, b: rl.Mixture(components=[(0.3, a), (0.7, b)]), _exponential, _exponential),
    st.builds(lambda a: rl.PhaseType(start=[0.6, 0.4], generator=[[-a, 1], [0.5, -1]]), between(1.5, 4)),
)
SMOOTH = st.one_of(
    st.builds(rl.Gamma, shape=between(1.2, 4), rate=between(0.5, 2)),
    st.builds(rl.Lognormal, meanlog=between(0.1, 1), sdlog=between(0.4, 1.3)),
    st.builds(rl.Lomax, shape=between(1.5, 6), scale=between(0.5, 3)),
    st.builds(rl.Weibull, shape=between(1.1, 3), scale=between(0.5, 3)),
)
ROUGH = st.one_of(
    st.builds(rl.Pareto, shape=between(1.5, 4), minimum=between(0.5, 3)),
    st.builds(rl.Uniform, low=between(0.1, 1), high=between(1.5, 3)),
    st.builds(lambda top: rl.Discrete(values=[1, 2, top], probabilities=[0.5, 0.3, 0.2]), st.sampled_from([3, 5, 8])),
)
FAMILIES = {"phase type": PHASE_TYPE, "smooth": SMOOTH, "rough": ROUGH}


@st.composite
def models(draw, laws, forces=(0.0, 0.0, 0.04, 0.5, -0.05), loadings=(0.25, 0.03, 1.5, 0.0, -0.2)):
    """`forces` are real forces as shares of the claim rate."""
    rate = draw(st.sampled_from([0.7, 3000.0, 0.02]))
    return rl.RiskModel(
        claims=draw(laws).scaled(draw(st.sampled_from([1.3, 2.5e6, 4e-3]))),
        claim_rate=rate,
        loading=draw(st.sampled_from(loadings)),
        interest=rate * draw(st.sampled_from(forces)),
    )


FEATURES = ["volatility", "claim_rate_cv", "check_every", "limit"]


@st.composite
def models_with(draw, laws, features):
    """Models with each of the `features`. A few claims come in a unit of time, for which a drawn claim rate lasts."""
    rate, claims = draw(st.sampled_from([1.6, 0.7, 3.0])), draw(laws).scaled(draw(st.sampled_from([1.3, 2.5e6, 4e-3])))
    keys = {
        "volatility": claims.mean * math.sqrt(rate) * draw(st.sampled_from([0.8, 0.4, 1.5])),
        "claim_rate_cv": draw(st.sampled_from([0.6, 0.3, 1.0])),
        "check_every": draw(st.sampled_from([0.5, 0.3, 1.0])),
    }
    keys = {name: value for name, value in keys.items() if name in features}
    if "limit" in features:
        layer = {"retention": claims.mean * draw(between(1, 1.5)), "limit": claims.mean * draw(between(0.3, 2))}
        keys["reinsurance"] = rl.Reinsurance(kind="excess_of_loss", loading=0.3, **layer)
    interest, inflation = draw(st.sampled_from([(0.1, 0.03), (0.0, 0.0), (0.0, 0.06)]))
    loading = draw(st.sampled_from([0.25, 1.0, -0.1]))
    return rl.RiskModel(claims=claims, claim_rate=rate, loading=loading, interest=interest, inflation=inflation, **keys)


def grid_for(model, ultimate=True):
    """A few mean claims of surplus, and horizons of a few claims."""
    horizons = [0.6 / model.claim_rate, 4.3 / model.claim_rate]
    return {"u": model.claims.mean * np.array([0, 0.9, 3.7]), "t": horizons + [math.inf] * ultimate}
