"""The emulator is only evidence if it fails on faulty code, so faults are planted in the real kernels."""

import numpy as np
import pytest
from emulator import METER
from emulator.module import KernelFault

from gpudisc.backends import device, sources
from gpudisc.backends.cuda import CudaBackend
from gpudisc.problems import selfcheck


def test_the_self_check_reaches_every_kernel_and_passes(emulated):
    assert selfcheck.mismatches(CudaBackend, selfcheck.BRIEF) == []
    assert METER.launches.keys() == sources.signatures(sources.device_source()).keys()


FAULTS = {
    "missing block sync": ("= value;\n        __syncthreads();", "= value;", "data race"),
    "missing team sync": ("i8(sign);\n        team.sync();", "i8(sign);", "data race"),
    "off by one": (
        "team.items(0, columns)) signs[j] =",
        "team.items(0, columns + 1)) signs[j] =",
        "out-of-bounds",
    ),
    "divergent barrier": ("if (width > WARP) __sync", "if (width > WARP && rank()) __sync", "divergent|mask"),
    "lost atomic": (
        "return atomicAdd((u64*)to, u64(value));",
        "return (*to += value) - value;",
        "data race",
    ),
    "write to an input": ("signs[j] = shuffled[", "signs[j] = ((i8*)shuffled)[j] = shuffled[", "const array"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_planted_faults_are_caught(emulated, monkeypatch, fault):
    right, wrong, symptom = FAULTS[fault]
    source, cases = sources.device_source(), list(selfcheck._cases(selfcheck.BRIEF))
    assert source.count(right) == 1
    monkeypatch.setattr(sources, "device_source", lambda: source.replace(right, wrong))
    monkeypatch.setattr(device, "_loaded", {})
    monkeypatch.setattr(selfcheck, "_cases", lambda _: cases[-1:] if "team" in fault else cases[1:2])
    (found,) = selfcheck.mismatches(CudaBackend, selfcheck.BRIEF)
    assert any(word in found for word in symptom.split("|")), found


def test_a_wrong_argument_type_is_caught(emulated):
    kernel, _ = device.current_device().kernels["expand_signs"]

    def run(columns):
        signs = emulated.ones(4, np.int8)
        kernel((1,), (256,), (np.int64(256), columns, np.int64(2), emulated.zeros(2, np.int8), signs))
        return signs.tolist()

    assert run(np.int64(4)) == [0] * 4
    assert run(np.int32(4)) != [0] * 4  # the upper half is junk
    with pytest.raises(KernelFault, match="out-of-bounds"):
        run(4.0)


def test_the_stand_in_refuses_what_cupy_refuses(emulated):
    array = emulated.ones(4, np.int64)
    for misuse in (
        lambda: array + np.ones(4),
        lambda: np.ones(4) + array,
        lambda: np.asarray(array),
        lambda: emulated.maximum(array, [1] * 4),
        lambda: emulated.argsort(array, stable=True),
    ):
        with pytest.raises(TypeError):
            misuse()
    with pytest.raises(AttributeError):
        emulated.maximum.reduceat(array, array)
    assert len(set(emulated.empty(64, np.int64).tolist())) > 60
