"""The algorithms, written once over the backend interface. Start reading at solve.py."""
