"""What `round_table` promises."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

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


def least_change(table):
    """By linear programming, whose optimum is whole."""
    rows, columns = table.shape
    fraction = (table - np.floor(table)).ravel()
    margins = sp.vstack(
        [sp.kron(sp.eye(rows), np.ones((1, columns))), sp.kron(np.ones((1, rows)), sp.eye(columns))]
    )
    margins = sp.vstack([margins, np.ones((1, rows * columns))])
    sums = margins @ fraction
    limits = LinearConstraint(margins, np.floor(sums + 1e-9), np.ceil(sums - 1e-9))
    return (
        milp(1 - 2 * fraction, constraints=limits, bounds=Bounds(0, np.ceil(fraction))).fun + fraction.sum()
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_total_change_is_least(seed):
    generator = np.random.default_rng(seed)
    rows, columns = generator.integers(1, 60, 2)
    uniform = generator.random((rows, columns))
    table = [
        uniform * 9 - 4,
        np.outer(uniform[:, 0], uniform[0]),
        uniform / uniform.sum(axis=1, keepdims=True) * 7,
        generator.integers(0, 4, uniform.shape) / 4 * (uniform < 0.2),
    ][seed % 4]
    assert abs(gpudisc.round_table(table).values - table).sum() == pytest.approx(
        least_change(table), abs=1e-5
    )


def test_one_list_goes_by_largest_remainders():
    assert gpudisc.round_table([9.378, 3.461, 21.492, 26.936, 1.504, 8.058, 29.171]).values.tolist() == [
        9,
        3,
        22,
        27,
        2,
        8,
        29,
    ]
    assert gpudisc.round_table([33.32, 33.34, 33.33]).values.tolist() == [
        33,
        34,
        33,
    ]  # shares, which mean 100


@pytest.mark.parametrize("form", [np.array, pd.DataFrame, sp.csr_array])
def test_decimals(form):
    def values(table, decimals):
        result = gpudisc.round_table(form([table]), decimals=decimals)
        assert result.bounds[0] == 10.0**-decimals and result.discrepancy < result.bounds[0]
        return np.array(result.values.todense() if form is sp.csr_array else result.values)[0].tolist()

    assert sorted(values([1e9 / 3] * 3, 2)) == [333333333.33, 333333333.33, 333333333.34]
    assert values([0.29, 0.57, 1.1], 2) == [0.29, 0.57, 1.1]
    assert values([1400, 1450, 150], -3) == [1000, 2000, 0]
    with pytest.raises(gpudisc.InputError, match="decimals must be an integer"):
        values([1], 0.5)
