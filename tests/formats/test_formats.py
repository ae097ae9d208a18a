"""Files as people save them give the right matrix, and broken ones an error with the file and the line."""

import bz2
import gzip
import io
import json
import lzma
import re
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from cases import METIS

import gpudisc
from gpudisc.formats.files import limits

SETS = [[1, 1, 0, 0], [0, 1, 1, 1]]
MTX = "%%MatrixMarket matrix "


SAVED = {
    "plain": str.encode,
    "no final newline": lambda text: text.rstrip().encode(),
    "trailing blanks": lambda text: (text.replace("\n", " \t\n") + "\n\n").encode(),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-16", "utf-16-be", "utf-32")},
    **{m.__name__: lambda text, m=m: m.compress(text.encode()) for m in (gzip, bz2, lzma)},
}
CLEAN = {
    "a.hif.json": json.dumps(
        {"incidences": [{"edge": i, "node": "éabc"[j]} for i, j in zip(*np.nonzero(SETS), strict=True)]},
        default=int,
        indent=1,
        ensure_ascii=False,
    )
    + "\n",
    "a.csv": "name,x,y\né,1,0\nb,1,1\nc,0,1\nd,0,1\n",
    "a.hgr": "% nets\n2 4\n1 2\n% more\n2 3 4\n",
    "a.mtx": MTX + "coordinate pattern general\n% note\n2 4 5\n1 1\n1 2\n2 2\n2 3\n2 4\n",
    "numbers.txt": "# baskets\n0 7\n7 8 30\n",
    "names.txt": "crème fraîche, eggs\neggs, oat milk, tea\n",
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", CLEAN)
def test_however_text_is_saved_it_reads_the_same(read, name, saved):
    system = read(name, SAVED[saved](CLEAN[name]))
    assert system.matrix.toarray().tolist() == SETS
    assert system.column_names == read(name, CLEAN[name]).column_names


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 4 0\n1 2\n\n2 3 4\n", SETS),
        ("2 4 1\n5 1 2\n0 2 3 4\n", [[5, 5, 0, 0], [0, 0, 0, 0]]),
        ("2 4 01\n5 1 2\n2 4\n", [[5, 5, 0, 0], [0, 0, 0, 2]]),
        ("2 4 10\n1 2\n2 3 4\n1\n2\n0\n4\n", [[1, 2, 0, 0], [0, 2, 0, 4]]),
        ("2 4 11\n3 2 1\n5 2 3 4\n1\n2\n3\n4\n", [[3, 6, 0, 0], [0, 10, 15, 20]]),
        ("0 2 10\n1\n1\n", []),
    ],
)
def test_hmetis_entries_are_edge_weight_times_vertex_weight(read, text, expected):
    assert read("a.hgr", text).matrix.toarray().tolist() == expected


@pytest.mark.parametrize(
    ("name", "content", "expected", "warning"),
    [
        ("a.hgr", "2 4\n1 2\n2 3 2 4\n", SETS, "repeat a vertex, first on line 3"),
        ("a.csv", "town\nEly\nely\nEly\n", [[1, 0, 1], [0, 1, 0]], "count as different labels"),
        ("a.hgr", "3 2\n1\n\n2\n", [[1, 0], [0, 0], [0, 1]], "from line 3 on, count as empty"),
        ("a.txt", CLEAN["names.txt"].encode("cp1252"), SETS, "Windows-1252"),
        ("a.edges", "", [], "no edges"),
        ("a.edges", "# note\n", [], "no edges"),
        ("a.csv", "age,city\n", [[], []], "no records"),
    ],
)
def test_doubtful_readings_come_with_one_warning(read, name, content, expected, warning):
    with pytest.warns(UserWarning, match=warning) as seen:
        assert read(name, content).matrix.toarray().tolist() == expected
    assert len(seen) == 1


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("field", ["real", "integer"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_matrix_market_as_scipy_writes_it(read, symmetry, field, dense):
    values = np.random.default_rng(0).integers(-2, 3, (6, 6)) * (np.pi if field == "real" else 1)
    matrix = {"general": values[:4], "symmetric": values + values.T, "skew-symmetric": values - values.T}[
        symmetry
    ]
    scipy.io.mmwrite(file := io.BytesIO(), matrix if dense else sp.coo_array(matrix), symmetry=symmetry)
    assert np.array_equal(read("a.mtx", file.getvalue()).matrix.toarray(), matrix)


def test_matrix_market_in_free_form(read):
    text = (
        "%matrixmarket MATRIX Coordinate Real GENERAL\n\n  2 2 4\n 1 1 1.5D2\n\n1\t1 +1\n2 1 0\n2 2 -.5e0\n"
    )
    matrix = read("no extension", text).matrix
    assert matrix.toarray().tolist() == [[151, 0], [0, -0.5]] and matrix.nnz == 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10,9\n9,200\n", [9, 10, 200]),
        ("007 7\n", ["007", "7"]),
        ("1 99999999999999999999\n", ["1", "99999999999999999999"]),
        ("a b\tc\n", ["a b", "c"]),
        ('"Lee, A.", b\n', ["Lee, A.", "b"]),
        ("# note\n#tag b\n", ["#tag", "b"]),
    ],
)
def test_names_in_set_lists_survive(read, text, expected):
    assert read("a.txt", text).column_names == expected


