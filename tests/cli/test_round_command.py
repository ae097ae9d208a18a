"""`gpudisc round` on models with their solutions, and on tables."""

import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

MODEL = """max
 profit: 3 x + 2 y + z + f + 10
st
 pair: x + y = 1
 tight: 2 z = 1
 flow: f <= 2.5
bounds
 f free
general
 x y z
end
"""
SOLUTIONS = {
    "Gurobi": "# Objective value = 16\nz 0.5\nx 1\ny 0\nf 2.5\n",
    "SCIP": "solution status: optimal solution found\nobjective value: 16\nx 1 \t(obj:3)\nz 0.5 "
    "(obj:1)\nf 2.5 (obj:1)\n",
    "CBC": "Optimal - objective value 16.0\n      0 x    1   0\n**    2 z  0.5   0\n      3 f  2.5   0\n",
    "MIPLIB": "=obj= 16\nx 1\nz 0.5\nf 2.5\n",
    "CPLEX": '<?xml version = "1.0"?>\n<variables>\n'
    + "".join(
        f' <variable name="{n}" index="0" value="{v}"/>\n'
        for n, v in zip("xyzf", (1, 0, 0.5, 2.5), strict=True)
    )
    + "</variables>\n",
}


@pytest.mark.parametrize("source", [*SOLUTIONS, 0, 1, 4])
def test_a_model_is_rounded_by_name_and_its_broken_constraints_are_named(run, source):
    Path("m.lp").write_text(MODEL)
    highs = pytest.importorskip("highspy").Highs()
    highs.silent()
    highs.readModel("m.lp")
    highs.writeModel("m.mps")
    if source in SOLUTIONS:
        Path("x.sol").write_text(SOLUTIONS[source])
    else:
        highs.setOptionValue("solve_relaxation", True)
        highs.run()
        highs.writeSolution("x.sol", source)
    status, out, _ = run("round", "m.mps", "x.sol", "--json", "-o", "whole.csv")
    summary, whole = json.loads(out), pd.read_csv("whole.csv", index_col=0).value
    assert status == 0 and (whole.x, whole.y, whole.f) == (1, 0, 2.5) and whole.z in (0, 1)
    assert (summary["fractional_objective_value"], summary["objective_value"]) == (16, 15.5 + whole.z)
    assert [each["name"] for each in summary["broken"]] == ["tight"]
    assert "constraint tight is" in run("round", "m.lp", "x.sol", "-o", "whole.sol")[1]
    for saved in "whole.csv", "whole.sol":
        assert run("verify", "m.lp", saved, "--fractions", "x.sol")[0] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x 1\ny 0\nz 0.5\n", "no value for 'f'"),
        ("x 1\ny 0\nz 0.5\nf 1\nw 1\n", "line 5 names 'w'"),
        ("x 1\nx 0\n", "second time"),
        ("Infeasible - objective value 0\n", "no solution"),
    ],
)
def test_names_must_match(run, text, message):
    Path("m.lp").write_text(MODEL)
    Path("x.sol").write_text(text)
    status, _, err = run("round", "m.lp", "x.sol")
    assert status == 2 and message in err


def test_a_table_keeps_its_labels_gaps_and_totals(run):
    Path("t.csv").write_text(
        'town;young;old;Total\n"Ely";1,5;2,5;4\nRye;0,5;;0,5\nBath;1,5;1,5;3\nTotal;3,5;4;7,5\n'
    )
    assert run("round", "t.csv", "-o", "r.csv")[0] == 0
    assert Path("r.csv").read_text().startswith('town;young;old;Total\n"Ely";')
    before, after = (pd.read_csv(name, sep=";", decimal=",", index_col=0) for name in ("t.csv", "r.csv"))
    assert after.isna().equals(before.isna()) and (after - before).abs().max(axis=None) < 1
    assert after[:-1].sum().tolist() == after.iloc[-1].tolist()
    assert (after.young + after.old.fillna(0)).tolist() == after.Total.tolist()
    assert run("verify", "t.csv", "r.csv", "--kind", "round")[0] == 0
    assert run("verify", "t.csv", "t.csv", "--kind", "round")[0] == 1


def test_an_array_of_three_dimensions(run):
    np.save("t.npy", np.full((2, 2, 2), 0.5))
    assert run("round", "t.npy")[0] == 2
    assert (
        run("round", "t.npy", "-o", "r.npy")[0] == run("verify", "t.npy", "r.npy", "--kind", "round")[0] == 0
    )
    assert all((np.load("r.npy").sum(axis=axis) == 1).all() for axis in range(3))


