"""Every way to give a matrix has one answer, and every bad one has a clear error."""

import copy
import re

import numpy as np
import pytest
import scipy.sparse as sp
from checker import check

import gpudisc

DENSE = np.random.default_rng(0).integers(0, 4, (6, 12)).astype(float)


def with_arrays(matrix, **arrays):
    """Assigning to the attributes gets past SciPy's own checks and conversions."""
    for name, change in arrays.items():
        setattr(matrix, name, change(getattr(matrix, name)))
    return matrix


def csr_with(**arrays):
    return with_arrays(sp.csr_array(DENSE), **arrays)


def frozen(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def strided(array):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def unaligned(array):
    return np.frombuffer(b"." + array.tobytes(), array.dtype, offset=1)


def swapped(array):
    return array.astype(array.dtype.newbyteorder())


def widened(array):
    return array.astype(np.int64)


def unsorted_with_repeats_and_zeros():
    columns = np.tile(np.arange(12)[::-1], 2)
    data = np.hstack([DENSE[:, ::-1] + 2, np.full((6, 12), -2)])
    return sp.csr_array((data.ravel(), np.tile(columns, 6), np.arange(7) * 24), shape=(6, 12))


FORMS = {
    "lists": DENSE.tolist(),
    "tuples": tuple(map(tuple, DENSE.astype(int).tolist())),
    **{kind: DENSE.astype(kind) for kind in ("int8", "uint64", "float16", "float32", "longdouble", "object")},
    **{change.__name__: change(DENSE) for change in (np.asfortranarray, frozen, strided, swapped)},
    "unmasked": np.ma.array(DENSE),
    **{
        kind: sp.csr_array(DENSE).asformat(kind) for kind in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
    },
    "csr_matrix of uint8": sp.csr_matrix(DENSE.astype(np.uint8)),
    **{
        f"{change.__name__} csr": csr_with(data=change, indices=change, indptr=change)
        for change in (frozen, strided, unaligned, swapped, widened)
    },
    "spare capacity": csr_with(data=lambda a: np.r_[a, np.nan], indices=lambda a: np.r_[a, -5]),
    "unsorted, repeats and zeros": unsorted_with_repeats_and_zeros(),
    "the same as coo": unsorted_with_repeats_and_zeros().tocoo(),
    "the same as csc": unsorted_with_repeats_and_zeros().tocsc(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_signs_and_is_left_as_it_was(backend, form):
    given = FORMS[form]
    before = copy.deepcopy(given)
    result = gpudisc.balance(given, effort=0, backend=backend)
    check(DENSE, result)
    assert np.array_equal(result.signs, gpudisc.balance(DENSE, effort=0, backend="numpy").signs)
    if hasattr(given, "indptr"):
        for name in "indptr", "indices", "data":
            assert getattr(given, name).tobytes() == getattr(before, name).tobytes()
    elif not sp.issparse(given):
        assert np.array_equal(given, before)


def test_booleans_are_ones():
    for given in DENSE > 0, sp.csr_array(DENSE > 0):
        check(1.0 * (DENSE > 0), gpudisc.balance(given))


def test_repeated_small_integers_do_not_wrap():
    repeats = sp.coo_array((np.full(3, 100, np.int8), ([0, 0, 0], [0, 0, 0])), shape=(1, 1))
    assert gpudisc.balance(repeats).discrepancy == 300


def changed(index, value):
    def change(array):
        array = array.astype(np.result_type(array, np.min_scalar_type(value)))
        array[index] = value
        return array

    return change


def eye_with(kind, **arrays):
    return with_arrays(sp.eye_array(4, format=kind), **arrays)


BAD = {
    "nan": (changed((2, 5), np.nan)(DENSE), "nan at (2, 5)"),
    "infinity": (sp.csc_array(changed((4, 1), -np.inf)(DENSE)), "-inf at (4, 1)"),
    "repeats that overflow": (sp.coo_array(([1e308] * 2, ([1, 1], [2, 2]))), "inf at (1, 2)"),
    "a bound that overflows": ([[1, 1], [1.7e308, 1.7e308]], "row 1 is too large"),
    "complex": ([[1, 2], [3, 4j]], "complex value at (1, 1)"),
    "complex csr": (sp.csr_array([[1, 2j], [3, 4]]), "complex value at (0, 1)"),
    "complex csc": (sp.csc_array([[1, 2j], [3, 4]]), "complex value at (0, 1)"),
    "complex coo": (sp.coo_array([[1, 2j], [3, 4]]), "complex value at (0, 1)"),
    "a dict of lists": ({"age": [1, 2, 3]}, "'age' has [1, 2, 3]"),
    "three dimensions": (np.ones((2, 2, 2)), "shape is (2, 2, 2)"),
    "too wide": (sp.coo_array((1, 2**31)), "most rows or columns"),
    "ragged": ([[1, 2], [3]], "1 entries in row 1 but 2 in row 0"),
    "text": ([[1, "2"]], "'2' at (0, 1)"),
    "a missing value": ([[1, None]], "None at (0, 1)"),
    "masked": (np.ma.array([[1, 2]], mask=[[0, 1]]), "masked value at (0, 1)"),
    "a file name": ("netlist.hgr", "must be an array, not str"),
    "column too large": (eye_with("csr", indices=changed(2, 4)), "row 2 has column index 4"),
    "column negative": (eye_with("csr", indices=changed(3, -1)), "row 3 has column index -1"),
    "column wraps to 1": (
        eye_with("csr", indices=changed(1, -(2**32) + 1)),
        "row 1 has column index -4294967295",
    ),
    "row too large": (eye_with("csc", indices=changed(2, 9)), "column 2 has row index 9"),
    "coo row": (eye_with("coo", row=changed(1, 7)), "stored entry 1 has row index 7"),
    "bsr column": (eye_with("bsr", indices=changed(0, 7)), "block row 0 has block column index 7"),
    "offsets fall": (eye_with("csr", indptr=changed(2, 0)), "row 1 has indptr range 1 to 0"),
    "offsets overrun": (eye_with("csr", indptr=changed(4, 99)), "row 3 has indptr range 3 to 99"),
    "offsets start late": (eye_with("csr", indptr=changed(0, 1)), "must begin with 0"),
    "offsets missing": (eye_with("csr", indptr=lambda a: a[:-1]), "must hold 5 integers"),
    "data missing": (eye_with("csr", data=lambda a: a[:2]), "stores 2 entries"),
    "float indices": (eye_with("csr", indices=lambda a: a + 0.5), "not integers"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_matrices_are_refused_by_cause_and_place(backend, case):
    matrix, message = BAD[case]
    with pytest.raises(gpudisc.InputError, match=re.escape(message)):
        gpudisc.balance(matrix, backend=backend)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("effort", value) for value in (-1, np.nan, np.inf, "1", None)],
        *[("threads", value) for value in (0, 1.5, 10**9)],
        ("seed", 0.5),
        ("seed", None),
        ("objective", "best"),
        ("method", None),
        ("backend", "gpu"),
        ("progress", "yes"),
    ],
)
def test_bad_options_are_refused_by_name(name, value):
    with pytest.raises(gpudisc.InputError, match=f"^{name} must be"):
        gpudisc.balance(DENSE, **{name: value})


def test_numpy_scalars_are_good_options():
    given = gpudisc.balance(DENSE, effort=np.float32(2), seed=np.uint8(3), threads=np.int64(2))
    assert np.array_equal(given.signs, gpudisc.balance(DENSE, effort=2, seed=3).signs)


@pytest.mark.parametrize(
    ("signs", "message"),
    [
        ([1, -1], "3 columns"),
        ([[1, -1, 1]], "shape"),
        ([1, 0, 1], "sign 1 is 0"),
        ([1, 1, np.nan], "sign 2 is nan"),
        (np.array([1, 255, 1], np.uint8), "sign 1 is 255"),
    ],
)
def test_bad_signs_are_refused(signs, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.verify([[1, 2, 3]], signs)


def test_errors_are_also_the_usual_built_in_ones():
    assert issubclass(gpudisc.InputError, ValueError) and issubclass(gpudisc.InputError, gpudisc.GpudiscError)
    assert issubclass(gpudisc.BackendError, RuntimeError)
    assert issubclass(gpudisc.BackendError, gpudisc.GpudiscError)
