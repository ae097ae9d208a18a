"""HiGHS and CP-SAT on integer programs in whole numbers."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, milp


class Program(NamedTuple):
    """Minimise cost @ x, with low <= matrix @ x <= high and 0 <= x <= upper."""

    cost: Any
    matrix: sp.csr_array
    low: Any
    high: Any
    upper: Any


def placement_program(seconds: Any, sizes: Any, capacity: Any) -> Program:
    """Return the program with a variable for each job on each machine, and a last one for the makespan."""
    jobs, machines = len(seconds), capacity.shape[1]
    each_machine = sp.identity(machines)
    matrix = sp.block_array(
        [
            [sp.kron(sp.identity(jobs), np.ones((1, machines))), None],
            [sp.kron(seconds[None], each_machine), -np.ones((machines, 1))],
            [sp.kron(sizes, each_machine), None],
        ],
        format="csr",
    )
    matrix.eliminate_zeros()
    low = np.r_[np.ones(jobs), np.full(machines + capacity.size, -np.inf)]
    high = np.r_[np.ones(jobs), np.zeros(machines), capacity.ravel()]
    is_makespan = np.arange(matrix.shape[1]) == jobs * machines
    return Program(is_makespan * 1, matrix, low, high, np.where(is_makespan, seconds.sum(), 1))


def by_highs(program: Program, seconds: float) -> float | None:
    """Return the least cost that SciPy's HiGHS finds in this time, or None if it finds no answer."""
    cost, matrix, low, high, upper = program
    options = {"time_limit": seconds, "mip_rel_gap": 0}
    rows = LinearConstraint(matrix, low, high)
    found = milp(cost, constraints=rows, bounds=(0, upper), integrality=np.ones(len(cost)), options=options)
    return None if found.x is None else round(found.fun)


def by_cp_sat(program: Program, seconds: float) -> float | None:
    """Return the least cost that CP-SAT finds in this time, or None if it finds no answer."""
    from ortools.sat.python import cp_model

    cost, matrix, low, high, upper = program
    model, solver = cp_model.CpModel(), cp_model.CpSolver()
    x = [model.new_int_var(0, int(most), "") for most in upper]
    ends = np.clip(np.column_stack([low, high]), -(2**40), 2**40).astype(np.int64).tolist()
    for begin, end, (least, most) in zip(matrix.indptr[:-1], matrix.indptr[1:], ends, strict=True):
        terms = [x[j] for j in matrix.indices[begin:end]], matrix.data[begin:end].astype(np.int64).tolist()
        model.add_linear_constraint(cp_model.LinearExpr.weighted_sum(*terms), least, most)
    model.minimize(cp_model.LinearExpr.weighted_sum(x, cost.astype(np.int64).tolist()))
    solver.parameters.max_time_in_seconds = seconds
    solver.parameters.num_workers = 8  # the fewest that run its whole portfolio, local search included
    is_solved = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return round(solver.objective_value) if is_solved else None
