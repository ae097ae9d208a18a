"""Splits into any number of parts: bisect to the sizes, then exchange columns between parts."""
