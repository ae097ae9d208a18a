"""Our array operations give NumPy's types and bits, compile nothing, and have no races."""

import itertools
import operator

import numpy as np
import pytest

from gpudisc.backends import arrays
from gpudisc.backends.gpu import cuda
from gpudisc.backends.gpu.device_arrays import launches
from gpudisc.backends.memory import device_library

TYPES = [bool, np.int8, np.uint8, np.int16, np.int32, np.uint32, np.int64, np.float32, np.float64]
ARITHMETIC = "add sub mul truediv lt le gt ge eq ne"
OF_INTEGERS = "floordiv mod and_ or_ xor lshift rshift"


@pytest.fixture
def xp(cupy, monkeypatch):
    """Any use of CuPy's compiler fails the test."""
    library = device_library()
    monkeypatch.setattr(cupy.cuda.compiler, "_compile_with_cache_cuda", None)
    cupy.clear_memo()
    with np.errstate(all="ignore"):
        yield library


def drawn(dtype, shape=70, seed=0):
    generator = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        special = generator.choice([0.0, -0.0, 0.5, 2.5, np.inf, np.nan], shape)
        return np.where(generator.random(shape) < 0.2, special, generator.normal(0, 50, shape)).astype(dtype)
    whole = generator.integers(-(2**62), 2**62, shape) >> generator.choice([0, 30, 56, 60, 61], shape)
    return (whole > 0 if dtype is bool else whole).astype(dtype)


def assert_alike(xp, function, *operands):
    try:
        expected = np.asarray(function(np, *operands))
    except (TypeError, OverflowError):
        return
    found = function(xp, *(xp.asarray(each) if isinstance(each, np.ndarray) else each for each in operands))
    np.testing.assert_array_equal(found.get(), expected, strict=True)


@pytest.mark.parametrize("name", f"{ARITHMETIC} {OF_INTEGERS}".split())
def test_operators_on_any_two_types(xp, name):
    numbers = [3, True, np.int32(-7)] + [0.1, np.float32(0.1), np.float64(2**-70)] * (
        name in ARITHMETIC.split()
    )
    types = TYPES if name in ARITHMETIC.split() else TYPES[1:-2]
    for one, other in itertools.product(map(drawn, types), [*(drawn(t, seed=1) for t in types), *numbers]):
        for pair in (one, other), (other, one):
            assert_alike(xp, lambda _, a, b: getattr(operator, name)(a, b), *pair)


def assigned(array, key, values):
    array = array.copy()
    array[key] = values
    return array


def shifted(array):
    array = array.copy()
    array[1:] = array[:-1]
    return array


FUNCTIONS = {
    "abs": lambda xp, a, i: abs(a),
    "invert": lambda xp, a, i: ~a,
    "negative": lambda xp, a, i: -a,
    "sqrt": lambda xp, a, i: xp.sqrt(a * np.float32(1)),
    "rounding": lambda xp, a, i: xp.stack([f(a * 0.5) for f in (xp.floor, xp.ceil, xp.rint, xp.isfinite)]),
    "where": lambda xp, a, i: xp.where(a > 1, a, 0.25),
    "clip": lambda xp, a, i: xp.clip(a, 1, 9),
    "extremes": lambda xp, a, i: xp.maximum(a, a[::-1]) - 1.0 * xp.minimum(a, 3),
    "to float32": lambda xp, a, i: a.astype(np.float32),
    "to bool": lambda xp, a, i: a.astype(bool),
    "broadcast": lambda xp, a, i: a[:7, None] * a[None, :10],
    "transposed": lambda xp, a, i: a.reshape(7, 10).T.ravel(),
    "gather": lambda xp, a, i: a[::2][i.reshape(3, -1)],
    "gather rows": lambda xp, a, i: a.reshape(35, 2)[i],
    "scatter": lambda xp, a, i: assigned(a, i[:9], a[:9]),
    "scatter one": lambda xp, a, i: assigned(a, i, 1),
    "overlap": lambda xp, a, i: shifted(a),
    "max": lambda xp, a, i: a.max(),
    "min of columns": lambda xp, a, i: a.reshape(7, 10).min(axis=0),
    "any of rows": lambda xp, a, i: (a > 20).reshape(35, 2).any(axis=1),
    "all of nothing": lambda xp, a, i: a[:0].all(),
    "sum": lambda xp, a, i: (a > 0).sum(),
    "argmax": lambda xp, a, i: (a > 1).argmax(),
    "places": lambda xp, a, i: xp.flatnonzero(a),
    "stack": lambda xp, a, i: xp.stack([a[:30], i], axis=1),
    "arange": lambda xp, a, i: xp.arange(5, -9, -3),
    "search": lambda xp, a, i: xp.searchsorted(xp.sort(i), i - 1, side="right"),
    "totals": lambda xp, a, i: arrays.totals_by(i % 4, i, 4),
    "repeat": lambda xp, a, i: arrays.repeated(a[:30], arrays.offsets_of(i % 3), 30),
    "runs": lambda xp, a, i: arrays.ranks_in_runs(xp.sort(i % 4)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_on_every_type(xp, name):
    index = np.random.default_rng(0).permutation(np.arange(-3, 27, dtype=np.int32))
    for dtype in TYPES:
        assert_alike(xp, FUNCTIONS[name], drawn(dtype), index)


def test_long_reductions_take_several_launches(xp):
    for name in "sum", "max", "min":
        assert_alike(xp, lambda _, a: getattr(a, name)(axis=1), drawn(np.int32, (2, 9001)))  # noqa: B023


def test_subnormal_float32_keeps_its_value(xp):
    assert_alike(xp, lambda _, a: a.astype(np.float64), np.float32([1e-45, -3e-40, 0, 1e-37]))


def test_several_numbers_are_read_in_one_wait(xp, meter):
    given = [np.array(True), np.array([2**62, -1]), np.float32([[0.1]]), np.zeros(0)]
    there = list(map(xp.asarray, given))
    meter.reset()
    assert arrays.read_back(*there) == [each.tolist() for each in given] and meter.read_backs == 1


def test_the_kernels_have_no_races_or_stray_accesses(emulated):
    device, numbers, index = cuda.current_device(), drawn(np.int64, 700) >> 12, drawn(np.uint8, 700)
    out, totals, shares = np.empty(700, np.int64), np.zeros(256, np.int64), np.empty((2, 2), np.int64)
    launches.map_cells(device, "add", out, numbers, index, is_real=False)
    assert np.array_equal(out, numbers + index)
    launches.gather_rows(device, out[:, None], numbers[:, None], index)
    assert np.array_equal(out, numbers[index])
    launches.scatter_items(device, "add", totals, index, 1)
    assert np.array_equal(totals, np.bincount(index, minlength=256))
    launches.reduce_rows(device, "maximum", shares, numbers.reshape(2, 350))
    assert np.array_equal(shares, numbers.reshape(2, 2, 175).max(axis=2))
    launches.repeat_items(device, out, np.arange(256), arrays.offsets_of(totals))
    assert np.array_equal(out, np.sort(index))
    launches.search_sorted(device, out, np.arange(256), totals)
    assert np.array_equal(totals, np.searchsorted(out, np.arange(256)))
    ends, places = np.empty(-(-700 // launches.STRETCH), np.int64), np.empty((index > 9).sum(), np.int64)
    launches.list_indices(device, index > 9, ends, None)
    launches.list_indices(device, index > 9, ends.cumsum(), places)
    assert np.array_equal(places, np.flatnonzero(index > 9))
