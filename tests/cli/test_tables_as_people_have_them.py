"""What `gpudisc split` and `color` make of ordinary tables and lists, and what they say of it."""

import csv
import datetime
import decimal
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gpudisc
from gpudisc.model_selection import train_test_split

STAFF = "site,staff,pay\nnorth,12,1.5\nsouth,7,2.25\neast,9,3\nwest,15,1\nhill,11,2\nvalley,6,4\n"


@pytest.fixture
def split(run):
    """Splits this text, and gives the summary, the rows that were written, and the warnings."""

    def split(text, *flags, name="in.csv"):
        Path(name).write_text(text, encoding="utf-8")
        status, out, notes = run("split", name, "--parts", 2, *flags, "-o", "out.csv", "--json")
        assert status == 0, notes
        with open("out.csv", newline="", encoding="utf-8") as file:
            return json.loads(out), list(csv.reader(file)), notes

    return split


def test_the_summary_says_what_each_field_was_taken_for(run, split):
    rows = [f"{k + 101},p{k},{k % 5},{'ab'[k % 2]},2020-01-{k + 1:02},1:{k:02},,{k // 2}" for k in range(12)]
    summary, _, _ = split("\n".join(["patientId,name,x,{sex},day,lap,note,home", *rows]), "--groups", "home")
    assert summary["balanced"] == {"x": "numbers", "{sex}": "labels", "day": "dates", "lap": "durations"}
    reasons = {"patientId": "serial numbers", "name": "names", "note": "no values", "home": "used for groups"}
    assert summary["left_out"] == reasons
    shown = run("split", "in.csv", "--parts", 2, "--columns", "{sex}:2,patientId", "-o", "out.csv")[1]
    assert (
        "balanced      {sex} (labels, weight 2), patientId (numbers)" in shown and "x (not chosen)" in shown
    )


@pytest.mark.parametrize(
    ("heading", "values", "is_serial"),
    [
        ("id", [7, 3, 90, 4], True),
        ("Sample No.", [7, 3, 90, 4], True),
        ("id", [7, 7, 90, 4], False),
        ("paid", [7, 3, 90, 4], False),
        ("index", [7, 3, 90, 4], False),
        ("No", [7, 3, 90, 4], False),
        ("n", range(1, 13), True),
        ("rank", [1, 2, 3, 4], False),
    ],
)
def test_serial_numbers(split, heading, values, is_serial):
    summary, _, _ = split(f"{heading},x\n" + "".join(f"{value},{value % 3}\n" for value in values))
    assert (heading in summary["left_out"]) == is_serial


def test_nothing_to_balance_is_not_optimal(split):
    summary, _, notes = split("id,name\n1,a\n2,b\n3,c\n4,d\n")
    assert "no field is left to balance" in notes and not summary["optimal"]


def test_free_sizes_show_totals(run, split):
    summary, _, _ = split("job,seconds\na,9\nb,1\nc,3\nd,5\n", "--free-sizes")
    assert summary["balance_table"][0]["totals"] == [9, 9]
    assert run("split", "in.csv", "--parts", 2, "--free-sizes")[2].split()[-4:] == ["seconds", "9", "9", "0"]


def test_durations(read):
    with pytest.warns(UserWarning, match="'DNF' among the durations"):
        system = read("a.csv", "time\n25:03\n1:02:03\n0:59.5\n-0:30\nDNF\n")
    assert system.matrix.toarray()[0].tolist() == [1503, 3723, 59.5, -30, 0]


@pytest.mark.parametrize(
    ("text", "names", "amounts"),
    [
        ("5\n5\n4.5\n", [1, 2, 3], [5, 5, 4.5]),
        ("seconds\n5\n\n# a note\n1:30\n", [1, 2], [5, 90]),
        (
            "4.0K\t./a b\n12\t./c\n1,5M\t./d\n".replace("4.0", "4,0"),
            ["./a b", "./c", "./d"],
            [4096, 12, 1.5 * 2**20],
        ),
        ("test a 1.5\ntests/b.py::x[1] 20ms\nc: 3s\n", ["test a", "tests/b.py::x[1]", "c"], [1.5, 0.02, 3]),
        ("a,1\nb,2\n", ["a", "b"], [1, 2]),
        ('{\n "a::x": 0.5,\n "b": 2\n}', ["a::x", "b"], [0.5, 2]),
    ],
)
@pytest.mark.parametrize("name", ["a.txt", ".test_durations"])
def test_lists_of_amounts(read, name, text, names, amounts):
    system = read(name, text)
    assert list(system.column_names) == names and system.matrix.toarray().tolist() == [amounts]


