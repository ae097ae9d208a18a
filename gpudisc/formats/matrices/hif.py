"""The Hypergraph Interchange Format. Rows are edges, columns are nodes, and entries are incidence weights."""

from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...inputs.named import NamedMatrix
from ...inputs.triples import from_triples
from ..files.source import parse_json

_ID = (str, int)
_NUMBER = (int, float)
_COMMON: dict[str, tuple[Any, ...]] = {"weight": _NUMBER, "attrs": (dict,)}
# For each list: its required fields, and the types or values that each field may have.
_SCHEMA: dict[str, tuple[list[str], dict[str, tuple[Any, ...]]]] = {
    "edges": (["edge"], {"edge": _ID, **_COMMON}),
    "nodes": (["node"], {"node": _ID, **_COMMON}),
    "incidences": (["edge", "node"], {"edge": _ID, "node": _ID, "direction": ("head", "tail"), **_COMMON}),
}
_TOP = {
    "network-type": ("undirected", "directed", "asc"),
    "metadata": (dict,),
    **dict.fromkeys(_SCHEMA, (list,)),
}
_WORDS = {str: "text", int: "an integer", float: "a number", dict: "an object", list: "a list"}


def read_hif(text: bytes, ignore_weights: bool) -> NamedMatrix:
    """Directions are ignored, and an incidence that is listed twice counts once."""
    content = parse_json(text)
    _check(content, "the top level", ["incidences"], _TOP)
    for name, (required, fields) in _SCHEMA.items():
        for k, record in enumerate(content.get(name, [])):
            _check(record, f"{name}[{k}]", required, fields)
    edges, nodes = (
        {
            name: k
            for k, name in enumerate(
                dict.fromkeys(r[key] for r in content.get(f"{key}s", []) + content["incidences"])
            )
        }
        for key in ("edge", "node")
    )
    entries: dict[tuple[int, int], float] = {}
    for k, record in enumerate(content["incidences"]):
        weight = 1 if ignore_weights else record.get("weight", 1)
        if not abs(weight) <= 1e308:
            raise InputError(f"incidences[{k}] has a weight that is not finite in float64")
        if entries.setdefault((edges[record["edge"]], nodes[record["node"]]), weight) != weight:
            raise InputError(
                f"incidences[{k}] repeats an incidence with another weight; merge the two, or ignore weights"
            )
    listed = content.get("edges", []) + content.get("nodes", [])
    if not ignore_weights and any(record.get("weight", 1) != 1 for record in listed):
        warn("the weights of nodes and edges are not used; an entry is its incidence's weight")
    row, column = np.array(list(entries), np.int64).reshape(-1, 2).T
    rows = from_triples((len(edges), len(nodes)), row, column, np.array(list(entries.values()), np.float64))
    return NamedMatrix(NamedMatrix.of(rows, 0).matrix, list(edges), list(nodes), is_sets=True)


def _check(record: Any, place: str, required: list[str], fields: dict[str, tuple[Any, ...]]) -> None:
    if not isinstance(record, dict):
        raise InputError(f"{place} must be an object in HIF")
    for name in required:
        if name not in record:
            raise InputError(f"{place} lacks the field {name!r}, which HIF requires")
    for name, value in record.items():
        if name not in fields:
            raise InputError(f"{place} has the field {name!r:.40}, which HIF does not; move it into 'attrs'")
        is_whole = type(value) is float and value.is_integer()  # JSON Schema counts 2.0 as an integer
        if fields[name] is _ID and is_whole:
            record[name] = int(value)
        elif type(value) not in fields[name] and not (type(value) is str and value in fields[name]):
            wanted = " or ".join(_WORDS.get(each) or repr(each) for each in fields[name])
            raise InputError(f"{place} has {value!r:.40} for {name!r}; HIF wants {wanted}")
