"""Put a circuit's cells on two dies so that every net has about as many pins on each."""

from pathlib import Path

import numpy as np

import gpudisc

netlist = gpudisc.read(Path(__file__).with_name("netlist.hgr"))
nets, cells = netlist.matrix.shape
result = gpudisc.balance(netlist, equal_sizes=True)
at_random = np.random.default_rng(0).permutation(result.signs)

print(f"{cells} cells on {nets} nets; {(result.signs > 0).sum()} cells go to each die.\n")
print("The largest difference in pins between the dies:")
print(f"{'pins of the net':>16} {'nets':>6} {'gpudisc':>8} {'random':>7}")
pins = netlist.matrix.sum(axis=1)
for least, most in (1, 9), (10, 99), (100, cells):
    chosen = netlist.matrix[(least <= pins) & (pins <= most)]
    ours, theirs = (abs(chosen @ signs).max() for signs in (result.signs, at_random))
    print(f"{f'{least} to {most}':>16} {chosen.shape[0]:6} {ours:8.0f} {theirs:7.0f}")
print(f"\nNo split can get below {result.lower_bound:g}.")
