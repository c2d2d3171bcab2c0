"""Imports run one way between any two modules, also inside functions and under TYPE_CHECKING."""

import ast
import pkgutil
from graphlib import CycleError, TopologicalSorter
from importlib.util import find_spec, resolve_name
from pathlib import Path

import pytest

LAYERS = ("model", "sim", "analytic", "validate", "studies", "render")


def modules(name):
    """Each module from this one down, with its package and its source."""
    spec = find_spec(name)
    found = {name: (spec.parent, Path(spec.origin).read_bytes())}
    for child in pkgutil.iter_modules(spec.submodule_search_locations or []):
        found |= modules(f"{name}.{child.name}")
    return found


def imported(package, source, known):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), package)
            yield from (name if (name := f"{home}.{alias.name}") in known else home for alias in node.names)


def circle(sources):
    graph = {name: set(imported(*module, sources)) for name, module in sources.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_there_is_no_circle():
    sources = modules("ruinlab")
    # In a checkout the layers lie beside app/, where a walk from it does not look.
    for layer in LAYERS:
        sources |= modules(f"ruinlab.{layer}")
    assert circle(sources) == []


@pytest.mark.parametrize(
    "back", ["def f():\n    import p.a", "if TYPE_CHECKING:\n    from .a import A", "from p import a"]
)
def test_a_circle_would_be_seen(back):
    assert set(circle({"p.a": ("p", "from p.b import B"), "p.b": ("p", back)})) == {"p.a", "p.b"}