def test_lists_that_are_doubtful_or_damaged(read):
    with pytest.warns(UserWarning, match="names repeat"):
        assert read("a.txt", "a 1\nb 2\na 3\n").is_sets
    with pytest.warns(UserWarning, match="'.' holds other items"):
        read("a.txt", "4\t./a\n8\t./b\n12\t.\n")
    assert read("a.txt", "5\n5\n4\n", format="sets").matrix.shape == (3, 2)
    with pytest.raises(gpudisc.InputError, match="names 'a' 2 times"):
        read("a.json", '{"a": 1, "a": 2}')
    with pytest.raises(gpudisc.InputError, match="line 3 holds 'c'"):
        read("a.txt", "a 1\nb 2\nc\nd 4\n", format="amounts")


def with_row(row, at):
    lines = STAFF.splitlines()
    return "\n".join([*lines[:at], row, *lines[at:]]) + "\n"


@pytest.mark.parametrize(
    ("row", "at"),
    [
        ("Total,60,13.75", 7),
        ("All sites,60,2.3", 1),
        (",60,", 7),
        ("Britain,60,13.8", 7),
        ("Subtotal,19,3.75", 3),
        ("-,(people),[EUR]", 1),
    ],
)
def test_totals_and_units_come_back_without_a_part(run, split, row, at):
    _, plain, _ = split(STAFF)
    _, rows, notes = split(with_row(row, at))
    assert rows == [*plain[:at], [*row.split(","), ""], *plain[at:]] and f"line {at + 1} holds" in notes
    assert run("verify", "in.csv", "out.csv")[0] == 0
    assert (
        run("split", "in.csv", "--parts", 2, "--start", "out.csv", "--max-moves", 0)[1]
        == Path("out.csv").read_text()
    )


@pytest.mark.parametrize("row", ["Total,28,2", "Big,60,1"])
def test_a_row_that_does_not_add_up_is_a_record(split, row):
    assert split(with_row(row, 7))[1][-1][-1] in ("0", "1")


@pytest.mark.parametrize(("row", "at"), [("Total,60,13.75", 7), ("Total,28,2", 7), ("-,(people),[EUR]", 1)])
@pytest.mark.parametrize("kind", ["split", "balance"])
@pytest.mark.parametrize("count", [6, 7], ids=["without the row", "with it"])
def test_verify_accepts_what_either_release_made(run, row, at, kind, count):
    Path("in.csv").write_text(with_row(row, at))
    Path("old.txt").write_text("0\n1\n1\n0\n0\n1\n1\n"[: 2 * count])
    assert run("verify", "in.csv", "old.txt", "--kind", kind)[0] == 0
    Path("short.txt").write_text("0\n1\n1\n0\n0\n")
    assert run("verify", "in.csv", "short.txt", "--kind", kind)[0] == 2


@pytest.mark.parametrize("padding", ["", ","])
def test_sections_above_the_header(run, split, padding):
    head = "[Header]..\nProject,demo.\n\n[Reads]..\n151..\n[Data]..\n".replace(".", padding)
    _, rows, _ = split(head + STAFF)
    assert [row[-1] for row in rows[6:]] == [row[-1] for row in split(STAFF)[1]]
    assert not any(cell in ("0", "1") for row in rows[:6] for cell in row)
    Path("in.csv").write_text(head + STAFF + "[Cloud_Data]\na,b,c\n")
    assert "[Cloud_Data] follows [Data]" in run("split", "in.csv", "--parts", 2)[2]


