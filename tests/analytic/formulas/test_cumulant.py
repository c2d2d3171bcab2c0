"""The cumulant of a period, against the closed forms of exponential claims."""

import math
from dataclasses import replace

import pytest

from ruinlab.analytic.formulas.cumulant import cumulant, first_period, lundberg_root
from ruinlab.model import Exponential, Pareto, RiskModel
from ruinlab.model.timeline import Line

PERIOD = first_period(RiskModel(premium=5, claim_rate=2, claims=Exponential(rate=0.5)))


def test_lines_and_the_brownian_term_add_up():
    uncertain = Line("second", Exponential(rate=2), 3, claim_rate_cv=0.5)
    period = replace(PERIOD, volatility=3, lines=(*PERIOD.lines, uncertain))
    expected = [2 * r / (0.5 - r) - 4 * math.log(1 - 3 * r / (2 - r) / 4) + 4.5 * r**2 - 5 * r for r in (-1, 0, 0.3)]
    assert cumulant(period, [-1, 0, 0.3, 0.5]) == pytest.approx([*expected, math.inf], rel=1e-14)


def test_the_root_is_zero_where_there_is_no_adjustment_coefficient():
    assert lundberg_root(PERIOD) == pytest.approx(0.5 - 2 / 5, rel=1e-14)
    assert lundberg_root(replace(PERIOD, premium=4)) == 0
    assert lundberg_root(replace(PERIOD, lines=(Line("heavy", Pareto(shape=3, minimum=1), 1),))) == 0
