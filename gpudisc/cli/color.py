"""`gpudisc color`, and the check of its results."""

from argparse import Namespace
from dataclasses import asdict

import numpy as np

from ..backends.array_types import Array
from ..engine.reductions.coloring.edges import first_clash, largest_degree
from ..formats.files.source import error_context
from ..formats.graphs.edge_lists import edges_in
from ..formats.results.assignments import Assignment
from ..formats.results.stored import Stored
from ..formats.tables.table import Table
from ..inputs.graphs import graph_of
from ..inputs.named import Graph
from ..problems.coloring import FOOTPRINT, color_edges
from ..problems.results import Stats
from .dry_run import Needs
from .outcome import Outcome, common_of
from .reading import read_file, reading_of


def solve(options: Namespace) -> Outcome:
    graph = _read(options)
    with error_context(options.file):
        result = color_edges(graph, **common_of(options))
    outcome = _described(graph, result.colors, result.stats, result.lower_bound)
    outcome.summary["keep_repeats"] = options.keep_repeats
    return outcome


def needs(options: Namespace) -> Needs:
    """Read the graph, and return what the job needs."""
    graph = _read(options)
    shape = len(graph.row_names), len(graph.ends)
    return Needs(shape, graph.ends.size, FOOTPRINT, {"max_degree": largest_degree(graph.ends)})


def check(options: Namespace, stored: Stored) -> Outcome:
    graph = _read(options)
    colors = stored.in_order(len(graph.ends), graph.edges.tolist)
    distinct, numbered = np.unique(colors, return_inverse=True)
    outcome = _described(graph, numbered, Stats("numpy", "verify", 0, 0, 0.0), largest_degree(graph.ends))
    if clash := first_clash(graph.ends, numbered):
        vertex, color = graph.row_names[clash[0]], distinct[clash[1]]
        return outcome._replace(complaint=f"vertex {vertex!r} has two edges of colour {color}")
    return outcome


def _read(options: Namespace) -> Graph:
    reading = reading_of(options)
    content = read_file(options, is_graph=True)
    with error_context(options.file):
        if isinstance(content, Table):
            return edges_in(content, reading)
        return content if isinstance(content, Graph) else graph_of(content, keep_repeats=reading.keep_repeats)


def _described(graph: Graph, colors: Array, stats: Stats, least: int) -> Outcome:
    used, degree = int(colors.max(initial=-1)) + 1, largest_degree(graph.ends)
    summary = {
        "rows": len(graph.row_names),
        "columns": len(graph.ends),
        "nonzeros": graph.ends.size,
        "num_colors": used,
        "lower_bound": least,
        "optimal": used == least,
        "max_degree": degree,
        **asdict(stats),
    }
    return Outcome(summary, Assignment("color", colors, lambda: graph.edges.tolist()))
