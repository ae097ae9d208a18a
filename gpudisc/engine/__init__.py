"""The algorithms, written once over the backend interface."""