def rounded(run, text, *flags):
    Path("t.csv").write_text(text, encoding="utf-8")
    status, _, notes = run("round", "t.csv", *flags, "-o", "r.csv")
    assert status == 0 and run("verify", "t.csv", "r.csv", *flags)[0] == 0, notes
    return Path("r.csv").read_text(encoding="utf-8").splitlines()[1:], notes


@pytest.mark.parametrize(
    ("cells", "decimals", "expected"),
    [
        (['"$1,234.70"', "$5.00", "($0.70)"], 0, ['"$1,235"', "$5.00", "($1)"]),
        (["12.5%", "-0.2%", "7.7 %"], 0, ["12%", "0%", "8 %"]),
        (['"1.234,567 €"', '"0,290 €"', '"0,003 €"'], 2, ['"1.234,57 €"', '"0,290 €"', '"0,00 €"']),
        (["1400", "12700", "900"], -3, ["1000", "13000", "1000"]),
        (["9007199254740993", ".6", "4e-1"], 0, ["9007199254740993", "1", "0"]),
        (["1.6", "c", "x", "c", "2.4"], 0, ["2", "c", "x", "c", "2"]),
    ],
)
def test_cells_keep_their_form(run, cells, decimals, expected):
    lines, notes = rounded(
        run, "k,v\n" + "".join(f"r{k},{cell}\n" for k, cell in enumerate(cells)), "--decimals", decimals
    )
    assert [line.partition(",")[2] for line in lines] == expected and ("'v' has marks" in notes) == (
        "c" in cells
    )


@pytest.mark.parametrize(
    ("heading", "labels"), [("code", "3.5 1.2 9.9"), ("item", "1.9 1.10 2.1"), ("Year", "2021 2022 2023")]
)
def test_labels_are_never_rounded(run, heading, labels):
    lines, _ = rounded(
        run, f"{heading},v\n" + "".join(f"{label},1400\n" for label in labels.split()), "--decimals", -3
    )
    assert [line.split(",")[0] for line in lines] == labels.split()
    assert f"left out      {heading} (labels)" in run("round", "t.csv", "--decimals", -3)[2]


@pytest.mark.parametrize("name", ["Total", "All regions", "Gesamt", "SUM"])
@pytest.mark.parametrize("at", [0, 1, 3])
def test_totals_add_up_wherever_they_stand(run, name, at):
    cells = np.random.default_rng(at).integers(1, 99, (3, 3)) / 10
    cells = np.insert(cells, at, cells.sum(axis=0), axis=0)
    cells = np.insert(cells, at, cells.sum(axis=1), axis=1)
    names = [*"abc"[:at], name, *"abc"[at:]]
    _, notes = rounded(run, pd.DataFrame(cells.round(1), names, names).to_csv(index_label="k"))
    after = pd.read_csv("r.csv", index_col=0)
    assert (
        not notes
        and (after.sum() == 2 * after.loc[name]).all()
        and (after.sum(axis=1) == 2 * after[name]).all()
    )


def test_subtotals_get_a_warning(run):
    assert "line 4 may hold totals" in rounded(run, "k,v\na,1.5\nb,1.5\nSubtotal,3\nc,0.5\nTotal,3.5\n")[1]


def test_parquet_keeps_its_index_types_and_gaps(run):
    prices = [Decimal("1.50"), Decimal("2.25"), None, Decimal("0.25")]
    frame = pd.DataFrame(
        {"price": prices, "n": np.float32([1, 2.5, 0.5, np.nan])}, pd.Index([0.5, 1.5, 2.5, 4], name="dose")
    )
    frame.to_parquet("t.parquet")
    assert run("round", "t.parquet", "-o", "r.parquet")[0] == run("verify", "t.parquet", "r.parquet")[0] == 0
    after = pd.read_parquet("r.parquet")
    assert (
        after.index.equals(frame.index)
        and after.dtypes.equals(frame.dtypes)
        and after.isna().equals(frame.isna())
    )
    assert after.price.sum() == 4 and not (after.fillna(0) % 1).any(axis=None)


@pytest.mark.parametrize("suffix", [".csv", ".json", ".npy"])
def test_verify_tells_a_rounded_table_by_itself(run, suffix):
    Path("t.csv").write_text("k,a,b\nx,1.5,2.5\ny,3.5,4.5\n")
    run("round", "t.csv", "-o", f"r{suffix}")
    assert run("verify", "t.csv", f"r{suffix}")[0] == 0
    for wrong in "x,1,2\ny,3,4\n", "x,0,4\ny,5,3\n", "y,1,3\nx,4,4\n":
        Path("wrong.csv").write_text("k,a,b\n" + wrong)
        assert run("verify", "t.csv", "wrong.csv")[0] == 1
