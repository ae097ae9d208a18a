"""The command line. Commands are imported only when run, so that --help needs no NumPy."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from ..errors import GpudiscError, InputError
from ..options import BACKENDS, FORMATS, METHODS, OBJECTIVES

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            passed = import_module(f".{options.command}", __name__).run(options)
        sys.stdout.flush()
        return 0 if passed else FAILED
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # the reader left; keep Python from complaining again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (GpudiscError, OSError, MemoryError) as error:
        _say(f"error: {'out of memory. ' * isinstance(error, MemoryError)}{error}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED


def _say(message: str) -> None:
    print(f"gpudisc: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gpudisc",
        description="Split the columns of a hypergraph or matrix so that every row is balanced at once.",
        epilog="Exit status: 0 done, 1 a failed check or job, 2 bad input or usage.",
    )
    parser.add_argument("--version", action="version", version=f"gpudisc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        added.add_argument("--json", action="store_true", help="print one JSON object instead of the summary")
        return added

    balance = command("balance", "split the columns in two, within a proven bound")
    verify = command("verify", "measure a saved split, and check it against the bound")
    doctor = command("doctor", "list the backends, and test each against NumPy")
    doctor.add_argument("--require", choices=("cuda", "native"), help="fail if this backend cannot run")
    for each in balance, verify:
        each.add_argument(
            "file", metavar="FILE", help=".hgr, .mtx, .npz, or .txt with a set on each line; may be .gz"
        )
        each.add_argument("--format", choices=FORMATS, help="FILE's format, if its name does not tell")
        each.add_argument(
            "--objective",
            choices=OBJECTIVES,
            default="absolute",
            help="relative divides each row's sum by its norm (default: absolute)",
        )
    verify.add_argument("assignment", metavar="ASSIGNMENT", help="a file as `gpudisc balance -o` writes")

    option = balance.add_argument
    option("-o", "--output", metavar="OUT", help=".npy, .csv, .json, or else a part number on each line")
    option(
        "--effort",
        type=float,
        default=1.0,
        help="0 skips refinement; 10 allows ten times the work (default: 1)",
    )
    option("--seed", type=int, default=0, help="chooses the visiting order (default: 0)")
    option("--method", choices=METHODS, default="auto", help="how the first signs are found (default: auto)")
    option("--backend", choices=BACKENDS, default="auto", help="all give the same signs (default: auto)")
    option("--threads", type=int, help="for the native backend (default: the cores that may be used)")
    option("--progress", action=argparse.BooleanOptionalAction, help="show a bar (default: on a terminal)")
    return parser
