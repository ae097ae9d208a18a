"""Printing a summary."""

import json
import textwrap
from typing import Any, TextIO

from ..errors import printable

# Lists of fields are wrapped at this.
WIDTH = 100


def show(summary: dict[str, Any], as_json: bool, file: TextIO) -> None:
    """Print the summary, as JSON or as labelled lines."""
    if as_json:
        print(json.dumps(summary), file=file)
        return
    get = summary.get
    verdict = "every row is within its own" if get("within_bounds") else "NOT MET by every row"
    sampled = "at least {} (by a sample of {{random_sample:,}} rows)" if get("random_sample") else "{}"
    lines = {
        "format": "{input_format}" + (", as pairs in {pairs[0]!r} and {pairs[1]!r}" if get("pairs") else ""),
        "graph": "max_degree" in summary
        and "{rows:,} vertices, {columns:,} edges, largest degree {max_degree:,}",
        "colours": "num_colors" in summary and "{num_colors:,}" + " (optimal)" * bool(get("optimal")),
        "size": "nonzeros" in summary
        and "max_degree" not in summary
        and "{rows:,} rows x {columns:,} columns, {nonzeros:,} nonzeros",
        "table": "shape" in summary and " x ".join(f"{length:,}" for length in summary["shape"]),
        "margins": "margins" in summary
        and "{margins:,}, of which {misses:,} miss floor and ceiling; the worst moved by {discrepancy:.6g}",
        **{name.replace("_", " "): _fields(get(name)) for name in ("balanced", "rounded", "left_out")},
        "sizes": "sizes" in summary and _listed(summary["sizes"]),
        "amounts": "amounts" in summary
        and _listed(summary["amounts"], ",.6g") + " (vertex weights)" * bool(get("has_vertex_weights")),
        "moved": "moved" in summary and "{moved:,} from the start",
        "shortfall": any(get("shortfall", ())) and _listed(summary["shortfall"]) + " (groups stay whole)",
        "limits": "broken_limits" in summary
        and (
            "{broken_limits:,} NOT KEPT, by up to {largest_violation:.6g}"
            if get("broken_limits")
            else "all kept"
        ),
        "discrepancy": "bound" in summary
        and "{discrepancy:.6g} ({objective}" + (", optimal)" if get("optimal") else ")"),
        "imbalance": get("imbalance") is not None
        and "{imbalance:.6g} (the sum of squared scaled deviations)",
        "proven bound": "bound" in summary and "{bound:.6g} (" + verdict + ")",
        "lower bound": "bound" in summary and "{lower_bound:.6g}",
        "random split": get("random_split") is not None and sampled.format("{random_split:.6g}"),
        "at random": "random_rounding" in summary and sampled.format("{random_rounding:.6g}"),
        "objective": "objective_value" in summary
        and "{objective_value:.10g} (the fractions gave {fractional_objective_value:.10g})",
        "broken": "broken" in summary and f"{len(summary['broken']):,} of the model's constraints and limits",
        "backend": "{backend}" + (" ({method}, {steps:,} steps, depth {depth:,})" if get("steps") else ""),
        "memory": "memory_bytes" in summary and _memory(summary),
        "stopped": get("stopped") and "by a {stopped}; this is the best answer so far",
        "effort": (get("time_limit") is not None or get("stopped"))
        and get("effort") is not None
        and "{effort!r} (give it as --effort for the same answer again)",
        "time": "{seconds:.2f} s",
    }
    text = "\n".join(f"{label:14}{text}" for label, text in lines.items() if text).format(**summary)
    print_safely(text, file)


def print_safely(text: str, file: TextIO) -> None:
    """Print text, with an escape for any letter that the terminal lacks."""
    encoding = file.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=file)


def _memory(summary: dict[str, Any]) -> str:
    """Return a dry run's estimate of the memory."""
    where = f" on each of {summary['workers']:,} worker(s)" if "workers" in summary else ""
    device_bytes = summary.get("device_memory_bytes")
    on_gpu = f", and {device_bytes / 1e9:.2g} GB on the GPU" if device_bytes else ""
    return f"about {summary['memory_bytes'] / 1e9:.3g} GB{where}{on_gpu}"


def _fields(kinds: dict[str, str] | None) -> str:
    """Return a wrapped list of fields and their kinds, as a format string."""
    listed = ", ".join(f"{printable(name)} ({kind})" for name, kind in (kinds or {}).items())
    lines = textwrap.wrap(listed, width=WIDTH - 14, break_on_hyphens=False)
    return ("\n" + " " * 14).join(lines).replace("{", "{{").replace("}", "}}")


def _listed(numbers: list[float], layout: str = "") -> str:
    """Return a few numbers in full, or the range of many."""
    if len(numbers) > 10:
        return (
            f"{len(numbers):,} parts, from {min(numbers):{layout or ','}} to {max(numbers):{layout or ','}}"
        )
    return ", ".join(f"{number:{layout.lstrip(',')}}" for number in numbers)
