"""gpudisc's benchmarks: `python -m bench --help`."""
