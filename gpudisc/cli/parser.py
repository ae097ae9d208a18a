"""The commands and their flags."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Iterable

from .. import __version__
from ..errors import InputError
from ..options import BACKENDS, DEFAULT_EFFORT, FORMATS, METHODS, OBJECTIVES, SHARE_OBJECTIVES
from .abbreviations import CommandParser
from .usage import Parser

JOBS = "balance", "split", "round", "color"
# The flags that only some jobs take.
_JOBS_OF_FLAG = {
    **dict.fromkeys(
        ["parts", "groups", "columns", "free_sizes", "sample_weight", "apart", "allowed"], ("split",)
    ),
    **dict.fromkeys(["fractions", "keep_sums", "field", "feasible"], ("round",)),
    **dict.fromkeys(["unbiased", "at_most", "at_least"], ("split", "round")),
    **dict.fromkeys(["row_weights", "pairs"], ("balance", "split", "round")),
    "keep_repeats": ("color",),
    "equal_sizes": ("balance",),
    **dict.fromkeys(["fixed", "start", "max_moves", "column_sizes", "no_column_sizes"], ("balance", "split")),
}
_PURPOSES = {
    "balance": "split the columns in two, within a proven bound",
    "split": "split the columns, or a table's records, into parts of exact sizes",
    "round": "round a fractional solution so that every row moves little, or a table with its margins",
    "color": "colour a graph's edges with at most one colour more than its largest degree",
    "verify": "measure a saved result, and check it against its bound",
    "batch": "run one kind of job over many files; the same command resumes it",
    "doctor": "list the backends, and test each of them and every GPU",
}


def parser() -> ArgumentParser:
    """Return the parser of all commands."""
    top = Parser(
        prog="gpudisc",
        description="Split the columns of a hypergraph or matrix so that every row is balanced at once.",
        epilog="Exit status: 0 done, 1 a failed check, job or limit, 2 bad input or usage, "
        "143 stopped by SIGTERM.",
    )
    top.add_argument("--version", action="version", version=f"gpudisc {__version__}")
    commands = top.add_subparsers(
        dest="command", required=True, metavar="COMMAND", parser_class=CommandParser
    )
    for name, purpose in _PURPOSES.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        _add_flags(commands.add_parser(name, command=name, help=purpose, description=description), name)
    return top


def check_flags_of(job: str, options: Namespace, *, flags: Iterable[str] = _JOBS_OF_FLAG) -> None:
    """Refuse the flags that this job does not take, in a command that takes those of every job."""
    for name in flags:
        given, jobs = getattr(options, name), _JOBS_OF_FLAG[name]
        if given is not None and given is not False and job not in jobs:
            choice = "--job" if options.command == "batch" else "--kind"
            raise InputError(f"--{name.replace('_', '-')} goes with {choice} {' or '.join(jobs)}, not {job}")
    if options.objective == "excess" and job not in ("split", "round"):
        raise InputError(f"--objective excess goes with split or round, not {job}")


def _add_flags(command: ArgumentParser, name: str) -> None:
    flag, is_general = command.add_argument, name in ("verify", "batch")
    if name == "doctor":
        flag("--require", choices=("cuda", "native"), help="fail if this backend cannot run")
    elif name == "batch":
        _add_batch_flags(command)
    else:
        flag(
            "file",
            metavar="FILE",
            help="a hypergraph, matrix, table or graph; a folder, glob or URL; - is stdin",
        )
    if name != "batch":
        flag("--json", action="store_true", help="print one JSON object instead of the summary")
    if name == "doctor":
        return
    if name == "round":
        given = flag(
            "fractions",
            metavar="[FRACTIONS]",
            help="a number for each column, or a solver's .sol; without it, FILE is a table to round",
        )
        given.required = False  # with nargs="?", no flag could stand before it
    if name == "verify":
        _add_shards(command, help="more pairs, or more columns of the same rows")
        flag("assignment", metavar="ASSIGNMENT", help="a file as -o writes, or a folder as --out-dir does")
        flag("--kind", choices=JOBS, help="the job that wrote it, if the file and the flags do not tell")
    if name in JOBS:
        flag(
            "-o",
            "--output",
            metavar="OUT",
            help=".npy, .csv, .tsv, .parquet, .xlsx, .json, .jsonl, or else one number a line; - is stdout",
        )
        flag("--dry-run", action="store_true", help="read the input, say what the job needs, and stop")
    flag("--format", choices=FORMATS, help="FILE's format, if its name and content do not tell")
    flag("--header", action=BooleanOptionalAction, help="whether a table has one (default: judged from it)")
    flag("--separator", metavar="CHARACTER", help="between a table's cells, or tab (default: judged from it)")
    flag("--quotes", action=BooleanOptionalAction, help="whether quotation marks enclose a table's cells")
    flag("--sheet", metavar="NAME", help="of a workbook (default: the first that holds anything)")
    flag("--verbatim", action="store_true", help="write cells without the guard against spreadsheet formulas")
    if name == "color" or is_general:
        flag("--keep-repeats", action="store_true", help="repeated edges are parallel ones")
    if name != "color":
        _add_matrix_flags(command, name)
    if name == "balance" or is_general:
        flag("--equal-sizes", action="store_true", help="the two sides differ by at most one column")
    if name in ("balance", "batch"):
        flag(
            "--method", choices=METHODS, default="auto", help="how the first signs are found (default: auto)"
        )
    if name in ("balance", "split"):
        _add_cluster_flags(command)
    if name == "split" or is_general:
        flag(
            "--parts",
            required=name == "split",
            help="a count (5), shares (80,10,10), sizes, a ratio (2:1), or names (drug=2,placebo=1)",
        )
        flag("--groups", help="labels that keep columns together: a table's field, or else a file")
        flag(
            "--columns",
            metavar="FIELD,...",
            help="a table's fields to balance, as in age:3,site*sex (default: all but names)",
        )
        flag("--apart", metavar="FILE_OR_FIELD", help="labels whose columns must be in different parts")
        flag("--allowed", metavar="FILE_OR_FIELD", help="each column's parts, as in 0|2; nothing allows all")
        flag(
            "--free-sizes", action="store_true", help="share out each row, with any number of columns a part"
        )
        flag("--sample-weight", metavar="FILE_OR_FIELD", help="each record of a table counts by this weight")
    if name in ("balance", "split") or is_general:
        placed = "signs, 1 or -1, and 0" if name == "balance" else "parts, and a negative number"
        flag("--fixed", metavar="FILE_OR_FIELD", help=f"columns already placed: {placed} or nothing if free")
        flag(
            "--column-sizes",
            metavar="FILE_OR_FIELD",
            help="an amount for each column; each part gets its share of that in place of the count",
        )
        flag(
            "--no-column-sizes",
            action="store_true",
            help="count the columns, even if a file has vertex weights",
        )
        flag(
            "--start",
            metavar="FILE_OR_FIELD",
            help="an earlier result to improve; a column that it lacks is new",
        )
        flag(
            "--max-moves", type=int, metavar="N", help="at most so many columns leave their place in --start"
        )
    if is_general:
        flag(
            "--fractions",
            help="the fractions to round" + ("; {} stands for each FILE" if name == "batch" else ""),
        )
    if name in ("split", "round") or is_general:
        flag("--unbiased", action="store_true", help="over seeds, each share or fraction is also the chance")
        for side in "most", "least":
            flag(
                f"--at-{side}",
                action="append",
                metavar="LIMITS",
                help="on a row's total: a number, memory=64,cpu=16, memory=64:32 by part, or a file",
            )
    if name == "round" or is_general:
        flag("--feasible", action="store_true", help="keep an MPS or LP model's constraints, at least cost")
        flag("--field", help="the field that holds the fractions, if they are in a table")
        flag(
            "--keep-sums", nargs="?", const=True, metavar="LABELS", help="keep the total, or each label's sum"
        )
    if name in ("round", "verify"):
        flag(
            "--decimals",
            type=int,
            metavar="N",
            help="to keep in a table: 2 for cents, -3 for thousands (default: 0)",
        )
    if name != "verify":
        _add_search_flags(command)


def _add_matrix_flags(command: ArgumentParser, name: str) -> None:
    flag = command.add_argument
    flag("--pairs", metavar="SET,ITEM[,WEIGHT]", help="FILE is a table of pairs: each item is in its set")
    flag("--transpose", action="store_true", help="swap rows and columns")
    flag("--ignore-weights", action="store_true", help="make every entry 1")
    flag(
        "--objective",
        choices=OBJECTIVES if name == "balance" else SHARE_OBJECTIVES,
        help="relative divides each row's error by its norm"
        + "; excess counts only what is above a share" * (name != "balance")
        + " (default: absolute)",
    )
    flag("--row-weights", metavar="FILE", help="how many times each row's error counts; 0 only watches a row")
    if name != "batch":
        flag("--rows", metavar="OUT.csv", help="list each row's target, what was achieved, and its bound")
        flag(
            "--plot",
            metavar="OUT.png",
            help="draw the row errors, or a table's balance, beside a random answer",
        )


def _add_shards(command: ArgumentParser, *, help: str) -> None:
    shards = command.add_argument("shards", nargs="*", metavar="SHARD", help=help)
    shards.required = False  # or older Pythons would list it among the missing arguments


def _add_cluster_flags(command: ArgumentParser) -> None:
    flag = command.add_argument
    _add_shards(command, help="more pairs; or with --scheduler, more columns of the same rows")
    flag("--scheduler", metavar="ADDRESS", help="shard the columns over this Dask cluster")
    flag("--out-dir", metavar="DIR", help="with --scheduler: the workers write each shard's result here")
    flag("--checkpoint", metavar="DIR", help="save the best answer here now and then, and go on from it")


def _add_search_flags(command: ArgumentParser) -> None:
    flag = command.add_argument
    flag(
        "--effort",
        type=float,
        default=DEFAULT_EFFORT,
        help="0 skips the search; 10 allows ten times the work (default: 1)",
    )
    flag(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="search until then, or until a given --effort is spent",
    )
    flag("--seed", type=int, default=0, help="chooses the visiting order (default: 0)")
    flag("--backend", choices=BACKENDS, default="auto", help="all give the same answer (default: auto)")
    flag("--threads", type=int, help="for the native backend (default: the cores that may be used)")
    flag(
        "--progress",
        action=BooleanOptionalAction,
        help="a bar on a terminal (the default there), or else lines for a log",
    )


def _add_batch_flags(command: ArgumentParser) -> None:
    flag = command.add_argument
    flag("files", nargs="+", metavar="FILE")
    flag("--out-dir", required=True, metavar="DIR", help="gets a result for each FILE, and results.jsonl")
    flag("--job", choices=JOBS, help="default: split with --parts, round with --fractions, else balance")
    flag(
        "--suffix", default=".txt", help="of the results, which picks their format as for -o (default: .txt)"
    )
    flag("--workers", type=int, help="processes on this machine (default: one for each GPU, or else one)")
    flag("--scheduler", metavar="ADDRESS", help="use this Dask cluster, whose workers can read the files")
