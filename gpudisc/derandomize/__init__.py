"""The paper's building blocks, with explicit constants. Each checks its own guarantee before it returns.

Theorems are numbered as in M. Ghaffari and C. Grunau, Work-Efficient Parallel Derandomization II.
"""

from .multiplicative_weights import MultiplicativeWeights
from .partitions import crude_partition, isolating_partition
from .signs import pairwise, sequential

__all__ = ["MultiplicativeWeights", "crude_partition", "isolating_partition", "pairwise", "sequential"]
