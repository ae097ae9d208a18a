"""The mock device is only evidence if it computes as a GPU does, and refuses what a GPU refuses."""

import numpy as np
import pytest

from mock_device import ptx

pytestmark = pytest.mark.usefixtures("meter")


@pytest.mark.parametrize("dtype", [np.int8, np.uint32, np.int64])
def test_integer_arithmetic_is_numpys(cupy, dtype):
    a, b = np.random.default_rng(0).integers(np.iinfo(dtype).min, np.iinfo(dtype).max, (2, 3000), dtype)

    def formula(a, b):
        return (a * b + (a >> (b & 7)) - (a << (b & 3)) ^ a // (b | 1) + a % (b | 1)).cumsum()

    with np.errstate(all="ignore"):
        assert np.array_equal(formula(cupy.asarray(a), cupy.asarray(b)).get(), formula(a, b))


def test_floats_behave_as_on_a_gpu(cupy):
    assert cupy.asarray([1e-40], np.float32).astype(np.float64).item() == 0
    assert cupy.asarray([1e30, -1e30]).astype(np.int64).tolist() == [2**63 - 1, -(2**63)]
    assert cupy.sqrt(cupy.asarray([2.0])).item() == np.sqrt(2.0)


def test_fresh_memory_is_junk(cupy):
    assert cupy.empty(1000, np.int64).all()


def test_what_would_not_repeat_or_scale_is_refused(cupy):
    array = cupy.ones(4)
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match="do not repeat"):
        cupy.add.at(array, cupy.zeros(2, int), 0.5)
    for misuse in array.sum, array.cumsum, lambda: array[array > 0], lambda: cupy.unique(array):
        with pytest.raises(AssertionError):
            misuse()


@pytest.mark.parametrize(
    ("body", "device", "message"),
    [
        ("*(float4*)x = *(float4*)(x + 6);", 0, "misaligned"),
        ("if (threadIdx.x) __syncthreads(); else __syncwarp();", 0, "wait for ever"),
        ("x[0] = 1;", 1, "another device"),
    ],
)
def test_faulty_launches_fail(cupy, body, device, message):
    kernel = cupy.RawKernel(f'extern "C" __global__ void faulty(float* x) {{ {body} }}', "faulty")
    with cupy.cuda.Device(device):
        array = cupy.zeros(12, np.float32)
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match=message):
        kernel((1,), (32,), (np.uint64(array.data.ptr),))


def test_an_unknown_instruction_is_never_guessed():
    with pytest.raises(NotImplementedError, match=r"add\.rz"):
        ptx.translate(".visible .entry k()\n{\nadd.rz.f32 %f1, %f2, %f3;\n}\n")
