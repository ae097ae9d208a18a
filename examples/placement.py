"""Place jobs on machines of two kinds so that the last one finishes early, and memory and disk fit."""

import numpy as np

import gpudisc

JOBS = 240
random = np.random.default_rng(0)
seconds = random.lognormal(5, 0.7, JOBS).round()  # on a machine of speed 1
memory = random.choice([1, 2, 4, 8, 16], JOBS)
disk = random.integers(1, 60, JOBS)
needs_gpu = random.random(JOBS) < 0.15

# Three fast machines with a GPU and little memory, and five slow ones with plenty.
speed = np.array([2, 2, 2, 1, 1, 1, 1, 1])
has_gpu = speed == 2
memory_limit = np.where(has_gpu, 160, 256)
disk_limit = 1100

result = gpudisc.split(
    [seconds, memory, disk],
    speed / speed.sum(),
    exact_sizes=False,
    objective="excess",
    row_weights=[1, 0, 0],  # memory and disk need only fit
    at_most={1: memory_limit, 2: disk_limit},
    allowed=~needs_gpu[:, None] | has_gpu,
)

finish = np.bincount(result.labels, seconds) / speed
memory_used, disk_used = np.bincount(result.labels, memory), np.bincount(result.labels, disk)
print("machine  jobs  finish     memory        disk")
for machine, jobs in enumerate(result.sizes):
    print(
        f"{machine:7} {jobs:5} {finish[machine]:7.1f} {memory_used[machine]:3.0f} of {memory_limit[machine]}"
        f" {disk_used[machine]:4.0f} of {disk_limit}"
    )
print(f"Feasible: {result.feasible}. No placement can finish before {seconds.sum() / speed.sum():.1f}.")
