"""The splitters, alone and inside scikit-learn."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, StratifiedShuffleSplit, cross_val_score, cross_validate

import gpudisc
from gpudisc.backends import choice
from gpudisc.backends.cpu.cores import default_threads
from gpudisc.model_selection import BalancedKFold, BalancedShuffleSplit, train_test_split

RANDOM = np.random.default_rng(0)
LABELS = RANDOM.random((400, 12)) < np.geomspace(0.5, 0.015, 12)
X = RANDOM.standard_normal((400, 3))


def folds(y, groups=None, **options):
    found = np.full(y.shape[0] if hasattr(y, "shape") else len(y), -1)
    for fold, (train, test) in enumerate(BalancedKFold(5, **options).split(found, y, groups)):
        assert (found[test] == -1).all() and len(train) + len(test) == len(found) == len({*train, *test})
        found[test] = fold
    return found


def spread(values, fold):
    return np.ptp([np.sum(values[fold == k], axis=0) for k in range(5)], axis=0)


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, sp.coo_array, pd.DataFrame, np.ndarray.tolist])
def test_every_label_is_shared_out_to_within_one(form):
    fold = folds(form(LABELS))
    assert spread(LABELS, fold).max() == 1 and np.bincount(fold).tolist() == [80] * 5


@pytest.mark.filterwarnings("ignore:.*rare label")
@pytest.mark.parametrize("classes", [2, 3, 60])
@pytest.mark.parametrize(
    "form", [np.array, lambda y: y.astype(str), lambda y: pd.Series(y, dtype="category")]
)
def test_classes(form, classes):
    y = np.random.default_rng(1).integers(classes, size=400)
    assert spread(np.eye(classes)[y], folds(form(y))).max() <= 1


@pytest.mark.parametrize(
    "form", [lambda y: y, lambda y: sp.csr_array(y[:, None]), lambda y: np.rint(y * 1e6)]
)
def test_numbers_are_never_cast_to_booleans(form):
    y = np.exp(X[:, 0])
    fold = folds(form(y))
    assert spread(y, fold) / 80 < 0.05 * y.std() and spread(y > np.median(y), fold) <= 2


def test_a_mixed_frame_is_balanced_in_every_field():
    frame = pd.DataFrame(
        {
            "tiny": X[:, 0] * 1e-9,
            "huge": 1e12 + X[:, 1] * 1e9,
            "gaps": pd.array(np.where(LABELS[:, 2], None, np.arange(400)), dtype="Int64"),
            "town": np.where(LABELS[:, 3], None, np.where(LABELS[:, 0], "Ely", "Rye")),
            "flag": pd.array(LABELS[:, 9], dtype="boolean"),
            "day": pd.date_range("2020-01-01", periods=400, tz="UTC"),
        }
    )
    fold = folds(frame)
    assert (spread(X[:, :2], fold) / 80 < 0.08).all() and spread(np.arange(400), fold) / 80 < 8
    assert spread(np.c_[LABELS[:, [2, 3, 9]], frame.town == "Ely"], fold).max() <= 2


def test_seeds_differ_at_equal_quality_and_leave_the_global_state_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    one, again, other = (folds(LABELS, shuffle=True, random_state=s) for s in (1, 1, 2))
    assert np.array_equal(one, again) and spread(LABELS, other).max() == 1
    assert np.bincount(one * 5 + other).max() < 35
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("state", [None, "instance"])
def test_without_an_integer_each_call_draws_anew_as_in_scikit_learn(state):
    def two_calls():
        np.random.seed(5)  # noqa: NPY002
        splitter = BalancedKFold(shuffle=True, random_state=state and np.random.RandomState(5))
        return [next(splitter.split(X, LABELS[:, 0]))[1].tolist() for _ in range(2)]

    first, second = two_calls()
    assert first != second and two_calls() == [first, second]


def test_weights_are_routed_only_on_request():
    y, weight = X @ [1, 2, 3], np.exp(X[:, 0])
    plain, weighted = (list(BalancedKFold(3).split(X, y, sample_weight=w)) for w in (None, weight))
    with sklearn.config_context(enable_metadata_routing=True):
        ridge = Ridge().set_fit_request(sample_weight=True).set_score_request(sample_weight=False)
        asking = BalancedKFold(3).set_split_request(sample_weight=True)
        for cv, expected in (BalancedKFold(3), plain), (asking, weighted):
            found = cross_validate(ridge, X, y, cv=cv, params={"sample_weight": weight}, return_indices=True)
            assert np.array_equal(found["indices"]["test"][0], expected[0][1])
        GridSearchCV(ridge, {"alpha": [1, 2]}, cv=asking).fit(X, y, sample_weight=weight)


@pytest.mark.filterwarnings("ignore:no way was found")
@pytest.mark.parametrize("splitter", [BalancedKFold(3), BalancedShuffleSplit(3, random_state=0)], ids=repr)
def test_inside_scikit_learn(splitter):
    y, groups = X @ [1, 2, 3], np.arange(400) // 8
    assert all(not set(groups[a]) & set(groups[b]) for a, b in splitter.split(X, y, groups))
    expected = cross_val_score(Ridge(), X, y, cv=splitter, groups=groups)
    with sklearn.config_context(enable_metadata_routing=True):
        assert np.array_equal(
            cross_val_score(Ridge(), X, y, cv=splitter, params={"groups": groups}), expected
        )
        search = GridSearchCV(Ridge(), {"alpha": [1, 1e4]}, cv=pickle.loads(pickle.dumps(splitter)))
        assert search.fit(X, y, groups=groups).best_params_ == {"alpha": 1}


@pytest.mark.parametrize(
    ("test", "train"), [(None, None), (0.333, None), (None, 0.701), (37, 0.5), (0.2, 100)]
)
def test_sizes_are_rounded_as_in_scikit_learn(test, train):
    ours, theirs = (
        kind(2, test_size=test, train_size=train) for kind in (BalancedShuffleSplit, StratifiedShuffleSplit)
    )
    assert [list(map(len, s)) for s in ours.split(X, LABELS)] == [
        list(map(len, s)) for s in theirs.split(X, LABELS[:, 0])
    ]


def test_train_test_split_keeps_arrays_in_step():
    arrays = pd.DataFrame(X), sp.coo_array(X), X.tolist()
    frame, _, sparse, _, lists, _, _, y = train_test_split(*arrays, LABELS, test_size=0.2, random_state=0)
    assert np.array_equal(frame, sparse.toarray()) and np.array_equal(frame, lists)
    assert abs(y.sum(axis=0) - 0.2 * LABELS.sum(axis=0)).max() < 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: next(BalancedKFold().split(X)), "y is needed"),
        (lambda: next(BalancedKFold().split(X, LABELS[:9])), "400, 9"),
        (lambda: next(BalancedKFold(401).split(X, LABELS)), "400 columns into 401"),
        (
            lambda: next(BalancedKFold().split(X, LABELS, sample_weight=X[:, 0])),
            r"sample_weight\[1?\d\] is -",
        ),
        (lambda: next(BalancedKFold().split(X, LABELS, sample_weight=np.zeros(400))), "0 for every sample"),
        (lambda: next(BalancedKFold(2).split(X[:2], [[0.5, 1], [2]])), "same number of values"),
        (lambda: BalancedKFold(random_state=0), "unless shuffle"),
        (
            lambda: train_test_split(X, test_size=0.6, train_size=0.6),
            "240 training and 240 test samples from 400",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(gpudisc.InputError, match=message):
        call()


def test_threads_reach_the_backend(native, monkeypatch):
    seen, original = [], choice.NativeBackend
    monkeypatch.setattr(choice, "NativeBackend", lambda threads: seen.append(threads) or original(threads))
    folds(LABELS, threads=3)
    train_test_split(X, LABELS, threads=5)
    assert seen == [3, 5]


def test_joblibs_workers_take_only_their_share_of_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        assert joblib.Parallel(2)(joblib.delayed(default_threads)() for _ in range(2)) == [1, 1]
