"""The emulator's verdict on a race must not depend on its schedule."""

import numpy as np
import pytest

from emulator.module import KernelFault, Module
from gpudisc.backends import sources

pytestmark = pytest.mark.xdist_group("races")  # compile once

# Each block writes a word, and the block that counts itself last reads both.
WRITE, READ = "if (t == 1) x[blockIdx.x] = 1; ", "if (is_last) x[2] = x[0] + x[1];"
COUNT = "bool is_last = t == 0 && team.add(x + 64, 1); "
BARRIER, FENCE = "__syncthreads(); ", "if (t == 0) __threadfence(); "

# Name -> blocks, team width, body. Each block has 64 threads; t is the thread and x holds 65 zeros.
RACY = {
    "two_blocks_add": (2, 1, "if (t == 0) x[0] += 1;"),
    "two_threads_add": (1, 1, "if (t < 2) x[0] += 1;"),
    "a_read_meets_an_atomic": (1, 1, "if (t == 0) team.add(x, 1); if (t == 1) x[1] = x[0];"),
    "one_of_many_readers_writes": (1, 1, "x[t] = x[0];"),
    "blocks_ignore_barriers": (2, 256, "if (t + blockIdx.x == 0) x[0] = 1; team.sync(); team.add(x, 1);"),
    "warps_ignore_each_other": (1, 32, "if (t == 0) x[0] = 1; team.sync(); if (t == 32) x[1] = x[0];"),
    "slices_ignore_each_other": (1, 4, "if (t == 0) x[0] = 1; team.sync(); if (t == 4) x[1] = x[0];"),
    "a_shuffle_is_no_fence": (1, 32, "if (t == 0) x[0] = 1; team_sum(team, 1); if (t == 1) x[1] = x[0];"),
    "shared_memory": (1, 1, "__shared__ i64 s[2]; s[t % 2] = t; x[t] = s[t % 2];"),
    "no_barrier_before_the_release": (2, 1, WRITE + FENCE + COUNT + FENCE + READ),
    "no_release": (2, 1, WRITE + BARRIER + COUNT + FENCE + READ),
    "no_acquisition": (2, 1, WRITE + BARRIER + FENCE + COUNT + READ),
    "a_write_after_the_release": (2, 1, BARRIER + FENCE + COUNT + FENCE + WRITE + BARRIER + READ),
}
SOUND = {
    "fences_around_a_counter": (2, 1, WRITE + BARRIER + FENCE + COUNT + FENCE + READ),
    "conclusion": (2, 1, WRITE + "team.conclude(x + 64, [&](Team) { if (t == 9) x[2] = x[0] + x[1]; });"),
    "atomics": (2, 1, "team.add(x, 1);"),
    "pokes": (2, 1, "team.poke(x, i64(1));"),
    "readers": (2, 1, "if (x[0] == 0) team.add(x + 1, 1);"),
    "block_barrier": (1, 256, "if (t == 0) x[0] = 1; team.sync(); if (t == 32) x[1] = x[0];"),
    "slice_barrier": (1, 4, "if (t == 0) x[0] = 1; team.sync(); if (t == 3) x[1] = x[0];"),
    "shared_by_block": (2, 1, "__shared__ i64 s[64]; s[t] = 1; team.add(x, s[t]);"),
}


KERNELS = RACY | SOUND | {"queue": (1, 1, "x[t] = team.add(x + 64, 1);")}


@pytest.fixture
def module():
    code = sources.device_source().partition("\nKERNEL(")[0].rpartition("#line")[0]  # the headers
    for name, (_, _, body) in KERNELS.items():
        statements = body.replace("; ", ";\n")
        code += f"KERNEL({name})(Team team, i64* x) {{ unsigned t = threadIdx.x;\n{statements} }}\n"
    return Module(code)


def launch(module, name):
    (blocks, width, _), x = KERNELS[name], np.zeros(65, np.int64)
    module.launch(name, (blocks,), (64,), (np.int64(width), x))
    return x.tolist()


@pytest.mark.parametrize("name", RACY)
def test_a_race_is_found_on_every_schedule(module, name):
    for _ in range(100):
        with pytest.raises(KernelFault, match="data race"):
            launch(module, name)


@pytest.mark.parametrize("name", SOUND)
def test_ordered_accesses_pass_on_every_schedule(module, name):
    (outcome,) = {tuple(launch(module, name)) for _ in range(100)}
    assert any(outcome)


def test_schedules_vary_by_launch_but_not_with_earlier_tests(module):
    first = [launch(module, "queue") for _ in range(2)]
    module.launches.clear()
    assert first[0] != first[1] and [launch(module, "queue") for _ in range(2)] == first
