"""`gpudisc batch`."""

import json
import os
from argparse import Namespace
from contextlib import closing
from typing import Any

from tqdm import tqdm

from ..distributed.mapping import Result, map_jobs
from ..errors import GpudiscError, InputError, collected_warnings
from ..formats.files.locations import absolute, is_remote, local_path
from ..formats.files.source import error_context
from ..formats.results.destination import check_format, identity_of
from ..options import check_number
from . import explain, say
from .job import encoded, solve
from .journal import Journal, fingerprint, result_name
from .logs import ProgressLog, progress_of
from .outcome import options_of
from .parser import check_flags_of

# These name files, in which {} stands for the input. The second kind may name a table's field instead.
_FILES = ("fractions", "keep_sums", "row_weights")
_FILES_OR_FIELDS = ("groups", "fixed", "sample_weight", "start", "apart", "column_sizes", "allowed")
# These may be given several times, each with a file or with the limits themselves.
_LIMITS = ("at_most", "at_least")
# These change how the work is done, but never a result.
_INCIDENTAL = "command", "files", "out_dir", "workers", "scheduler", "backend", "threads", "progress"


def run(options: Namespace) -> bool:
    """Run the job on every file, and print a JSON line for each. Return whether all have passed."""
    _check_flags(options)
    files = {identity_of(file): file for file in options.files}
    progress = progress_of(options.progress)
    with (
        closing(Journal(options.out_dir)) as journal,
        tqdm(total=len(files), unit="file", disable=progress is not True, leave=False) as bar,
    ):

        def announce(line: dict[str, Any]) -> None:
            with bar.external_write_mode():
                print(json.dumps(line), flush=True)
                for note in line.get("warnings", []) if line["status"] == "done" else []:
                    say(f"warning: {line['input']}: {note}")
                if line["status"] == "failed":
                    failures.append(line)
                    say(f"error: {line['error']}")
            if line.get("broken_limits") or (line.get("keeps_model") and line["broken"]):
                infeasible.append(line["input"])
            bar.update()
            finished.append(line["input"])
            if isinstance(progress, ProgressLog):
                progress.write(f"{len(finished):,} of {len(files):,} files")

        failures: list[dict[str, Any]] = []
        infeasible: list[str] = []
        finished: list[str] = []
        jobs, heads = [], []
        for path in files:
            job = _job_for(path, options)
            head = {
                "input": path,
                "output": result_name(path, options.suffix),
                "fingerprint": _fingerprint(job),
            }
            if done := journal.finished(head):
                announce(done | {"status": "skipped"})
            else:
                jobs.append(job)
                heads.append(head)
        with closing(map_jobs(_work, jobs, options.scheduler, options.workers)) as results:
            for k, result in results:
                announce(journal.record(heads[k], *_unpacked(heads[k], result)))
    if failures:
        say(f"{len(failures)} of {len(files)} files failed")
    if infeasible:
        say(f"{len(infeasible)} of {len(files)} results do not keep their limits, as for {infeasible[0]}")
    return not failures and not infeasible


def _check_flags(options: Namespace) -> None:
    options.job = options.job or ("split" if options.parts else "round" if options.fractions else "balance")
    options_of(Namespace(**vars(options) | {"progress": False}))
    check_flags_of(options.job, options)
    for job, name in ("split", "parts"), ("round", "fractions"):
        if options.job == job and not getattr(options, name):
            raise InputError(f"--job {job} needs --{name}")
    if options.workers is not None:
        check_number("--workers", options.workers, 1, 4096, whole=True)
        if options.scheduler is not None:
            raise InputError("--workers is for this machine, so it does not go with --scheduler")
    if "-" in options.files or os.sep in options.suffix:
        raise InputError("a batch takes no standard input, and --suffix no folder")
    if is_remote(options.out_dir):
        raise InputError("a batch locks its folder and appends to a file there, so --out-dir cannot be a URL")
    options.out_dir = str(local_path(options.out_dir))
    options.suffix = "." + options.suffix.lstrip(".")
    for file in options.files:
        check_format(f"result{options.suffix}", made_from=None if options.pairs else file)


def _job_for(path: str, options: Namespace) -> Namespace:
    """Return the flags of the single command for one file, with paths that other machines can follow."""
    given: dict[str, Any] = vars(options) | {
        "file": path,
        "files": None,
        "scheduler": None,
        "progress": False,
    }

    def resolved(text: str, *, is_always_file: bool = False) -> str:
        file = text.replace("{}", path)
        return absolute(file) if is_always_file or is_remote(file) or local_path(file).exists() else text

    for name in _FILES + _FILES_OR_FIELDS:
        if isinstance(given[name], str):
            given[name] = resolved(given[name], is_always_file=name in _FILES)
    for name in _LIMITS:
        given[name] = given[name] and list(map(resolved, given[name]))
    return Namespace(**given)


def _fingerprint(job: Namespace) -> str:
    given = {name: value for name, value in vars(job).items() if name not in _INCIDENTAL}
    given["effort"] = options_of(job).allowed_effort
    limits = [text for name in _LIMITS for text in given[name] or ()]
    return fingerprint(given, [given[name] for name in ("file", *_FILES, *_FILES_OR_FIELDS)] + limits)


def _work(job: Namespace, cores: int | None) -> tuple[bytes | None, dict[str, Any]]:
    """Solve one file on a worker, and return the result's content and summary. Workers write nothing."""
    job.threads = job.threads or cores
    try:
        with collected_warnings() as notes, error_context(job.file):
            outcome = solve(job.job, job)
            return encoded(f"result{job.suffix}", outcome, job), outcome.summary | {"warnings": notes}
    except (GpudiscError, MemoryError) as error:
        return None, {
            "error": explain(error) if isinstance(error, InputError) else f"{job.file}: {explain(error)}"
        }


def _unpacked(head: dict[str, str], result: Result) -> tuple[bytes | None, dict[str, Any]]:
    return (None, {"error": f"{head['input']}: {result.failure}"}) if result.failure else result.value
