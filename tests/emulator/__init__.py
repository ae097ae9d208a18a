"""The cuda backend's kernels under a SIMT emulator, which finds races, divergent barriers and stray accesses.

Its arrays are NumPy's. What CuPy itself does is for ../mock_device.
"""

import functools
from contextlib import contextmanager
from unittest import mock

import numpy as np

from gpudisc.backends import sources
from gpudisc.backends.gpu import cuda
from gpudisc.backends.gpu.device import Device

from .module import Module


@contextmanager
def emulated_gpu(source=None, far=False):
    """Within the block, the cuda backend runs this source, or its own. See `Module` for `far`."""
    module = Module(source or sources.device_source(), far)
    kernels = {name: (functools.partial(module.launch, name), each) for name, each in module.kernels.items()}
    device = Device(number=0, multiprocessors=1, kernels=kernels)
    queue = cuda.CudaBackend.repeat

    def repeat(backend, step, state, columns, likely):
        """Of the queued steps that have nothing to do, one shows as much as all."""
        for _ in range(likely):
            is_idle = state[0] == state[1]
            queue(backend, step, state, columns, 1)
            if is_idle:
                return

    with (
        mock.patch.object(cuda, "current_device", lambda: device),
        mock.patch.object(cuda, "device_library", lambda: np),
        mock.patch.object(cuda.CudaBackend, "repeat", repeat),
    ):
        yield module
