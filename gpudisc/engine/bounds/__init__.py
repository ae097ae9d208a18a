"""Lower bounds that take a search to find. Those of single rows come with the goal."""
