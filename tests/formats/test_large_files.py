"""Files of several chunks are read on threads, and a hypergraph's ones take no memory until `read` ends."""

import threading
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import gpudisc
from gpudisc import gallery
from gpudisc.backends.cpu import host_threads
from gpudisc.formats import read_content
from gpudisc.formats.files import integers
from gpudisc.formats.files.reading import Reading

SETS = gallery.power_law_sets(40, 300)


def as_hmetis(matrix, between=""):
    rows = (" ".join(map(str, row[::-1] + 1)) for row in np.split(matrix.indices, matrix.indptr[1:-1]))
    return "{} {}\n".format(*matrix.shape) + "".join(f"{row}\n{between}" for row in rows)


@pytest.fixture(params=[1, 100, 1000])
def small_chunks(request, monkeypatch):
    monkeypatch.setattr(integers, "CHUNK", request.param)
    monkeypatch.setattr(integers, "SORTED_AT_ONCE", request.param)


@pytest.mark.parametrize("between", ["", "% 12 of 345\n"], ids=["plain", "numbers in comments"])
def test_chunks_join_up(read, small_chunks, between):
    assert (read("a.hgr", as_hmetis(SETS, between)).matrix != SETS).nnz == 0


def test_what_is_wrong_in_a_late_chunk_is_found(read, small_chunks):
    text = as_hmetis(SETS).removesuffix("\n")
    with pytest.raises(gpudisc.InputError, match="line 41 holds 'x'"):
        read("a.hgr", text + " x")
    with pytest.raises(gpudisc.InputError, match="line 41 has vertex 9999999999"):
        read("a.hgr", text + " 9999999999")
    with pytest.warns(UserWarning, match="repeat a vertex, first on line 41"):
        assert (read("a.hgr", f"{text} {SETS.indices[-1] + 1}").matrix != SETS).nnz == 0


@pytest.mark.parametrize("options", [{}, {"ignore_weights": True}, {"transpose": True}], ids=str)
def test_callers_get_entries_that_they_can_write_to(read, options):
    matrices = (
        read("a.hgr", as_hmetis(SETS), **options).matrix,
        read("a.txt", "a b\nb c\n", **options).matrix,
        gpudisc.from_sets([[1, 2], [2, 3]]).matrix,
        gallery.random_sets(5, 9, 3),
    )
    for matrix in matrices:
        matrix.data[0] = 0.5
        assert matrix.dtype == np.float64 and matrix.sum() == matrix.nnz - 0.5


def test_commands_get_a_hypergraph_without_its_ones(native, tmp_path):
    matrix = gallery.random_sets(1000, 1000, 100)
    (tmp_path / "a.hgr").write_text(as_hmetis(matrix))
    tracemalloc.start()
    system = read_content(tmp_path / "a.hgr", Reading()).content
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 6 * matrix.nnz
    for job, field in (gpudisc.balance, "signs"), (lambda a, **k: gpudisc.split(a, 20, **k), "labels"):
        assert np.array_equal(*(getattr(job(each, effort=0), field) for each in (system, matrix)))


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize("format", ["csr", "csc", "coo", "bsr", "dia"])
def test_every_format_that_scipy_saves_is_read(tmp_path, format, is_compressed):
    matrix = sp.csr_array(np.arange(12.0).reshape(3, 4) % 5)
    sp.save_npz(tmp_path / "a.npz", matrix.asformat(format), compressed=is_compressed)
    assert np.array_equal(gpudisc.read(tmp_path / "a.npz").matrix.toarray(), matrix.toarray())


@pytest.mark.parametrize("is_compressed", [False, True])
def test_an_archive_with_one_changed_bit_is_refused(read, tmp_path, is_compressed):
    matrix = sp.csr_array(np.random.default_rng(0).random((100, 100)))
    sp.save_npz(tmp_path / "whole.npz", matrix, compressed=is_compressed)
    data = bytearray((tmp_path / "whole.npz").read_bytes())
    data[-20_000] ^= 1
    with pytest.raises(gpudisc.InputError, match="damaged"):
        read("a.npz", bytes(data))


def test_reading_keeps_to_the_commands_threads(native, run, tmp_path, monkeypatch):
    (tmp_path / "a.hgr").write_text(as_hmetis(SETS))
    monkeypatch.setattr(integers, "CHUNK", 10)
    monkeypatch.setattr(host_threads, "default_threads", lambda: 8)
    most, launch = [], integers.launch_on_host
    monkeypatch.setattr(
        integers, "launch_on_host", lambda *a: most.append(threading.active_count()) or launch(*a)
    )
    before = threading.active_count()
    assert run("balance", "a.hgr", "--threads", "1", "--effort", "0")[0] == 0
    assert max(most) == before + 1
