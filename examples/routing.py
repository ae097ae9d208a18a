"""Route each demand over one path so that the busiest link carries little: solve the LP, then round it."""

import itertools

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog
from scipy.sparse.csgraph import dijkstra

import gpudisc

SIDE, DEMANDS, PATHS = 12, 600, 4
generator = np.random.default_rng(0)

# A grid network. A demand's candidate paths are its shortest under different random link lengths.
line = sp.eye_array(SIDE, k=1)
network = sp.csr_matrix(sp.kronsum(line, line))
network.eliminate_zeros()
link = {frozenset(ends): k for k, ends in enumerate(zip(*network.nonzero(), strict=True))}
demands = [generator.choice(SIDE * SIDE, 2, replace=False) for _ in range(DEMANDS)]
uses = sp.lil_array((len(link), DEMANDS * PATHS))
for choice in range(PATHS):
    network.data = generator.uniform(1, 3, network.nnz)
    _, previous = dijkstra(network, directed=False, return_predecessors=True)
    for demand, (source, target) in enumerate(demands):
        path = [target]
        while path[-1] != source:
            path.append(previous[source, path[-1]])
        uses[[link[frozenset(ends)] for ends in itertools.pairwise(path)], demand * PATHS + choice] = 1
uses, demand_of = sp.csr_array(uses), np.arange(DEMANDS * PATHS) // PATHS

# The last variable is the congestion.
solution = linprog(
    np.r_[np.zeros(DEMANDS * PATHS), 1],
    A_ub=sp.hstack([uses, -np.ones((len(link), 1))]),
    b_ub=np.zeros(len(link)),
    A_eq=sp.hstack([sp.kron(sp.eye_array(DEMANDS), np.ones((1, PATHS))), np.zeros((DEMANDS, 1))]),
    b_eq=np.ones(DEMANDS),
    method="highs",
)
flow = solution.x[:-1]
result = gpudisc.round_fractional(uses, flow, keep_sums=demand_of)
assert (np.bincount(demand_of, result.values) == 1).all()

at_random = (flow.reshape(DEMANDS, PATHS).cumsum(axis=1) < generator.random((DEMANDS, 1))).sum(axis=1)
print(f"LP bound            {solution.fun:.2f}")
print(f"gpudisc             {(uses @ result.values).max():.0f}")
print(f"randomised rounding {uses[:, np.arange(DEMANDS) * PATHS + at_random].sum(axis=1).max():.0f}")
