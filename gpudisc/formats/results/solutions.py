"""Solvers' solution files: a value for each variable, by name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Float64s
from ...errors import InputError
from ..files.source import decode

_NUMBER = r"[-+]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d+)?"
_PAIR = re.compile(rf"\s*(?P<name>\S+)\s+(?P<value>{_NUMBER})(?:\s+\d+|\s+\(obj:.*\))?\s*")
_CBC = re.compile(rf"(?:\*\*)?\s*\d+\s+(?P<name>\S+)\s+(?P<value>{_NUMBER})\s+{_NUMBER}\s*")
_HIGHS_TABLE = re.compile(
    rf"\s*\d+\s+(?:[A-Z]{{2}}\s+)?\S+\s+\S+\s+(?P<value>{_NUMBER})\s+(?:{_NUMBER}\s+)?(?:[A-Z][-a-z]+\s+)?(?P<name>\S+)\s*"
)
_REMARK = re.compile(r"\s*+(#.*+|=obj=.*+|solution status:.*+|objective value:.*+)?\s*+", re.IGNORECASE)
_FAILURE = re.compile(
    r"\s*(=infeas=|(solution status: )?(integer )?(infeasible|unbounded)\b|no solution)", re.IGNORECASE
)


class SolutionFile(NamedTuple):
    names: list[str]
    values: Float64s
    lines: list[int]
    omits_zeros: bool  # by the rules of its format


def read_solution(text: bytes) -> SolutionFile | None:
    """Of HiGHS, Gurobi, SCIP, CBC or CPLEX, in MIPLIB's form, or plain names and values.

    None for mere numbers.
    """
    if not re.search(
        rb"(?m)^[ \t]*+(?![#%]|(?i:true|false|nan?)\b)[-+.\d \t]*+[^-+.\d\s,eE%#]|(?m:^#.*Objective)", text
    ):
        return None
    lines = list(enumerate(decode(text).split("\n"), 1))
    first = next(line for _, line in lines if line.strip())
    if _FAILURE.match(first):
        raise InputError(f"it holds no solution, but says {first.strip()!r:.60}")
    if first.lstrip().startswith("<"):
        return _listed(_in_xml(lines), omits_zeros=False)
    if " - objective value " in first:
        return _listed(_matches(lines[1:], _CBC), omits_zeros=True)
    if first.strip() == "Columns":
        return _listed(_matches(_until(lines[2:], "Rows"), _HIGHS_TABLE), omits_zeros=False)
    if first.startswith("Model status"):
        start = next((k for k, line in _until(lines, "# Dual") if line.startswith("# Columns")), None)
        if start is None:
            raise InputError("it holds no primal solution")
        return _listed(_matches(_until(lines[start:], "#"), _PAIR), omits_zeros="-" in lines[start - 1][1])
    if not any(_PAIR.fullmatch(line) for _, line in lines):
        return None
    return _listed(_matches(lines, _PAIR), omits_zeros=bool(_REMARK.fullmatch(first)) and "#" not in first)


def _until(lines: list[tuple[int, str]], start: str) -> list[tuple[int, str]]:
    return lines[: next((k for k, (_, line) in enumerate(lines) if line.startswith(start)), len(lines))]


def _matches(lines: list[tuple[int, str]], pattern: re.Pattern[str]) -> Iterator[tuple[str, float, int]]:
    for number, line in lines:
        if _REMARK.fullmatch(line):
            continue
        if not (found := pattern.fullmatch(line)):
            raise InputError(
                f"line {number} holds {line.strip()!r:.40}; expected a variable's name and value"
            )
        yield found["name"], float(found["value"]), number


def _in_xml(lines: list[tuple[int, str]]) -> Iterator[tuple[str, float, int]]:
    """CPLEX writes a variable on each line. Of a pool of solutions, the first is read."""
    from xml.sax.saxutils import unescape  # it loads urllib and ssl, which would slow every command

    for number, line in _until([(k, line.strip()) for k, line in lines], "</variables"):
        if line.startswith("<variable "):
            name, value = re.search(r' name="([^"]*)"', line), re.search(rf' value="({_NUMBER})"', line)
            if not (name and value):
                raise InputError(f"line {number} has a variable without a name or a value")
            yield unescape(name[1], {"&quot;": '"', "&apos;": "'"}), float(value[1]), number


def _listed(found: Iterator[tuple[str, float, int]], *, omits_zeros: bool) -> SolutionFile:
    triples = list(found)
    values = np.array([value for _, value, _ in triples], np.float64)
    return SolutionFile(
        [name for name, _, _ in triples], values, [line for _, _, line in triples], omits_zeros
    )
