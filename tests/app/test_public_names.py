"""The names, keywords and flags of version 1. Later releases may add to them, but never rename or remove one."""

import ast
import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

import pytest

import ruinlab as rl
from ruinlab.cli import main

GRID = "y=None quantities='ruin_probability' money='real'"
EFFORT = "paths=None rel_error=None seed=None level=0.95 jobs=None"
# Arguments before the star may be given by position.
SIGNATURES = {
    "RiskModel": "* claims=None premium=None loading=None claim_rate=None interest=0.0 inflation=0.0 waits=None "
    "reinsurance=None",
    "Reinsurance": "* kind retention loading",
    "Discrete": "* values probabilities",
    "Empirical": "* file=None column=None decimal=None sheet=None skip_bad_rows=False values=None",
    "Erlang": "* shape rate=None scale=None",
    "Exponential": "* rate=None mean=None",
    "Gamma": "* shape rate=None scale=None",
    "Lognormal": "* meanlog sdlog",
    "Lomax": "* shape scale",
    "Mixture": "* components",
    "Pareto": "* shape minimum=None",
    "PhaseType": "* start generator",
    "Scipy": "* name parameters=None",
    "Uniform": "* low high",
    "Weibull": "* shape scale",
    "Burr": "* shape1 shape2 scale",
    "Capped": "of limit *",
    "GeneralizedPareto": "* shape scale minimum=0.0",
    "Spliced": "* body tail threshold tail_weight",
    "Truncated": "* of low=0.0 high=inf",
    "load_scenario": "path * axes=None",
    "simulate": f"model * u t {GRID} {EFFORT} estimator='auto' progress=False scheduler=None checkpoint=None "
    "max_time=None",
    "sample_paths": "model * u t paths=10 seed=None money='real'",
    "capital": f"model * t target solve='capital' u=None {EFFORT} progress=False witness='both'",
    "exact": f"model * u t {GRID} method='auto' digits=None",
    "methods": f"model=None * u=None t=None {GRID}",
    "adjustment_coefficient": "model *",
    "ruin_time_transform": "model * u discount",
    "surplus_joint_density": "model * u t x y=None",
    "ultimate_horizon": "model * u epsilon",
    "compare": f"model * u=None t=None {GRID} {EFFORT} formula=None table=None column=None decimal=None "
    "survival=False kind='exact' tolerance=0.05 witness='both' method='auto' max_paths=None estimator='auto' "
    "scheduler=None alpha=0.001 title='' sheet=None progress=False",
    "literature": "* paths=None seed=None jobs=None progress=False scheduler=None",
    "fit": "claims * years=None threshold=None loading=0.1 law='auto' resamples=200 paths=None seed=None jobs=None "
    "column=None date_column=None decimal=None date_order=None sheet=None skip_bad_rows=False progress=False",
    "stress": f"model * u t {EFFORT} shocks=None sweep=None target=0.005 reverse=() at=None title='' progress=False "
    "scheduler=None",
}
TYPES = {"Law", "Result", "Scenario", "InputError", "Refusal", "RuinlabWarning"}
LAWS = "Discrete Empirical Erlang Exponential Gamma Lognormal Lomax Mixture Pareto PhaseType Scipy Uniform Weibull"
# The modules that the manual of version 1 names, with what they export or its examples take from them.
MODULES = {
    "ruinlab.model": f"{LAWS} Array Grid InputError Law Query Refusal Reinsurance Result RiskModel RuinlabWarning "
    "Scenario Settings checks load_scenario",
    "ruinlab.model.checks": "amounts build choice listed not_too_many number one_of optional_texts positive "
    "probability suggestion table text weights whole within",
    "ruinlab.testing": "assert_agrees",
    "ruinlab.sim": "Estimate LongRun Ruins RunOptions claims_a_path estimate interval sample_paths sample_ruins "
    "simulate",
    "ruinlab.analytic": "adjustment_coefficient evaluate exact methods ruin_time_transform surplus_joint_density "
    "ultimate_horizon",
    "ruinlab.analytic.conditions": "all_of no_real_interest",
    "ruinlab.analytic.method": "Method Values",
    "ruinlab.validate": "Comparison check_writable compare compare_scenarios literature",
}
FLAGS = {
    "init": "",
    "simulate": "out paths rel-error seed estimator jobs scheduler checkpoint max-time format",
    "exact": "out method digits format",
    "methods": "format",
    "validate": "out formula table table-paths column decimal sheet survival kind tolerance witness method alpha "
    "max-paths junit paths rel-error seed estimator jobs scheduler format",
    "capital": "target solve witness out paths rel-error seed jobs scheduler max-time format",
    "stress": "out target reverse at paths rel-error seed jobs scheduler max-time format",
    "fit": "where claim-id count-column no-dates index limit tail-from "
    "out years threshold loading law column date-column decimal date-order sheet skip-bad-rows resamples paths "
    "seed jobs scheduler format "
    "rate-column totals valued-at by currency author",
}


def flags(command):
    return {flag[2:] for option in main.commands[command].params for flag in option.opts if flag.startswith("--")}


def test_the_names():
    assert set(rl.__all__) == SIGNATURES.keys() | TYPES
    assert rl.testing.__all__ == ["assert_agrees"]


@pytest.mark.parametrize("module", MODULES)
def test_an_import_written_for_version_1_still_works(module):
    assert [name for name in MODULES[module].split() if not hasattr(import_module(module), name)] == []


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_call_written_for_version_1_still_means_the_same(name):
    now = {True: [], False: []}
    for each in inspect.signature(getattr(rl, name)).parameters.values():
        now[each.kind is each.KEYWORD_ONLY].append(each.name + f"={each.default!r}" * (each.default is not each.empty))
    positional, keywords = map(str.split, SIGNATURES[name].split("*"))
    assert now[False] == positional
    # None, the default since, differs from False only by a passing line in a notebook.
    now[True] = ["progress=False" if each == "progress=None" else each for each in now[True]]
    # A keyword that had to be given may since have gained a default.
    assert set(keywords) <= {*now[True], *(each.partition("=")[0] for each in now[True])}
    assert [added for added in now[True] if added not in keywords and "=" not in added] == []


@pytest.mark.parametrize("keyword", ["paths", "seed", "jobs"])
def test_the_literature_suite_is_given_its_keywords(keyword):
    with pytest.raises(rl.InputError, match=keyword):
        rl.literature(**{keyword: -7})


def test_the_flags():
    assert {name: flags(name) for name in main.commands} == {name: set(FLAGS[name].split()) for name in FLAGS}


@pytest.mark.parametrize("command", sorted(FLAGS.keys() - {"init"}))
def test_each_flag_is_a_keyword_in_python(command):
    keywords = inspect.signature(getattr(rl, "compare" if command == "validate" else command)).parameters
    assert {flag.replace("-", "_") for flag in flags(command)} - set(keywords) <= {"out", "format", "junit"}


def test_type_checkers_see_every_name():
    imports = [node for node in ast.walk(ast.parse(Path(rl.__file__).read_bytes())) if isinstance(node, ast.ImportFrom)]
    homes = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    assert homes.keys() == {*rl.__all__, "testing"}
    assert [name for name, home in homes.items() if getattr(import_module(home), name) is not getattr(rl, name)] == []


def test_no_import_shadows_a_name():
    import ruinlab.studies.capital  # noqa: F401

    assert inspect.isfunction(rl.capital)
    modules = {module.name for module in pkgutil.iter_modules(rl.__path__)} | {"model", "sim", "analytic", "validate"}
    assert modules.isdisjoint(rl.__all__)
