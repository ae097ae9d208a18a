"""What `color_edges` promises."""

import itertools
import pickle
import tracemalloc
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc.engine.reductions.coloring import recursion


def check(edges, result, most=None):
    edges = [tuple(edge) for edge in (edges.tolist() if hasattr(edges, "tolist") else edges)]
    assert list(map(tuple, result.edges.tolist())) == edges
    ends = [(v, color) for edge, color in zip(edges, result.colors.tolist(), strict=True) for v in edge]
    assert len(set(ends)) == len(ends) and set(result.colors.tolist()) == set(range(result.num_colors))
    assert result.max_degree == max(Counter(v for v, _ in ends).values(), default=0)
    assert np.ptp(np.bincount(result.colors, minlength=1)) <= 1 and result.lower_bound <= result.num_colors
    assert most is None or result.num_colors <= result.max_degree + most


@pytest.fixture(params=["direct", "recursive"])
def either_way(request, monkeypatch):
    if request.param == "recursive":
        monkeypatch.setattr(recursion, "DIRECT_DEGREE", 0)
        monkeypatch.setattr(recursion, "LOW_DEGREE", 2)


@pytest.mark.parametrize(
    ("graph", "colors"),
    [
        (nx.empty_graph(4), 0),
        (nx.path_graph(2), 1),
        (nx.cycle_graph(8), 2),
        (nx.cycle_graph(9), 3),
        (nx.petersen_graph(), 4),
        (nx.grid_2d_graph(7, 9), 4),
        (nx.complete_graph(21), 21),
        (nx.complete_bipartite_graph(13, 11), 13),
        (nx.MultiGraph([(0, 1), (1, 2), (2, 0)] * 5), 15),
    ],
    ids=str,
)
def test_known_graphs(backend, either_way, graph, colors):
    result = gpudisc.color_edges(graph, backend=backend)
    check(list(graph.edges()), result)
    assert result.num_colors == colors


def drawn(seed):
    generator = np.random.default_rng(seed)
    n, count = generator.integers(2, 60), generator.integers(1, 1500)
    edges = (n * generator.random((count, 2)) ** generator.choice([1, 3])).astype(int)
    if seed % 3 == 0:
        return edges * 2 + (0, 1), 0
    edges = np.r_[edges[edges[:, 0] != edges[:, 1]], [[0, 1]]]
    if seed % 3 == 1:
        edges = np.unique(np.sort(edges), axis=0)
    return edges, max(Counter(map(frozenset, edges.tolist())).values())


@pytest.mark.parametrize("seed", range(45))
def test_random_bipartite_simple_and_multiple_graphs(native, either_way, seed):
    edges, surplus = drawn(seed)
    for effort in 0, 1:
        result = gpudisc.color_edges(edges, effort=effort, seed=seed, backend=native)
        check(edges, result, surplus if effort or not surplus else None)
        assert np.array_equal(
            result.colors, gpudisc.color_edges(edges, effort=effort, seed=seed, backend="numpy").colors
        )


