"""Graph files give their edges and vertices, with a note on whatever was mended."""

import re

import pytest
from cases import METIS

PATH = [[1, 2], [2, 3], [3, 4]]


@pytest.mark.parametrize(
    ("name", "text", "note"),
    [
        ("a.graph", METIS, None),
        ("no extension", METIS, None),
        ("a.graph", "% c\n4 3 111 2\n1 0 0 2 9\n1 0 0 1 9 3 9\n1 0 0 2 9 4 9\n1 0 0 3 9\n", None),
        ("a.col", "c x\np edge 4 3\nn 1 7\ne 1 2\n  E\t2 3\ne 3 4\n", None),
        (
            "a.txt",
            "p col 4 7\ne 1 2\ne 2 1\ne 2 3\ne 3 4\ne 4 4\n",
            "merged 1 .*; dropped 1 .*; line 1 promises 7",
        ),
        ("a.txt", "# Nodes: 4 Edges: 6\n1\t2\n2\t1\n2\t3\n3\t2\n3\t4\n4\t3\n", "merged 3"),
        ("a.edges", "1 2 {}\n2 3 {'weight': 1.5}\n3 4 {}\n", None),
        (
            "a.edges",
            "Source,Target,Weight\n1,2,0.5\n2,3,1\n3,4,2\n",
            "line 1 was taken for a header .*; fields after",
        ),
        ("a.edges", ",source,target\n0,1,2\n1,2,3\n2,3,4\n", None),
        ("a.edges", "kind;to;from\nx y;2;1\n;3;2\nz;4;3\n", None),
        ("a.edges", "4 3\n1 2\n2 3\n3 4\n", "line 1 was taken for a header"),
    ],
)
def test_graphs(read, recwarn, name, text, note):
    graph = read(name, text)
    assert graph.edges.tolist() == PATH and graph.matrix.sum(axis=1).tolist() == [1, 2, 2, 1]
    assert [bool(re.search(note, str(each.message))) for each in recwarn] == [True] * bool(note)


def test_isolated_vertices_are_kept(read):
    for name, text in ("a.col", "p edge 3 1\ne 1 2\n"), ("a.graph", "3 1\n2\n1\n\n"), ("a.el", "x y\nz\n"):
        assert read(name, text).matrix.toarray().tolist() == [[1], [1], [0]]


def test_an_unknown_header_is_never_an_edge_in_silence(read):
    text = "home,away\nash,elm\nelm,ash\n"
    with pytest.warns(UserWarning, match="line 1 .* use --header"):
        read("a.edges", text, keep_repeats=True)
    assert read("a.edges", text, header=True, keep_repeats=True).edges.tolist() == [
        ["ash", "elm"],
        ["elm", "ash"],
    ]
    assert len(read("a.edges", text, header=False, keep_repeats=True).edges) == 3
