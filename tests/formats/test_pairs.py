"""Incidence tables: in memory, and in every format."""

import datetime
import decimal
import json
import math
import random
import uuid
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import gpudisc
from gpudisc.formats.files import limits
from gpudisc.formats.pairs import blocks, id_table
from gpudisc.formats.tables import json_lines, plain_text

pa, pq, pd = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet", "pandas"))
PAIRS = "set", "item"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cells_of(system):
    found = system.matrix.tocoo()
    places = zip(found.row.tolist(), found.col.tolist(), found.data.tolist(), strict=True)
    return {(system.row_names[i], system.column_names[j]): entry for i, j, entry in places}


def drawn(count=400, seed=0):
    """Sets, items too long for a float, and weights. Some pairs repeat."""
    draw = random.Random(seed)
    return [
        (f"s{draw.randrange(20)}", 2**60 + draw.randrange(50), draw.randrange(1, 9) / 4) for _ in range(count)
    ]


def added_up(triples):
    sums = defaultdict(float)
    for set_id, item, weight in triples:
        sums[set_id, item] += weight
    return dict(sums)


@pytest.mark.parametrize(
    "kind",
    [list, tuple, np.array, pd.Series, pd.Categorical, pa.array, lambda x: pa.chunked_array([x[:9], x[9:]])],
)
def test_from_pairs_takes_every_kind_of_sequence(kind):
    sets, items, weights = map(list, zip(*drawn(), strict=True))
    weighted = gpudisc.from_pairs(kind(sets), kind(items), weights)
    assert cells_of(weighted) == added_up(drawn())
    assert (weighted.row_names, weighted.column_names) == (sorted(set(sets)), sorted(set(items)))
    assert cells_of(gpudisc.from_pairs(kind(sets), kind(items))) == dict.fromkeys(added_up(drawn()), 1)


def test_the_order_of_the_pairs_changes_no_bit_of_a_sum():
    generator = np.random.default_rng(0)
    sets, items = generator.integers(0, 3, (2, 500))
    weights = generator.standard_normal(500) * 10.0 ** generator.integers(-8, 8, 500)
    orders = [generator.permutation(500) for _ in range(5)]
    found = [cells_of(gpudisc.from_pairs(sets[k], items[k], weights[k])) for k in orders]
    assert all(each == found[0] for each in found)
    assert found[0][0, 0] == pytest.approx(math.fsum(weights[(sets == 0) & (items == 0)]))


def test_mixed_ids_cancelling_weights_and_no_pairs():
    system = gpudisc.from_pairs(["a", 2, "a", 2], ["7", 7, "7", 2.5], [1, 3, -1, 4])
    assert system.column_names == [2.5, 7, "7"] and cells_of(system) == {(2, 7): 3, (2, 2.5): 4}
    assert gpudisc.from_pairs([], []).matrix.shape == (0, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["a", None], [1, 2]), r"sets\[1\] is missing"),
        ((["a", "b"], np.array([np.nan, 2])), r"items\[0\] is missing"),
        ((pd.Series([1, None], dtype="Int64"), [1, 2]), r"sets\[1\] is missing"),
        ((["a"], [1, 2]), "sets has 1 ids, but items has 2"),
        (("ab", [1, 2]), "sets must be a list"),
        (([[1], [2]], [1, 2]), "sets must hold numbers or text"),
        (([1, 2], [1, 2], [1, np.inf]), r"weights\[1\] is inf"),
    ],
)
def test_from_pairs_refuses(arguments, message):
    with pytest.raises(gpudisc.InputError, match=message):
        gpudisc.from_pairs(*arguments)


