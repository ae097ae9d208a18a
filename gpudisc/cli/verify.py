"""`gpudisc verify`."""

from argparse import Namespace
from importlib import import_module

from ..formats.detection import format_by_name
from ..formats.files.source import extension
from ..formats.results.sharded import is_sharded_result
from ..formats.results.stored import Stored, read_stored
from ..inputs.part_names import parts_of
from ..options import SHARE_OBJECTIVES
from .job import check_outputs, report
from .parser import check_flags_of
from .reading import reading_of

_SPLIT_FLAGS = (
    "parts",
    "groups",
    "columns",
    "free_sizes",
    "sample_weight",
    "apart",
    "allowed",
    "at_most",
    "at_least",
)
# These are refused for a job that does not take them.
_CHECKED_FLAGS = (
    *("start", "max_moves", "apart", "row_weights", "column_sizes", "pairs"),
    *("at_most", "at_least", "allowed", "feasible"),
)


def run(options: Namespace) -> bool:
    """Check a stored result of any kind, and return whether it passes."""
    check_outputs(options)
    is_sharded = bool(options.shards and not options.pairs) or is_sharded_result(options.assignment)
    if not is_sharded and options.fractions is None and options.kind in (None, "round"):
        from . import round_table

        if options.kind or (not options.parts and round_table.is_rounded_table(options)):
            return report(options, round_table.check(options))
    part_names = parts_of(options.parts).names if options.parts else None
    stored = read_stored(options.assignment, reading_of(options), part_names=part_names)
    options.pairs = options.pairs or stored.details.get("pairs")
    options.keep_repeats |= stored.details.get("keep_repeats") is True
    options.feasible |= stored.details.get("keeps_model") is True
    options.unbiased |= stored.details.get("unbiased") is True
    if options.objective is None and stored.details.get("objective") in SHARE_OBJECTIVES:
        options.objective = stored.details["objective"]
    kind = options.kind or stored.kind or _kind(options, stored)
    check_flags_of(kind, options, flags=_CHECKED_FLAGS)
    if is_sharded:
        return report(options, import_module(".sharded", __package__).check(kind, options, stored))
    return report(options, import_module(f".{kind}", __package__).check(options, stored))


def _kind(options: Namespace, stored: Stored) -> str:
    if options.fractions is not None:
        return "round"
    if options.keep_repeats:
        return "color"
    if any(getattr(options, flag) for flag in _SPLIT_FLAGS):
        return "split"
    if stored.values.max(initial=0) <= 1:
        return "balance"
    is_graph = (options.format or format_by_name(extension(options.file))) in ("dimacs", "metis", "edges")
    return "color" if is_graph and stored.names is None else "split"
