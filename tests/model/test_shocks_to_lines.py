import tomllib

import pytest

import ruinlab as rl
from ruinlab.model.scenario import scenario_from_dict
from ruinlab.model.shocks import Shock, as_sweep, sweep_cells

LOW = {"kind": "excess_of_loss", "retention": 2, "limit": 3, "premium": 1}
LOW |= {"reinstatements": 1, "reinstatement_premium": 1}
TOP = {"kind": "excess_of_loss", "retention": 5, "limit": 10, "loading": 0.5, "name": "Top"}
MOTOR = {"name": "Motor", "premium": 12, "claim_rate": 10, "claims": rl.Exponential(mean=1), "claim_rate_cv": 0.1}
MOTOR |= {"plan": {"claims_inflation": [0.01, 0.02], "volume": [1, 2]}}
FIRE = {"name": "Fire", "premium": 9, "claim_rate": 2, "claims": rl.Exponential(mean=3), "reinsurance": [LOW, TOP]}
MODEL = rl.RiskModel(line=[MOTOR, FIRE], claim_rate_cv=0.05, plan={"volume": [1, 1.5]})


def shocked(model=MODEL, **keys):
    return Shock.from_dict({"name": "x", **keys}).apply(model)


def by_line(model, what, year=0):
    return [what(line) for line in model.timeline(3).through(3)[year].lines]


def test_a_shock_acts_on_its_line_or_else_on_each():
    halved = MODEL.replace(line=[MOTOR | {"premium": 6}, FIRE])
    assert shocked(line="Motor", scale={"premium": 0.5}) == shocked(scale={"Motor": {"premium": 0.5}}) == halved
    assert shocked(add={"premium": 1}) == MODEL.replace(line=[MOTOR | {"premium": 13}, FIRE | {"premium": 10}])
    both = shocked(scale={"claim_rate": 2, "Fire.claim_rate": 1.5})
    assert by_line(both, lambda line: line.claim_rate) == [20, 6]


def test_keys_of_both_the_model_and_its_lines_move_once():
    def rates(model):
        return by_line(model, lambda line: line.claim_rate, 1)

    def growth(model):
        return [size / usual for size, usual in zip(sizes(model), sizes(MODEL), strict=True)]

    def sizes(model):
        return by_line(model, lambda line: line.accounts.gross_claims / line.claim_rate, 1)

    assert rates(MODEL) == [30, 3] and rates(shocked(scale={"volume": 2})) == [60, 6]
    assert rates(shocked(set={"volume": 2})) == [20, 4]
    assert growth(shocked(scale={"claim_size": 2})) == pytest.approx([2, 2])
    # The second year's claims have the force's integral up to 1.5.
    assert growth(shocked(add={"claims_inflation": 0.1})) == pytest.approx([1.161834] * 2)
    assert growth(shocked(scale={"claims_inflation": 2})) == pytest.approx([1.020201, 1])
    varied = shocked(scale={"claim_rate_cv": 2})
    assert by_line(varied, lambda line: (line.claim_rate_cv, line.own_rate_cv)) == [(0.1, 0.2), (0.1, 0)]


def test_a_dated_shock_to_a_line_leaves_the_other_years():
    model = shocked(line="Fire", scale={"claim_rate": 2}, **{"from": 1, "to": 2})
    rates = [by_line(model, lambda line: line.claim_rate, year) for year in range(3)]
    assert rates == [[10, 2], [30, 6], [30, 3]]


@pytest.mark.parametrize(
    "keys",
    [
        {"line": "Fire", "treaty": 2, "set": {"retention": 6}},
        {"treaty": "Top", "set": {"retention": 6}},
        {"line": "Fire", "add": {"2.retention": 1}},
        {"scale": {"Fire.Top.retention": 1.2}},
        tomllib.loads("set = { Fire.2.retention = 6 }"),
    ],
)
def test_ways_to_name_one_treaty(keys):
    assert shocked(**keys) == MODEL.replace(line=[MOTOR, FIRE | {"reinsurance": [LOW, TOP | {"retention": 6}]}])
    shock = Shock.from_dict({"name": "x", **keys})
    assert Shock.from_dict(shock.to_dict()) == shock and shock.values(MODEL) == {"Fire.Top.retention": 6}


def test_a_tower_moves_at_once_and_a_price_reaches_the_treaties_that_have_it():
    def treaties(**keys):
        return [treaty.to_dict() for treaty in shocked(**keys).line[1].model.treaties]

    moved = treaties(add={"Fire.1.reinsurance_limit": 2, "Top.retention": 2})
    assert moved == [LOW | {"limit": 5}, TOP | {"retention": 7}]
    assert treaties(scale={"reinsurance_premium": 2}) == [LOW | {"premium": 2}, TOP]
    assert treaties(set={"reinstatements": 3})[0] == LOW | {"reinstatements": 3}
    assert treaties(add={"Fire.1.aggregate_deductible": 4})[0] == LOW | {"aggregate_deductible": 4}
    quoted = treaties(treaty="Top", set={"reinsurance_premium": 2})[1]
    assert quoted["premium"] == 2 and "loading" not in quoted


def test_a_sweep_takes_addresses():
    cells = sweep_cells(as_sweep(tomllib.loads("Fire.1.reinstatements = [0, 2]\n'Top.retention' = [7]")))
    low, top = cells[1].apply(MODEL).line[1].model.treaties
    assert (cells[1].name, low.reinstatements, top.retention) == ("Fire.1.reinstatements = 2, Top.retention = 7", 2, 7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"line": "Moter", "add": {"premium": 1}}, "unknown line 'Moter'.*Motor"),
        ({"line": "Motor", "add": {"interest": 1}}, "interest belongs to the model"),
        ({"line": "Motor", "add": {"retention": 1}}, "Motor has none"),
        ({"add": {"retention": 1}}, "the line Fire has 2 treaties.*Fire.Top.retention"),
        ({"treaty": 3, "add": {"retention": 1}}, "no treaty '3'"),
        ({"treaty": 1, "add": {"premium": 1}}, "none of a treaty's keys"),
        ({"add": {"Top.premium": 1}}, "a treaty has no premium"),
        ({"add": {"Top.retension": 1}}, "did you mean 'retention'"),
        ({"add": {"Top.retention": -1}}, "line 'Fire'.*the layers overlap"),
        ({"add": {"Top.retention": 1}, "to": 1}, "only under a single treaty"),
        ({"set": {"premium": 1, "Fire.premium": 2}}, "set to two values"),
        ({"add": {"reinstatements": 0.5}}, "line 'Fire'.*treaty 1.*whole"),
    ],
)
def test_bad_shocks_name_the_line_and_the_treaty(keys, message):
    with pytest.raises(rl.InputError, match=message):
        shocked(**keys)


def test_a_file_with_an_unknown_line_is_refused_when_it_is_read():
    tables = {"model": MODEL.to_dict(), "grid": {"u": 1, "t": 1}, "sweep": {"Marine": {"premium": [1]}}}
    with pytest.raises(rl.InputError, match="no line or treaty 'Marine'"):
        scenario_from_dict(tables)