WRITERS = {
    "a.parquet": lambda frame, path: frame.to_parquet(path, row_group_size=70),
    "a.csv": lambda frame, path: frame.to_csv(path),
    "a.csv.gz": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", index=False),
    "a.tsv": lambda frame, path: frame.to_csv(path, sep="\t", index=False, encoding="utf-16"),
    "a.jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "a.json": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "a.xlsx": lambda frame, path: frame.astype({"item": str}).to_excel(path, index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_table_format_gives_the_same_matrix(name, monkeypatch):
    monkeypatch.setattr(json_lines, "BLOCK_LINES", 70)
    frame = pd.DataFrame(drawn(), columns=["set", "item", "weight"]).assign(note="a, b")
    WRITERS[name](frame[["note", "item", "weight", "set"]], name)
    assert cells_of(gpudisc.read(name, pairs=("set", "item", "weight"))) == added_up(drawn())
    transposed = gpudisc.read(name, pairs="SET,item,weight", transpose=True, ignore_weights=True)
    assert cells_of(transposed) == {(item, set_id): 1 for set_id, item in added_up(drawn())}


def test_text_needs_no_pyarrow(monkeypatch):
    monkeypatch.setattr(blocks, "has_arrow", lambda: False)
    monkeypatch.setattr(blocks, "arrow", None)
    Path("a.csv").write_text("set,item,weight\nx,10,1.5\nx,9,2\ny,10,1\n")
    system = gpudisc.read("a.csv", pairs=(*PAIRS, "weight"))
    assert system.column_names == [9, 10] and system.matrix.toarray().tolist() == [[2, 1.5], [0, 1]]


@pytest.mark.parametrize(
    "ids",
    [["007", "7"], ["1", "2.0"], ["1", str(2**64)], ["+1", "1"], ["1e3", "2"], ["0x10", "2"], ["-0", "2"]],
)
def test_ids_in_text_are_integers_only_if_that_loses_nothing(ids):
    Path("a.csv").write_text("set,item\n" + "".join(f"x,{id}\n" for id in ids))
    assert gpudisc.read("a.csv", pairs=PAIRS).column_names == ids


@pytest.mark.parametrize(
    "ids",
    [
        pa.array([3, -1, 2], "int16"),
        pa.array([2**64 - 1, 2**64 - 2, 0], "uint64"),
        pa.array([0.5, 1e300, -2.0]),
        pa.array(["b", "\N{SNOWMAN}", " b"]),
        pa.array(["x" * 30 + end for end in "bac"], "large_string"),
        pa.array(["b", "a", "c"]).dictionary_encode(),
        pa.array([b"\0", b"\0\0", b"\xff"]),
        pa.array([uuid.UUID(int=k).bytes for k in (5, 3, 2**100)], pa.binary(16)),
        pa.array([datetime.date(2020, 1, day) for day in (3, 1, 2)]),
        pa.array([decimal.Decimal(10**25 + k) for k in (3, 1, 2)]),
    ],
    ids=lambda ids: str(ids.type),
)
def test_ids_keep_their_type_and_value_on_the_way_out(ids, run):
    pq.write_table(pa.table({"set": [1, 1, 2, 2], "item": ids.take([0, 1, 2, 0])}), "in.parquet")
    assert run("split", "in.parquet", "--pairs=set,item", "--parts=3", "-o", "out.parquet")[0] == 0
    items = pq.read_table("out.parquet")["item"]
    assert items.type == getattr(ids.type, "value_type", ids.type)
    assert items.to_pylist() == sorted(ids.to_pylist())
    assert run("verify", "in.parquet", "out.parquet", "--pairs=set,item")[0] == 0


@pytest.mark.parametrize("is_native", [True, False])
def test_the_table_of_ids_numbers_as_a_dict_does(is_native, monkeypatch):
    if not is_native:
        monkeypatch.setattr(id_table, "is_built", lambda: False)
    table, expected, draw = id_table.IdTable(), {}, random.Random(0)
    for count in 1, 5, 0, 700, 64, 3000:
        ids = [bytes(draw.choices(b"\0a", k=draw.choice([1, 7, 8, 9, 16, 17, 40]))) for _ in range(count)]
        ids += draw.sample(list(expected), len(expected) // 2)
        start = np.cumsum([3, *map(len, ids)])
        numbers = table.numbers_of(start, np.frombuffer(b"???" + b"".join(ids), np.uint8))
        assert numbers.tolist() == [expected.setdefault(id, len(expected)) for id in ids]
    assert table.text.tobytes() == b"".join(expected)


BODY = "".join(f"s{k % 7},{k % 31},{k % 5}\n" for k in range(200))
HEADER = "set,item,weight\n"


@pytest.mark.parametrize(
    ("text", "is_plain"),
    [
        (HEADER + BODY, True),
        ("\ufeff" + (HEADER + BODY).replace("\n", "\r\n") + "\r\n", True),
        ("A title\n\n" + HEADER + BODY + '"s,1", 3 ,"1,234"', True),
        ((HEADER + BODY + "s1,3,1.5\n").replace(",", ";").replace(".", ","), True),
        (HEADER + BODY + "\n" + BODY, False),
        (HEADER + BODY + ",,\n" + BODY, False),
        (HEADER + BODY + '"two\nlines",3,1\n', False),
        (HEADER + BODY + 's1, "3",1\n', False),
        (HEADER + BODY + "s\N{NO-BREAK SPACE}1,3,1\n", False),
        (HEADER + BODY + "s1,3,1,\n", False),
    ],
    ids=range(10),
)
def test_arrow_reads_plain_text_as_the_careful_reader_does(text, is_plain, monkeypatch):
    Path("a.csv").write_bytes(text.encode())

    def read():
        with gpudisc.errors.collected_warnings():
            try:
                return cells_of(gpudisc.read("a.csv", pairs=(*PAIRS, "weight")))
            except gpudisc.InputError as error:
                return str(error)

    careful, table_among_others, calls = read(), blocks.table_among_others, []
    monkeypatch.setattr(plain_text, "HEAD_BYTES", 500)
    monkeypatch.setattr(blocks, "BLOCK_RECORDS", 70)
    monkeypatch.setattr(
        blocks, "table_among_others", lambda *given: calls.append(1) or table_among_others(*given)
    )
    assert read() == careful and is_plain == (not calls)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "set,item\nx,1\ny,\n", "a.csv: line 3 has no id in 'item'"),
        ("a.csv", "set,item\nx,1\ny,NA\n", "a.csv: line 3 has NA in 'item', so its id is missing"),
        ("a.csv", "set,item\nx,a\n\\N,b\n", r"a.csv: line 3 has \\N in 'set'"),
        ("a.csv", "set,thing\nx,1\n", r"a.csv: there is no field 'item'; the fields are \['set', 'thing'\]"),
        ("a.csv", "set,item\n", "a.csv: it holds no pairs"),
        ("a.jsonl", '{"set": 1, "item": 2}\n\n{"set": 1}\n', "a.jsonl: line 3 has no id in 'item'"),
        ("a.jsonl", '{"set": 1, "item": [2]}\n', r"a.jsonl: line 1 has \[2\] in 'item'"),
        ("a.jsonl", '{"set": 1, "item": 2}\n{"set": 1, "it', "a.jsonl: line 2 is no whole JSON object"),
        ("a.parquet", {"set": [1, 2], "item": [1, None]}, "a.parquet: record 2 has no id in 'item'"),
        ("a.parquet", {"set": [1, math.nan], "item": [1, 2]}, "a.parquet: record 2 has no id in 'set'"),
        ("a.parquet", {"set": ["", "a"], "item": [1, 2]}, "a.parquet: record 1 has no id in 'set'"),
        ("a.parquet", {"set": [1], "item": [None]}, "a.parquet: record 1 has no id in 'item'"),
        ("a.parquet", {"set": [1], "item": [[1, 2]]}, "a.parquet: the field 'item' holds list"),
        ("a.parquet", "PAR1 and no more", "a.parquet: this is no whole Parquet file"),
    ],
)
def test_bad_pairs_are_refused_with_their_place(name, content, message):
    Path(name).write_text(content) if isinstance(content, str) else pq.write_table(pa.table(content), name)
    with pytest.raises(gpudisc.InputError, match=f"^{message}"):
        gpudisc.read(name, pairs=PAIRS)


