"""`split_table`, and the small conveniences of `split`."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import gpudisc


@pytest.fixture
def people():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "name": [f"p{k}" for k in range(60)],
            "age": rng.integers(20, 80, 60),
            "score": rng.standard_normal(60).round(3),
            "site": rng.choice(["Ely", "Rye", "Wem"], 60),
            "sex": rng.choice(["f", "m"], 60),
        }
    )


def test_every_kind_of_table_gives_what_the_command_gives(run, people):
    people.to_csv("people.csv", index=False)
    assert run("split", "people.csv", "--parts", 3, "-o", "out.csv")[0] == 0
    tables = [
        people,
        people.to_dict("list"),
        people.to_dict("records"),
        people.to_records(index=False),
        "people.csv",
    ]
    tables.append(pytest.importorskip("pyarrow").table(people.to_dict("list")))
    for table in tables:
        assert gpudisc.split_table(table, 3).labels.tolist() == pd.read_csv("out.csv").part.tolist()


def test_a_field_that_counts_more_comes_closer():
    tables = [np.random.default_rng(seed).standard_normal((24, 10)) for seed in range(4)]
    heavy, plain = (
        sum(gpudisc.split_table(table, 2, weights=weights).balance_table.differences[0] for table in tables)
        for weights in ({0: 10}, None)
    )
    assert heavy < plain / 4


def test_a_watched_field_is_shown_but_not_balanced(people):
    result = gpudisc.split_table(people, 2, columns=["age", "site", "score"], weights={"score": 0})
    assert "score" in result.balance_table.names
    assert len(result.bounds) == len(gpudisc.split_table(people, 2, columns=["age", "site"]).bounds)


@pytest.mark.parametrize("options", [{"columns": "age,site*sex:2"}, {"weights": {"site*sex": 2}}], ids=str)
def test_combinations_come_out_even(people, options):
    labels = gpudisc.split_table(people, 3, **options).labels
    assert np.ptp(pd.crosstab([people.site, people.sex], labels).to_numpy(), axis=1).max() <= 1


def test_a_fields_own_name_wins():
    table = {"a*b": [1, 2, 3, 4], "c:2": [1, 1, 0, 0], "a": [0, 0, 0, 9]}
    assert gpudisc.split_table(table, 2, columns=["a*b", "c:2"]).balance_table.names == ["a*b", "c:2"]


def test_rules_may_name_fields(people):
    people["home"] = ["x", "x", "y", "y"] + [None] * 56
    people["family"] = [None] * 4 + [1, 1, 2, 2] + [None] * 52
    people["pin"] = ["placebo"] + [None] * 59
    arms = {"drug": 2, "placebo": 1}
    result = gpudisc.split_table(people, arms, groups="home", apart="family", fixed="pin")
    labels = result.labels
    assert result.sizes.tolist() == [40, 20] and result.part_names == ["drug", "placebo"]
    assert labels[0] == labels[1] == 1 and labels[2] == labels[3] and labels[4] != labels[5]
    assert "placebo" in repr(result.balance_table).splitlines()[0]
    assert not {"home", "family", "pin"} & {name.partition("=")[0] for name in result.balance_table.names}

    people["arm"] = np.take(result.part_names, labels)
    again = gpudisc.split_table(people, arms, columns=["score"], start="arm", max_moves=2)
    assert (again.labels != labels).sum() <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["height"]}, "no field 'height'"),
        ({"columns": ["age"], "weights": {"sex": 2}}, "not among the fields"),
        ({"weights": {"age": -1}}, "the weight of 'age' must be"),
        ({"weights": [1, 2]}, "must map fields"),
        ({"columns": "age:0"}, "nothing to balance"),
        ({"fixed": "site"}, "record 0 holds"),
    ],
)
def test_bad_requests(people, options, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.split_table(people, 2, **options)


LOADS = {"a": 5, "b": 5, "c": 4, "d": 3, "e": 3}


@pytest.mark.parametrize(
    "form", [dict, pd.Series, lambda d: list(d.values()), lambda d: sp.coo_array(np.array([*d.values()]))]
)
def test_a_vector_is_one_row(form):
    assert gpudisc.split(form(LOADS), 2, exact_sizes=False).discrepancy == 0
    assert gpudisc.balance(form(LOADS)).row_sums.tolist() == [0]


@pytest.mark.parametrize("parts", ["3:2", "x=3,y=2", {"x": 0.3, "y": 0.2}, "60,40"], ids=str)
def test_parts_as_a_ratio(parts):
    assert gpudisc.split(LOADS, parts).sizes.tolist() == [3, 2]


def test_names_stand_for_parts_and_columns():
    fixed = dict.fromkeys(LOADS) | {"e": "small"}
    assert gpudisc.split(LOADS, {"large": 3, "small": 2}, fixed=fixed).labels[4] == 1
    with pytest.raises(gpudisc.InputError, match=r"fixed\[4\] is 'small', but the parts have no names"):
        gpudisc.split(LOADS, 2, fixed=fixed)


@pytest.mark.parametrize("missing", [None, np.nan, ""], ids=repr)
def test_a_column_without_a_group_is_on_its_own(missing):
    result = gpudisc.split([1, 1, 1, 1, 1, 1], 3, groups=["x", "x", *[missing] * 4])
    assert result.sizes.tolist() == [2, 2, 2] and result.labels[0] == result.labels[1]
