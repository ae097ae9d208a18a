"""Improving an answer that is within the bound: the refiners, and the scheduler that gives them work."""
