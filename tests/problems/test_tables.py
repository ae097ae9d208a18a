"""What `round_table` promises."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import gpudisc


def is_floor_or_ceiling(whole, fractions):
    return math.floor(math.fsum(fractions) + 1e-9) <= whole.sum() <= math.ceil(math.fsum(fractions) - 1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_every_cell_margin_and_the_total(seed):
    generator = np.random.default_rng(seed)
    shape = generator.integers(1, 40, 2)
    table = [
        generator.normal(0, 3, shape),
        generator.integers(0, 30, shape) / 10,
        generator.random(shape) * (generator.random(shape) < 0.1),
        sum(
            weight * np.eye(shape[0])[generator.permutation(shape[0])]
            for weight in generator.dirichlet([1] * 3)
        ),
    ][seed % 4]
    result = gpudisc.round_table(table)
    whole, change = result.values, result.values - table
    assert whole.dtype == np.int64 and (abs(change) < 1).all()
    pairs = [*zip(whole, table, strict=True), *zip(whole.T, table.T, strict=True), (whole, table.ravel())]
    assert all(is_floor_or_ceiling(*pair) for pair in pairs)
    assert np.allclose(result.errors, [*change.sum(axis=1), *change.sum(axis=0), change.sum()])


def test_many_tiny_cells_still_count():
    assert gpudisc.round_table(np.full((2, 1_250_000), 8e-7)).values.sum(axis=1).tolist() == [1, 1]


def test_tables_keep_their_kind():
    frame = pd.DataFrame({"town": ["Ely", "Rye"], "a": [0.5, 0.5], "id": [2**60 + 1, 3]}, index=["x", "y"])
    rounded = gpudisc.round_table(frame).values
    assert rounded.drop(columns="a").equals(frame.drop(columns="a")) and sorted(rounded.a) == [0, 1]
    assert gpudisc.round_table(frame.a).values.index.equals(frame.index)
    sparse = gpudisc.round_table(sp.eye_array(10**5, format="csr") * 0.25).values
    assert sparse.format == "csr" and sparse.sum() == 25_000
    assert gpudisc.round_table(np.zeros((0, 3))).values.shape == (0, 3)


def test_more_dimensions_report_their_misses(backend):
    """Each line holds two of these cells or none, and they form an odd cycle, so one line must be missed."""
    table = np.zeros((3, 3, 2))
    cycle = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (2, 1, 0), (2, 1, 1), (2, 0, 1), (0, 0, 1)]
    table[tuple(np.transpose(cycle))] = 0.5
    with pytest.warns(UserWarning, match="margins went to neither"):
        result = gpudisc.round_table(table, backend=backend)
    assert result.discrepancy == 1 and result.values.sum() in (3, 4)
    assert np.allclose(result.errors[:9], (result.values - table).sum(axis=2).ravel())


def test_a_gap_is_named():
    with pytest.raises(gpudisc.InputError, match=r"nan at \('y', 'a'\)"):
        gpudisc.round_table(pd.DataFrame({"a": [0.5, None]}, index=["x", "y"]))
