"""Improving signs that are already within the bound: one schedule, and the moves that it drives."""
