"""The report's records as Markdown."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from ..reporting import figure, table
from .plan import Record, Status

SHOWN_KERNELS = 5


def is_failure(record: Record) -> bool:
    if record["status"] == Status.TIMED_OUT:
        return not record.get("may_time_out")
    return record["status"] not in (Status.OK, Status.SKIPPED)


def summary_of(records: list[Record]) -> str:
    failures = sum(map(is_failure, records))
    timings = [record for record in records if "job" in record]
    sections = {
        "Machine": _machine(records),
        "Steps": _statuses(records),
        "Seconds": _times(records, timings),
        "Phases, in seconds": _phases(timings),
        "Peak memory, in bytes for each nonzero": _memory(timings),
        "Slowest kernels, in seconds": _kernels(timings),
    }
    verdict = f"**{failures} of {len(records)} tasks failed.**" if failures else "Nothing failed."
    shown = (f"## {title}\n\n{text}" for title, text in sections.items() if text)
    return "\n\n".join(["# GPU report", *shown, verdict]) + "\n"


def _machine(records: list[Record]) -> str:
    built = {record["task"]: record for record in records if record["step"] == "build"}
    versions, kernels = built.get("versions", {}), built.get("kernels", {})
    lines = []
    if versions.get("is_mocked"):
        lines.append("**This ran on the mock device, at tiny sizes. Its times say nothing of a GPU.**")
    if "gpu" in kernels:
        lines.append(
            f"{kernels['gpu']}. Starting with an empty kernel cache took {kernels['seconds']:.1f} s."
        )
    if "cores" in versions:
        lines.append("{cores} cores of {processor}; {platform}.".format_map(versions))
        software = "gpudisc {gpudisc} at commit {commit}, Python {python}, NumPy {numpy}, SciPy {scipy}."
        lines.append(software.format_map(versions))
    return "\n".join(f"- {line}" for line in lines)


def _statuses(records: list[Record]) -> str:
    """Count each step's tasks by status, and then list those that have something to say."""
    counts = [
        [step, *(sum(record["status"] == status for record in of_step) or None for status in Status)]
        for step, of_step in _grouped(records, "step").items()
    ]
    remarks = [
        "- {step}, {task}: {status} ({detail})".format_map(record) for record in records if "detail" in record
    ]
    return "\n".join([table(["Step", *Status], counts), "", *remarks]).strip()


def _times(records: list[Record], timings: list[Record]) -> str:
    products = {(each["step"], each["instance"]): each for each in records if "product_seconds" in each}
    rows = []
    for step, job, runs in _runs_of_jobs(timings):
        first = next(iter(runs.values()))
        gpu, there, cpu = (runs.get(place, {}).get("seconds") for place in ("GPU", "GPU, input there", "CPU"))
        product = products.get((step, first["instance"]), {}).get("product_seconds")
        are_alike = len({run["digest"] for run in runs.values()}) == 1
        same_bits = "NO" if not are_alike else "yes" if cpu and len(runs) > 1 else "not compared"
        beside_product = product and 1000 * product, _ratio(there, product)
        rows.append([job, first["nonzeros"], gpu, there, cpu, _ratio(cpu, gpu), *beside_product, same_bits])
    names = "GPU", "GPU, input there", "CPU", "CPU / GPU", "One product, ms", "Job in products", "CPU's bits"
    return table(["Job", "Nonzeros", *names], rows)


def _phases(timings: list[Record]) -> str:
    phased = [record for record in timings if "phases" in record]
    names = list(dict.fromkeys(name for record in phased for name in record["phases"]))
    names.sort(key=lambda name: name in ("certify", "export"))
    rows = [[_title(record), *map(record["phases"].get, names)] for record in phased]
    return table(["Run", *names], rows)


def _memory(timings: list[Record]) -> str:
    rows = [
        [_title(record), *(_ratio(peak, record["nonzeros"]) for peak in record["peak_bytes"].values())]
        for record in timings
        if "peak_bytes" in record
    ]
    return table(["Run", "Host", "Device, in use", "Device, held by the pool"], rows)


def _kernels(timings: list[Record]) -> str:
    rows = []
    for record in timings:
        if record["place"] == "GPU" and (seconds := record.get("kernel_seconds")):
            slowest = ", ".join(f"`{name}` {figure(seconds[name])}" for name in list(seconds)[:SHOWN_KERNELS])
            rows.append([_title(record), record["steps"], record["launches"], sum(seconds.values()), slowest])
    return table(["Run", "Steps", "Launches", "All kernels", "Slowest"], rows)


def _runs_of_jobs(timings: list[Record]) -> Iterator[tuple[str, str, dict[str, Record]]]:
    """Yield each step's jobs, with their runs by place."""
    for step, of_step in _grouped(timings, "step").items():
        for job, runs in _grouped(of_step, "job").items():
            yield step, job, {run["place"]: run for run in runs}


def _grouped(records: Iterable[Record], field: str) -> dict[str, list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[record[field]].append(record)
    return groups


def _title(record: Record) -> str:
    return f"{record['step']}, {record['task']}"


def _ratio(top: float | None, bottom: float | None) -> float | None:
    return top / bottom if top and bottom else None