@pytest.mark.parametrize("weight", [None, "heavy", math.inf])
@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.parquet"])
def test_a_weight_must_be_a_finite_number(name, weight):
    records = [{"set": 1, "item": 2, "weight": weight}] * 2
    Path("a.jsonl").write_text("\n".join(map(json.dumps, records)))
    pd.DataFrame(records).to_csv("a.csv", index=False)
    pd.DataFrame(records).to_parquet("a.parquet")
    with pytest.raises(gpudisc.InputError, match=f"^{name}: .*'weight'"):
        gpudisc.read(name, pairs=(*PAIRS, "weight"))


@pytest.mark.parametrize("ids", [["7", "7.0"], ["e\N{COMBINING ACUTE ACCENT}", "\xe9"]])
def test_two_spellings_stay_two_ids_with_a_warning(ids):
    Path("a.csv").write_bytes("set,item\nx,{}\nx,{}\n".format(*ids).encode())
    with pytest.warns(UserWarning, match="count as different ids in 'item'"):
        assert gpudisc.read("a.csv", pairs=PAIRS).column_names == ids


def test_namibia_is_an_id():
    Path("a.csv").write_text("set,item\nx,NA\nx,NO\n")
    with pytest.warns(UserWarning, match="NA in 'item' counts as an id"):
        assert gpudisc.read("a.csv", pairs=PAIRS).column_names == ["NA", "NO"]


