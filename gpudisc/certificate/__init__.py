"""The proof that goes with every result: its bounds, and the recheck against the caller's entries.

Nothing here imports a refiner, so a fault in the search cannot vouch for itself.
"""