@pytest.mark.parametrize(
    ("one", "other", "are_same"),
    [("2", "2.0", True), ("Jos\u00e9", "Jose\u0301", True), ("1.1", "1.10", False), ("20", "2.0", False)],
)
def test_one_value_in_two_spellings(run, split, one, other, are_same):
    _, rows, _ = split(f"g,x\n{one},1\n{other},1\n,2\n,2\n", "--groups", "g")
    assert (rows[1][2] == rows[2][2]) == are_same
    edges = {"source": [one, "b", "c"], "target": ["b", "c", other]}
    pd.DataFrame(edges).to_csv("edges.csv", index=False)
    pq.write_table(pa.table(edges), "edges.parquet")
    for name in "edges.csv", "edges.parquet":
        assert json.loads(run("color", name, "--json")[1])["num_colors"] == 2 + are_same


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("source,target,w\na,b,1\nb,c,\nc,d,4\n", [["a", "b"], ["b", "c"], ["c", "d"]]),
        ("1,2,0.5\n2,3,\n", [[1, 2], [2, 3]]),
        ("source,target,w\na,,1\nb,c,2\n", [["b", "c"]]),
        ("source,target\n1,2.0\n2,3.0\n4,\n", [[1, 2], [2, 3]]),
        ("source,target,weight\n", []),
        ("from;to\n", []),
    ],
)
def test_edges_with_empty_cells(run, text, edges):
    Path("in.csv").write_text(text)
    assert run("color", "in.csv", "-o", "out.json")[0] == 0
    assert json.loads(Path("out.json").read_text())["edge_names"] == edges


def arrow_fields():
    counts, far = [1, 2, None, 4], [1, 10**7, None, -(10**7)]
    lists = [[1, 2], [], None, [2]]
    for name in "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8":
        yield pa.array(counts, name), "numbers"
    yield pa.array(np.array([1, 2, 2, 4], np.float16)), "numbers"
    yield pa.array([True, False, None, True]), "numbers"
    for kind in pa.decimal128(5, 2), pa.decimal256(50, 2):
        yield pa.array([decimal.Decimal("1.25"), None] * 2, kind), "numbers"
    for kind in (
        pa.time32("s"),
        pa.time32("ms"),
        pa.time64("us"),
        pa.time64("ns"),
        *map(pa.duration, ["s", "ns"]),
    ):
        yield pa.array(counts, kind), "durations"
    yield pa.array([1, 10**17, None, 2], pa.duration("s")), "durations"
    yield pa.array(far, pa.date32()), "dates"
    yield pa.array([each and each * 86_400_000 for each in far], pa.date64()), "dates"
    yield pa.array([1, 10**16, None, 2], pa.timestamp("ms")), "dates"
    for zone in None, "Europe/Oslo", "+05:30", "No/Where":
        yield pa.array(counts, pa.timestamp("ns", zone)), "dates"
    for kind in pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.binary(1):
        yield pa.array(["a", "b", None, "a"]).cast(kind), "labels"
    yield pa.array([1.5, 1.5, None, 2]).dictionary_encode(), None
    yield pa.array(["a", "a", None, "b"]).dictionary_encode(), "labels"
    for kind in (
        pa.list_(pa.int8()),
        pa.large_list(pa.int8()),
        pa.list_(pa.time64("ns")),
        pa.list_(pa.float64()),
    ):
        yield pa.array(lists, kind), None
    yield pa.array([[1, 2]] * 4, pa.list_(pa.int8(), 2)), "tags"
    yield pa.array([{"t": 1}, {"t": 1}, None, {"t": 10**7}], pa.struct({"t": pa.date32()})), "labels"
    yield pa.array([[("k", 1)], [], None, []], pa.map_(pa.string(), pa.time64("ns"))), "labels"
    yield pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((4, 2))), "labels"
    yield pa.nulls(4), None
    if hasattr(pa, "uuid"):
        yield pa.array([b"a" * 16, b"b" * 16] * 2, pa.uuid()), "labels"
        yield pa.array(["a", "b"] * 2, pa.string_view()), None
        yield pa.array(lists, pa.list_view(pa.int8())), None
    yield pa.array([pa.MonthDayNano([1, 2, 3]), None] * 2), None


