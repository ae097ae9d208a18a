"""`gpudisc split` on tables, and fixed columns from files."""

import json
from pathlib import Path

import pandas as pd
import pytest

PLAYERS = "name,skill,team,games\nann,9,1,1\nbo,8,,2\ncy,7,1,1\ndi,3,,3\ned,2,,1\nfay,3,,2\n"
MATRIX = "%%MatrixMarket matrix array real general\n1 5\n5\n5\n4\n3\n3\n"


def test_a_field_says_who_is_placed(run):
    Path("t.csv").write_text(PLAYERS)
    flags = "--parts", "2", "--fixed", "team", "--columns", "skill", "--free-sizes"
    assert run("split", "t.csv", *flags, "-o", "o.json")[0] == 0
    assert json.loads(Path("o.json").read_text())["labels"] == [1, 0, 1, 0, 0, 0]
    assert run("verify", "t.csv", "o.json", *flags)[0] == 0
    assert "made with --fixed" in run("verify", "t.csv", "o.json")[2]
    Path("moved.txt").write_text("0 1 0 1 1 1")
    assert "has left its part" in run("verify", "t.csv", "moved.txt", *flags)[2]


def test_the_balance_table_is_in_the_summary_the_json_and_the_plot(run):
    Path("t.csv").write_text(PLAYERS.replace("skill", r"$\skill$"))
    flags = "split", "t.csv", "--parts", "2", "--sample-weight", "games", "--fixed", "team", "-o", "o.csv"
    _, out, _ = run(*flags, "--plot", "love.svg")
    assert "std. diff." in out and r"$\skill$" in out and r"$\skill$" in Path("love.svg").read_text()
    (line,) = json.loads(run(*flags, "--json")[1])["balance_table"]
    table = pd.read_csv("o.csv")
    expected = (table.iloc[:, 1] * table.games).groupby(table.part).sum() / table.games.groupby(
        table.part
    ).sum()
    assert line["name"] == r"$\skill$" and line["means"] == pytest.approx(expected.tolist())


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("f.txt", "-1\n-1\n0\n0\n0\n"),
        ("f.txt", "-1\n-1\n\n\n\n"),
        ("f.csv", "column,part\n2,1\n1,1\n4,\n"),
        ("f.csv", "sign\n-1\n-1\n\n\n0\n"),
    ],
)
def test_fixed_signs_from_files(run, name, text):
    Path("m.mtx").write_text(MATRIX)
    Path(name).write_text(text)
    assert run("balance", "m.mtx", "--fixed", name, "-o", "o.txt")[::2] == (0, "")
    assert Path("o.txt").read_text().split() == ["1", "1", "0", "0", "0"]
    assert run("verify", "m.mtx", "o.txt", "--fixed", name)[0] == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--fixed", "name"], "line 2 holds 'ann'"),
        (["--fixed", "games"], "fixed[1] is 2"),
        (["--sample-weight", "team"], "line 3 holds ''"),
        (["--sample-weight", "gmes"], "there is no field 'gmes'"),
    ],
)
def test_impossible_requests(run, flags, message):
    Path("t.csv").write_text(PLAYERS)
    status, _, err = run("split", "t.csv", "--parts", "2", *flags)
    assert status == 2 and message in err
