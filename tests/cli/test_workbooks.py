"""Excel workbooks are read as their CSV would be, and come back with all else kept."""

import datetime
import json
import re
import zipfile
from pathlib import Path

import pytest

import gpudisc

openpyxl = pytest.importorskip("openpyxl")

HEADER = ["name", "score", "code", "day", "lap"]
RECORDS = [
    [
        f"p{k}",
        k * k % 17 + 0.5,
        f"0{k % 2}",
        datetime.date(2020, 1, k + 1),
        datetime.timedelta(minutes=20 * k),
    ]
    for k in range(12)
]


def saved(rows, name="in.xlsx", *, left=0):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None] * left + row)
    book.save(name)
    return book


def edited(name, edit, added=()):
    with zipfile.ZipFile(name) as archive:
        parts = {each: edit(archive.read(each).decode()) for each in archive.namelist()}
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for each, content in (parts | dict(added)).items():
            archive.writestr(each, content)


LAYOUTS = {
    "plain": ([], [], 0),
    "a title": ([["Staff in 2020"], []], [], 0),
    "a margin": ([[], []], [], 2),
    "sections": ([["[Header]"], ["Project", "demo"], ["[Data]"]], [], 0),
    "totals": ([], [[], ["Total", sum(record[1] for record in RECORDS)]], 0),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_parts_of_the_plain_table(run, layout):
    above, below, left = LAYOUTS[layout]
    saved([*above, HEADER, *RECORDS, *below], left=left)
    status, out, notes = run("split", "in.xlsx", "--parts", 3, "-o", "out.xlsx", "--json")
    assert status == 0, notes
    assert json.loads(out)["balanced"] == {
        "score": "numbers",
        "code": "labels",
        "day": "dates",
        "lap": "durations",
    }
    before, after = (list(openpyxl.load_workbook(name).active.values) for name in ("in.xlsx", "out.xlsx"))
    expected = gpudisc.split_table([dict(zip(HEADER, record, strict=True)) for record in RECORDS], 3).labels
    assert [row[:-1] for row in after] == before
    assert [row[-1] for row in after] == [None] * len(above) + ["part", *expected] + [None] * len(below)
    assert run("verify", "in.xlsx", "out.xlsx")[0] == 0
    assert (
        run("split", "in.xlsx", "--parts", 3, "--start", "out.xlsx", "--max-moves", 0, "-o", "out.csv")[0]
        == 0
    )


def test_other_sheets_formulas_formats_and_text_stay(run):
    book = saved([HEADER, *RECORDS])
    sheet, notes = book.active, book.create_sheet("notes", 0)
    notes["A1"], sheet["B2"], sheet["E1"].font, sheet["B3"].number_format = (
        "=1+1",
        "=20*2",
        openpyxl.styles.Font(bold=True),
        "0.0%",
    )
    sheet["A2"], sheet["A2"].data_type = "=text", "s"
    book.save("in.xlsx")
    assert "1 formula(s), from row 2 on, have no stored value" in run("split", "in.xlsx", "--parts", 2)[2]

    edited(
        "in.xlsx",
        lambda text: re.sub(r"(<f>20\*2</f>)<v ?/?>(</v>)?", r"\1<v>40</v>", text),
        {"xl/slicers/s.xml": ""},
    )
    assert gpudisc.read("in.xlsx").matrix[0, 0] == 40
    warnings = run("split", "in.xlsx", "--parts", "a=1,b=1", "-o", "out.xlsx")[2]
    assert "could not be kept: slicers" in warnings and "formulas are kept" in warnings
    notes, sheet = openpyxl.load_workbook("out.xlsx").worksheets
    assert (notes["A1"].value, sheet["B2"].value, sheet["B3"].number_format) == ("=1+1", "=20*2", "0.0%")
    assert (sheet["A2"].value, sheet["A2"].data_type, sheet["C2"].value) == ("=text", "s", "00")
    assert sheet["F1"].font.bold and sheet["F2"].value in ("a", "b")


def test_choosing_a_sheet(run):
    book = saved([HEADER, *RECORDS])
    edges = book.create_sheet("edges")
    for row in ["source", "target"], [1, 2], [2, 3], [3, 1.0]:
        edges.append(row)
    book.save("in.xlsx")
    assert "use --sheet" in run("split", "in.xlsx", "--parts", 2)[2]
    assert json.loads(run("color", "in.xlsx", "--sheet", "edges", "--json")[1])["num_colors"] == 3
    assert "the sheets are ['Sheet', 'edges']" in run("color", "in.xlsx", "--sheet", "nodes")[2]
    assert (
        run("color", "in.xlsx", "--sheet", "edges", "-o", "out.xlsx")[0] == 2
        and not Path("out.xlsx").exists()
    )


def test_rounding_keeps_a_formula_of_totals(run):
    saved([["town", "n"], ["Ely", 1.5], ["Rye", 2.25], ["Wem", 0.5], ["Total", "=SUM(B2:B4)"]])
    edited("in.xlsx", lambda text: re.sub(r"</f><v ?/?>(</v>)?", "</f><v>4.25</v>", text))
    assert run("round", "in.xlsx", "-o", "out.xlsx")[0] == 0
    values = [row[1] for row in openpyxl.load_workbook("out.xlsx").active.values]
    assert values[1:] in ([1, 2, 1, "=SUM(B2:B4)"], [2, 2, 0, "=SUM(B2:B4)"])
    assert run("verify", "in.xlsx", "out.xlsx")[0] == 0


@pytest.mark.parametrize(
    ("edit", "added", "message"),
    [
        (lambda text: text.replace("</sheetData>", ""), {}, "no whole workbook"),
        (lambda text: text, {"xl/media/zeros": "0" * 2**28}, "expands more than"),
        (
            lambda text: text.replace('r="13"', 'r="900000"').replace('"E13"', '"XFD900000"'),
            {},
            "expands|claims",
        ),
    ],
    ids=["damaged", "a bomb", "a far cell"],
)
def test_bad_workbooks_are_refused(run, edit, added, message):
    saved([HEADER, *RECORDS])
    edited("in.xlsx", edit, added)
    status, _, complaint = run("split", "in.xlsx", "--parts", 2)
    assert status == 2 and re.search(message, complaint)
