"""The public problems: check the input, reduce it to the engine, report."""
