"""Tables in folders, behind globs and URLs, and in JSON Lines; and Parquet that others can read back."""

import datetime
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import gpudisc

pa, pq, pd, fsspec = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet", "pandas", "fsspec"))
SPARK = b"org.apache.spark.sql.parquet.row.metadata"
VISITS = pd.DataFrame(
    {
        "user": np.arange(60) % 13,
        "seconds": np.arange(60) * 1.5,
        "page": ["a/b", "c=d e", "f"] * 20,
        "day": [9, 10] * 30,
    }
)
WRITERS = {
    "parquet": lambda frame, file: frame.to_parquet(file, index=False),
    "csv": lambda frame, file: frame.to_csv(file, index=False),
    "json": lambda frame, file: file.write(frame.to_json(orient="records", lines=True).encode()),
}


@pytest.fixture(autouse=True)
def nothing_stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    store = fsspec.filesystem("memory")
    if store.exists("/bucket"):
        store.rm("/bucket", recursive=True)


def put(url, content):
    with fsspec.open(str(url), "wb", auto_mkdir=True) as file:
        content(file) if callable(content) else file.write(content)


def partitioned(top, kind="parquet"):
    """Write the visits as Spark does, by day and page."""
    for (day, page), some in VISITS.groupby(["day", "page"]):
        folder = f"{top}/day={day}/page={page.replace('/', '%2F').replace('=', '%3D')}"
        put(f"{folder}/part-0.{kind}", lambda file, some=some: WRITERS[kind](some[["user", "seconds"]], file))
        put(f"{folder}/.part-0.{kind}.crc", b"crc")
    put(f"{top}/_SUCCESS", b"")


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("top", ["visits", "file", "memory://bucket/visits"])
def test_a_partitioned_folder_is_one_table(kind, top):
    top = f"file://{Path.cwd()}/visits" if top == "file" else top
    partitioned(top, kind)
    for ending, visits in {
        "": VISITS,
        "/": VISITS,
        "/*": VISITS,
        f"/**/*.{kind}": VISITS,
        "/day=1*": VISITS[VISITS.day == 10],
    }.items():
        found = gpudisc.read(top + ending, pairs=("page", "user", "seconds"))
        expected = gpudisc.from_pairs(visits.page, visits.user, visits.seconds)
        assert (found.row_names, found.column_names) == (expected.row_names, expected.column_names)
        assert (found.matrix != expected.matrix).nnz == 0
    assert gpudisc.read(top, pairs=("user", "day")).column_names == [9, 10]


@pytest.mark.parametrize("kind", WRITERS)
def test_the_records_of_a_folder_come_back_with_their_partitions(kind, run):
    partitioned("visits", kind)
    output = {"json": "out.jsonl"}.get(kind, f"out.{kind}")
    flags = "--parts=3", "--columns=seconds,page"
    assert run("split", "visits", *flags, "-o", output)[0] == run("verify", "visits", output, *flags)[0] == 0
    found = pd.read_json(output, lines=True) if kind == "json" else getattr(pd, f"read_{kind}")(output)
    assert sorted(found[list(VISITS)].values.tolist()) == sorted(VISITS.values.tolist())
    assert np.ptp(pd.crosstab(found.page, found.part).values) <= 1


def parquet(**fields):
    return lambda file: pq.write_table(pa.table(fields), file)


@pytest.mark.parametrize("pairs", [None, ("a", "b")])
@pytest.mark.parametrize(
    ("second", "message"),
    [
        (parquet(a=[1], b=["2"]), "its field 'b' is string, but in .*0 it is int64"),
        (parquet(a=[1], b=[2.0]), "its field 'b' is double"),
        (parquet(a=[1], c=[2]), "field 'b'"),
        (b"a,b\n1,2\n", "it has the format table, but .*0 has parquet"),
        (b"PAR1", "no whole Parquet file"),
    ],
)
def test_a_file_that_is_unlike_the_first_is_named(pairs, second, message):
    put("data/0", parquet(a=[1], b=[2]))
    put("data/1", second)
    with pytest.raises(gpudisc.InputError, match=f"^data/1: .*{message}"):
        gpudisc.read("data", pairs=pairs)


@pytest.mark.parametrize("pairs", [None, ("a", "b")])
def test_files_may_differ_in_how_they_store_a_field_and_may_be_empty(pairs):
    put("data/0.parquet", parquet(a=pa.nulls(0), b=pa.nulls(0)))
    put("data/1.parquet", parquet(a=["x", "y"], b=[1.5, 2]))
    put("data/2.parquet", parquet(b=[2.5], a=pa.array(["x"], "large_string")))
    put("data/3.parquet", parquet(a=pa.array(["y"]).dictionary_encode(), b=[3.5]))
    assert gpudisc.read("data", pairs=pairs).matrix.shape[1] == 4


