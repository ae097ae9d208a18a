"""PaToH hypergraphs: a header, a line for each net, then any weights of the cells, laid out freely."""

from ...errors import InputError
from ...inputs.named import NamedMatrix
from ..files.integers import Lines, parse_integers
from ..files.limits import check_claim
from .hmetis import Layout, hypergraph_of, promised_lines

# The bits of the header's weighting scheme.
_CELL_WEIGHTS = 1
_NET_WEIGHTS = 2


def read_patoh(text: bytes, ignore_weights: bool) -> NamedMatrix:
    """An entry is its net's weight times its cell's."""
    number, header, body = parse_integers(text).split_header()
    if not _is_header(header):
        raise InputError(
            f"line {number} is no PaToH header: expected the first index (0 or 1), the counts of cells, "
            f"nets and "
            "pins, and optionally the weighting scheme and the count of constraints"
        )
    layout, pins, weights = _layout(header)
    check_claim(f"line {number}", layout.edges, layout.vertices)
    body = body.filled() if weights else promised_lines(body, layout.edges, 0)
    listed = int(body.count[: layout.edges].sum())
    found = listed - layout.edges * layout.has_edge_weights, len(body.values) - listed
    if found != (pins, weights) or len(body.count) < layout.edges:
        raise InputError(
            f"line {number} promises {layout.edges:,} nets, {pins:,} pins and {weights:,} cell weights, but "
            f"{found[0]:,} pins and {found[1]:,} weights follow; correct it, or check that the file is "
            f"complete"
        )
    if weights > layout.vertices and not ignore_weights:
        raise InputError(
            f"line {number} gives each cell several weights; to do without them, use --ignore-weights"
        )
    return hypergraph_of(body, layout, ignore_weights)


def is_patoh(lines: Lines) -> bool:
    """Whether the first line counts all that follows it."""
    if not len(lines.values):
        return False
    _, header, body = lines.split_header()
    if not _is_header(header):
        return False
    layout, pins, weights = _layout(header)
    filled = int((body.count > 0).sum())
    has_lines = filled > layout.edges if weights else filled == layout.edges
    return (
        pins > 0 and has_lines and len(body.values) == pins + weights + layout.edges * layout.has_edge_weights
    )


def _is_header(header: list[int]) -> bool:
    return 4 <= len(header) <= 6 and header[0] <= 1 and max(header[4:5], default=0) <= 3


def _layout(header: list[int]) -> tuple[Layout, int, int]:
    """With the counts of pins and of cell weights."""
    base, cells, nets, pins, scheme, constraints = header + [0, 1][len(header) - 4 :]
    weights = cells * constraints * (scheme & _CELL_WEIGHTS)
    return Layout(nets, cells, base, bool(scheme & _NET_WEIGHTS), bool(weights)), pins, weights
