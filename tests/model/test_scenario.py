"""Scenario files, and the model and settings that they hold."""

import math

import pytest

import ruinlab as rl
from ruinlab.model import Settings

TEXT = """\
title = "Køretøj"
[model]
loading = 0.25
claim_rate = 4
interest = 0.05
inflation = 0.02
[model.claims]
law = "gamma"
shape = 3
scale = 2
[grid]
u = 5
t = [1, inf, "inf"]
[simulation]
paths = 1e4
seed = 0
"""


def load(folder, text, encoding="utf-8"):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return rl.load_scenario(folder / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_reads_what_editors_save(tmp_path, encoding):
    scenario = load(tmp_path, TEXT.replace("\n", "\r\n"), encoding)
    assert scenario.title == "Køretøj"
    assert scenario.model.premium == 30
    assert scenario.model.real_force == pytest.approx(0.03)
    assert scenario.grid.u.tolist() == [5]
    assert scenario.grid.t.tolist() == [1, math.inf, math.inf]
    assert scenario.settings == Settings(paths=10_000, seed=0)


def test_round_trip(tmp_path):
    scenario = load(tmp_path, TEXT)
    again = load(tmp_path, scenario.to_toml())
    assert again.model == scenario.model
    assert again.to_dict() == scenario.to_dict()


def test_a_claims_file_is_found_beside_the_scenario(tmp_path):
    (tmp_path / "claims.csv").write_text('note, loss\n"fire,\nwater",2\n\nwind,7\n')
    law = 'law = "empirical"\nfile = "claims.csv"\ncolumn = "loss"'
    assert load(tmp_path, TEXT.replace('law = "gamma"\nshape = 3\nscale = 2', law)).model.claims.mean == 4.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("inflation", "inflaton", "did you mean 'inflation'"),
        ("[simulation]", "[simulations]", "did you mean 'simulation'"),
        ("scale = 2", "scale = nan", r"\[model\]: claims: scale"),
        ("u = 5", "u = 5,", "not valid TOML.*line 12"),
        ("u = 5", "u = 2020-01-01", "u must be a number"),
        ('"Køretøj"', "3", "title must be text"),
        (TEXT, "", r"\[model\] table is missing"),
    ],
)
def test_an_error_names_the_file_and_the_field(tmp_path, old, new, message):
    with pytest.raises(rl.InputError, match=f"s.toml.*{message}"):
        load(tmp_path, TEXT.replace(old, new))


def test_a_folder_is_not_a_scenario(tmp_path):
    with pytest.raises(rl.InputError, match="cannot read"):
        rl.load_scenario(tmp_path)


def test_the_command_line_effort_replaces_the_scenario_effort():
    assert Settings(rel_error=0.1, seed=3).override(paths=50, seed=None) == Settings(paths=50, seed=3)


@pytest.mark.parametrize(
    ("loading", "interest", "certain"),
    [(0.1, 0, False), (0, 0, True), (-0.1, 0, True), (-0.1, 1e-12, False), (5, -1e-12, True)],
)
def test_certain_ruin(loading, interest, certain):
    model = rl.RiskModel(loading=loading, claim_rate=0.7, claims=rl.Gamma(shape=3, rate=1.3), interest=interest)
    assert (model.certain_ruin() is not None) == certain


def test_replace_keeps_the_premium_unless_it_is_named():
    model = rl.RiskModel(loading=0.5, claim_rate=2, claims=rl.Exponential(mean=4))
    assert model.replace(claim_rate=3).premium == 12
    assert model.replace(claim_rate=3, loading=0.5).premium == 18


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp1251"])
def test_another_code_page_is_refused_and_not_garbled(tmp_path, encoding):
    with pytest.raises(rl.InputError, match="save it as UTF-8"):
        load(tmp_path, TEXT.replace("Køretøj", "Пожар"), encoding)
