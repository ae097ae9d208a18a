"""Graphs: DIMACS, METIS and edge lists."""