@pytest.mark.parametrize("top", ["data", "memory://bucket/data"])
def test_what_holds_no_table_is_refused_with_the_cause(top):
    def refusal(path):
        with pytest.raises(gpudisc.InputError) as caught:
            gpudisc.read(path, pairs=("a", "b"))
        return str(caught.value).removeprefix(f"{path}: ")

    assert refusal(top) == "No such file or directory"
    put(f"{top}/_SUCCESS", b"")
    assert refusal(top) == "this folder holds no data files"
    assert refusal(f"{top}/*.csv") == "no file matches this pattern"
    put(f"{top}/_delta_log/0.json", b"{}")
    assert "Delta Lake, whose files include deleted records" in refusal(top)


def test_a_file_may_have_a_wildcard_in_its_name():
    Path("sets[1].txt").write_text("a b c\nb d\n")
    assert gpudisc.read("sets[1].txt").matrix.nnz == 5


def test_a_url_says_what_it_lacks(monkeypatch):
    with pytest.raises(gpudisc.InputError, match=r"^nowhere://a/b: .*not known"):
        gpudisc.read("nowhere://a/b")
    monkeypatch.setitem(sys.modules, "fsspec.core", None)
    with pytest.raises(gpudisc.InputError, match="its extra cloud"):
        gpudisc.read("memory://bucket/a.csv")


def test_json_lines_come_back_with_every_value(run):
    records = [
        {"id": 2**70 + k, "s": k * 1.5, "tags": ["a", "b"][: k % 3], "more": {"é": [k]}} for k in range(12)
    ]
    del records[3]["s"]
    Path("in.jsonl").write_text("".join(json.dumps(record) + "\r\n" for record in records))
    status, out, summary = run("split", "in.jsonl", "--parts=2")
    found = list(map(json.loads, out.splitlines()))
    assert status == 0 and "s (numbers), tags (tags)" in summary
    assert sorted(record.pop("part") for record in found) == [0] * 6 + [1] * 6 and found == records


def test_text_among_the_numbers_of_json_lines_gets_a_warning():
    Path("in.jsonl").write_text("".join(f'{{"x": {x}}}\n' for x in [1.5, 2, '"slow"', 4, 5]))
    with pytest.warns(UserWarning, match="line 3 has 'slow' among the numbers in 'x'"):
        assert gpudisc.read("in.jsonl").matrix.toarray()[0].tolist() == [1.5, 2, 0, 4, 5]


def test_json_lines_can_be_rounded(run):
    Path("in.jsonl").write_text('{"n": "a", "x": 0.5, "y": 1.5}\n{"n": "b", "x": 2.5, "y": 0.5}\n')
    assert run("round", "in.jsonl", "-o", "out.jsonl")[0] == run("verify", "in.jsonl", "out.jsonl")[0] == 0
    assert pd.read_json("out.jsonl", lines=True)[["x", "y"]].sum().tolist() == [3, 2]


@pytest.mark.parametrize("unit", ["us", "ns"])
def test_int96_stays_as_it_was(unit, run):
    far = [datetime.datetime(9999, 12, 31), datetime.datetime(2020, 1, 2, 3, 4, 5, 6)]
    times = pa.array(far if unit == "us" else [1, 10**18 + 1], pa.timestamp(unit))
    table = pa.table({"x": [1.5, 2], "end": times})
    pq.write_table(table, "in.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert run("split", "in.parquet", "--parts=2", "-o", "out.parquet")[0] == 0
    found = pq.ParquetFile("out.parquet", coerce_int96_timestamp_unit=unit)
    assert found.schema.column(1).physical_type == "INT96" and found.read()["end"].chunk(0) == times


def test_the_schema_that_spark_keeps_gains_the_new_fields(run):
    copy = {"type": "struct", "fields": [{"name": "x", "type": "double", "nullable": True, "metadata": {}}]}
    table = pa.table(
        {"x": [1.5, 2]}, metadata={SPARK: json.dumps(copy), "parquet.avro.schema": "{}", "by": "me"}
    )
    for day in 1, 2:
        put(f"in/day={day}/0.parquet", lambda file: pq.write_table(table, file))
    assert run("split", "in", "--parts=a=1,b=1", "-o", "out.parquet")[0] == 0
    metadata = pq.read_schema("out.parquet").metadata
    fields = [(field["name"], field["type"]) for field in json.loads(metadata[SPARK])["fields"]]
    assert fields == [("x", "double"), ("day", "long"), ("part", "string")]
    assert metadata.keys() == {SPARK, b"by"}


@pytest.mark.parametrize(
    "headings",
    [["a", "b"], [0, 1], pd.MultiIndex.from_tuples([("a", "x"), ("a", "y")])],
    ids=["text", "numbers", "tuples"],
)
def test_pandas_reads_the_result_with_its_index(headings, run):
    frame = pd.DataFrame(np.arange(12.0).reshape(6, 2) ** 2, pd.Index(list("uvwxyz"), name="key"), headings)
    pq.write_table(pa.Table.from_pandas(frame), "in.parquet")
    assert run("split", "in.parquet", "--parts=2", "-o", "out.parquet")[0] == 0
    found = pd.read_parquet("out.parquet")
    assert found.index.equals(frame.index) and (found.values[:, :2] == frame.values).all()
    assert sorted(found["part"]) == [0, 0, 0, 1, 1, 1]
