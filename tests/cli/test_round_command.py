"""`gpudisc round` on models with their solutions, and on tables."""

import json
from pathlib import Path

import highspy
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
    highs = highspy.Highs()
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
