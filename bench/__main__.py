"""Run benchmark suites. Each prints Markdown tables, and some draw plots."""

import argparse
import os
import platform
from importlib import import_module
from pathlib import Path

SUITES = (
    "balance",
    "depth",
    "scale",
    "paper",
    "traffic",
    "split",
    "rounding",
    "coloring",
    "reading",
    "sharding",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="inputs to measure beside the built-in ones")
    parser.add_argument("--suite", nargs="+", choices=SUITES, default=["balance", "depth"])
    parser.add_argument("--backend", default="auto", help="of gpudisc; give cuda on a GPU")
    parser.add_argument("--size", type=float, default=1.0, help="multiplies the built-in inputs' nonzeros")
    parser.add_argument("--limit", type=float, default=10.0, help="seconds for rivals that can be stopped")
    parser.add_argument("--plots", type=Path, default=Path("plots"), help="the folder for plots")
    options = parser.parse_args()
    print(f"{platform.platform()}, {os.cpu_count()} cores, backend {options.backend}")
    for suite in options.suite:
        print(f"\n## {suite}\n", flush=True)
        import_module(f"bench.{suite}").run(options)


if __name__ == "__main__":
    main()
