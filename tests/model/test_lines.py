"""Lines and programmes of treaties, as the timeline gives them. Expected terms are worked out by hand."""

import math
import pickle

import pytest

import ruinlab as rl
from ruinlab.model.lines import MOST_LINES, line_alone
from ruinlab.model.risk_model import gross_timeline, lines_apart
from ruinlab.model.timeline import YearlyCover

MOTOR = {"name": "Motor", "premium": 10, "claim_rate": 3, "claims": rl.Exponential(mean=2)}
FIRE = {"name": "Fire", "premium": 80, "claim_rate": 1, "claims": rl.Uniform(low=0, high=100)}
BOTH = rl.RiskModel(line=[MOTOR, FIRE])
SHARE = {"kind": "quota_share", "retention": 0.5, "loading": 0.2}
STOP = {"kind": "stop_loss", "retention": 60, "limit": 20, "premium": 4}
REINSTATED = {"reinstatements": 2, "reinstatement_premium": 0.5}


def layer(retention, limit, **terms):
    price = {} if "loading" in terms else {"premium": 1}
    return {"kind": "excess_of_loss", "retention": retention, "limit": limit} | price | terms


def with_fire(**keys):
    return rl.RiskModel(line=[MOTOR, FIRE | keys])


def test_constant_lines_are_one_book_with_a_mixture():
    net = with_fire(reinsurance=SHARE, expense_ratio=0.25).net
    assert (net.features, net.claim_rate, net.premium) == (set(), 4, 10 + 60 - 1.2 * 25)
    assert net.claims.tail(20) == pytest.approx(0.75 * math.exp(-10) + 0.25 * 0.6)


def test_lines_can_be_kept_apart():
    (period,) = lines_apart(BOTH).replace(interest=0.1).timeline(1).periods
    assert [(line.name, line.premium) for line in period.lines] == [("Motor", 10), ("Fire", 80)]
    assert (period.book.claim_rate, period.book.claims.mean) == (4, 14)


def test_each_layer_attaches_to_the_claim_after_the_quota_share():
    claims = rl.Discrete(values=[10, 30, 50, 70, 200], probabilities=[0.2] * 5)
    tower = [SHARE, layer(30, 20, loading=0), layer(10, 10)]
    net = rl.RiskModel(premium=100, claim_rate=2, claims=claims, reinsurance=tower).net
    # Halves of 5, 15, 25, 35 and 100 cede 0, 5, 10, 10 + 5 and 10 + 20.
    assert net.claims.values.tolist() == [5, 10, 15, 20, 70]
    assert net.premium == pytest.approx(100 - 1.2 * 2 * 36 - 2 * 5 - 1)


def test_a_yearly_layer_attaches_lower_by_the_plain_layers_beneath_it():
    programme = [layer(5, 10), layer(20, 10, premium=4, **REINSTATED), layer(40, 10), STOP]
    model = with_fire(reinsurance=programme).replace(plan={"volume": [1, 3]})
    first, second = model.timeline(2).through(2)
    assert first.redraws and second.redraws
    assert second.lines[1].yearly_layers == (YearlyCover(10, 10, 0, 30, 20, pytest.approx(3 * 0.5 * 4 / 10)),)
    assert second.lines[1].stop_loss == YearlyCover(0, math.inf, 60, 20)
    assert second.lines[1].origin.ceded == ((5, 15), (40, 50))
    assert second.premium == 3 * (90 - 10)


def test_the_models_factors_apply_on_top_of_a_lines():
    plan = {"start": [0, 0.5], "volume": [1, 2], "claim_size": [1, 3], "claims_inflation": [0.2, 0.2]}
    model = with_fire(plan=plan).replace(plan={"volume": [1, 5], "claims_inflation": [0.1, 0]}, reinsurance=STOP)
    periods = gross_timeline(model, 2).through(2)
    motor, fire = periods[-1].lines
    assert [period.end for period in periods] == [0.5, 1, 2]
    assert (motor.claim_rate, fire.claim_rate, periods[-1].premium) == (15, 10, 50 + 800 - 20)
    assert (motor.claims.mean, fire.claims.mean) == pytest.approx((2 * math.exp(0.1), 150 * math.exp(0.4)))
    assert fire.accounts == pytest.approx((800, 0, 1500 * math.exp(0.4), 0))


def test_the_seasons_of_two_lines_repeat_together():
    motor, fire = {"volume": [1, 2], "repeat": 2}, {"volume": [1, 2, 3], "repeat": 3}
    timeline = rl.RiskModel(line=[MOTOR | {"plan": motor}, FIRE | {"plan": fire}]).timeline()
    assert len(timeline.cycle) == 6
    rates = [tuple(line.claim_rate for line in period.lines) for period in timeline.through(14)]
    assert rates == [(3 * (1 + year % 2), 1 + year % 3) for year in range(14)]


