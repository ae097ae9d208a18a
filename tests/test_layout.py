"""Imports run one way: each part of the package uses only those in the layers above it."""

import ast
import graphlib
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "gpudisc"
LAYERS = [
    ["errors"],
    ["options"],
    ["backends"],
    ["engine.resumable"],
    ["engine.phases", "engine.effort", "engine.objective", "engine.allowed", "engine.shares", "engine.stack"],
    ["engine.job"],
    ["engine.columns", "engine.constraints"],
    ["engine.problem"],
    ["engine.subproblem", "engine.part_blocks", "engine.coarsening"],
    ["engine.limits"],
    ["engine.presolve", "engine.mwu", "engine.bounds"],
    ["engine.initial"],
    ["engine.refinement"],
    ["engine.refinement.two_way"],
    ["engine.refinement.k_way"],
    ["engine.refinement.sweeping"],
    ["engine.refinement.search"],
    ["engine.solve"],
    ["engine"],
    ["inputs"],
    ["certificate"],
    ["formats.files"],
    ["formats.tables"],
    ["formats.graphs"],
    ["formats.matrices"],
    ["formats.pairs"],
    ["formats.results"],
    ["running", "formats"],
    ["problems", "gallery"],
    ["derandomize", "distributed", "model_selection"],
    ["cli"],
    ["__main__"],
]
HEIGHTS = {part: height for height, layer in enumerate(LAYERS) for part in layer}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
    if path != PACKAGE / "__init__.py"
}


def part_of(module):
    """The longest listed name that a module's own begins with."""
    found = [part for part in HEIGHTS if f"{module}.".startswith(f"gpudisc.{part}.")]
    return max(found, key=len, default=None)


def nodes_of(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, kind)]


def imports_of(path):
    """The package's modules that a file imports, also within its functions."""
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    found = {alias.name for node in nodes_of(path, ast.Import) for alias in node.names}
    for node in nodes_of(path, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        names = [f"{module}.{alias.name}" for alias in node.names]
        found |= {name if name in MODULES else module for name in names}
    return found & MODULES.keys()


@pytest.mark.parametrize("module", MODULES)
def test_imports_run_one_way(module):
    own = part_of(module)
    assert own, "give this module a layer"
    used = {part_of(name) for name in imports_of(MODULES[module])} - {own}
    assert not {part for part in used if HEIGHTS[part] >= HEIGHTS[own]}


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imports_of(path) for module, path in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_certificate_imports_no_refiner():
    reached = {module for module in MODULES if module.startswith("gpudisc.certificate")}
    waiting = list(reached)
    while waiting:
        found = imports_of(MODULES[waiting.pop()]) - reached
        reached |= found
        waiting += found
    assert "gpudisc.inputs.checked" in reached
    assert not [module for module in reached if "refinement" in module or module.endswith("solve")]


def test_one_name_is_one_class():
    """Only the NumPy backend's colourer shares its name, with the native one that it stands in for."""
    names = Counter(node.name for path in MODULES.values() for node in nodes_of(path, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == ["EdgeColorer"]


def test_the_package_ships_its_types():
    assert (PACKAGE / "py.typed").exists()
