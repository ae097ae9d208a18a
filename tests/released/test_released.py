"""Programs written for a release keep working, and the files that it wrote keep opening."""

import argparse
import dataclasses
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpudisc
from gpudisc.cli.parser import parser

from . import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text())


def assert_accepts(now, then, where):
    """Whatever call suited the parameters `then` suits those of `now`, and means the same."""
    positional = [each for each in then if each[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
    assert now[: len(positional)] == positional, where
    assert all(each in now for each in then), where
    added = [each for each in now if each not in then]
    assert all(default is not None or kind == "VAR_KEYWORD" for _, kind, default in added), where


def test_public_names_keep_their_arguments_and_attributes(interface):
    names = dict(record.public_names())
    for name, then in interface["names"].items():
        now = record.describe(names[name])
        assert_accepts(now.get("parameters", []), then.get("parameters", []), name)
        assert set(then.get("bases", ())) <= set(now.get("bases", ())), name
        for attribute, parameters in then.get("attributes", {}).items():
            assert attribute in now["attributes"], f"{name}.{attribute}"
            if parameters:
                assert_accepts(now["attributes"][attribute], parameters, f"{name}.{attribute}")


def test_commands_keep_their_flags(interface):
    commands = record.flags()
    for command, flags in interface["commands"].items():
        for flag, then in flags.items():
            now = commands[command][flag]
            assert (now["nargs"], now["default"]) == (then["nargs"], then["default"]), (command, flag)
            assert set(then["choices"]) <= set(now["choices"]), (command, flag)
        required = {flag for flag, now in commands[command].items() if now["required"]}
        assert required <= {flag for flag, then in flags.items() if then["required"]}, command


def test_abbreviated_flags_keep_their_meaning(interface, capsys):
    """If a new flag fails this, list the abbreviation in cli/abbreviations.py."""
    (commands,) = (each for each in parser()._actions if isinstance(each, argparse._SubParsersAction))

    def response(command, word):
        """A flag's value is refused, or kept, in words that name the flag."""
        required = {"split": ["--parts=2"], "batch": ["--out-dir=out"]}.get(command, [])
        try:
            return commands.choices[command].parse_known_args([*required, f"{word}=?", "in", "out"])
        except SystemExit:
            return capsys.readouterr().err

    for command, flags in interface["commands"].items():
        for flag in flags:
            for prefix in (flag[:length] for length in range(3, len(flag) * flag.startswith("--"))):
                if sum(other.startswith(prefix) for other in flags) == 1:
                    assert response(command, prefix) == response(command, flag), (command, prefix)


def test_a_file_may_be_named_like_an_abbreviation():
    assert parser().parse_args(["balance", "--out", "a.txt", "--", "--out"]).file == "--out"


@pytest.mark.parametrize("groups", ["team", "teams.txt"])
def test_groups_that_only_their_spelling_kept_apart_verify_with_a_warning(run, groups):
    Path("in.csv").write_text("team,score\n1,3\n1.0,3\n2,8\n2,8\n")
    Path("teams.txt").write_text("1\n1.0\n2\n2\n")
    verify = "verify", "in.csv", "old.txt", "--parts", "3,1", "--groups", groups
    Path("old.txt").write_text("0\n1\n0\n0\n")
    status, _, complaint = run(*verify)
    assert status == 0 and "version 0.2.0" in complaint
    Path("old.txt").write_text("0\n0\n0\n1\n")
    status, _, complaint = run(*verify)
    assert status == 1 and "a group lies in more than one part" in complaint


@pytest.mark.parametrize("suffix", record.SUFFIXES)
@pytest.mark.parametrize("job", record.JOBS)
def test_saved_results_verify_with_the_figures_that_they_had(run, release, job, suffix):
    shutil.copytree(release, ".", dirs_exist_ok=True)
    source, *flags = record.JOBS[job][1].split()
    status, out, _ = run("verify", source, job + suffix, *flags, "--json")
    figure = "num_colors" if job == "color" else "discrepancy"
    assert status == 0
    assert json.loads(out)[figure] == pytest.approx(json.loads(Path(f"{job}.json").read_text())[figure])


@pytest.mark.parametrize("job", record.JOBS)
def test_json_results_keep_their_fields(run, release, job):
    shutil.copytree(release, ".", dirs_exist_ok=True)
    assert run(*record.JOBS[job][0].split(), "-o", "now.json")[0] == 0
    then, now = (json.loads(Path(name).read_text()) for name in (f"{job}.json", "now.json"))
    assert then.keys() <= now.keys() and then["format"] == now["format"]


@pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("*/sharded")), ids=lambda f: f.parent.name
)
def test_sharded_results_verify_with_the_figures_that_they_had(run, folder):
    status, out, _ = run("verify", folder.parent / "sets.txt", folder, "--json")
    then = json.loads((folder / "result.json").read_text())
    assert status == 0 and json.loads(out)["discrepancy"] == pytest.approx(then["discrepancy"])


