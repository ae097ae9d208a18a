"""Record the installed gpudisc's interface, and files that it writes: python record.py FOLDER.

Run it once for each release, against that release. The folder is never edited afterwards.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import json
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np

import gpudisc
from gpudisc.cli import main
from gpudisc.cli.parser import parser

MODULES = (
    "gpudisc",
    "gpudisc.derandomize",
    "gpudisc.distributed",
    "gpudisc.gallery",
    "gpudisc.model_selection",
)
INPUTS = {
    "sets.txt": "ash elm oak yew\nelm fir\nash fir oak\nbox yew fir ash\n",
    "fractions.txt": "0.5\n0.25\n2.75\n0.5\n0.125\n1\n",
    "people.csv": "name,age,town\nA,31,Ur\nB,45,Ur\nC,28,Kish\nD,52,Kish\nE,39,Ur\nF,61,Kish\n",
    "graph.col": "p edge 4 5\ne 1 2\ne 2 3\ne 3 1\ne 3 4\ne 4 1\n",
}
# Name -> the command that writes it, and what `verify` needs beside the result.
JOBS = {
    "balance": ("balance sets.txt", "sets.txt"),
    "split": ("split sets.txt --parts 3", "sets.txt --parts 3"),
    "table": ("split people.csv --parts 2", "people.csv --parts 2"),
    "round": ("round sets.txt fractions.txt", "sets.txt --fractions fractions.txt"),
    "color": ("color graph.col", "graph.col --kind color"),
}
SUFFIXES = ".txt", ".csv", ".tsv", ".json", ".npy"


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def attributes(kind):
    """A class's public fields and properties, and its methods with their parameters."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    found = dict.fromkeys(fields)
    for name, member in inspect.getmembers(kind):
        if name not in vars(BaseException):
            is_ours = inspect.isfunction(member) and member.__module__.startswith("gpudisc")
            found[name] = parameters(member) if is_ours else None
    return {name: found[name] for name in found if not name.startswith("_")}


def public_names():
    for module in map(importlib.import_module, MODULES):
        own = [name for name, value in vars(module).items() if inspect.getmodule(value) is module]
        for name in getattr(module, "__all__", own):
            if not name.startswith("_"):
                yield f"{module.__name__}.{name}", getattr(module, name)


def describe(value):
    if inspect.isfunction(value):
        return {"parameters": parameters(value)}
    if not inspect.isclass(value):
        return {}
    if issubclass(value, Exception):
        return {"bases": [base.__name__ for base in value.__mro__]}
    return {"parameters": parameters(value), "attributes": attributes(value)}


def flags():
    """For each command, each flag's and positional argument's arity, default and choices."""
    (commands,) = (each for each in parser()._actions if isinstance(each, argparse._SubParsersAction))
    return {
        name: {
            spelling: {
                "nargs": action.nargs,
                "default": action.default,
                "required": action.required,
                "choices": list(action.choices or ()),
            }
            for action in command._actions
            for spelling in action.option_strings or [action.dest]
        }
        for name, command in commands.choices.items()
    }


def objects():
    """Whatever a user may have pickled."""
    from gpudisc import derandomize, model_selection

    system = gpudisc.read("sets.txt")
    return {
        "system": system,
        "graph": gpudisc.read("graph.col"),
        "balance": gpudisc.balance(system),
        "split": gpudisc.split(system, 3),
        "rounding": gpudisc.round_fractional(system, np.loadtxt("fractions.txt")),
        "coloring": gpudisc.color_edges(gpudisc.read("graph.col")),
        "signing": derandomize.sequential(system),
        "crude": derandomize.crude_partition(system, 2),
        "isolating": derandomize.isolating_partition(system, 2),
        "game": derandomize.MultiplicativeWeights(3, width=3, eps=0.25),
        "folds": model_selection.BalancedKFold(2),
        "shuffles": model_selection.BalancedShuffleSplit(2, test_size=2, random_state=1),
    }


def further_objects():
    """Those of the remaining classes and forms, as far as the release has them."""
    from gpudisc.distributed import cluster

    huge = np.array([[2.0**80, 2.0**80, 1, 3], [1, 2, 3, 4]])
    found = {"error": gpudisc.InputError("a cause"), "cancelled split": gpudisc.split(huge, 2)}
    if hasattr(gpudisc, "round_table"):
        Path("model.lp").write_text("min\n x + y\nsubject to\n c: x + 2 y >= 1\nend\n")
        found["model"] = gpudisc.read("model.lp")
        Path("model.lp").unlink()
        found["rounded table"] = gpudisc.round_table([[0.5, 1.25], [2.5, 0.75]])
        found["balance table"] = gpudisc.balance_table([1.0, 2.0, 4.0, 8.0], [0, 1, 1, 0])
    if hasattr(gpudisc, "split_table"):
        found["table split"] = gpudisc.split_table("people.csv", {"drug": 1, "placebo": 1})
        with cluster.local_cluster(1) as workers, cluster.connected(workers.scheduler_address) as client:
            found["sharded split"] = gpudisc.distributed.split(gpudisc.read("sets.txt"), 3, client=client)
    return found


def record(folder):
    from gpudisc.distributed.cluster import local_cluster

    interface = {"names": {name: describe(value) for name, value in public_names()}, "commands": flags()}
    lines = [f'"{part}": {{\n{_lines(entries)}\n}}' for part, entries in interface.items()]
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with contextlib.chdir(folder):
        for name, text in INPUTS.items():
            Path(name).write_text(text)
        for name, (command, _) in JOBS.items():
            for suffix in SUFFIXES:
                assert main([*command.split(), "-o", name + suffix]) == 0
        with local_cluster(1) as cluster:
            on_cluster = "--scheduler", cluster.scheduler_address, "--out-dir", "sharded"
            assert main(["split", "sets.txt", "--parts", "3", *on_cluster]) == 0
        Path("objects.pickle").write_bytes(pickle.dumps(objects(), protocol=4))
        Path("further_objects.pickle").write_bytes(pickle.dumps(further_objects(), protocol=4))
    # A journal holds absolute paths, so its input goes where the manual's Docker commands put it.
    Path("/data").mkdir(exist_ok=True)
    shutil.copy(folder / "sets.txt", "/data")
    main(["batch", "/data/sets.txt", "/data/absent.txt", "--out-dir", str(folder / "batch")])
    (folder / "batch" / ".lock").unlink()


def _lines(entries):
    return ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    record(Path(sys.argv[1]).resolve())
