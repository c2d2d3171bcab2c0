"""`capital` and `stress` when they are cut short. The stop comes after a set number of chunks, not by the clock."""

import json
import math
import threading

import numpy as np
import pytest
from click.testing import CliRunner

import ruinlab as rl
from ruinlab.cli import main
from ruinlab.sim.engine import paths
from ruinlab.sim.run import chunks as driver

pytestmark = pytest.mark.filterwarnings("ignore::ruinlab.model.RuinlabWarning")

MODEL = rl.RiskModel(premium=9, claim_rate=2, claims=rl.Exponential(mean=3))
RUN = {"target": 0.02, "seed": 1, "jobs": 1}
SHOCKS = [{"name": "More claims", "scale": {"claim_rate": 1.1}}]


@pytest.fixture
def interrupt(monkeypatch):
    """Press Ctrl-C once, in the given pass over the paths, after so many chunks of it."""

    def arrange(chunks, in_pass=1):
        ordered_map, passes = driver.ordered_map, []

        def interrupted(*arguments):
            # Ctrl-C reaches only the main thread, so a worker's own passes do not count.
            if threading.current_thread() is not threading.main_thread():
                yield from ordered_map(*arguments)
                return
            passes.append(None)
            for done, part in enumerate(ordered_map(*arguments)):
                if (len(passes), done) == (in_pass, chunks):
                    raise KeyboardInterrupt
                yield part

        monkeypatch.setattr(driver, "ordered_map", interrupted)

    return arrange


def assert_same(cut, whole, names=("value", "se", "lower", "upper")):
    for name in names:
        np.testing.assert_array_equal(cut[name], whole[name])


@pytest.mark.parametrize("keys", [{}, {"solve": "premium", "u": [8, 20]}])
def test_a_partial_capital_is_the_result_of_the_paths_so_far(interrupt, keys):
    interrupt(2)
    cut = rl.capital(MODEL, t=[2, math.inf], paths=40_000, **keys, **RUN)
    whole = rl.capital(MODEL, t=[2, math.inf], paths=cut.info["paths"], **keys, **RUN)
    assert (cut.partial, cut.status, whole.partial, whole.status) == (True, 3, False, 0)
    assert 0 < cut.info["paths"] == cut["paths"][0] < 40_000
    assert "partial: the run was interrupted" in cut.warnings[0]
    assert np.isnan(cut["deficit"]).all()
    assert_same(cut, whole)


def test_a_stop_among_the_means_keeps_the_capital(interrupt):
    interrupt(1, in_pass=2)
    cut, whole = (rl.capital(MODEL, t=2, paths=40_000, **RUN) for _ in range(2))
    assert (cut.status, "all its paths" in cut.warnings[0]) == (3, True)
    assert cut["deficit_se"][0] > 1.5 * whole["deficit_se"][0]
    assert_same(cut, whole)


def test_a_partial_stress_is_the_result_of_the_paths_so_far(interrupt, tmp_path):
    interrupt(2)
    keys = {"u": [5, 20], "t": [2, math.inf], "shocks": SHOCKS, **RUN}
    cut = rl.stress(MODEL, paths=40_000, reverse="all", **keys)
    whole = rl.stress(MODEL, paths=cut.info["paths"], **keys)
    assert (cut.partial, cut.status, whole.status, cut.reverse[0]["outcome"]) == (True, 3, 0, "undecided")
    assert cut.info["paths"] < 40_000
    assert_same(cut, whole, ("value", "se", "upper", "difference", "difference_se"))
    assert_same(cut.capital, whole.capital)
    assert "The run was cut short" in cut.write(tmp_path).read_text(encoding="utf-8")


def test_a_stop_in_the_reverse_stress_gives_no_size(interrupt):
    interrupt(1, in_pass=4)
    cut = rl.stress(MODEL, u=25, t=2, shocks=SHOCKS, reverse="all", paths=20_000, **RUN)
    assert (cut.status, cut.info["paths"]) == (3, 20_000)
    assert (cut.reverse[0]["outcome"], cut.reverse[0]["size"]) == ("undecided", None)
    assert "during the reverse stress. The tables are whole" in cut.warnings[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"u": 90}, "rare values were only counted"), ({"u": 5, "target": 1e-7}, "while the capital was being sought")],
)
def test_a_stop_after_the_count_says_what_is_lacking(interrupt, keys, words):
    interrupt(0, in_pass=2)
    cut = rl.stress(MODEL, t=2, shocks=SHOCKS, paths=2000, **RUN | keys)
    assert (cut.partial, cut.info["paths"], "partial" in cut.columns) == (True, 2000, False)
    assert [words in text for text in cut.warnings if "is partial" in text] == [True]


@pytest.mark.parametrize(
    ("study", "keys", "first_run"),
    [(rl.capital, {"rel_error": 0.003}, 100_000), (rl.stress, {"u": 15, "shocks": [], "rel_error": 0.01}, 200_000)],
)
def test_a_longer_run_that_is_cut_short_does_not_lose_the_one_before(interrupt, study, keys, first_run):
    interrupt(0, in_pass=2)
    cut = study(MODEL, t=1, **keys, **RUN)
    assert (cut.partial, cut.info["paths"]) == (True, first_run)


@pytest.mark.parametrize(("study", "keys"), [(rl.capital, {}), (rl.stress, {"u": 5})])
def test_too_few_paths_give_a_message_and_no_number(interrupt, caplog, study, keys):
    with pytest.raises(rl.Refusal, match=r"max_time ran out after 0 paths.*allow more time"):
        study(MODEL, t=2, max_time=1e-9, **keys, **RUN)
    with pytest.raises(rl.InputError, match="max_time must be positive"):
        study(MODEL, t=2, max_time=0, **keys, **RUN)
    interrupt(0)
    with pytest.raises(KeyboardInterrupt):
        study(MODEL, t=2, **keys, **RUN)
    assert "There is no result" in caplog.text


@pytest.mark.usefixtures("without_figures", "simulation_alone")
@pytest.mark.parametrize("command", ["capital", "stress"])
def test_the_commands_stop_at_max_time(command, tmp_path):
    file = tmp_path / "s.toml"
    file.write_text('[model]\npremium=9\nclaim_rate=2\nclaims={law="exponential", mean=3}\n[grid]\nu=5\nt=20\n')
    words = [command, str(file), "--target", "0.002", "--out", str(tmp_path / "out"), "--format", "json"]
    # This compiles, which would otherwise use up the time.
    assert CliRunner().invoke(main, [*words, "--paths", "5000"]).exit_code == 0
    run = CliRunner().invoke(main, [*words, "--paths", "2e9", "--max-time", "1", "--jobs", "1"])
    found = json.loads(run.stdout)
    assert (run.exit_code, found["partial"], found["rows"][0]["partial"]) == (3, True, True)
    assert "max_time ran out" in run.stderr


@pytest.mark.parametrize(
    ("study", "keys"), [(rl.capital, {}), (rl.capital, {"solve": "premium", "u": 5}), (rl.stress, {"u": 5})]
)
def test_max_time_does_not_wait_for_a_slow_table(monkeypatch, study, keys):
    released, finished = threading.Event(), []
    monkeypatch.setattr(paths, "quantile_table", lambda *_: finished.append(released.wait(20)))
    try:
        with pytest.raises(rl.Refusal, match="max_time ran out after 0 paths"):
            study(MODEL, t=2, max_time=0.1, **keys, **RUN)
        assert not finished
    finally:
        released.set()
