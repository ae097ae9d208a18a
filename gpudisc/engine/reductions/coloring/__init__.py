"""Edge colouring: the paper's recursion, Euler splits, and fans for what is left."""