def test_a_batch_goes_on_in_an_old_folder_and_loses_nothing(run, release):
    shutil.copytree(release, ".", dirs_exist_ok=True)
    before = Path("batch/results.jsonl").read_text().splitlines()
    assert run("batch", "sets.txt", "--out-dir", "batch")[0] == 0
    after = Path("batch/results.jsonl").read_text().splitlines()
    assert len(before) == 2 and len(after) == 3 and set(before) < set(after)
    for line in map(json.loads, after):
        assert line["status"] == "failed" or run("verify", "sets.txt", f"batch/{line['output']}")[0] == 0


def opened(path):
    """The pickled objects, once all their attributes have been read, also those that later releases add."""
    found = pickle.loads(path.read_bytes())
    for name, value in found.items():
        assert repr(value), name
        for attribute in record.attributes(type(value)):
            getattr(value, attribute)
        if stats := getattr(value, "stats", None):
            for attribute in record.attributes(type(stats)):
                getattr(stats, attribute)
            assert_is_json(stats)
    return found


def assert_is_json(stats):
    assert json.loads(json.dumps(vars(stats))).items() <= dataclasses.asdict(stats).items()
    assert all(phase == vars(phase) for phase in (stats.phases or {}).values())


def test_stats_go_into_json_also_after_a_pickle():
    stats = gpudisc.balance([[8, 7, 6, 5, 4]]).stats
    assert json.loads(json.dumps(vars(stats)))["phases"]["certify"]["discrepancy"] == 0
    assert_is_json(pickle.loads(pickle.dumps(stats)))


def test_further_pickled_objects_open_whole(release):
    found = opened(release / "further_objects.pickle")
    assert str(found["error"]) == "a cause"
    split = found["cancelled split"]
    assert abs(split.deviations).max() == split.discrepancy
    if release.name >= "0.2.0":
        assert found["model"].matrix.toarray().tolist() == [[1, 2]]
        assert found["model"].broken(np.zeros(2))[0]["name"] == "c"
        assert found["rounded table"].values.sum() == 5
        assert found["balance table"].means.tolist() == [[4.5, 3]]
    if release.name >= "0.3.0":
        assert found["table split"].part_names == ["drug", "placebo"]
        split, matrix = found["sharded split"], gpudisc.read(release / "sets.txt").matrix
        assert np.allclose(split.deviations, matrix @ (np.eye(3)[split.labels] - 1 / 3))


def test_pickled_objects_open_whole(release):
    found = opened(release / "objects.pickle")
    matrix, fractions = found["system"].matrix, np.loadtxt(release / "fractions.txt")
    assert found["system"].column_names == gpudisc.read(release / "sets.txt").column_names
    assert gpudisc.verify(found["system"], found["balance"].signs).discrepancy == found["balance"].discrepancy
    assert np.allclose(found["split"].deviations, matrix @ (np.eye(3)[found["split"].labels] - 1 / 3))
    assert np.allclose(found["rounding"].errors, matrix @ (found["rounding"].values - fractions))
    assert np.array_equal(gpudisc.color_edges(found["graph"]).edges, found["coloring"].edges)
    assert np.array_equal(found["signing"].row_sums, matrix @ found["signing"].signs)
    found["game"].update([1, 1, 1])
    for splitter in found["folds"], found["shuffles"]:
        assert len(list(splitter.split(fractions, fractions > 0.4))) == 2
