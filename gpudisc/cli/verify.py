"""`gpudisc verify`."""

from argparse import Namespace
from importlib import import_module

from ..formats.detection import format_by_name
from ..formats.files.source import extension
from ..formats.results.stored import Stored, read_stored
from ..options import OBJECTIVES
from .job import check_outputs, report
from .outcome import reading_of


def run(options: Namespace) -> bool:
    check_outputs(options)
    if options.kind == "round" and options.fractions is None:
        return report(options, import_module(".round_table", __package__).check(options))
    stored = read_stored(options.assignment, reading_of(options))
    options.keep_repeats |= stored.details.get("keep_repeats") is True
    options.unbiased |= stored.details.get("unbiased") is True
    if options.objective is None and stored.details.get("objective") in OBJECTIVES:
        options.objective = stored.details["objective"]
    kind = options.kind or stored.kind or _kind(options, stored)
    return report(options, import_module(f".{kind}", __package__).check(options, stored))


def _kind(options: Namespace, stored: Stored) -> str:
    if options.fractions is not None:
        return "round"
    if options.keep_repeats:
        return "color"
    if options.parts or options.groups or options.columns or options.free_sizes or options.sample_weight:
        return "split"
    if stored.values.max(initial=0) <= 1:
        return "balance"
    is_graph = (options.format or format_by_name(extension(options.file))) in ("dimacs", "metis", "edges")
    return "color" if is_graph and stored.names is None else "split"
