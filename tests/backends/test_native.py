"""The native backend: instruction sets, threads, processes, and life without it."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from cases import reweighted

import gpudisc
from gpudisc import gallery
from gpudisc.backends import selfcheck, sources
from gpudisc.backends.cpu import native as module
from gpudisc.backends.cpu.cores import default_threads, usable_cores
from gpudisc.backends.cpu.reference import NumpyBackend
from gpudisc.backends.interface import ONE, Weights
from gpudisc.backends.launcher import Kind, Work

SETS = gallery.power_law_sets(4000, 9000)
WEIGHTS = reweighted(gallery.random_sets(700, 9000, 150), lambda g, size: g.standard_normal(size))


def signs_of(matrix=SETS, **options):
    return gpudisc.balance(matrix, **options).signs.tobytes()


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def open_native(native, request):
    if request.param not in module.extension().instruction_sets():
        pytest.skip(f"this processor has no {request.param}")
    return partial(module.NativeBackend, 2, request.param)


def test_every_instruction_set_gives_numpys_bits(open_native):
    assert selfcheck.mismatches(open_native, 2000) == []


@pytest.mark.parametrize("is_faulty", [False, True])
def test_avx512_is_used_only_if_it_gives_the_baselines_bits(native, monkeypatch, is_faulty):
    class Stand(module.NativeBackend):
        """The baseline under any name, so that this runs on every processor."""

        def __init__(self, threads, instructions):
            usual.__init__(self, threads, "baseline")
            self.error = 2**-23 * (is_faulty and instructions == "avx512")

        def set_costs(self, costs, cost):
            usual.set_costs(self, costs, replace(cost, sharpness=cost.sharpness * (1 + self.error)))

    usual = module.NativeBackend
    monkeypatch.setattr(module, "NativeBackend", Stand)
    monkeypatch.setattr(module.extension(), "instruction_sets", lambda: ["avx512", "avx2", "baseline"])
    with pytest.warns(RuntimeWarning, match="failed their check") if is_faulty else nullcontext():
        assert module.best_instructions.__wrapped__() == ("avx2" if is_faulty else "avx512")


def test_the_self_check_notices_a_wrong_last_bit_in_the_costs(native, monkeypatch):
    def slightly_off(backend, costs, cost):
        right(backend, costs, replace(cost, sharpness=cost.sharpness * (1 + 2**-23)))

    right = module.NativeBackend.set_costs
    monkeypatch.setattr(module.NativeBackend, "set_costs", slightly_off)
    assert "costs of flips" in selfcheck.mismatches(partial(module.NativeBackend, 2), selfcheck.BRIEF)[0]


@pytest.mark.parametrize("ones", [False, True])
def test_every_instruction_set_converts_numbers_of_every_size_alike(open_native, ones):
    generator, m = np.random.default_rng(0), 20_003
    sums = generator.integers(-(2**63), 2**63, m) >> generator.integers(0, 64, m)
    rate = (generator.uniform(0, 5 if ones else 95, m) / np.maximum(abs(sums), ONE if ones else 1)).astype(
        np.float32
    )
    risk = generator.integers(0, 20 if ones else 2**46, m)
    found = []
    for backend in NumpyBackend(), open_native():
        state = np.stack([sums, risk], 1)
        weights = Weights(2.0**-9, rate, state, np.zeros(m, np.int64), np.zeros_like(rate), is_counting=ones)
        with closing(backend), np.errstate(all="ignore"):
            backend.reweigh(weights, np.zeros(4, np.int64))
        found.append(np.stack([weights.weight, weights.slope.view(np.int32)]))
    assert np.array_equal(*found)
    assert found[0][0].min() == 0 and found[0][0].max() >= 2**61


@pytest.mark.parametrize("method", ["auto", "bootstrap"])
@pytest.mark.parametrize("matrix", [SETS, WEIGHTS], ids=["sets", "weights"])
def test_every_thread_count_gives_numpys_bits(native, monkeypatch, matrix, method):
    monkeypatch.setattr(module, "TASK_WORK", 64)  # so that small steps are shared out too
    expected = signs_of(matrix, method=method, effort=0.3, backend="numpy")
    for threads in 1, 2, 3, 9:
        assert signs_of(matrix, method=method, effort=0.3, backend=native, threads=threads) == expected


def test_python_threads_do_not_disturb_each_other(native):
    def run(seed):
        return signs_of(seed=seed, backend=native, threads=3)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(8))) == list(map(run, range(8)))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_workers_forked_during_a_job_run_their_own(native):
    answers = []

    def fork_once(done):
        if done > 0.5 and not answers:
            with multiprocessing.get_context("fork").Pool(2) as pool:
                answers.extend(pool.map_async(partial(signs_of, threads=2), [SETS] * 2).get(120))

    expected = signs_of(threads=2, progress=fork_once)
    assert answers == [expected] * 2


@pytest.mark.parametrize(
    "signs",
    [np.ones(4), np.ones(8, np.int8)[::2], np.frombuffer(bytes(4), np.int8), [1] * 4],
    ids=["wrong type", "strided", "read-only", "list"],
)
def test_the_launcher_refuses_unfit_arrays(native, signs):
    with pytest.raises(TypeError, match="unshuffle_signs: unfit argument 3"):
        module.NativeBackend(1).launch(
            "unshuffle_signs", Work(Kind.ITEMS, 4), 4, np.zeros(4, np.int32), np.ones(2, np.int8), signs
        )


@pytest.mark.parametrize("fault", ["is not built", "other sources"])
def test_a_missing_or_stale_extension_is_never_passed_over_in_silence(native, monkeypatch, fault):
    expected = signs_of(effort=0)
    monkeypatch.setattr(module, "extension", module.extension.__wrapped__)
    if fault == "is not built":
        monkeypatch.setitem(sys.modules, "_gpudisc_native", None)
    else:
        monkeypatch.setattr(sources, "digest", lambda: "changed")
    with pytest.warns(RuntimeWarning, match=f"running on NumPy.*{fault}") as seen:
        assert signs_of(effort=0) == expected
    assert seen[0].filename == __file__
    with pytest.raises(gpudisc.BackendError, match="reinstall"):
        signs_of(backend="native")


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "400000 100000", "pod/job/cpu.max": "max 100000"}, 4),
        ("0::/not/mounted", {"cpu.max": "50000 100000"}, 1),
        ("4:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("4:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_container_limits_cap_the_threads(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{k}": v for k, v in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == cores


@pytest.mark.parametrize(("limit", "threads"), [("2", 2), ("3,1", 3), ("99", 8), ("0", 8), ("", 8), ("x", 8)])
def test_the_default_threads_respect_the_limit_of_a_pool(monkeypatch, limit, threads):
    monkeypatch.setattr("gpudisc.backends.cpu.cores.usable_cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    assert default_threads() == threads
