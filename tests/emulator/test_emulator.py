"""The emulator is only evidence if it fails on faulty code, so faults are planted in the real kernels."""

import numpy as np
import pytest

from emulator import emulated_gpu
from gpudisc.backends import selfcheck, sources
from gpudisc.backends.gpu.cuda import CudaBackend
from gpudisc.backends.launcher import Kind, Work


@pytest.mark.parametrize("far", [False, True], ids=["near", "beyond 2^32 entries"])
def test_the_self_check_reaches_every_kernel_and_passes(far):
    with emulated_gpu(far=far) as module:
        assert selfcheck.mismatches(CudaBackend, selfcheck.BRIEF) == []
        of_arrays = sources.signatures(
            (sources.FOLDER / "arrays.cu").read_text()
        )  # NumPy stands in for those
        assert module.launches.keys() == module.kernels.keys() - of_arrays.keys()


def test_no_launch_has_more_teams_than_scratch_space_allows_for(emulated):
    backend, signs = CudaBackend(), np.ones(4, np.int8)
    for kind in Kind:
        backend.launch(
            "unshuffle_signs", Work(kind, 10**9, 10**9, 1), 4, np.zeros(4, np.int32), signs.copy(), signs
        )
    assert emulated.most_teams == backend.most_teams()


FAULTS = {
    "missing block sync": ("WARP] = value;\n        __syncthreads();", "WARP] = value;", "data race"),
    "missing team sync": ("i8(sign);\n        team.sync();", "i8(sign);", "data race"),
    "missing fence": ("__threadfence();  // releases", "//", "data race"),
    "lost carry": ("u32(value >> 32) + carry)", "u32(value >> 32))", "differ"),
    "hub left out": ("length_of(own) >= HUB", "length_of(own) >= 2 * HUB", "differ|out-of-bounds"),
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
    "32-bit offset": ("i64 to = team.add(cursor", "u32 to = team.add(cursor", "out-of-bounds"),
    "write to an input": ("signs[j] = shuffled[", "signs[j] = ((i8*)shuffled)[j] = shuffled[", "const array"),
}
CASE_FOR = {
    "missing team sync": "long columns",
    "missing fence": "long columns",
    "lost carry": "sets with hubs",
    "hub left out": "a hub among short columns",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_planted_faults_are_caught(monkeypatch, fault):
    right, wrong, symptom = FAULTS[fault]
    source, cases = sources.device_source(), selfcheck.cases(selfcheck.BRIEF)
    assert source.count(right) == 1
    case = CASE_FOR.get(fault, "short weighted rows")
    monkeypatch.setattr(selfcheck, "cases", lambda _: {case: cases[case]})
    with emulated_gpu(source.replace(right, wrong), far=True):
        (found,) = selfcheck.mismatches(CudaBackend, selfcheck.BRIEF)
    assert any(word in found for word in symptom.split("|")), found
