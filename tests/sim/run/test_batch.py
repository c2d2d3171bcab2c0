"""Joining independent batches."""

import numpy as np
import pytest
from scipy import stats

from ruinlab.sim.run.batch import Batch, joined
from ruinlab.sim.scores.tally import Tally


def batch(method, points, scores, unit=1.0):
    """From scores by [path, point]."""
    ones, scaled = np.ones(len(points)), scores / unit
    tally = Tally(len(scores), scaled.sum(axis=0), (scaled**2).sum(axis=0), scaled.max(axis=0))
    names, units = np.full(len(points), method, object), unit * ones
    return Batch(1, 10**6, np.array(points), names, names == "crude", units, units, ones > 0, 0 * ones, tally)


def test_batches_in_other_units_and_on_other_points_pool_as_one_sample():
    rng = np.random.default_rng(1)
    first, second = 1e-9 * rng.random((400, 2)), 1e-9 * rng.random((900, 2))
    batches = [batch("tilting", [1, 0], first, 1e-9), batch("tilting", [1, 2], second, 3e-9)]
    evidence, methods = joined(batches, np.arange(4))
    samples = [first[:, 1], np.append(first[:, 0], second[:, 0]), second[:, 1]]
    assert evidence.value[:3] == pytest.approx([np.mean(each) for each in samples], rel=1e-12, abs=0)
    assert evidence.se[:3] == pytest.approx([stats.sem(each) for each in samples], rel=1e-9, abs=0)
    assert evidence.paths.tolist() == [400, 1300, 900, 0]
    assert np.isnan(evidence.value[3])
    assert methods.tolist() == ["tilting"] * 3 + [""]


def test_counts_that_saw_nothing_do_not_dilute_a_rare_estimate():
    rng = np.random.default_rng(2)
    counts, weights = (rng.random((50_000, 2)) < [0.002, 0]) * 1.0, rng.random((1000, 2)) * [0.004, 1e-12]
    tilts = [batch("tilting", [k], weights[:, [k]], unit) for k, unit in enumerate([0.004, 1e-12])]
    evidence, methods = joined([batch("crude", [0, 1], counts), *tilts], np.arange(2))
    expected = [np.append(counts[:, 0], weights[:, 0]).mean(), weights[:, 1].mean()]
    assert evidence.value == pytest.approx(expected, rel=1e-12, abs=0)
    assert methods.tolist() == ["crude+tilting", "tilting"]
    assert np.isnan(evidence.hits).all()


def test_one_batch_may_count_at_one_point_and_average_at_another():
    rng = np.random.default_rng(3)
    first, second = (np.stack([rng.random(n) < 0.5, rng.random(n)], axis=1) for n in (3000, 2000))
    both = batch(["crude", "conditional"], [0, 1], first)
    evidence, methods = joined([both, batch("crude", [0], second[:, :1])], np.arange(2))
    assert methods.tolist() == ["crude", "conditional"]
    assert evidence.hits[0] == first[:, 0].sum() + second[:, 0].sum()
    assert np.isnan(evidence.hits[1])
    assert evidence.value[1] == pytest.approx(first[:, 1].mean(), rel=1e-12)
