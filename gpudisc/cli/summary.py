"""What the commands print about a split."""

import json
import statistics
from dataclasses import asdict
from typing import Any

import numpy as np

from ..engine.job import spread_for
from ..problems.results import Balance

COIN_FLIPS = 5


def summarise(matrix: Any, result: Balance, objective: str) -> dict[str, Any]:
    rows, columns = matrix.shape
    spread = spread_for(rows)
    divisor = np.where(result.bounds > 0, result.bounds / spread, 1.0) if objective == "relative" else 1.0
    generator = np.random.default_rng(0)
    flips = (1 - 2 * generator.integers(0, 2, columns, np.int8) for _ in range(COIN_FLIPS))
    return {
        "rows": rows,
        "columns": columns,
        "nonzeros": int(matrix.nnz),
        "objective": objective,
        "discrepancy": result.discrepancy,
        "within_bounds": result.within_bounds,
        "bound": spread if objective == "relative" else float(result.bounds.max(initial=0)),
        "lower_bound": result.lower_bound,
        "optimal": result.discrepancy <= result.lower_bound,
        "random_split": statistics.median(float((abs(matrix @ s) / divisor).max(initial=0)) for s in flips),
        **asdict(result.stats),
    }


def show(summary: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary))
        return
    verdict = "every row is within its own" if summary["within_bounds"] else "NOT MET by every row"
    lines = [
        "size          {rows:,} rows x {columns:,} columns, {nonzeros:,} nonzeros",
        "discrepancy   {discrepancy:.6g} ({objective}" + (", optimal)" if summary["optimal"] else ")"),
        "proven bound  {bound:.6g} (" + verdict + ")",
        "lower bound   {lower_bound:.6g}",
        "random split  {random_split:.6g} " + f"(median of {COIN_FLIPS})",
        "backend       {backend}" + (" ({method}, {steps:,} steps)" if summary["steps"] else ""),
        "time          {seconds:.2f} s",
    ]
    print("\n".join(lines).format(**summary))
