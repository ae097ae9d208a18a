"""The backend on a GPU, through CuPy."""
