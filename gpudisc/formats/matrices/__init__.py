"""Matrices, hypergraphs, set systems and linear programs."""
