"""The manual's examples run and print what it shows, its links lead somewhere, and its reference is whole."""

import re
import shlex
from pathlib import Path

import pytest
from released import record

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda p: p.name
)
def test_python_blocks_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in re.findall(r"(?s)```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text()):
        try:
            exec(code, names)
        except ModuleNotFoundError as error:
            pytest.skip(str(error))
        assert capsys.readouterr().out == shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


def as_typed(command):
    """Words of a command, without a trailing comment, and with the examples where they really are."""
    return [
        ROOT / word if word.startswith("examples/") else word for word in shlex.split(command, comments=True)
    ]


def without_incidentals(text):
    return re.sub(r"(?m)^(backend|time|ran on).*\n", "", text)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```console" in page.read_text()], ids=lambda p: p.name
)
def test_commands_print_what_the_page_shows(page, run):
    for block in re.findall(r"(?s)```console\n(.*?)```", page.read_text()):
        for command, shown in re.findall(r"(?m)^\$ gpudisc (.*)\n((?:[^$].*\n|\n)*)", block):
            status, printed, _ = run(*as_typed(command))
            assert status == 0 and without_incidentals(printed) == without_incidentals(shown), command


def test_the_reference_names_every_function_argument_and_flag():
    text = (ROOT / "docs" / "reference.md").read_text()
    words = set(re.findall(r"[-\w]+", text))
    for name, public in record.public_names():
        arguments = [each[0] for each in record.describe(public).get("parameters", [])]
        assert name.rpartition(".")[2] in words, name
        assert {each for each in arguments if not each.startswith("_")} <= words, name
    for command, flags in record.flags().items():
        assert {flag for flag in flags if flag.startswith("--") and not flag.startswith("--no-")} <= words, (
            command
        )
