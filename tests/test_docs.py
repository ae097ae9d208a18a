"""The examples in the manual and in examples/ run, and the manual's links lead somewhere."""

import math
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda p: p.name
)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("page.py").write_text("\n".join(re.findall(r"(?s)```python\n(.*?)```", page.read_text())))
    try:
        runpy.run_path("page.py")
    except ModuleNotFoundError as error:
        pytest.skip(str(error))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


def test_the_routing_example_gets_within_one_of_its_lp_bound():
    found = runpy.run_path(str(ROOT / "examples" / "routing.py"))
    assert (found["uses"] @ found["result"].values).max() <= math.ceil(found["solution"].fun) + 1