def archive(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "dia", "bsr", "dense"])
def test_npz(read, kind):
    content = (
        archive(np.savez, SETS)
        if kind == "dense"
        else archive(sp.save_npz, sp.csr_array(SETS).asformat(kind))
    )
    assert read("a.npz", content).matrix.toarray().tolist() == SETS


BAD = [
    ("a.hgr", "", "no header"),
    ("a.hgr", "2 4 7\n", "line 1 is no hMETIS header"),
    ("a.hgr", "2 4\n1 2\n0 3\n", "line 3 has vertex 0"),
    ("a.hgr", "% c\n2 4\n1 5\n2 3\n", "line 3 has vertex 5"),
    ("a.hgr", "2 4\n1 2\n", "promises 2 hyperedges, but 1 lines"),
    ("a.hgr", "1 4\n1 2\n3 4\n", "promises 1 hyperedges, but 2 lines"),
    ("a.hgr", "1 4 1\n1.5 1 2\n", "line 2 holds '1.5'"),
    ("a.hgr", "1 4\n1 -2\n", "line 2 holds '-2'"),
    ("a.hgr", "1 2 10\n1 2\n3\n4 5\n", "line 4 must hold exactly one vertex weight"),
    ("a.hgr", f"{10**12} 4\n1 2\n", "line 1 claims 1,000,000,000,000"),
    ("a.hgr.gz", gzip.compress(b"1 2\n1 2\n")[:-6], "cut off"),
    ("a.mtx", "2 2 1\n1 1 1\n", "line 1 must be a banner"),
    ("a.mtx", MTX + "coordinate complex general\n1 1 1\n1 1 1 1\n", "complex"),
    ("a.mtx", MTX + "coordinate real general\n2 2 1\n1 1 1,5\n", "line 3 holds '1,5'"),
    ("a.mtx", MTX + "coordinate real general\n2 2 2\n1 1 1\n", "promises 2 entries, but 1"),
    ("a.mtx", MTX + "coordinate real general\n2 2 2\n1 1 1\n3 1 1\n", "line 4 is no place"),
    ("a.mtx", MTX + "coordinate real general\n2 2 1\n1 1 nan\n", "line 3 has a number that is not finite"),
    ("a.mtx", MTX + "coordinate real general\n2 2 1\n1 1\n", "line 3 holds 2 numbers"),
    ("a.mtx", MTX + "coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "line 3 is also given"),
    ("a.txt", CLEAN["a.hgr"], "fits as an hMETIS header"),
    ("a.txt", "Baskets\n1 2\n2 3\n", "line 1 holds 'Baskets'"),
    ("a.txt", "0.5 1.5\n2.5 1\n", "line 1 holds '0.5 1.5'"),
    ("a.txt", 'a,"b\nc,d"\n', "line 1 opens a quotation"),
    ("a.txt", b"abc\n\x00\x01", "line 2 holds a zero byte"),
    ("a.txt", "é\n".encode() + b"\xe9\n", "line 2 is not UTF-8"),
    ("a.txt", "", "no sets"),
    ("a.xyz", "a,b\nc,d\n", "--format"),
    ("a.xyz", "3 4\n1 2\n3 4\n", "damaged hMETIS"),
    ("a.hgr", METIS, "this is a METIS graph"),
    ("a.hgr", f"{2 * 10**9} {2 * 10**9}\n1 2\n", "which needs 380 GB"),
    ("a.mtx", MTX + f"coordinate real general\n{10**12} 2 0\n", "line 2 claims 1,000,000,000,000"),
    (
        "a.npy",
        archive(np.save, np.eye(2)).replace(b"(2, 2), }" + b" " * 12, b"(1000000000000, 2), }"),
        "claims",
    ),
    ("a.npy", archive(np.save, np.array([[1, np.nan]])), "nan at (0, 1)"),
    ("a.json", "[" * 100_000, "nested too deeply"),
    ("a.json", '{"incidences":\n[', "line 3 is not JSON"),
    ("a.json", '{"incidences": [{"edge": 1}]}', "incidences[0] lacks the field 'node'"),
    ("a.json", '{"incidences": [{"edge": 1, "node": true}]}', "incidences[0] has True for 'node'"),
    ("a.json", '{"incidences": [{"edge": 1, "node": 1, "weight": NaN}]}', "not finite"),
    ("a.col", "e 1 2\n", "no DIMACS problem line"),
    ("a.col", "c x\np edge 2 1\ne 1 3\n", "line 3 has vertex 3"),
    ("a.graph", "3 2\n2\n1 3\n", "promises 3 vertices, but 2 lines"),
    ("a.graph", "3 3\n2\n1 3\n2\n", "promises 3 edges, but 2 follow"),
    ("a.graph", "3 2\n2 3\n1 3\n2\n", "line 2 lists 3 as a neighbour of 1"),
    ("a.edges", "1 2\n1 2 3\n", "line 2 holds 3 fields"),
    ("a.csv", "a,b\n1,2\n3,4\n5\n", "line 4 has 1 cells, but most have 2"),
    ("a.txt", "1 0 1 1\n0 1 1 0\n", "--format dense"),
    ("a.txt", "-1 2 2\n3 3 0\n", "--format dense"),
    ("a.txt", "1 6 2 5\n1 2 3\n5 6\n", "--format patoh"),
    ("a.txt", "name\tage\nann\t30\nbo\t41\n", "--format table"),
    ("a.txt", "p cnf 2 1\n1 -2 0\n", "conjunctive"),
    ("a.txt", "[[1, 2], [2, 3]]\n", "JSON"),
    ("a.patoh", "1 6 2 6\n1 2 3\n5 6\n", "6 pins"),
    ("a.patoh", "0 2 1 2 1 2\n0 1\n1 1 2 2\n", "several weights"),
    ("a.parquet", "PAR1 cut off", "no whole Parquet"),
    ("a.mps", "NAME x\nROWS\n N c\n", "ENDATA"),
    ("a.xlsx", "PK\3\4", "save it as .xlsx"),
    ("a.csv", 'a,b\n1,"1,234"\n2,"5,678"\n', "thousands or decimals"),
    ("a.csv", 'a,b\n1,"2\n3,4\n', "line 2 opens a quotation"),
    ("a.csv", "\n", "empty"),
    ("a.npz", "1 2\n", "not an .npz or .npy"),
    ("a.npz", archive(np.savez, np.array([[print]])), "no plain matrix"),
    ("a.npz", archive(np.savez, a=SETS, b=SETS), "expected one array"),
    ("a.npz", archive(sp.save_npz, sp.csr_array(SETS))[:-30], "damaged"),
]


@pytest.mark.parametrize(("name", "content", "message"), BAD, ids=[case[2] for case in BAD])
def test_refusals_name_the_file_and_the_cause(read, name, content, message):
    with pytest.raises(gpudisc.InputError, match=f"{name}: .*{re.escape(message)}"):
        read(name, content)


def test_a_named_format_overrides_the_file_name(read):
    assert read("a.txt", CLEAN["a.hgr"], format="hmetis").matrix.toarray().tolist() == SETS
    assert read("a.hgr", "1 2\n2 3 4\n", format="sets").matrix.toarray().tolist() == SETS


@pytest.mark.parametrize("name", ["nets.hgr.gz", "baskets.dat.gz", "general.mtx.gz", "symmetric.mtx.gz"])
def test_large_compressed_files(tmp_path, name):
    expected, text = gpudisc.gallery.random_sets(20_000, 3000, 12), io.BytesIO()
    if "mtx" in name:
        expected.data = np.random.default_rng(0).standard_normal(expected.nnz)
        if "symmetric" in name:
            expected = expected[:3000] + expected[:3000].T
        scipy.io.mmwrite(text, expected, symmetry=name.partition(".")[0], precision=17)
    else:
        lines = [
            " ".join(map(str, members + 1)) for members in np.split(expected.indices, expected.indptr[1:-1])
        ]
        text.write("\n".join(["20000 3000"] * ("hgr" in name) + lines).encode())
    (tmp_path / name).write_bytes(gzip.compress(text.getvalue(), compresslevel=1))
    assert (gpudisc.read(tmp_path / name).matrix != expected).nnz == 0


def test_options_transpose_and_drop_weights(read):
    text = "2 3 11\n0 1 2\n5 2 3\n1\n0\n7\n"
    system = read("a.hgr", text, ignore_weights=True, transpose=True)
    assert system.matrix.toarray().tolist() == [[1, 0], [1, 1], [0, 1]] and len(system.row_names) == 3
    assert read(
        "a.npy", archive(np.save, np.array([[0, -2.5]])), ignore_weights=True
    ).matrix.data.tolist() == [1]


@pytest.mark.parametrize("name", ["a.hgr", "a.mtx", "a.hif.json"])
def test_standard_input_is_told_by_its_content(monkeypatch, name):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN[name].encode()))))
    assert gpudisc.read("-").matrix.toarray().tolist() == SETS


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_an_archive_that_expands_without_end_is_refused_early(read, monkeypatch, module):
    monkeypatch.setattr(limits, "FREE_BYTES", 2**20)
    with pytest.raises(gpudisc.InputError, match="expands more than"):
        read("a.txt.gz", module.compress(b"1" * 2**22) * 5000)
    with pytest.raises(gpudisc.InputError, match="expands more than"):
        read("a.npz", archive(np.savez_compressed, np.zeros((2000, 2000))))


