"""Other libraries' arrays and frames, and numbers that float64 cannot hold."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc.model_selection import BalancedKFold

MATRIX = np.array([[3.0, 0, 2, 1], [0, 4, 0, 4]])


class Scalar:
    """As the element of a tensor, it hashes by identity."""

    ndim = 0

    def __init__(self, value):
        self.item = lambda: value


def test_elements_that_hash_by_identity_count_by_value():
    assert gpudisc.color_edges([(Scalar(0), Scalar(k)) for k in (1, 2, 3)]).num_colors == 3
    assert gpudisc.from_sets([[Scalar(1), Scalar(2)], pa.array([2, 3])]).column_names == [1, 2, 3]


@pytest.mark.filterwarnings("ignore:Sparse")
def test_pytorch():
    torch = pytest.importorskip("torch")
    tensor, expected = torch.tensor(MATRIX), gpudisc.balance(MATRIX).signs
    for form in (
        tensor.to_sparse(),
        tensor.to_sparse_csc(),
        tensor.bfloat16(),
        tensor.clone().requires_grad_(),
    ):
        assert np.array_equal(gpudisc.balance(form).signs, expected)
    halves = torch.full((4,), 0.5, dtype=torch.bfloat16, requires_grad=True)
    assert gpudisc.round_fractional(tensor, halves, keep_sums=torch.zeros(4)).values.sum() == 2
    star = torch.tensor([[0, 1], [0, 2], [0, 3]])
    assert gpudisc.color_edges(star).num_colors == gpudisc.color_edges(list(star)).num_colors == 3
    assert gpudisc.from_sets(star).column_names == [0, 1, 2, 3]


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_labelled_vectors_go_by_name(kind):
    frame = pd.DataFrame(MATRIX, columns=list("abcd"))
    given = kind({"d": 1, "c": 0, "b": 0, "a": 0})
    assert gpudisc.round_fractional(frame, given).values.tolist() == [0, 0, 0, 1]
    assert gpudisc.balance(gpudisc.from_sets([list("abcd")]), fixed=given).signs[3] == 1
    assert gpudisc.split(frame, [0.75, 0.25], fixed=given).labels.tolist() == [0, 0, 0, 1]


def test_labels_that_cannot_be_matched_are_never_passed_over():
    frame = pd.DataFrame(MATRIX, columns=list("abcd"))
    with pytest.warns(UserWarning, match="its own order"):
        gpudisc.round_fractional(frame, pd.Series(0.5, index=list("abcx")))
    with pytest.raises(gpudisc.InputError, match="no value for column 'd'"):
        gpudisc.round_fractional(frame, dict.fromkeys("abc", 0.5))
    y = pd.Series([0, 0, 1, 1])
    with pytest.warns(UserWarning, match="another order"):
        next(BalancedKFold(2).split(y.to_frame(), y[::-1]))
    with pytest.warns(UserWarning, match="columns are the items"):
        gpudisc.split(pd.DataFrame(MATRIX.T, columns=["age", "pay"]), 2)
    assert gpudisc.from_sets(pd.Series({"red": [1], "blue": [2]})).row_names == ["red", "blue"]


@pytest.mark.parametrize(
    "form", [list, pd.Series, lambda tags: pa.table({"tags": tags}), lambda tags: [*map(set, tags)]]
)
def test_tags_as_targets(form):
    tags = [["a"], ["a", "b"], ["c", "b"], ["c"], []] * 6
    for _, test in BalancedKFold(3).split(np.zeros(30), form(tags)):
        assert [sum(tag in tags[k] for k in test) for tag in "abc"] == [4, 4, 4]


@pytest.mark.filterwarnings("ignore:float64 cannot hold")
@pytest.mark.parametrize("form", [list, np.array, lambda rows: sp.csr_array(np.array(rows)), pd.DataFrame])
@pytest.mark.parametrize(
    "row",
    [
        [2**53 + 1, 2**53, 1, 4],
        [2**60 + 1, 2**60 + 4, 2**60, 2**60 + 9],
        [1e30, 1e30, 3, 2],
        [1e300, -1e300, 1e-5, 3e-5],
    ],
)
def test_what_is_reported_is_what_the_answer_gives(form, row):
    exact = [Fraction(entry) for entry in row]
    result = gpudisc.balance(form([row]))
    assert result.row_sums[0] == float(sum(map(Fraction.__mul__, exact, result.signs.tolist())))
    assert result.discrepancy == abs(result.row_sums[0]) and not result.optimal
    parts = gpudisc.split(form([row]), 2)
    held = sum(entry for entry, part in zip(exact, parts.labels, strict=True) if part == 0)
    assert parts.deviations[0, 0] == float(held - sum(exact) / 2) and parts.discrepancy == abs(
        parts.deviations[0, 0]
    )
