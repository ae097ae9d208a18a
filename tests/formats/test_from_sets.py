"""Set systems from Python's own collections."""

import os
import subprocess
import sys

import numpy as np
import pytest

import gpudisc

SETS = [[1, 1, 0, 0], [0, 1, 1, 1]]


def test_from_sets_takes_any_collections():
    for sets in [[1, 2, 2], (2, 3, 4)], ({1, 2}, range(2, 5)), (iter(s) for s in ([2, 1], [4, 3, 2])):
        system = gpudisc.from_sets(sets)
        assert system.matrix.toarray().tolist() == SETS and system.column_names == [1, 2, 3, 4]
    assert gpudisc.from_sets([]).matrix.shape == (0, 0)
    assert gpudisc.balance(gpudisc.from_sets([[], ["a", 1, (2, "b"), None]])).discrepancy == 0


def test_from_sets_does_not_depend_on_string_hashing():
    program = (
        "import gpudisc; s = gpudisc.from_sets({frozenset('abc'), frozenset('cdef'), frozenset('fa')});"
        "print(s.column_names, s.matrix.toarray())"
    )
    runs = ({**os.environ, "PYTHONHASHSEED": seed} for seed in "12")
    assert len({subprocess.check_output([sys.executable, "-c", program], env=env) for env in runs}) == 1


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        (["ab"], "set 0 is the string"),
        ([[1], 2], "set 1 must be"),
        ({"x": [np.nan]}, "set 'x' holds NaN"),
        (3, "not int"),
    ],
)
def test_bad_sets_are_refused(sets, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.from_sets(sets)