def test_hif_takes_incidence_weights_and_keeps_isolated_nodes(read):
    twice = [{"edge": "e", "node": 2.0, "weight": -0.5, "direction": way} for way in ("head", "tail")]
    system = read(
        "a.json", json.dumps({"nodes": [{"node": "2"}], "edges": [{"edge": 0}], "incidences": twice})
    )
    assert system.matrix.toarray().tolist() == [[0, 0], [0, -0.5]]
    assert (system.row_names, system.column_names) == ([0, "e"], ["2", 2])


def test_many_names_and_long_unsorted_sets(read):
    sets = [
        [f"n{k}" for k in np.random.default_rng(size).integers(0, 30_000, size)]
        for size in (3, 128, 129, 40_000)
    ]
    system, expected = read("a.txt", "".join(",".join(s) + "\n" for s in sets)), gpudisc.from_sets(sets)
    assert [{system.column_names[j] for j in system.matrix[[i]].indices} for i in range(4)] == list(
        map(set, sets)
    )
    assert (system.matrix != expected.matrix).nnz == 0 and system.matrix.has_canonical_format


@pytest.mark.parametrize("layout", [np.array, sp.coo_array], ids=["array", "coordinate"])
@pytest.mark.parametrize("dtype", [int, float, complex])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_every_kind_of_matrix_market_file_is_read_or_refused(read, layout, dtype, symmetry):
    square, text = np.array([[1, 0, 2], [3, 0, 0], [-4, 5, 6]], dtype), io.BytesIO()
    square = square + {"general": 0, "symmetric": 1, "skew-symmetric": -1}[symmetry] * square.T
    scipy.io.mmwrite(text, layout(square), symmetry=symmetry)
    if dtype is complex:
        with pytest.raises(gpudisc.InputError, match="complex"):
            read("a.mtx", text.getvalue())
    else:
        assert np.array_equal(read("a.mtx", text.getvalue()).matrix.toarray(), square)
