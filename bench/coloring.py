"""Edge colouring beside rustworkx's Misra-Gries, which gets six times --limit."""

import warnings
from argparse import Namespace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import gpudisc
from gpudisc.engine.coloring import recursion

from .measuring import timed, within
from .reporting import figure, header, row


def run(options: Namespace) -> None:
    generator, size = np.random.default_rng(0), options.size
    with warnings.catch_warnings(action="ignore"):
        graphs = {path.name.partition(".")[0]: gpudisc.read(path).ends for path in options.files}
    skewed = np.sort((generator.random((int(1e7 * size), 2)) ** 3 * 2e6 * size).astype(np.int64))
    skewed = np.unique(skewed[skewed[:, 0] < skewed[:, 1]] @ [2**32, 1])
    graphs |= {
        "dense": np.argwhere(np.triu(generator.random((int(2830 * size**0.5),) * 2) < 0.5, 1)),
        "power law": np.column_stack(np.divmod(skewed, 2**32)),
        "star": np.column_stack([np.zeros(10**6, int), 1 + np.arange(10**6)]),
    }
    header(
        "Graph",
        "Edges",
        "Δ",
        "Recursion",
        "Its surplus removed",
        "Default",
        "rustworkx",
    )
    for name, edges in graphs.items():
        call = partial(gpudisc.color_edges, edges, backend=options.backend)
        default, paper = call(), call(effort=0)
        with mock.patch.object(recursion, "DIRECT_DEGREE", 0):
            mended = call()
        cells = [
            _cell(each.num_colors - each.max_degree, each.stats.seconds) for each in (paper, mended, default)
        ]
        rival = within(6 * options.limit, _misra_gries, edges)
        rival = _cell(rival[0] - default.max_degree, rival[1]) if rival else f"over {6 * options.limit:g} s"
        row(name, len(edges), default.max_degree, *cells, rival)


def _cell(surplus: int, seconds: float) -> str:
    return f"Δ + {surplus}, {figure(seconds)} s"


def _misra_gries(edges: Any) -> tuple[int, float]:
    import rustworkx

    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(list(map(tuple, edges.tolist())))
    colors, seconds = timed(partial(rustworkx.graph_misra_gries_edge_color, graph), 1)
    return len(set(colors.values())), seconds
