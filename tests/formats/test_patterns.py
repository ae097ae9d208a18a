"""No pattern that reads a file may take more than linear time.

Time is not measured. Each text is so long that a quadratic pattern would need hours.
"""

import faulthandler
from contextlib import suppress

import pytest

import gpudisc
from gpudisc.formats.results.vectors import read_numbers

LENGTH = 600_000
RUNS = [
    "1",
    " ",
    "\t",
    "\n",
    "1 ",
    "1,",
    "1.",
    "a",
    "(a",
    " {",
    "-",
    '"',
    "1:",
    "=",
    "#",
    "%",
    "graph ",
    "<a",
    "1e",
    "A1",
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("run", RUNS, ids=repr)
def test_a_long_run_and_then_a_letter(tmp_path, run):
    cell = run * (LENGTH // len(run)) + "N"
    quoted = '"(' + cell.replace('"', '""') + '"'
    files = {
        "a.csv": f"x,y\n{quoted},{quoted.replace('(', '', 1)}\n2,3\n3,4\n4,5\n",
        "a.txt": f"a 1\n{cell}\nb 2\n",
        "a.edges": f"a b\nb {cell}\n",
        "a.mtx": f"%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 {cell}\n",
        "a.sol": f"x 1\ny {cell}\n",
    }
    faulthandler.dump_traceback_later(300, exit=True)  # the check: it ends a run that hangs
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        with suppress(gpudisc.InputError):
            if name == "a.sol":
                read_numbers(tmp_path / name, ["x", "y"])
            else:
                gpudisc.read(tmp_path / name)
    faulthandler.cancel_dump_traceback_later()