@pytest.mark.parametrize(("n", "copies"), [(5, 9), (9, 3), (131, 1), (70, 2)])
def test_tight_graphs_need_the_fans(native, n, copies):
    edges = np.random.default_rng(0).permutation(list(itertools.combinations(range(n), 2)) * copies)
    edges = np.r_[edges, np.c_[np.arange(n), n + np.arange(n) // 3]]  # vertices with hashed tables
    result = gpudisc.color_edges(edges, backend=native)
    check(edges, result, copies)
    assert np.array_equal(result.colors, gpudisc.color_edges(edges, backend="numpy").colors)


def test_effort_0_is_the_papers_recursion_on_every_backend(backend):
    edges = np.argwhere(np.triu(np.random.default_rng(0).random((110, 110)) < 0.7, 1))
    found, expected = (gpudisc.color_edges(edges, effort=0, backend=name) for name in (backend, "numpy"))
    check(edges, found, most=25)
    assert found.stats.levels == 2 and np.array_equal(found.colors, expected.colors)


def test_device_edges_give_device_colours(cupy):
    result = gpudisc.color_edges(cupy.asarray(np.array([[0, 9], [9, 10**12], [10**12, 0]])), backend="cuda")
    assert isinstance(result.colors, cupy.ndarray) and sorted(result.colors.tolist()) == [0, 1, 2]


@pytest.mark.parametrize(
    "edges",
    [
        [("a", "b"), ("b", 1), (1, "1"), ("1", (2, 3))],
        np.array([["x", "y"], ["y", "z"]]),
        np.array([[-5, 10**15], [10**15, 7]]),
        np.array([[0.5, 1.5], [1.5, 2]]),
        np.array([[250, 1], [1, 255]], np.uint8),
        [(2**70, 1), (1, 2)],
        [],
    ],
    ids=str,
)
def test_any_labels(edges):
    check(edges, pickle.loads(pickle.dumps(gpudisc.color_edges(edges))), most=0)


def test_matrices_and_rustworkx_graphs():
    graph = pytest.importorskip("rustworkx").generators.mesh_graph(7)
    graph.remove_node(2)
    check(list(graph.edge_list()), gpudisc.color_edges(graph), most=1)
    check(
        [(0, 1), (0, 2)], gpudisc.color_edges(sp.coo_matrix([[0, 2.5, -1], [2.5, 0, 0], [-1, 0, 0]])), most=0
    )


@pytest.mark.parametrize("effort", [0, 1])
def test_a_star_takes_linear_memory(native, effort):
    edges = np.c_[np.zeros(100_000, int), np.arange(1, 100_001)]
    tracemalloc.start()
    result = gpudisc.color_edges(edges, effort=effort)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.num_colors == 100_000 and peak < 400 * len(edges)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ([("a", "b"), ("c", "c")], "edge 1 is a self-loop at vertex 'c'"),
        (sp.eye_array(3), "self-loop at vertex 0"),
        (sp.csr_array([[0, 1], [0, 0]]), r"only one of \(0, 1\) and \(1, 0\)"),
        (sp.csr_array((2, 3)), "2 x 3"),
        (np.ones((3, 3)), r"shape \(edges, 2\)"),
        ([(1, 2), (1, 2, 3)], r"edge 1 is \(1, 2, 3\)"),
        (["ab"], "edge 0 is 'ab'"),
        (np.array([[1, np.nan]]), "edge 0 has NaN"),
        ("a.col", "not str"),
    ],
)
def test_bad_graphs(graph, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.color_edges(graph)


def test_a_wrong_colouring_is_never_returned(monkeypatch):
    monkeypatch.setattr(recursion.ColoringState, "colors", lambda self: np.zeros(2, int))
    with pytest.raises(gpudisc.GpudiscError, match="final check"):
        gpudisc.color_edges([(0, 1), (1, 2)])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["social.graph", "social.txt", "social.col"])
def test_graphs_with_hubs_from_files(tmp_path, name):
    """The lists name each edge in both directions, as many public ones do."""
    graph = nx.powerlaw_cluster_graph(3000, 8, 0.5, seed=0)
    count, arcs = graph.number_of_edges(), list(graph.to_directed().edges)
    lines = {
        "social.graph": [f"3000 {count}", *(" ".join(str(v + 1) for v in graph[u]) for u in range(3000))],
        "social.txt": ["# FromNodeId\tToNodeId", *(f"{u}\t{v}" for u, v in arcs)],
        "social.col": [f"p edge 3000 {2 * count}", *(f"e {u + 1} {v + 1}" for u, v in arcs)],
    }
    (tmp_path / name).write_text("\n".join(lines[name]))
    result, degree = gpudisc.color_edges(gpudisc.read(tmp_path / name)), max(dict(graph.degree).values())
    assert (len(result.colors), result.max_degree) == (count, degree) and result.num_colors <= degree + 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "graph",
    [nx.complete_graph(12), nx.grid_2d_graph(8, 7, periodic=True), nx.random_regular_graph(3, 200, seed=1)],
    ids=["round robin", "torus", "cubic"],
)
def test_the_last_colour_goes_whatever_the_order(native, graph, seed):
    edges = np.random.default_rng(seed).permutation(nx.convert_node_labels_to_integers(graph).edges())
    result = gpudisc.color_edges(edges, backend=native)
    check(edges, result, most=0)
    assert result.optimal and np.array_equal(
        result.colors, gpudisc.color_edges(edges, backend="numpy").colors
    )


def test_counting_ends_the_search_at_once():
    overfull = nx.disjoint_union(nx.complete_graph(9), nx.path_graph(41))
    result = gpudisc.color_edges(overfull, effort=1e9)
    assert (result.max_degree, result.lower_bound, result.optimal) == (8, 9, True)
    assert not gpudisc.color_edges(nx.petersen_graph()).optimal


@pytest.mark.parametrize("seed", range(30))
def test_the_lower_bound_is_true(seed):
    edges = [
        edge
        for edge in np.random.default_rng(seed).integers(0, 4 + seed % 3, (9, 2)).tolist()
        if edge[0] != edge[1]
    ]

    def can_finish(colors, palette):
        if len(colors) == len(edges):
            return True
        taken = {
            color for color, edge in zip(colors, edges, strict=False) if set(edge) & set(edges[len(colors)])
        }
        return any(can_finish([*colors, color], palette) for color in set(range(palette)) - taken)

    result = gpudisc.color_edges(edges)
    assert not can_finish([], result.num_colors - 1) and result.lower_bound <= result.num_colors
