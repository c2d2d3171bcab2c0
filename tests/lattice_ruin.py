"""Ruin in finite time for whole-number claims and no interest, by following the law of the total claims exactly."""

import math

import numpy as np


def lattice_ruin(model, u, t):
    """ψ(u,t) and its derivative in t. The total may not pass ⌊u + cs⌋, which rises by 1 at known times."""
    c, top = model.premium, math.floor(u + model.premium * t + 1e-12)
    jump = np.zeros((top + 1, top + 1))
    for value, chance in zip(*model.claims.atoms, strict=True):
        jump += chance * np.eye(top + 1, k=int(value))
    total, psi = np.eye(top + 1)[0], 0.0
    for level in range(math.floor(u), top + 1):
        n, span = level + 1, min((level + 1 - u) / c, t) - max((level - u) / c, 0)
        ruin = model.claims.tail(level - np.arange(n))
        # Term k has had k claims in the span. All terms are positive, so small chances keep their digits.
        mean = model.claim_rate * span
        alive, lost, weight = total[:n].copy(), 0.0, math.exp(-mean)
        total[:n] *= weight
        for k in range(1, 80):
            alive, lost, weight = alive @ jump[:n, :n], lost + alive @ ruin, weight * mean / k
            total[:n] += weight * alive
            psi += weight * lost
    return psi, model.claim_rate * total[:n] @ ruin
