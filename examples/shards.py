"""Share a test suite among eight machines so that they finish together, with one test pinned to the first."""

import numpy as np

import gpudisc

TESTS, MACHINES = 120, 8
seconds = np.random.default_rng(0).lognormal(3, 1, TESTS).round(1)
pinned = np.full(TESTS, -1)
pinned[0] = 0  # say that only this machine has the database

result = gpudisc.split([seconds], MACHINES, exact_sizes=False, fixed=pinned)
loads = np.bincount(result.labels, seconds)

longest_first = np.zeros(MACHINES)
for duration in np.sort(seconds)[::-1]:
    longest_first[longest_first.argmin()] += duration

print("Seconds until the last machine is done:")
print(f"  in turn        {np.bincount(np.arange(TESTS) % MACHINES, seconds).max():.1f}")
print(f"  longest first  {longest_first.max():.1f}")
print(f"  gpudisc        {loads.max():.1f}, with {result.sizes.tolist()} tests")
print(f"  the average    {seconds.sum() / MACHINES:.1f}")
