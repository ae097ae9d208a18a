"""The refiners of a problem with any number of parts, whose answer is a part for each column."""
