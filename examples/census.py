"""Publish a table of weighted counts in whole numbers that still add up to its margins."""

import numpy as np

import gpudisc

AGES = "0-14", "15-29", "30-44", "45-59", "60-74", "75+"
estimates = np.random.default_rng(3).gamma(4, 30, (8, len(AGES)))  # made-up districts by age
published = gpudisc.round_table(estimates).values


def with_margins(table):
    table = np.column_stack([table, table.sum(axis=1)])
    return np.vstack([table, table.sum(axis=0)])


print(f"{'district':8}", *(f"{name:>15}" for name in (*AGES, "total")))
names = [*range(1, len(estimates) + 1), "total"]
for name, exact, whole in zip(names, with_margins(estimates), with_margins(published), strict=True):
    print(f"{name:<8}", *(f"{before:7.1f} -> {after:4}" for before, after in zip(exact, whole, strict=True)))

missed = {
    name: int((abs(with_margins(table) - with_margins(estimates)) >= 1).sum())
    for name, table in (("gpudisc", published), ("the nearest whole numbers", estimates.round()))
}
print("\nTotals that are off by one or more:", ", ".join(f"{n} with {name}" for name, n in missed.items()))
