"""The sentence and the table with which a report of `simulate` or `exact` opens."""

from dataclasses import replace

import pytest

import ruinlab as rl
from ruinlab.render.words import chance_in_words, money
from ruinlab.studies.overview.finding import finding

# ψ(u) = 0.8 exp(-u / 10), and given ruin the deficit is exponential with a mean of 2.
MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.RuinlabWarning")


def found(result):
    return list(finding(result, replace(result.scenario, currency="EUR m")))


def test_it_leads_with_the_middle_capital_and_shows_the_others():
    banner, table = found(rl.exact(MODEL.replace(floor=100), u=[110, 150, 130], t="inf"))
    assert banner.headline == (
        "With capital of EUR 130m, the chance of falling below the floor at any time in the future is 4.0%, "
        "about 1 in 25."
    )
    assert banner.tone == "plain" and banner.text.startswith("ψ(130, ∞) is 0.03982965")
    assert table.rows == [["EUR 110m", "29%"], ["EUR 130m", "4.0%"], ["EUR 150m", "0.54%"]]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"t": [0, 1, 5, "inf"]}, "the chance of ruin within 5 years is"),
        ({"method": "lundberg"}, "is at most 37%."),
        ({"method": "all"}, "is 29%."),
        ({"quantities": "deficit_distribution", "y": 2}, "with a shortfall of at most EUR 2m is 19%."),
        ({"quantities": ["ruin_probability", "deficit_distribution"], "y": 2, "given_ruin": True}, "EUR 2m is 63%."),
        ({"quantities": "discounted_penalty", "penalty": {"deficit": 1}, "given_ruin": True}, "shortfall is EUR 2m."),
        ({"quantities": "deficit_density", "y": 2}, "at EUR 2m, is 0.0541."),
    ],
)
def test_the_sentence_says_what_was_asked(keywords, words):
    assert words in found(rl.exact(MODEL, **{"u": 10, "t": "inf"} | keywords))[0].headline


def test_no_ruined_path_is_not_called_a_chance_of_0():
    banner, table = found(rl.simulate(MODEL, u=[0, 200], t=1, paths=1000, seed=1, estimator="crude"))
    assert banner.headline.endswith("within 1 year is known only to be below 0.37%.")
    assert "1,000 simulated paths" in banner.text and table.rows[1][1] == "below 0.37%"


def test_a_result_with_no_value_has_no_sentence():
    (banner,) = found(rl.simulate(MODEL, u=200, t=1, paths=1000, seed=1, estimator="crude", given_ruin=True))
    assert (banner.tone, banner.headline) == ("doubt", "No value was reached")


@pytest.mark.parametrize(
    ("chance", "words"),
    [
        (0.041, "4.1%, about 1 in 24"),
        (0.005, "0.50%, about 1 in 200"),
        (2e-9, "about 1 in 500,000,000"),
        (0.9971, "99.71%"),
        (1, "100%"),
    ],
)
def test_chances_in_words(chance, words):
    assert chance_in_words(chance) == words


@pytest.mark.parametrize(
    ("currency", "words"),
    [
        ("", "1,700"),
        ("EUR", "EUR 1,700"),
        ("£m", "£1,700m"),
        ("USD millions", "USD 1,700 million"),
        ("DKK", "DKK 1,700"),
    ],
)
def test_amounts_in_words(currency, words):
    assert money(1700, currency) == words
