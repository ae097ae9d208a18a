"""The arrays of a search for the nearest points, which cuda_kernels/list_merging.cu describes."""

from typing import NamedTuple

from .array_types import Float32s, Float64s, Int32s, Int64s, Signs

# As in list_merging.cu.
TILE = 16
GROUP = 4
FAR = 2**26
# No point may be longer than this. Its square is just below 2^23.
LONGEST_POINT = 2896.0


class Points(NamedTuple):
    """Vectors of whole numbers, which float32 multiplies and adds exactly. The last tile is padded."""

    entries: Float32s  # (tiles, rows, TILE)
    half_square: Float32s  # half of each point's squared length, or FAR for padding


class GroupRanges(NamedTuple):
    """For each tile of queries, the groups of candidates that it is compared with."""

    first: Int64s
    last: Int64s


class Nearest(NamedTuple):
    """The result of `find_nearest`: for each query point, the candidates nearest to it or to its negative.

    A query's candidates are cut into slices, and each slice gives one answer. So both arrays have the shape
    (slices, queries).
    """

    candidate: Int32s
    distance: Int32s  # the squared length of the pair's sum or difference; at least 2 FAR if there is no pair


class PairSums(NamedTuple):
    """The result of `add_pairs`: for each pair of vectors a and b, the shorter of a + b and a - b."""

    vectors: Int64s  # (pairs, rows)
    sign: Signs  # of each pair's second vector
    largest_square: Float64s  # the greatest squared length, as an array of one number
