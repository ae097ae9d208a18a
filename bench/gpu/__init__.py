"""The parts of gpu_report.py.

`supervisor` gives each step of the `plan` to a `worker` process, and `summary` turns the records into tables.
The steps are in `build`, `bits`, `timings` and `sanitizer`.
"""
