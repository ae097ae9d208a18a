"""Damaged files are read or refused, never crash, and read the same with and without the compiled scanners.

GPUDISC_FUZZ_CASES makes the run longer; docs/development.md shows it under AddressSanitizer.
"""

import io
import os
import random

import numpy as np
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc.formats.files import integers, limits, names
from gpudisc.formats.results.stored import read_stored


def saved(save, value):
    save(file := io.BytesIO(), value)
    return file.getvalue()


SEEDS = {
    "a.hgr": b"% c\n3 4 11\n2 1 2\n1 4 3 2\n5 1\n1\n2\n0\n4\n",
    "a.mtx": b"%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n1 1 1.5\n2 1 -2e3\n3 2 4\n",
    "numbers.txt": b"# c\n10 7,3\n\n7;8 900\n",
    "names.txt": b"tea, oat milk\n# c\nbread,tea ,\xc3\xa9\n",
    "a.json": b'{"nodes":[{"node":1}],"incidences":[{"edge":"e","node":1,"weight":2.5},{"edge":2,"node":3}]}',
    "a.csv": b'Title;;\nid;x;day\na;"1,5";2020-01-02\nb;NA;2020-02-03\nc;1.000,25;\n',
    "amounts.txt": b"a b 1.5\nc 2:03\nd 4K\n",
    "amounts.json": b'{"a": 1.5, "b": 2}',
    "b.csv": b"[Header],\n[Data],\nk,n\n-,(kg)\na,1:30\nb,2:00\nc,1:00\nTotal,4:30\n",
    "a.col": b"c x\np edge 4 3\ne 1 2\ne 2 3\ne 4 3\n",
    "a.graph": b"4 3 11\n1 2 9\n1 1 9 3 9\n1 2 9 4 9\n1 3 9\n",
    "a.edges": b"source,target\na,b\nb,c\n7\n",
    "unnamed": b"3 3\n1 2\n2 3\n1 3\n",
    "a.npy": saved(np.save, np.eye(2)),
    "a.npz": saved(lambda *given: sp.save_npz(*given, compressed=False), sp.eye_array(2, format="csr")),
    "a.tsv": b'n\ttext\n1\t"a\nb"\n2\t3 Jan 2020\n',
    "a.patoh": b"1 3 2 4 3\n2 1 2\n1 2 3\n1 1 5\n",
    "b.edges": b",source,target\n0,a,b\n1,b,c\n",
    "s.sol": b"Model status\nOptimal\n# Columns 2\nx 1\ny 0.5\n# Rows 0\n",
    "s.csv": b"column,part\na,0\nb,1\n",
    "s.txt": b"1\n-1\n1.0\n",
}
PIECES = [
    *(bytes([c]) for c in b'\n\r\t ,;"#%-.09e\0\xff{['),
    b"9" * 25,
    b"2147483647",
    b"\xef\xbb\xbf",
    b"\n\n",
    b"",
]


def damaged(data, dice):
    for _ in range(dice.randint(1, 4)):
        at, other = dice.randint(0, len(data)), dice.randint(0, len(data))
        piece = dice.choice(PIECES) if dice.random() < 0.8 else data[other : other + dice.randint(1, 12)]
        data = data[:at] + piece + data[at + dice.choice([0, 0, 1, 1, 3, 1000]) :]
    return data


def outcome(path):
    try:
        if path.stem == "s":
            return read_stored(path).values.tolist()
        system = gpudisc.read(path)
    except gpudisc.InputError as error:
        return str(error)
    matrix = system.matrix
    matrix.check_format(full_check=True)
    assert (
        matrix.shape == (len(system.row_names), len(system.column_names)) and np.isfinite(matrix.data).all()
    )
    return matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist(), list(system.column_names)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "memory", lambda: 2**24)
    monkeypatch.setattr(integers, "CHUNK", 9)
    path, dice = tmp_path / name, random.Random(name)
    for _ in range(int(os.environ.get("GPUDISC_FUZZ_CASES", "200"))):
        path.write_bytes(data := damaged(SEEDS[name], dice))
        print(data)  # shown if it fails
        found = outcome(path)
        with monkeypatch.context() as without:
            for module in integers, names:
                without.setattr(module, "is_built", lambda: False)
            assert outcome(path) == found
