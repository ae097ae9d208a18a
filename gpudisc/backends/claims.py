"""How much memory a sweep of moves between parts gives to its claims; see moves.cu.

A column that proposes a move *claims* each cell that it would change, so that proposals can allow for each
other. Claims go into a table of slots. Cells that share a slot let fewer moves pass, so with fewer slots a
sweep takes more steps.
"""

# A cell of the table of parts holds a deviation, and during a sweep also its summary.
CELL_BYTES = 12
SLOT_BYTES = 16
# The cells and the slots together may take this many bytes for each entry of the matrix.
SWEEP_BYTES_PER_ENTRY = 26
# However many bytes the cells take, there may be a slot for every so many entries.
MOST_ENTRIES_PER_SLOT = 8
# This many slots take so little memory that they are always allowed.
FEW_SLOTS = 2**19


def claim_slots(*, cells: int, entries: int) -> int:
    """Return the number of slots for a table with `cells` cells, and a matrix with `entries` entries.

    It is a power of two. A cell has use for two slots, one for each direction, and an entry for one.
    """
    spare_bytes = SWEEP_BYTES_PER_ENTRY * entries - CELL_BYTES * cells
    allowed = max(spare_bytes // SLOT_BYTES, entries // MOST_ENTRIES_PER_SLOT, FEW_SLOTS)
    return 1 << (max(min(2 * cells, entries, allowed), 2).bit_length() - 1)