@pytest.mark.parametrize("pairs", ["set", "set,Set", ("a", "b", "c", "d"), (0, 1)])
def test_pairs_names_two_or_three_fields(pairs):
    with pytest.raises(gpudisc.InputError, match="two or three different fields"):
        gpudisc.read("a.csv", pairs=pairs)


def test_pairs_that_would_fill_the_memory_are_refused():
    pq.write_table(pa.table({"set": [1] * 1000, "item": [1] * 1000}), "a.parquet")
    token = limits.MEMORY_LIMIT.set(10_000)
    with pytest.raises(gpudisc.InputError, match="1,000 of its pairs fill"):
        gpudisc.read("a.parquet", pairs=PAIRS)
    limits.MEMORY_LIMIT.reset(token)


def tables():
    generator = np.random.default_rng(0)

    def numbers(low, high, count=1500):
        return generator.integers(low, high, count)

    yield True, {"userId": numbers(0, 90), "movieId": numbers(0, 200), "rating": numbers(1, 10) / 2}
    yield True, {"who": 2**60 + numbers(0, 300), "film": np.char.add("tt", numbers(0, 90).astype(str))}
    yield True, dict(zip("ab", np.divmod(generator.permutation(10_000)[:1500], 100), strict=True))
    yield False, {"age": numbers(18, 90), "weight": numbers(50, 120)}
    yield False, {"site_id": numbers(0, 5), "arm_id": numbers(0, 3), "score": numbers(0, 100)}
    yield False, {"id": np.arange(1500), "town": np.char.add("t", numbers(0, 90).astype(str))}


@pytest.mark.parametrize(("is_pairs", "fields"), list(tables()))
@pytest.mark.parametrize("command", [["balance"], ["split", "--parts=2"]])
def test_a_table_that_looks_like_pairs_gets_a_warning_that_names_the_flag(is_pairs, fields, command, run):
    pd.DataFrame(fields).to_csv("a.csv", index=False)
    status, _, complaints = run(*command, "a.csv", "--dry-run")
    assert status == 0 and ("--pairs" in complaints) == is_pairs
