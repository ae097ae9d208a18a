"""Imports run one way: each part of the package uses only those in the layers above it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "gpudisc"
LAYERS = [
    ["errors"],
    ["options"],
    ["backends"],
    ["engine.job", "engine.problem"],
    ["engine.columns"],
    ["engine"],
    ["inputs"],
    ["running", "formats"],
    ["problems", "gallery"],
    ["derandomize", "distributed", "model_selection"],
    ["cli"],
    ["__main__"],
]
HEIGHTS = {part: height for height, layer in enumerate(LAYERS) for part in layer}


def part_of(module):
    """The longest listed name that a module's own begins with."""
    found = [part for part in HEIGHTS if f"{module}.".startswith(f"gpudisc.{part}.")]
    return max(found, key=len, default=None)


def imports_of(path):
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_imports_run_one_way(path):
    own = part_of(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
    assert own, "give this module a layer"
    used = {part_of(name) for name in imports_of(path)} - {own, None}
    assert not {part for part in used if HEIGHTS[part] >= HEIGHTS[own]}


def test_the_package_ships_its_types():
    assert (PACKAGE / "py.typed").exists()
