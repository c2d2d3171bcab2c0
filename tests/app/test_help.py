"""`help` is enough for every public name: it lists each parameter, and has an example that runs."""

import doctest
import inspect
import re
import typing
from functools import cached_property

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from numpydoc.docscrape import NumpyDocString

import ruinlab as rl
from ruinlab.model import Law


def returned_classes():
    found = (inspect.signature(each).return_annotation for each in NAMES.values() if inspect.isfunction(each))
    names = {each if isinstance(each, str) else each.__name__ for each in found}
    homes = [vars(inspect.getmodule(each)) for each in NAMES.values()]
    return {name: home[name] for name in sorted(names) for home in homes if name in home}


def members(kind):
    """Each public method or property, under the name of the class that defines it."""
    for name in dir(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        member = vars(owner).get(name)
        has_help = inspect.isfunction(member) or isinstance(member, classmethod | property | cached_property)
        if has_help and name[0] != "_" and owner.__module__.startswith("ruinlab"):
            yield f"{owner.__name__}.{name}", getattr(owner, name)


NAMES = {name: getattr(home, name) for home in (rl, rl.testing) for name in home.__all__}
# Users get these from a function, and never call them.
RESULTS = {name: kind for name, kind in returned_classes().items() if name not in NAMES}
PUBLIC = NAMES | RESULTS
PUBLIC |= {name: member for kind in PUBLIC.values() if inspect.isclass(kind) for name, member in members(kind)}
CALLED = [
    name
    for name, each in PUBLIC.items()
    if callable(each) and name not in RESULTS and not (inspect.isclass(each) and issubclass(each, Exception))
]
# An override shares the docstring that it inherits.
EXAMPLES = {inspect.getdoc(each) or "": name for name, each in reversed(PUBLIC.items())}


def faults(thing, called=True):
    """What the docstring of `thing` lacks."""
    doc = NumpyDocString(inspect.getdoc(thing) or "")
    found = [f"no {section}" for section in ("Summary", "Examples") if not any(doc[section])]
    if any(doc["Examples"]) and not any(each.want for each in doctest.DocTestParser().get_examples(str(doc))):
        found.append("no example with an output")
    if not called:
        return found
    signature = inspect.signature(thing)
    entries = {name.strip(): entry for entry in doc["Parameters"] for name in entry.name.split(",")}
    parameters = {name: each for name, each in signature.parameters.items() if name != "self"}
    found += [f"{name} is no parameter" for name in entries if name not in parameters]
    for name, parameter in parameters.items():
        if name not in entries or not (entries[name].type and entries[name].desc):
            found.append(f"{name} needs a type and a meaning")
        elif not states_default(entries[name], parameter.default):
            found.append(f"{name} has the default {parameter.default!r}")
    if not inspect.isclass(thing) and signature.return_annotation not in (None, "None") and not doc["Returns"]:
        found.append("no Returns")
    return found


def states_default(entry, default):
    if stated := re.search(r"default[ :=]+(.+)$", entry.type):
        return stated[1].replace('"', "'") in (repr(default), repr(default).removesuffix(".0"))
    return default in (inspect.Parameter.empty, None) or "optional" in entry.type


def test_the_walk_reaches_results_and_inherited_members():
    assert {"Comparison", "Fit", "Stress", "Requirement", "SamplePaths", "Simulation", "Literature"} <= RESULTS.keys()
    assert {"assert_agrees", "Distribution.tail", "Capped.atoms", "Outcome.verdict", "ByColumn.keys"} <= PUBLIC.keys()


def test_every_public_name_has_its_help():
    assert {name: found for name, each in PUBLIC.items() if (found := faults(each, name in CALLED))} == {}


def test_a_gap_in_the_help_would_be_seen():
    def careless(u, level=0.95) -> float:
        """Something.

        Parameters
        ----------
        level : float, default 0.9
            A level.
        t : float
            A horizon.
        """

    gaps = ["t is no parameter", "u needs a type and a meaning", "level has the default 0.95"]
    assert faults(careless) == ["no Examples", *gaps, "no Returns"]


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("name", sorted(name for text, name in EXAMPLES.items() if "rl.literature(" not in text))
def test_the_example_runs(name, tmp_path, monkeypatch):
    """Those of `literature` run with the tests of the suite, which have its result."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    plt.close("all")
    assert outcome.attempted == len(example.examples) > 0
    assert outcome.failed == 0


def test_signatures_can_be_read():
    signatures = {name: str(inspect.signature(PUBLIC[name])) for name in [*CALLED, *RESULTS]}
    assert [name for name, text in signatures.items() if re.search(r"\*\w|\b_[A-Za-z]|dtype| at 0x", text)] == []


def test_annotations_resolve():
    """pandas and matplotlib load only on use, so their names are given."""
    for name in [*CALLED, *RESULTS]:
        typing.get_type_hints(PUBLIC[name], localns={"pd": pd, "DataFrame": pd.DataFrame, "Axes": plt.Axes})
    assert typing.get_type_hints(rl.compare)["model"] is rl.RiskModel
    assert typing.get_type_hints(rl.RiskModel)["claims"] is Law


def test_keywords_that_are_passed_on_are_all_there():
    def defaults(function):
        return {name: each.default for name, each in inspect.signature(function).parameters.items()}

    assert defaults(rl.testing.assert_agrees) == defaults(rl.compare) | {"seed": 1}
    assert defaults(rl.RiskModel.replace).keys() - {"self"} == defaults(rl.RiskModel).keys()
