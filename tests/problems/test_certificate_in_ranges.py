"""A split is measured a range of rows at a time, and keeps what it found in few bytes."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from cases import reweighted

import gpudisc
from gpudisc import gallery
from gpudisc.backends.cpu.native import NativeBackend
from gpudisc.backends.interface import Rows
from gpudisc.backends.row_ranges import row_ranges

EMPTY = sp.csr_array((3, 400))
SETS = sp.vstack([EMPTY, gallery.power_law_sets(60, 400), EMPTY, -3 * np.ones((1, 400)), EMPTY], "csr")
MATRICES = {"sets": SETS, "weights": reweighted(SETS.copy(), lambda g, size: g.standard_normal(size))}


def in_ranges_of(monkeypatch, entries):
    monkeypatch.setattr(NativeBackend, "chunk_entries", lambda *_: entries)


@pytest.mark.parametrize("entries", [1, 7, 400, 10**6])
def test_ranges_hold_every_row_once(entries):
    rows = Rows(SETS.shape, SETS.indptr.astype(np.int64), SETS.indices, SETS.data)
    places, ranges = zip(*row_ranges(rows, entries), strict=True)
    assert [row for place in places for row in range(place.start, place.stop)] == list(range(SETS.shape[0]))
    pieces = [sp.csr_array((each.entry, each.column, each.start), each.shape) for each in ranges]
    assert (sp.vstack(pieces) != SETS).nnz == 0
    assert max(each.entries for each in ranges) < entries + SETS.shape[1]


@pytest.mark.parametrize("parts", [2, 9, 300])
@pytest.mark.parametrize("name", MATRICES)
def test_the_size_of_the_ranges_changes_nothing(native, monkeypatch, name, parts):
    matrix, fixed = MATRICES[name], np.r_[0, 1, 1, np.full(397, -1)]
    whole = gpudisc.split(matrix, parts, fixed=fixed, effort=0, backend=native)
    in_ranges_of(monkeypatch, 50)
    found = gpudisc.split(matrix, parts, fixed=fixed, effort=0, backend=native)
    for field in "labels", "deviations", "bounds", "discrepancy":
        assert np.array_equal(getattr(found, field), getattr(whole, field)), field
    assert np.allclose(found.deviations, matrix @ (np.eye(parts)[found.labels] - 1 / parts))
    assert found.discrepancy == pytest.approx(abs(found.deviations).max())


def test_nor_does_it_change_a_tables_imbalance(native, monkeypatch):
    generator = np.random.default_rng(0)
    table = {"x": generator.random(200), "y": generator.random(200), "z": generator.choice([*"abcde"], 200)}
    whole = gpudisc.split_table(table, 12, effort=0, backend=native)
    in_ranges_of(monkeypatch, 50)
    assert gpudisc.split_table(table, 12, effort=0, backend=native)._imbalance == whole._imbalance > 0


@pytest.mark.parametrize("length", [127, 128, 255, 256, 40_000])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_part_may_hold_a_whole_row_of_any_length(length, sign):
    row, fixed = np.r_[np.full(length, sign), np.zeros(9)], np.r_[np.zeros(length), 1:10].astype(int)
    result = gpudisc.split(row, 10, fixed=fixed, exact_sizes=False)
    assert np.allclose(result.deviations, sign * length * (np.eye(10)[0] - 0.1))


def test_deviations_outlive_a_change_to_the_matrix():
    matrix = MATRICES["weights"].copy()
    result = gpudisc.split(matrix, 20, effort=0)
    matrix.data[:] = 0
    assert np.allclose(result.deviations, MATRICES["weights"] @ (np.eye(20)[result.labels] - 1 / 20))


def test_a_split_of_a_hypergraph_is_smaller_than_its_column_numbers():
    matrix = gallery.random_sets(2000, 2000, 32)
    assert len(pickle.dumps(gpudisc.split(matrix, 64, effort=0))) < 4 * matrix.nnz
