"""The backends on a CPU: compiled kernels on threads, and their reference in NumPy."""
