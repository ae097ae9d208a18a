"""The refiners of a problem with two sides, whose answer is a sign for each column."""