@pytest.mark.filterwarnings("ignore:.*rare label")
@pytest.mark.parametrize(
    ("field", "kind"), [pytest.param(*each, id=str(each[0].type)) for each in arrow_fields()]
)
def test_every_type_of_arrow(run, field, kind):
    table = pa.table({"x": [1.5, 2, 3, 4], "it": field})
    assert gpudisc.split_table(table, 2).sizes.tolist() == [2, 2]
    try:
        pq.write_table(table, "in.parquet")
    except pa.ArrowNotImplementedError:
        return  # Parquet has no such type
    status, out, notes = run("split", "in.parquet", "--parts", "a=1,b=1", "-o", "out.parquet", "--json")
    assert status == 0 and kind in (None, json.loads(out)["balanced"].get("it")), notes
    assert pq.read_table("out.parquet").drop_columns("part").equals(pq.read_table("in.parquet"))
    for command in ["split", "--parts", 2, "--apart", "it"], ["round"]:
        assert run(*command, "in.parquet", "-o", "out.csv")[0] == 0


def test_totals_in_parquet_and_in_memory(run):
    Path("in.csv").write_text(with_row("Total,60,13.75", 3 + 4))
    frame = pd.read_csv("in.csv")
    frame.to_parquet("in.parquet")
    run("split", "in.parquet", "--parts", 2, "-o", "out.parquet")
    assert pd.read_parquet("out.parquet").part.isna().tolist() == [False] * 6 + [True]
    assert run("verify", "in.parquet", "out.parquet")[0] == 0
    with pytest.warns(UserWarning, match="position 6 holds totals"):
        assert len(gpudisc.split_table(frame, 2).labels) == 7


def test_times_in_memory():
    table = {"at": [datetime.time(k) for k in (1, 2, 3, 4)]}
    assert gpudisc.split_table(table, 2).balance_table.means.tolist() == [[9000, 9000]]


def test_a_multiindex_is_fields_of_labels():
    index = pd.MultiIndex.from_arrays([np.arange(48) % 2, np.arange(48) // 16])
    _, test = train_test_split(np.arange(48), stratify=index, random_state=0)
    assert index[test].value_counts().tolist() == [2] * 6


def test_combinations_of_a_few_fields_come_out_even():
    rng = np.random.default_rng(3)
    table = pd.DataFrame(
        {name: rng.choice(list("abcde")[:count], 600) for name, count in zip("xyz", (2, 3, 4), strict=True)}
    )
    counts = pd.crosstab([table.x, table.y, table.z], gpudisc.split_table(table, 5).labels)
    assert np.ptp(counts.to_numpy(), axis=1).max() <= 2


EDGES = "source,target,w\nann lee,bob,1.5\nbob,cal,2\ncal,ann lee,3\n"
EDGE_FILES = {
    "semicolons": EDGES.replace(",", ";").replace(".", ","),
    "tabs": EDGES.replace(",", "\t"),
    "a hint": "sep=|\n" + EDGES.replace(",", "|"),
    "a title": "Friends in 2020,,\n\n" + EDGES,
    "margins": "".join(f",{line},\n,,,,\n" for line in EDGES.splitlines()),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in EDGES.splitlines()),
    "an index": "".join(f"{k - 1 if k else ''},{line}\n" for k, line in enumerate(EDGES.splitlines())),
    "no header": EDGES.partition("\n")[2],
    "no weights": EDGES.replace("1.5", "").replace("2", "").replace("3", ""),
    "sections": "[Header],,\nBy,ann,\n[Data],,\n" + EDGES,
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", EDGE_FILES)
def test_edges_as_people_save_them(run, form, encoding):
    Path("in.csv").write_text(EDGE_FILES[form], encoding=encoding, newline="\r\n")
    assert run("color", "in.csv", "-o", "out.json")[0] == 0
    edges = json.loads(Path("out.json").read_text())["edge_names"]
    assert edges == [["ann lee", "bob"], ["bob", "cal"], ["cal", "ann lee"]]
