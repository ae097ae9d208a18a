"""Edge colouring beside rustworkx's Misra-Gries, which gets three times --limit."""

import warnings
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import gpudisc

from .measuring import timed, within
from .reporting import beside, figure, header, name_of, row


def run(options: Namespace) -> None:
    generator, size = np.random.default_rng(0), options.size
    with warnings.catch_warnings(action="ignore"):
        graphs = {name_of(path): gpudisc.read(path).ends for path in options.graphs}
    skewed = np.sort((generator.random((int(1e7 * size), 2)) ** 3 * 2e6 * size).astype(np.int64))
    skewed = np.unique(skewed[skewed[:, 0] < skewed[:, 1]] @ [2**32, 1])
    graphs |= {
        "dense": np.argwhere(np.triu(generator.random((int(2830 * size**0.5),) * 2) < 0.5, 1)),
        "power law": np.column_stack(np.divmod(skewed, 2**32)),
        "star": np.column_stack([np.zeros(10**6, int), 1 + np.arange(10**6)]),
    }
    header("Graph", "Edges", "Δ", "Recursion alone", "Default", "rustworkx", "Its seconds")
    for name, edges in graphs.items():
        call = partial(gpudisc.color_edges, edges, backend=options.backend)
        (paper, paper_seconds), (default, seconds) = timed(partial(call, effort=0)), timed(call)
        degree, limit = default.max_degree, 3 * options.limit
        ours = [
            f"Δ + {result.num_colors - degree}, {figure(took)} s"
            for result, took in ((paper, paper_seconds), (default, seconds))
        ]
        found = within(limit, _misra_gries, edges)
        rival = (f"Δ + {found[0] - degree}", beside(found[1], seconds)) if found else ("", f"over {limit:g}")
        row(name, len(edges), degree, *ours, *rival)


def _misra_gries(edges: Any) -> tuple[int, float]:
    import rustworkx

    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(list(map(tuple, edges.tolist())))
    colors, seconds = timed(partial(rustworkx.graph_misra_gries_edge_color, graph), 1)
    return len(set(colors.values())), seconds
