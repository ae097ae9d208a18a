"""Run benchmark suites. Each prints Markdown tables, and some draw plots."""

import argparse
import os
import platform
from importlib import import_module
from pathlib import Path

import gpudisc

BESIDE_RIVALS = (
    "balance",
    "few_rows",
    "records",
    "many_parts",
    "many_problems",
    "folds",
    "arms",
    "trials",
    "rules",
    "limits",
    "rounding",
    "coloring",
)
SUITES = (
    *BESIDE_RIVALS,
    "phases",
    "depth",
    "scale",
    "paper",
    "reading",
    "pairs",
    "sharding",
    "traffic",
    "picture",
)
FILES = {
    "--hypergraphs": "matrices to balance",
    "--labels": "matrices with a row for each label, to split into folds",
    "--tables": "CSV files whose numeric fields are to be balanced",
    "--graphs": "graphs to colour",
    "--vectors": "files of vectors with published values, such as mdtwnpp_500_20a.txt",
    "--market-splits": "market-split instances from QOBLIB",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("--suite", nargs="+", choices=SUITES, default=SUITES, help="default: all")
    for flag, meaning in FILES.items():
        parser.add_argument(flag, nargs="+", type=Path, default=[], metavar="FILE", help=f"more {meaning}")
    parser.add_argument("--backend", default="auto", help="of gpudisc; give cuda on a GPU")
    parser.add_argument("--size", type=float, default=1.0, help="multiplies the built-in inputs' nonzeros")
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for runs that can be stopped")
    parser.add_argument("--plots", type=Path, default=Path("plots"), help="the folder for plots")
    options = parser.parse_args()
    print(f"gpudisc {gpudisc.__version__}, {platform.platform()}, {os.cpu_count()} cores, {options.backend}")
    for suite in options.suite:
        print(f"\n## {suite}\n", flush=True)
        import_module(f"bench.{suite}").run(options)


if __name__ == "__main__":
    main()
