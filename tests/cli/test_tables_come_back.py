"""A table comes back as it was, plus one field."""

import csv
import io
import json
import random
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

PIECES = [
    *",;\t|\"'=-#\n ",
    "\r\n",
    "é",
    "\xa0",
    "\u2028",
    "1",
    "1,234",
    "0.5",
    "inf",
    "NA",
    "Total",
    "(kg)",
    "word",
]


def rows_in(path, **dialect):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file, **dialect))


@pytest.mark.parametrize("seed", range(150))
def test_any_table_that_csv_writes_survives(run, seed):
    dice = random.Random(seed)
    width, separator = dice.randint(1, 5), dice.choice(",,;\t")

    def cell(kind):
        return str(dice.randint(0, 99)) if kind else "".join(dice.choices(PIECES, k=dice.randint(0, 4)))

    kinds = [True, *(dice.random() < 0.3 for _ in range(width))]
    rows = [
        ["id", *(cell(False) for _ in range(width))],
        *([*map(cell, kinds)] for _ in range(dice.randint(4, 12))),
    ]
    quoting, end = dice.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), dice.choice(["\n", "\r\n"])
    name = "tsv" if separator == "\t" else "csv"
    with open(f"in.{name}", "w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=separator, quoting=quoting, lineterminator=end).writerows(rows)

    assert (
        run("split", f"in.{name}", "--parts", "2", "--effort", "0", "--verbatim", "-o", f"out.{name}")[0] == 0
    )
    found = rows_in(f"out.{name}", delimiter=separator)
    assert [row[:-1] for row in found] == rows and {row[-1] for row in found[1:]} == {"0", "1"}
    assert run("verify", f"in.{name}", f"out.{name}", "--parts", "2")[0] == 0

    other = "csv" if separator == "\t" else "tsv"
    run("split", f"in.{name}", "--parts", "2", "--effort", "0", "-o", f"guarded.{other}")
    guarded = rows_in(f"guarded.{other}", delimiter="," if other == "csv" else "\t")
    for before, after in zip(found, guarded, strict=True):
        assert all(b in (a, f"'{a}") and not b.startswith("=w") for a, b in zip(before, after, strict=True))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1251", "shift_jis"])
def test_the_text_and_its_encoding_stay(run, encoding):
    lines = ["Staff;;", "", "name ;age;town", ' a;"30";Тула ', "b;40;Омск", 'c;40;"two\nlines"', "Total;30;"]
    Path("in.csv").write_bytes("\r\n".join(lines).encode(encoding))
    assert run("split", "in.csv", "--parts", "2", "--fixed", "age", "-o", "out.csv")[0] == 2
    assert run("split", "in.csv", "--parts", "2", "-o", "out.csv")[0] == 0
    written = Path("out.csv").read_bytes()
    parts = [line[-2:] for line in written.decode(encoding).split("\r\n")[3:]]
    tails = [";", "", ";part", *parts]
    assert sorted(parts) == [";0", ";0", ";1", ";1"]
    assert written == "\r\n".join(map(str.__add__, lines, tails)).encode(encoding)


def test_the_guard_touches_only_formulas_and_says_so(run):
    cells = ["=1+1", '"@a,b"', "-1+cmd", "-5", "-", "-$4.50", "'tis", "a=b"]
    Path("in.csv").write_text("n,=text\n" + "".join(f"{k},{cell}\n" for k, cell in enumerate(cells)))
    _, out, err = run("split", "in.csv", "--parts", "2", "-o", "-")
    found = [row[1] for row in csv.reader(io.StringIO(out))]
    assert found == ["'=text", "'=1+1", "'@a,b", "'-1+cmd", *cells[3:]]
    assert "4 cell(s)" in err and "--verbatim" in err and "discrepancy" in err


def test_a_table_without_a_header_gets_none(run):
    Path("in.csv").write_text("1,5\n2,6\n3,7\n4,8\n")
    run("split", "in.csv", "--parts", "2", "-o", "out.csv")
    assert [row[:2] for row in rows_in("out.csv")] == rows_in("in.csv")
    assert run("verify", "in.csv", "out.csv")[0] == 0


def test_parquet_keeps_its_schema(run):
    columns = {
        "id": pa.array([2**60 + k for k in range(8)], pa.uint64()),
        "age": pa.array([None, *range(7)], pa.int8()),
        "kind": pa.array(list("aabbaabb")).dictionary_encode(),
        "tags": [["x"], ["x", "y"], [], None] * 2,
        "when": pa.array(range(8), pa.timestamp("ms", "UTC")),
        "extra": [{"k": k} for k in range(8)],
    }
    pq.write_table(pa.table(columns, metadata={"origin": "test"}), "in.parquet")
    status, out, _ = run("split", "in.parquet", "--parts", "2", "-o", "out.parquet", "--json")
    assert status == 0 and "tags has y" in [line["name"] for line in json.loads(out)["balance_table"]]
    assert (
        pq.read_table("out.parquet")
        .drop_columns("part")
        .equals(pq.read_table("in.parquet"), check_metadata=True)
    )
    assert run("verify", "in.parquet", "out.parquet")[0] == 0
    run("split", "in.parquet", "--parts", "2", "-o", "out.csv")
    assert pd.read_csv("out.csv").id.tolist() == columns["id"].to_pylist()


@pytest.mark.parametrize("flags", [["-o", "out.xlsx"], ["-o", "out.npz"], ["--rows", "rows.xlsx"]])
def test_no_text_goes_into_a_foreign_name(run, flags):
    Path("a.txt").write_text("a b\n")
    assert run("balance", "a.txt", *flags)[0] == 2 and not Path(flags[1]).exists()


@pytest.mark.parametrize(
    ("name", "text", "note"),
    [
        ("f.txt", "% shares\n100%\n0 %\n100%\n", ""),
        ("f.csv", "column,value\nc,100%\nb,0\na,1\n", ""),
        ("f.csv", "column,cost,x\na,9,1\nb,9,0\nc,9,1\n", "from the field 'x'"),
        ("f.txt", "c 1\nb 0\na 1\n", ""),
    ],
)
def test_fractions(run, name, text, note):
    Path("a.txt").write_text("a b c\n")
    Path(name).write_text(text)
    _, out, err = run("round", "a.txt", "--seed", "1", name, "-o", "-")
    assert out.split() == ["1", "0", "1"] and note in err and ("warning" in err) == bool(note)


@pytest.mark.parametrize("labels", [("1.1", "1.10"), ("07", "7"), ("9" * 19, "9" * 18 + "8")])
def test_group_labels_are_text(run, labels):
    Path("a.txt").write_text("a b c d\n")
    Path("g.txt").write_text("{0}\n{1}\n{1}\n{0}\n".format(*labels))
    assert run("split", "a.txt", "--parts", "2", "--groups", "g.txt", "-o", "-")[1].split() in (
        list("0110"),
        list("1001"),
    )
