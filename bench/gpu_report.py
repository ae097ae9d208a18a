"""Check and time gpudisc on this machine's GPU, from a bare checkout, in under eight minutes.

Writes results.jsonl, summary.md and log.txt. Exits with 1 if bits differ, the sanitizer objects or a step
fails. It needs no network, and this process imports only the standard library.
"""

import argparse
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # the checkout

from bench.gpu.plan import STEPS, Settings
from bench.gpu.summary import is_failure, summary_of
from bench.gpu.supervisor import Supervisor


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the report")
    parser.add_argument(
        "--only", nargs="+", choices=STEPS, default=STEPS, help="these steps, after the build"
    )
    parser.add_argument("--tasks", default="", metavar="REGEX", help="only the tasks whose names hold this")
    parser.add_argument("--wheel", type=Path, help="install this wheel instead of compiling")
    parser.add_argument(
        "--mock", action="store_true", help="run every step at a tiny size, on the mock device"
    )
    parser.add_argument("--plant", action="store_true", help="add a crash and a hang, to test the report")
    options = parser.parse_args()

    settings = Settings(
        is_mocked=options.mock,
        plants_faults=options.plant,
        task_pattern=options.tasks,
        wheel=options.wheel and str(options.wheel.resolve()),
    )
    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        supervisor = Supervisor(settings, options.out, Path(scratch))
        records = supervisor.run([step for step in STEPS if step == "build" or step in options.only])
    summary = summary_of(records)
    (options.out / "summary.md").write_text(summary, encoding="utf-8")
    print(summary)
    return int(any(map(is_failure, records)))


if __name__ == "__main__":
    sys.exit(main())