@pytest.mark.parametrize(
    ("keys", "feature"), [({"claim_rate_cv": 0.1}, "own_rate_cv"), ({"reinsurance": STOP}, "yearly_terms")]
)
def test_what_no_single_book_can_stand_for_is_refused(keys, feature):
    net = with_fire(**keys).net
    assert net.features == {"line", feature}
    for read in (lambda: net.claims, lambda: net.timeline(1).periods[0].book):
        with pytest.raises(rl.Refusal):
            read()


def test_a_line_alone_has_none_of_what_belongs_to_no_line():
    plan = {"floor": [5, 6], "payment": [0, 1], "volume": [1, 2]}
    model = with_fire(claim_rate_cv=0.3).replace(plan=plan, reinsurance=STOP, interest=0.1, volatility=2)
    expected = rl.RiskModel(line=[FIRE], plan={"volume": [1, 2]}, interest=0.1, claim_rate_cv=0.3)
    assert line_alone(model, "Fire") == expected


def test_lines_survive_a_round_trip():
    model = with_fire(reinsurance=[SHARE, layer(5, 5, name="Low", **REINSTATED)], plan={"premium": [80, 90]})
    assert rl.RiskModel(**model.to_dict()) == model == pickle.loads(pickle.dumps(model)) == model.replace()
    assert "Low" in model.describe()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reinsurance": [layer(5, 10), layer(12, 5, name="Cat")]}, r"overlap: treaty 1 reaches 15, .*2 \('Cat'\)"),
        ({"reinsurance": [layer(9, 5), layer(2, None)]}, "treaty 2 has no limit"),
        ({"reinsurance": [SHARE, layer(5, 5, loading=0.2, aggregate_limit=9)]}, "treaty 2: .* needs premium"),
        ({"reinsurance": {"kind": "stop_loss", "retention": 5, "loading": 0}}, "needs premium"),
        ({"reinsurance": [layer(5, 5), layer(10, 5, premium=95)]}, "leaves nothing .* 80 .treaty 2 costs 95"),
        ({"reinsurance": [layer(5, 5, name="A"), layer(10, 5, name="A")]}, "2 treaties are named 'A'"),
        ({"reinsurance": [layer(5, 5), SHARE]}, "treaty 2, of kind quota_share, comes after"),
        ({"reinsurance": [STOP, STOP]}, "only one"),
        ({"reinsurance": layer(5, 5, reinstatements=1)}, "give both"),
        ({"reinsurance": layer(5, None, **REINSTATED)}, "give limit"),
        ({"reinsurance": layer(5, 5, aggregate_limit=9, **REINSTATED)}, "aggregate limit to 15"),
        ({"reinsurance": STOP | {"aggregate_limit": 5}}, "belongs to excess_of_loss"),
        ({"reinsurance": [layer(5, 5), STOP], "plan": {"retention": [5, 6]}}, "a single treaty"),
        ({"floor": 3}, "floor belongs to the model"),
        ({"plan": {"payment": [0, 1]}}, "payment belongs to the model"),
        ({"claim_rate": None}, "claim_rate is missing"),
        ({"waits": rl.Exponential(mean=1)}, "no waits"),
    ],
)
def test_a_lines_bad_input_names_it(keys, message):
    with pytest.raises(rl.InputError, match=f"line 'Fire': .*{message}"):
        with_fire(**keys).timeline(1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"line": [MOTOR, MOTOR]}, "2 lines are named 'Motor'"),
        ({"line": [MOTOR, FIRE | {"name": ""}]}, "line 2: name is missing"),
        ({"line": [MOTOR | {"name": "other"}]}, "is kept for"),
        ({"line": []}, "list of tables"),
        ({"line": [MOTOR | {"name": str(k)} for k in range(MOST_LINES + 1)]}, "the limit is 100"),
        ({"premium": 5}, "premium belongs to each line"),
        ({"expense_ratio": 0.1}, "expense_ratio belongs to each line"),
        ({"plan": {"claim_rate": [1, 2]}}, "claim_rate belongs to each line"),
        ({"reinsurance": layer(5, 5)}, "can only be a stop_loss"),
        ({"reinsurance": STOP | {"premium": 90}}, "leaves nothing"),
    ],
)
def test_bad_input_beside_lines(keys, message):
    with pytest.raises(rl.InputError, match=message):
        BOTH.replace(**keys).timeline(1)
