"""Every kind of result acts as a table, and everything shows well, with users' text as text."""

import copy
import pickle
from html import escape

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ruinlab as rl
from ruinlab.model import Grid, Settings
from ruinlab.model.shocks import as_shocks

MODEL = rl.RiskModel(premium=5, claim_rate=2, claims=rl.Exponential(mean=2))
RUN = {"paths": 5000, "seed": 1, "jobs": 1}
TEXT = "<script>$1 & $2</script>"
SHOCK = {"name": TEXT, "scale": {"claim_rate": 1.1}}


def claims():
    return pd.DataFrame({TEXT: np.random.default_rng(1).lognormal(7, 1, 100)})


def formula(u):
    raise ValueError(TEXT)


MAKERS = {
    "simulate": lambda: rl.simulate(MODEL, u=[0, 5], t="inf", **RUN),
    "exact": lambda: rl.exact(MODEL, u=[0, 5], t="inf"),
    "adjustment_coefficient": lambda: rl.adjustment_coefficient(MODEL),
    "compare": lambda: rl.compare(MODEL, u=[0, 5], t="inf", formula=formula, **RUN),
    "capital": lambda: rl.capital(MODEL, t="inf", target=0.05, **RUN),
    "stress": lambda: rl.stress(MODEL, u=5, t="inf", shocks=[SHOCK], caveats=[TEXT], **RUN),
    "fit": lambda: rl.fit(claims(), column=TEXT, years=10, law="lognormal", resamples=0, **RUN),
}
pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")


@pytest.fixture(scope="module")
def results():
    return {name: make() for name, make in MAKERS.items()}


@pytest.fixture(params=MAKERS)
def result(request, results):
    return results[request.param]


def test_it_is_indexed_as_a_data_frame_is(result):
    frame = result.to_frame()
    assert list(result) == list(result.keys()) == result._ipython_key_completions_() == list(frame)
    assert list(reversed(result)) == list(frame)[::-1]
    assert (len(result), bool(result)) == (len(frame), True)
    assert [key in result for key in ("value", "nothing", 0, ["value"])] == [True, False, False, False]
    assert result.get("value") is dict(result)["value"] is dict(result.items())["value"] is result["value"]
    assert result.get("nothing", 7) == 7


def test_pandas_takes_it(result):
    pd.testing.assert_frame_equal(pd.DataFrame(result), result.to_frame())


def test_a_name_that_pandas_could_not_unpack_is_refused():
    with pytest.raises(TypeError, match="to_frame"):
        pd.DataFrame(rl.Result({"value": np.ones(2), "claims.mean": np.ones(2)}))


def test_a_missing_column_lists_the_others(result):
    with pytest.raises(KeyError, match=f"no column 'nothing'; the columns are {', '.join(result.columns)}"):
        result["nothing"]
    for key in (0, slice(1), ["value"]):
        with pytest.raises(KeyError, match=r"\.rows\[0\]"):
            result[key]


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_it_can_be_copied_and_pickled(result, duplicate):
    twin = duplicate(result)
    assert (type(twin), twin.to_json(), repr(twin)) == (type(result), result.to_json(), repr(result))


@pytest.mark.parametrize("name", ["compare", "stress", "fit"])
def test_a_result_keeps_text_as_text(results, name):
    page = results[name]._repr_html_()
    assert "<script>" not in page
    assert escape(TEXT) in page
    assert "mathjax_ignore" in page.split(">")[0]


def test_a_comparison_opens_with_its_verdict(results):
    assert repr(results["compare"]).startswith("Verdict: discrepancy. ")
    page = results["compare"]._repr_html_()
    assert page.index("Verdict: discrepancy") < page.index("<li>") < page.index("<table")


def test_a_scenario_shows_its_model_its_grid_and_its_text():
    grid, settings = Grid(u=np.arange(51) * 1e5, t=[1, "inf"]), Settings(paths=2e6, seed=12345)
    scenario = rl.Scenario(MODEL, grid, settings, TEXT, shocks=as_shocks([SHOCK]), caveats=(TEXT,))
    for fact in ("5, a loading of 25%", "5,000,000 (51 in all)", "1; inf", "2,000,000", "12345"):
        assert fact in repr(scenario)
        assert fact in scenario._repr_html_()
    assert (repr(scenario).count(TEXT), scenario._repr_html_().count(escape(TEXT))) == (3, 3)


def test_the_repr_of_a_model_rebuilds_it():
    tail = rl.Truncated(of=rl.Lomax(shape=3, scale=10), low=1)
    spliced = rl.Spliced(body=rl.Gamma(shape=2, rate=1), tail=tail, threshold=5, tail_weight=0.1)
    law = rl.Mixture(components=[(0.5, rl.Capped(spliced, 50)), (0.5, stats.invgauss(0.5))])
    treaty = rl.Reinsurance(kind="excess_of_loss", retention=20, loading=0.3)
    model = rl.RiskModel(premium=9, waits=rl.Erlang(shape=2, rate=2), claims=law, interest=0.05, reinsurance=treaty)
    assert eval(repr(model), {name: getattr(rl, name) for name in rl.__all__}) == model


def test_many_claims_do_not_fill_the_screen():
    law = rl.Empirical(values=np.arange(1, 10_001))
    assert repr(law) == "Empirical(values=[1.0, 2.0, 3.0, ... 9,997 more])"
    assert "2,887" in law._repr_html_()  # the standard deviation, 10,000 / sqrt(12)
    assert escape(TEXT) in rl.Empirical(values=claims(), column=TEXT)._repr_html_()


def test_amounts_read_as_money():
    treaty = rl.Reinsurance(kind="excess_of_loss", retention=2e6, limit=3e6, loading=0.3)
    model = rl.RiskModel(premium=2.5e8, claim_rate=100, claims=rl.Lomax(shape=3, scale=4e6), reinsurance=treaty)
    for text in (model.describe(), model._repr_html_()):
        assert "e+" not in text
        assert all(amount in text for amount in ("250,000,000", "4,000,000", "2,000,000", "5,000,000"))
    with pytest.raises(rl.InputError, match=r"high \(1,000,000\) must be above low \(2,000,000\)"):
        rl.Uniform(low=2e6, high=1e6)


def test_a_model_whose_treaty_is_too_dear_still_shows():
    model = MODEL.replace(reinsurance=rl.Reinsurance(kind="quota_share", retention=0.1, loading=2))
    assert "leaves nothing of the premium" in model._repr_html_()


def test_the_table_of_methods_is_not_cut_short():
    table = rl.methods(MODEL)
    for part in (table, table[table["applies"]]):
        assert isinstance(part, pd.DataFrame)
        longest = max(part["domain"], key=len)
        assert " ".join(longest.split()) in " ".join(repr(part).split())
        assert escape(longest, quote=False) in part._repr_html_()
        assert part._repr_html_().count("<tr") == len(part) + 1


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda: rl.Exponential(mean="2,000"), "without quotation marks or thousands separators"),
        (lambda: MODEL.replace(interest="5%"), "such as 0.05 for 5%"),
        (lambda: Settings(level=95), "for 95%, write 0.95"),
        (lambda: rl.exact(rl.Scenario(MODEL, Grid(u=1, t=1)), u=1, t=1), r"pass its \.model"),
        (lambda: rl.exact("book.toml", u=1, t=1), "load_scenario"),
    ],
)
def test_a_common_slip_gets_advice(make, advice):
    with pytest.raises(rl.InputError, match=advice):
        make()
